"""The variance of some targets that a well's log explains, without what chance alone explains.

Among few runs, every distant cell is correlated with a well by chance. Such cells add nothing to
the gain on average, but on a large grid their noise would drown it.

The expected fall in a squared error is the variance of the targets' mean given the log. That mean
is taken to be linear in the log's indicators, which is exact for a well of one cell. With F an
orthonormal basis of those indicators over n draws, and G the products of the centred targets, the
explained variance is Σᵢⱼ Gᵢⱼ (F Fᵀ)ᵢⱼ / n. Pairs of draws from one run are alike whether or not the
log bears on the targets, so they are left out, which makes the sum a U-statistic (Hoeffding 1948).
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

# The reach is measured on this many draws, and an axis has at most this many tiles.
_DRAWS, _MOST_TILES = 32, 24
# A log keeps one principal component for this many draws, and is read at this many depths at most.
_DRAWS_A_COMPONENT, _MOST_DEPTHS = 16, 128
# Directions with less than this sum of squares over the draws are rounding errors.
_TINY = 1e-3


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


class Gains(NamedTuple):
    values: np.ndarray
    errors: np.ndarray


def components(logs: np.ndarray, categories: tuple[int, ...], drilled: np.ndarray) -> np.ndarray:
    """`[place, draw, component]`: a basis for what `logs[draw, depth, place]` add to `drilled`.

    `drilled[draw, component]` is orthonormal, and so is each place's basis, but for zero columns.
    """
    logs = logs[:, :: -(-logs.shape[1] // _MOST_DEPTHS)].transpose(2, 0, 1)
    marks = np.concatenate([logs == label for label in categories[1:]], axis=2, dtype=float)
    marks -= marks.mean(axis=1, keepdims=True)
    marks -= drilled @ (drilled.T @ marks)
    sizes, axes = np.linalg.eigh(marks.mT @ marks)
    most = max(len(categories) - 1, marks.shape[1] // _DRAWS_A_COMPONENT)
    sizes, axes = sizes[:, None, -most:], axes[..., -most:]
    return marks @ (axes / np.sqrt(np.where(sizes > _TINY, sizes, np.inf)))


def between_runs(products: np.ndarray, runs: int) -> np.ndarray:
    """`products[draw, draw]`, centred among the pairs from different runs and zero for the rest."""
    run = np.arange(len(products)) // (len(products) // runs)
    apart = run[:, None] != run
    return np.where(apart, products - products[apart].mean(), 0)


def explained(products: np.ndarray, basis: np.ndarray, runs: int) -> Gains:
    """For each place of `basis`, given the targets' products `between_runs`."""
    places, draws, count = basis.shape
    by_draw = np.sum(np.tensordot(basis, products, (1, 0)).mT * basis, axis=2)
    by_run = by_draw.reshape(places, runs, -1).sum(axis=2) / draws
    # The pairs that are left out hold a part of every true gain. That part is measured on the log
    # itself, which explains all of its own variance. A rare facies is not scaled up without limit.
    own = basis.reshape(places, runs, -1, count)
    lost = np.sum((own @ own.mT) ** 2, axis=(1, 2, 3)) / np.sum(basis**2, axis=(1, 2)).clip(1)
    kept = np.maximum(1 - lost, 0.5)
    gains = by_run.sum(axis=1).clip(0) / kept
    errors = 2 * by_run.std(axis=1, ddof=1) * runs**0.5 / kept
    # A gain that rests on a few runs is discounted, or the best place would often be a fluke.
    return Gains(gains**3 / np.maximum(gains**2 + errors**2, 1e-300), errors)
