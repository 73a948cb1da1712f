"""Grids, images, templates and training images."""
