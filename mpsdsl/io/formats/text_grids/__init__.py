"""Grids in text files."""
