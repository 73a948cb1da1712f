"""Divide the grid into *zones*, in each of which the geology is stationary.

Every map of an angle, a scale or a secondary variable is rounded to a few knots, and the cells with
the same knots form a zone. A zone learns from the training images turned and enlarged by its knots,
and within them from the cells that have its knots of the secondary variables. The rounding is
random, so neighbouring zones interleave and one geology passes gradually into the next.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, size_text
from mpsdsl.core.grids.image import GAP, from_nearest
from mpsdsl.core.grids.training import TrainingSet

from .knots import dithered, even_knots
from .secondary import secondary_knots, secondary_maps, training_knots
from .turning import Resampling, matrix_of, transform_maps

# The steps between knots: in degrees for the three angles, and in the log for the three scales.
_STEPS = np.repeat([12.0, 0.2], 3)
# Each zone costs time, so the steps are widened until there are no more than this.
_MOST_ZONES = 36
# The turned training images have at most this many cells in all, though each may have the second.
_MOST_CELLS, _CELLS_AN_IMAGE = 3_000_000, 200_000
# A zone learns from at least this many cells, even if their secondary values differ from its own.
LEAST_EXAMPLES = 1500


class Zone(NamedTuple):
    """Volumes of codes to learn from.

    Attributes:
        remoteness: for each of their cells, how far its secondary values lie from the zone's: 0 if
            they are the same. None without secondary variables.
    """

    images: Sequence[np.ndarray]
    remoteness: Sequence[np.ndarray] | None = None

    def own_cells(self) -> np.ndarray | slice:
        """Which of the images' cells it learns from, counting all but the gaps in order."""
        if self.remoteness is None:
            return slice(None)
        pairs = zip(self.remoteness, self.images, strict=True)
        return nearest(np.concatenate([far.ravel()[x.ravel() != GAP] for far, x in pairs]))

    def shares(self, categories: int) -> np.ndarray:
        codes = np.concatenate([x[x != GAP] for x in self.images])[self.own_cells()]
        return np.bincount(codes, minlength=categories) / len(codes)


class Copy(NamedTuple):
    """The training images with other walls or shares, and a matrix that turns and enlarges them."""

    images: Sequence[np.ndarray]
    matrix: np.ndarray


def distinct_images(zones: Sequence[Zone]) -> list[np.ndarray]:
    """Each volume once, though several zones may learn from it."""
    return list({id(x): x for zone in zones for x in zone.images}.values())


def nearest(remoteness: np.ndarray) -> np.ndarray:
    """Whether each example is among the least remote, of which there are `LEAST_EXAMPLES`."""
    return remoteness <= np.searchsorted(np.cumsum(np.bincount(remoteness)), LEAST_EXAMPLES)


@dataclasses.dataclass(frozen=True, eq=False)
class Zoning:
    """The zones of a grid, on codes for the categories of `training`.

    Attributes:
        zone_of: each cell's zone; None if there is only one.
        extent: the sides (z, y, x) of a box that fits within every turned image.
        shares: `[cell, code]`, as the secondary variables imply; None without them.
        varied: whether the zones learn from several variants of the training images.
    """

    training: TrainingSet
    zones: list[Zone]
    zone_of: np.ndarray | None = None
    extent: np.ndarray | None = None
    shares: np.ndarray | None = None
    varied: bool = False

    @property
    def images(self) -> list[np.ndarray]:
        return distinct_images(self.zones)


def stationary(training: TrainingSet) -> Zoning:
    return Zoning(training, [Zone(training.codes(training.categories))])


