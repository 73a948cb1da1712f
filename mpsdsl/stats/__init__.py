"""Measures of images."""

from ._patterns import overlap, unseen

__all__ = ["overlap", "unseen"]
