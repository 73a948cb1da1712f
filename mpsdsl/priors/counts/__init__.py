"""Priors on how often labels and patterns occur."""
