"""Geology that changes across the site: what each part of the grid learns from."""
