"""Cells whose label is known, or known to be one of a few."""

from collections.abc import Collection, Iterable
from typing import ClassVar, Literal, Self

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError, warn
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.facies import HashableNames
from mpsdsl.core.grids.grid import cell_centres
from mpsdsl.core.grids.point_set import PointSet
from mpsdsl.core.model.term import CategoryClaim
from mpsdsl.core.model.tracker import Domain, Tracker
from mpsdsl.core.results.sites import Sites
from mpsdsl.likelihoods.data_term import Predictor, Rows, groups_of

from .energies import CellEnergies
from .placing import Pieces, along_line, cut, in_majority, label_predictor, on_section, place


class HardData(Rows):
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
        section: `((x, y), (x, y))`, two points on the line of a 2D section, the first at its x = 0.
            Points in 3D are projected on it. By default wells are, on the line that fits them best.
    """

    points: np.ndarray
    _flags: np.ndarray  # [point, label]: whether it is allowed
    _intervals: np.ndarray | None
    _voters: np.ndarray | None  # [point]: those with the same number settle a cell by majority
    # Wells in 3D with all their rows, so that a part of them is projected as the whole is.
    _whole: tuple[np.ndarray, ...]
    _rows_in_whole: np.ndarray
    _labels: tuple[checks.Facies, ...] = eqx.field(static=True)
    _names: HashableNames = eqx.field(static=True)
    _drop_outside: bool = eqx.field(static=True)
    _keep_nearest: bool = eqx.field(static=True)
    _vertical: str = eqx.field(static=True)

    _conditions_simulation: ClassVar[bool] = True

    def __init__(
        self,
        points: ArrayLike | PointSet,
        labels: ArrayLike | Iterable[checks.Facies | Collection[checks.Facies]] | None = None,
        *,
        outside: Literal["error", "drop"] = "error",
        conflicts: Literal["error", "nearest", "majority"] = "error",
        section: ArrayLike | None = None,
    ) -> None:
        self._drop_outside = checks.choice("outside", outside, ("error", "drop")) == "drop"
        checks.choice("conflicts", conflicts, ("error", "nearest", "majority"))
        intervals, voters, names = None, None, {}
        self._vertical = points._vertical if isinstance(points, PointSet) else ""
        if isinstance(points, PointSet):
            if labels is None:
                points = points._only_facies()
                labels, names = points.values, points.facies_names
            intervals, voters, points = points.intervals, _by_well(points.wells), points.points
        elif labels is None:
            raise InputError("labels is missing; give one for each point, as in labels=[0, 1]")
        self.points = checks.points("points", points)
        if section is not None:
            self.points = along_line(self.points, section)
            intervals = None if intervals is None else along_line(intervals, section)
        self._labels, self._flags = _allowed(labels, len(self.points))
        self._voters = np.zeros(len(self.points), int) if conflicts == "majority" else voters
        self._intervals, self._names = intervals, HashableNames(names)
        spatial = self.points.shape[1] == 3 and (voters is not None or intervals is not None)
        self._whole = (self.points if intervals is None else intervals,) * spatial
        self._rows_in_whole = np.arange(len(self.points))
        self._keep_nearest = conflicts != "error"

    def _category_claim(self) -> CategoryClaim:
        return _Lithologies(self._labels, names=self._names, vertical=self._vertical)

    def _bind(self, domain: Domain) -> Tracker:
        _, cells, flags = self._blocked(domain)
        if doubt := self._on_grid(domain)[2]:
            warn(doubt)
        return CellEnergies(cells, np.where(flags, 0, np.inf), domain.size)

    def _sites(self, domain: Domain) -> Sites:
        rows, cells, flags = self._blocked(domain)
        points, intervals, _ = self._on_grid(domain)
        wells = points[rows, : domain.grid.ndim]
        if intervals is not None:
            # An interval has many cells, so each gets the point of it nearest to its centre.
            starts, ends = intervals[rows, :, : domain.grid.ndim].transpose(1, 0, 2)
            wells = cell_centres(domain.grid, cells).clip(*np.sort([starts, ends], axis=0))
        labels = np.array(domain.categories, float)[flags.argmax(axis=1)]
        return Sites(wells, np.where(flags.sum(axis=1) == 1, labels, np.nan))

    def _on_grid(self, domain: Domain) -> tuple[np.ndarray, np.ndarray | None, str]:
        """The points and intervals, projected if they are wells beside a section; and any doubt."""
        if not self._whole or domain.grid.ndim == 3:
            return self.points, self._intervals, ""
        whole, doubt = on_section(self._whole[0], domain.grid)
        own = whole[self._rows_in_whole]
        return (own, None, doubt) if self._intervals is None else (own.mean(axis=1), own, doubt)

    def _blocked(self, domain: Domain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each cell with data: the row nearest its centre, its index, and `[cell, code]`."""
        points, intervals, _ = self._on_grid(domain)
        if intervals is None:
            rows, cells = place(points, domain, drop_outside=self._drop_outside)
            pieces = Pieces(rows, cells, np.zeros(len(rows)))
        else:
            pieces = cut(intervals, domain, drop_outside=self._drop_outside)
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

    def _subset(self, rows: np.ndarray) -> Self:
        # Every array of this term has an entry for each row.
        return self._replaced(
            **{name: x[rows] for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        )

    def _groups(self) -> np.ndarray:
        if self._voters is not None and np.ptp(self._voters):
            return groups_of(self._voters)
        # Without the wells' names, points that lie above one another are taken for one well.
        flat = self.points.shape[1] == 3 and not np.ptp(self.points[:, 2])
        return groups_of(self.points[:, : 1 if flat else -1])

    def _observed(self, domain: Domain) -> np.ndarray:
        labels = np.array([domain.label("HardData", given) for given in self._labels], float)
        return np.where(self._flags.sum(axis=1) == 1, labels[self._flags.argmax(axis=1)], np.nan)

    def _predictor(self, domain: Domain, fitted: np.ndarray | None = None) -> Predictor:
        points, intervals, _ = self._on_grid(domain)
        return label_predictor(points if intervals is None else intervals.mean(axis=1), domain)

    def __repr__(self) -> str:
        rows = "points" if self._intervals is None else "intervals"
        return f"HardData(<{len(self.points)} {rows}>)"


class _Lithologies(CategoryClaim):
    """A log may hold many words that are no facies, so the error lists them all."""

    def resolved(self, what: str, names: facies.Names) -> tuple[int, ...]:
        words = [x for x in self.labels if isinstance(x, str) and facies.find(x, names) is None]
        if words and names:
            known = checks.listing((f"{name!r} ({label})" for label, name in names.items()), 20)
            raise InputError(
                f"{what} has the name {checks.listing(map(repr, words), 50)}, which is not among "
                f"the facies {known}; give each word a facies, or None, with lithologies= of "
                "read_wells or read_points"
            )
        return super().resolved(what, names)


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
