"""The examples from which one phase's network learns: a cell's code, and its neighbours' codes.

Every cell of a training image is an example for every phase, since the lattices may start anywhere.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.loops.primitives import Table
from mpsdsl.core.zones.zones import Zone

from .path import Phase

# The cells are sampled into a pool of this size, from which training draws its batches.
_POOL = 2**17
# A cell whose surroundings have one category teaches little. It is drawn this much less often, and
# weighs that much more, which leaves the expected loss as it is.
_UNIFORM_RATE = 0.15
# The image is cut into this many tiles along each axis, and one tile in so many is held out.
_TILES = 5
# The standard deviation of the entries of the random linear maps that distort the neighbourhood.
# They turn and stretch it by a few percent, so that the mesh expects geology that differs a little.
_DISTORTION = 0.07
_VARIANTS, _BORDERS = 64, 256


class Pool(NamedTuple):
    """Cells to learn from or to test on."""

    sites: Table
    weights: Table


class Examples:
    """Training images, laid end to end with gaps between them, for one phase."""

    def __init__(
        self, images: Sequence[np.ndarray], phase: Phase, offsets: np.ndarray, reach: int
    ) -> None:
        """`reach` is the largest offset of any phase, so that all phases share compiled code."""
        self.offsets, self.rng = offsets, np.random.default_rng(0)
        # The finest phases learn the image's exact grain, which a distortion would blur.
        self.distortion = _DISTORTION * (phase.spacing.max() > 2)
        self.margin = np.full(offsets.shape[1], int(1.5 * reach) + 1)
        self.codes = self._laid_out(images, GAP)
        self.strides = np.array(self.codes.strides)
        box = np.maximum(phase.spacing, 2) * 2 - 1
        mixed = [ndimage.maximum_filter(x, box) != ndimage.minimum_filter(x, box) for x in images]
        self.sites = np.flatnonzero(self.codes != GAP).astype(np.int32)
        self.rates = np.where(self._laid_out(mixed, False).ravel()[self.sites], 1, _UNIFORM_RATE)
        self.firsts = np.cumsum([0, *(np.count_nonzero(x != GAP) for x in images)])
        self.images = images
        self.held_out = self._laid_out([_tiles(x.shape) for x in images], False).ravel()[self.sites]

    def _laid_out(self, arrays: Sequence[np.ndarray], fill: Any) -> np.ndarray:
        room = np.max([array.shape for array in arrays], axis=0) * (np.arange(len(self.margin)) > 0)
        widths = (np.c_[self.margin, self.margin + (room - x.shape).clip(0)] for x in arrays)
        padded = (np.pad(x, w, constant_values=fill) for x, w in zip(arrays, widths, strict=True))
        return np.concatenate(list(padded))

    def pool(self, held_out: bool | None = None, size: int = _POOL) -> Pool:
        """An even sample of the held-out cells, of the others, or with None of all."""
        rates = self.rates * (held_out is None or self.held_out == held_out)
        return _evenly(self.sites, rates if rates.any() else self.rates, size)

    def pool_of(self, zone: Zone, size: int = _POOL) -> Pool:
        """An even sample of a zone's own cells. Its images must be among those laid out."""
        numbers = [i for i, x in enumerate(self.images) if any(x is y for y in zone.images)]
        own = np.concatenate([np.arange(self.firsts[i], self.firsts[i + 1]) for i in numbers])
        own = own[zone.own_cells()]
        return _evenly(self.sites[own], self.rates[own], size)

    def steps(self, symmetries: Sequence[np.ndarray]) -> np.ndarray:
        """`[variant, neighbour]`: from a cell to its neighbours, under a distorted symmetry."""
        ndim = self.offsets.shape[1]
        noise = self.rng.normal(size=(_VARIANTS, ndim, ndim)).clip(-2, 2)
        maps = (np.eye(ndim) + self.distortion * noise) @ np.resize(symmetries, noise.shape)
        return (np.rint(self.offsets @ maps).astype(int) @ self.strides).astype(np.int32)

    def borders(self) -> np.ndarray:
        """`[variant, neighbour]`: GAP beyond a made-up edge of the grid, and 0 elsewhere."""
        reach = np.abs(self.offsets).max(axis=0)
        low, high = (self.rng.random((2, _BORDERS, 1, len(reach))) * 6 * reach).astype(int)
        inside = np.all((self.offsets >= -low) & (self.offsets <= high), axis=-1)
        return np.where(inside, 0, GAP).astype(np.uint8)

    def neighbours(self, pool: Pool, symmetry: np.ndarray) -> np.ndarray:
        """`[example, neighbour]`: codes, with no distortion."""
        return self.codes.ravel()[pool.sites[:, None] + self.offsets @ symmetry @ self.strides]


def _evenly(sites: np.ndarray, rates: np.ndarray, size: int) -> Pool:
    totals = np.cumsum(rates)
    chosen = np.searchsorted(totals, (np.arange(size) + 0.5) * totals[-1] / size)
    weights = 1 / rates[chosen]
    return Pool(sites[chosen], (weights / weights.mean()).astype(np.float32))


def _tiles(shape: tuple[int, ...]) -> np.ndarray:
    """Whether each cell is held out. Each row and column of tiles has an equal part."""
    tiles = (
        index * _TILES // n for index, n in zip(np.indices(shape, sparse=True), shape, strict=True)
    )
    return np.asarray(sum((axis + 1) * tile for axis, tile in enumerate(tiles)) % _TILES == 0)


def symmetries_of(ndim: int) -> list[np.ndarray]:
    """Every mirror image, the identity first. Axes are never swapped, since depth is special."""
    return [np.diag(signs) for signs in itertools.product((1, -1), repeat=ndim)]
