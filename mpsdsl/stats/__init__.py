"""Measures of images. `compare` sums them up in one table.

Each takes an `Image` or an array, and leaves out gaps (NaN). Lengths and lags are in cells, and an
`axis` is "x", "y" or "z". Given an ensemble or a posterior, a measure has a row for each draw,
but `proportions` and `chord_lengths` pool the draws. `thicknesses` is in world units.
"""

from .beds import thicknesses
from .comparison import compare
from .connected import bodies, connected_share, connectivity, euler_number, properties
from .lines import chord_lengths, proportions, two_point, variogram
from .pattern_measures import copied, overlap, unseen

__all__ = [
    "bodies",
    "chord_lengths",
    "compare",
    "connected_share",
    "connectivity",
    "copied",
    "euler_number",
    "overlap",
    "properties",
    "proportions",
    "thicknesses",
    "two_point",
    "unseen",
    "variogram",
]
