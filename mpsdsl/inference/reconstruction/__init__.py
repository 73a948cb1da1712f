"""`reconstruct`: sharp images from a coarse scan."""
