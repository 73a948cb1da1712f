"""Thicknesses of the beds in wells, to hold a training image against."""

from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError, warn
from mpsdsl.core.grids.grid import cell_sizes
from mpsdsl.core.grids.image import as_image
from mpsdsl.core.grids.point_set import PointSet
from mpsdsl.core.results.ensemble import Ensemble

from .lines import chord_lengths

# Samples of a log that are further apart than this many of its usual steps have a gap between them.
_GAP = 1.5


def thicknesses(source: Any, label: int | str) -> np.ndarray:
    """The vertical thickness of every bed of a facies, in world units.

    Beds that are cut by a gap or an end are included, so compare wells and images of like depth.

    Args:
        source: what `read_wells` returns; or a section, a volume or an ensemble of them, whose
            columns count as wells.

    Examples:
        >>> image = mps.Image([[1], [1], [0], [1]], mps.Grid(nx=1, ny=4, dy=0.5))
        >>> mps.stats.thicknesses(image, label=1).tolist()
        [1.0, 0.5]
    """
    if not isinstance(source, PointSet):
        grid = (source if isinstance(source, Ensemble) else as_image(source)).grid
        return chord_lengths(source, label, "xyz"[grid.ndim - 1]) * cell_sizes(grid)[-1]
    kinds, lengths = _beds(source)
    wanted = checks.facies("label", label)
    if isinstance(wanted, int):
        wanted = source.facies_names.get(wanted, wanted)
    own = np.array([str(kind).casefold() == str(wanted).casefold() for kind in kinds])
    if not own.any():
        warn(
            f"the wells have no facies {label!r}; theirs are {checks.listing(dict.fromkeys(kinds))}"
        )
    return lengths[own]


def _beds(wells: PointSet) -> tuple[list[checks.Facies], np.ndarray]:
    """The facies and the thickness of each unbroken stretch of one facies."""
    wells, kinds, lengths = wells._only_facies(), [], []
    keys = wells.points[:, :-1] if wells.wells is None else wells.wells
    numbers = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    values, spellings, title_of = wells.values.tolist(), dict[str, Any](), {}
    for value in dict.fromkeys(values):
        given: Any = checks.facies("a well's facies", value)
        title = wells.facies_names.get(given, given)
        title_of[value] = spellings.setdefault(str(title).casefold(), title)
    titles = np.array([title_of[value] for value in values], object)
    ends = wells.points[:, None] if wells.intervals is None else wells.intervals
    lows, highs = ends[..., -1].min(axis=1), ends[..., -1].max(axis=1)
    order = np.lexsort((lows, numbers))
    for rows in np.split(order, 1 + np.flatnonzero(np.diff(numbers[order]))):
        low, high = lows[rows], highs[rows]
        if np.all(low == high) and len(rows) > 1:
            low, high = _between(low)
        apart = low[1:] - high[:-1] > 1e-6 * (high.max() - low.min())
        starts = np.flatnonzero(np.r_[True, apart | (titles[rows][1:] != titles[rows][:-1])])
        sums = np.add.reduceat(high - low, starts)
        kinds += titles[rows][starts][sums > 0].tolist()
        lengths += sums[sums > 0].tolist()
    if not lengths:
        raise InputError("these points have no thickness; give logs or intervals from read_wells")
    return kinds, np.array(lengths)


def _between(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval that each sample of a log stands for."""
    steps = np.diff(levels)
    usual = np.median(steps)
    halves = np.r_[usual, np.where(steps > _GAP * usual, usual, steps), usual] / 2
    return levels - halves[:-1], levels + halves[1:]
