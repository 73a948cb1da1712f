"""`simulate`: images that look like a training image."""
