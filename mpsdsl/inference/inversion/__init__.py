"""`invert`: from a training image and data to a posterior, in one call."""
