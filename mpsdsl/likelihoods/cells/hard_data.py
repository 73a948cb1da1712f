"""Cells whose label is known, or known to be one of a few."""

from collections.abc import Collection, Iterable
from typing import ClassVar, Literal

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.facies import HashableNames
from mpsdsl.core.grids.grid import cell_centres
from mpsdsl.core.grids.point_set import PointSet
from mpsdsl.core.model.term import BuiltIn, CategoryClaim
from mpsdsl.core.model.tracker import Domain, Tracker
from mpsdsl.core.results.sites import Sites

from .energies import CellEnergies
from .logs import Pieces, cut, in_majority
from .points import place


class HardData(BuiltIn):
    """Zero energy if the cell at each point holds an allowed label, and infinite otherwise.

    The algorithms start from an image that honours the data and never propose one that does not.

    An interval of a well fills every cell that it crosses. Where a log from `read_wells` changes
    facies within a cell, the cell takes the facies that makes up most of the log in it.

    Args:
        points: rows of (x, y) or (x, y, z); or what `read_points` or `read_wells` returns, which
            needs no `labels`.
        labels: for each point, its label or name, or a set of those that are allowed. One label,
            or one `set`, serves all points.
        outside: `"drop"` leaves out what lies beyond the grid, where the default refuses it.
        conflicts: when points or wells in one cell disagree, `"nearest"` keeps the one nearest to
            the cell's centre and `"majority"` the commonest facies. The default refuses them.
    """

    points: np.ndarray
    _flags: np.ndarray  # [point, label]: whether it is allowed
    _intervals: np.ndarray | None
    _voters: np.ndarray | None  # [point]: those with the same number settle a cell by majority
    _labels: tuple[checks.Facies, ...] = eqx.field(static=True)
    _names: HashableNames = eqx.field(static=True)
    _drop_outside: bool = eqx.field(static=True)
    _keep_nearest: bool = eqx.field(static=True)

    _conditions_simulation: ClassVar[bool] = True

    def __init__(
        self,
        points: ArrayLike | PointSet,
        labels: ArrayLike | Iterable[checks.Facies | Collection[checks.Facies]] | None = None,
        *,
        outside: Literal["error", "drop"] = "error",
        conflicts: Literal["error", "nearest", "majority"] = "error",
    ) -> None:
        self._drop_outside = checks.choice("outside", outside, ("error", "drop")) == "drop"
        checks.choice("conflicts", conflicts, ("error", "nearest", "majority"))
        intervals, voters, names = None, None, {}
        if isinstance(points, PointSet):
            if labels is None:
                points = points._only_facies()
                labels, names = points.values, points.facies_names
            intervals, voters, points = points.intervals, _by_well(points.wells), points.points
        elif labels is None:
            raise InputError("labels is missing; give one for each point, as in labels=[0, 1]")
        self.points = checks.points("points", points)
        self._labels, self._flags = _allowed(labels, len(self.points))
        self._voters = np.zeros(len(self.points), int) if conflicts == "majority" else voters
        self._intervals, self._names = intervals, HashableNames(names)
        self._keep_nearest = conflicts != "error"

    def _category_claim(self) -> CategoryClaim:
        return CategoryClaim(self._labels, names=self._names)

    def _bind(self, domain: Domain) -> Tracker:
        _, cells, flags = self._blocked(domain)
        return CellEnergies(cells, np.where(flags, 0, np.inf), domain.size)

    def _sites(self, domain: Domain) -> Sites:
        rows, cells, flags = self._blocked(domain)
        wells = self.points[rows, : domain.grid.ndim]
        if self._intervals is not None:
            # An interval has many cells, so each gets the point of it nearest to its centre.
            starts, ends = self._intervals[rows, :, : domain.grid.ndim].transpose(1, 0, 2)
            wells = cell_centres(domain.grid, cells).clip(*np.sort([starts, ends], axis=0))
        labels = np.array(domain.categories, float)[flags.argmax(axis=1)]
        return Sites(wells, np.where(flags.sum(axis=1) == 1, labels, np.nan))

    def _blocked(self, domain: Domain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each cell with data: the row nearest its centre, its index, and `[cell, code]`."""
        if self._intervals is None:
            rows, cells = place(self.points, domain, drop_outside=self._drop_outside)
            pieces = Pieces(rows, cells, np.zeros(len(rows)))
        else:
            pieces = cut(self._intervals, domain, drop_outside=self._drop_outside)
        rows, cells = pieces.rows, pieces.cells
        flags = np.zeros((len(rows), len(domain.categories)), bool)
        for given, column in zip(self._labels, self._flags[rows].T, strict=True):
            flags[:, domain.categories.index(domain.label("HardData", given))] |= column
        if self._voters is not None and len(rows):
            kept = in_majority(pieces, self._voters[rows], flags)
            rows, cells, flags = rows[kept], cells[kept], flags[kept]
        distinct, nearest = np.unique(cells, return_index=True)
        shared = np.logical_and.reduceat(flags, nearest)
        clash = ~shared.any(axis=1)
        # Wells that differ within a coarse cell contradict nothing.
        if clash.any() and not self._keep_nearest and domain.coarsening == 1:
            raise InputError(
                f"HardData contradicts itself in {clash.sum()} cells: rows "
                f"{checks.listing(np.sort(rows[cells == distinct[clash][0]]))} fall in one cell "
                'with different labels; mend them, refine the grid, or pass conflicts="nearest" '
                'or "majority"'
            )
        shared[clash] = flags[nearest[clash]]
        return rows[nearest], distinct, shared

    def __repr__(self) -> str:
        rows = "points" if self._intervals is None else "intervals"
        return f"HardData(<{len(self.points)} {rows}>)"


def _by_well(wells: np.ndarray | None) -> np.ndarray | None:
    """A number for each well. A point that belongs to no log gets a number of its own."""
    if wells is None:
        return None
    own = len(wells) + np.arange(len(wells))
    return np.where(wells == "", own, np.unique(wells, return_inverse=True)[1])


def _allowed(labels: object, count: int) -> tuple[tuple[checks.Facies, ...], np.ndarray]:
    """The labels and names that occur, and flags `[point, label]`."""
    if isinstance(labels, np.ndarray) and labels.shape == (count,) and labels.dtype.kind in "iubU":
        distinct, index = np.unique(labels, return_inverse=True)  # a log may have millions
        return checks.several_facies("labels", distinct), index[:, None] == np.arange(len(distinct))
    sets = _label_sets(labels, count)
    found = checks.several_facies("labels", {label for allowed in sets for label in allowed})
    return found, np.array([[label in allowed for label in found] for allowed in sets])


def _label_sets(labels: object, count: int) -> list[tuple[checks.Facies, ...]]:
    one_for_all = isinstance(labels, set | frozenset | str) or not np.iterable(labels)
    entries = [labels] * count if one_for_all else list(labels)  # type: ignore[call-overload]
    if len(entries) != count:
        raise InputError(
            f"labels needs one entry for each of the {count} points; got {len(entries)}"
        )
    sets = []
    for row, entry in enumerate(entries):
        several = np.iterable(entry) and not isinstance(entry, str)
        sets.append(checks.several_facies(f"labels[{row}]", entry if several else [entry]))
        if not sets[-1]:
            raise InputError(f"labels[{row}] is empty, so it allows no label; drop that point")
    return sets
