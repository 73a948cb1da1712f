"""Coarse scans, which measure the share of one label in blocks of cells."""
