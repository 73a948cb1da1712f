"""Ways to propose a change to an image."""