def zoning_of(
    training: TrainingSet,
    grid: Grid,
    angle: Any = None,
    scale: Any = None,
    secondary: Any = None,
    active: np.ndarray | None = None,
    copies: Sequence[Copy] = (),
) -> Zoning:
    """With `copies`, the zones learn from those in place of the training images."""
    if angle is None and scale is None and secondary is None and not copies:
        return stationary(training)
    training.check_dimensions(grid)
    volumes = training.codes(training.categories)
    secondaries = secondary_maps(secondary, volumes, grid)
    maps = [*transform_maps(angle, scale, grid), *(x.over_grid for x in secondaries)]
    names = ["angle"] * 3 + ["scale"] * 3 + ["secondary"] * len(secondaries)
    maps = [_filled(name, x, active) for name, x in zip(names, maps, strict=True)]
    for coarsening in 1.2 ** np.arange(20):
        knots = [even_knots(x, coarsening * step) for x, step in zip(maps, _STEPS, strict=False)]
        knots += secondary_knots(secondaries, coarsening)
        combinations, zone_of = _combinations(maps, knots)
        if len(combinations) <= _MOST_ZONES or (coarsening > 3 and len(combinations) <= GAP):
            break
    else:
        raise InputError("angle, scale and secondary vary in too many ways at once; use fewer maps")

    indices = [training_knots(x, own) for x, own in zip(secondaries, knots[6:], strict=True)]
    turns = np.unique(combinations[:, :6], axis=0)
    # A trend may lie anywhere in a training image, so none of it is cut off for secondary maps.
    most = np.inf if secondaries else max(_MOST_CELLS / len(turns) / len(volumes), _CELLS_AN_IMAGE)
    # Where the zones turn in many ways, they share the copies out.
    each, dealt = (
        max(len(copies) // len(turns), 1),
        itertools.cycle(copies or [Copy(volumes, np.eye(3))]),
    )
    zones, extents = [], []
    for turn, group in itertools.groupby(combinations.tolist(), lambda row: row[:6]):
        matrix = matrix_of(np.array([x[i] for x, i in zip(knots, turn, strict=False)]), grid)
        own = [(x, copy.matrix) for copy in itertools.islice(dealt, each) for x in copy.images]
        steps = [Resampling(x.shape, matrix @ first, most / each**1.5) for x, first in own]
        images = [step.labels(x) for step, (x, _) in zip(steps, own, strict=True)]
        turned = [list(map(Resampling.nearest, steps, itertools.cycle(one))) for one in indices]
        zones += [Zone(images, _remoteness(turned, row[6:])) for row in group]
        extents += [step.extent for step in steps]
    extent = np.min(extents, axis=0)
    if not copies and np.any((extent < 3) & (np.min([x.shape for x in volumes], axis=0) >= 3)):
        raise InputError(
            f"turned and scaled, the training image is too small: only {size_text(tuple(extent))} "
            "cells of it are whole. Use a larger one, or a larger scale="
        )
    zone_of, shares = np.broadcast_to(zone_of, grid.shape).copy(), None
    if secondaries:
        shares = np.array([x.shares(len(training.categories)) for x in zones], np.float32)
        shares = shares[zone_of.ravel()]
    return Zoning(training, zones, zone_of if zones[1:] else None, extent, shares, bool(copies))


def _filled(name: str, values: np.ndarray, active: np.ndarray | None) -> np.ndarray:
    """The map, with the nearest value in any inactive cells that have none."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    if count := np.sum(missing if active is None else missing & active):
        raise InputError(f"{name} is NaN in {count} cells; fill them, or leave them out by active=")
    return from_nearest(values, ~missing)


def _combinations(
    maps: Sequence[np.ndarray], knots: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """`[zone, map]`: the indices of the knots that occur together, sorted. And each cell's zone."""
    # Equal maps, such as one scale for all axes, get equal random numbers and so equal knots.
    seeds = (next(i for i, y in enumerate(maps) if np.array_equal(x, y)) for x in maps)
    picks = [
        dithered(x, own, np.random.default_rng(seed))
        for x, own, seed in zip(maps, knots, seeds, strict=True)
    ]
    sizes = [len(x) for x in knots]
    numbers = np.ravel_multi_index(tuple(np.broadcast_arrays(*picks)), sizes)
    distinct, zone_of = np.unique(numbers, return_inverse=True)
    return np.transpose(np.unravel_index(distinct, sizes)), zone_of.reshape(np.shape(numbers))


def _remoteness(
    indices: Sequence[Sequence[np.ndarray]], wanted: Sequence[int]
) -> list[np.ndarray] | None:
    """For each image, the summed distance in knots from `indices[map][image]` to `wanted[map]`."""
    distances = (
        sum(np.abs(x.astype(np.int16) - knot) for x, knot in zip(maps, wanted, strict=True))
        for maps in zip(*indices, strict=True)
    )
    return [np.minimum(x, GAP).astype(np.uint8) for x in distances] or None
