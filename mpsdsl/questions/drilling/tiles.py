"""Divide the places into tiles, and give each the cells that a well in it could bear on.

Among few runs, every distant cell is correlated with a well by chance. Such cells add nothing to
the gain on average, but on a large grid their noise would drown it.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

# The reach is measured on this many draws, and an axis has at most this many tiles.
_DRAWS, _MOST_TILES = 32, 24


class Tile(NamedTuple):
    """Slices of the plan's two axes."""

    places: tuple[Any, ...]
    cells: tuple[Any, ...]

    def feels(self, place: tuple[int, ...]) -> bool:
        """Whether a well at this place bears on any of the tile's cells."""
        axes = zip(self.places, self.cells, place, strict=True)
        return all(max(x.start - i, i - x.stop) < own.stop - own.start for own, x, i in axes)


def tiles_of(images: np.ndarray, categories: tuple[int, ...], runs: int) -> list[Tile]:
    """For `images[draw, depth, y, x]`. A tile sees as far beyond its edges as its side is long."""
    spans = []
    for size, reach in zip(images.shape[2:], _reach(images, categories, runs), strict=True):
        # Single bodies reach further than the mean correlation does.
        side = max(2 * reach, -(-size // _MOST_TILES))
        starts = [0] if 3 * side >= size else range(0, size, side)
        width = side if len(starts) > 1 else size
        spans.append(
            [(slice(i, i + width), slice(max(i - side, 0), i + width + side)) for i in starts]
        )
    return [Tile(*zip(*pair, strict=True)) for pair in itertools.product(*spans)]


def _reach(images: np.ndarray, categories: tuple[int, ...], runs: int) -> list[int]:
    """Along y and x, the longest lag at which the mean correlation exceeds that of chance."""
    shape = [2 * n for n in images.shape[2:]]
    power = np.zeros((shape[0], shape[1] // 2 + 1))
    layers = images[:, :: -(-images.shape[1] // 8)]
    for label in categories:
        share = np.mean(layers == label, axis=0)
        for image in layers[:: -(-len(images) // _DRAWS)]:
            power += np.sum(np.abs(fft.rfft2((image == label) - share, shape)) ** 2, axis=0)
    covariance = fft.irfft2(power, shape)
    lags = np.nonzero(np.abs(covariance) > covariance[0, 0] / np.sqrt(runs))
    return [1 + np.minimum(x, n - x).max(initial=0) for x, n in zip(lags, shape, strict=True)]
