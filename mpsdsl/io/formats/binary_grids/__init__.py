"""Grids in files that are, or may be, binary."""
