"""Data on single cells: wells, probabilities and noisy images."""
