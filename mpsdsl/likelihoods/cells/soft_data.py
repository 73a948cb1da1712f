"""Probabilities of the labels at single cells."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import cell_centres, unit_grid
from mpsdsl.core.grids.image import check_shape
from mpsdsl.core.grids.point_set import PointSet
from mpsdsl.core.model.term import CategoryClaim
from mpsdsl.core.model.tracker import Domain, Tracker
from mpsdsl.likelihoods.data_term import Predictor, Rows, groups_of

from .energies import CellEnergies
from .placing import label_predictor, place


class SoftData(Rows):
    """The energy −Σ log p(label) over the cells that hold points.

    Each point counts as independent evidence. For a map, use `ProbabilityMap`.
    `simulate` reads the probabilities as the frequencies to reproduce. Labels that are left out
    share the rest equally, several points in one cell are averaged, and a point whose
    probabilities are all NaN is ignored. So is one in a cell that is inactive or has hard data.

    Args:
        points: rows of (x, y) or (x, y, z). Or, alone, `{label: a map of its probability}` over
            the whole grid; one map by itself is that of the label 1. Or what `read_points`
            returns, with a column for each facies, such as "P(sand)" or "p1".
        probabilities: `{label: its probability at each point}`, or one number for all points.
        outside: `"drop"` leaves out the points beyond the grid, where the default refuses them.
    """

    points: np.ndarray
    _table: np.ndarray  # [point, label]
    _labels: tuple[checks.Facies, ...] = eqx.field(static=True)
    _vertical: str = eqx.field(static=True)
    _drop_outside: bool = eqx.field(static=True)
    _map_shape: tuple[int, ...] | None = eqx.field(static=True)

    _conditions_simulation: ClassVar[bool] = True

    def __init__(
        self,
        points: Any,
        probabilities: Mapping[Any, ArrayLike] | None = None,
        *,
        outside: Literal["error", "drop"] = "error",
    ) -> None:
        self._map_shape = None
        self._vertical = points._vertical if isinstance(points, PointSet) else ""
        if isinstance(points, PointSet):
            if probabilities is None:
                probabilities = points._probabilities_by_facies()
            points = points.points
        if probabilities is None:
            given = points if isinstance(points, Mapping) else {1: points}
            probabilities = {k: checks.measurements("a probability map", given[k]) for k in given}
            if len(shapes := {np.shape(x) for x in probabilities.values()}) != 1:
                raise InputError(f"the probability maps must have one shape; got {sorted(shapes)}")
            self._map_shape = shape = shapes.pop()
            points = cell_centres(unit_grid(shape), np.arange(math.prod(shape)))
        self.points = checks.points("points", points)
        self._drop_outside = checks.choice("outside", outside, ("error", "drop")) == "drop"
        checks.instance("probabilities", probabilities, Mapping, "{0: [0.9, 0.2], 1: [0.1, 0.8]}")
        self._labels = checks.several_facies("a key of probabilities", probabilities)
        columns = [checks.floats(f"probabilities[{k}]", probabilities[k]) for k in self._labels]
        if not columns or any(column.size not in (1, len(self.points)) for column in columns):
            raise InputError(
                f"probabilities needs, for each label, one value for each of the "
                f"{len(self.points)} points; got {[column.size for column in columns]}"
            )
        self._table = np.transpose([np.resize(column, len(self.points)) for column in columns])
        proper = np.all(self._table >= 0, axis=1) & (
            self._table.sum(axis=1) <= 1 + checks.SHARE_ROUNDING
        )
        bad = np.flatnonzero(~proper & ~np.isnan(self._table).all(axis=1))
        if bad.size:
            raise InputError(
                f"probabilities must lie between 0 and 1 and sum to 1 at most, or all be NaN; row "
                f"{checks.listing(bad)} does not: {self._table[bad[0]].tolist()}"
            )

    def _category_claim(self) -> CategoryClaim:
        return CategoryClaim(self._labels, vertical=self._vertical)

    def _bind(self, domain: Domain) -> Tracker:
        return Probabilities.of(*self._in_cells(domain, np.ones(len(domain.categories))), domain)

    def _in_cells(self, domain: Domain, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells with data, and `[cell, code]`. Labels left out divide the rest as `shares`."""
        given = np.flatnonzero(~np.isnan(self._table[:, 0]))
        points = self.points
        if self._map_shape:
            check_shape("the probability map", np.empty(self._map_shape, bool), domain.grid)
            points = cell_centres(domain.grid, np.arange(len(points)))
        rows, cells = place(points, domain, drop_outside=self._drop_outside)
        kept = np.isin(rows, given)
        if domain.counted is not None:
            kept &= domain.counted.ravel()[cells]
        rows, cells = rows[kept], cells[kept]
        columns = domain.by_label("probabilities", {k: i for i, k in enumerate(self._labels)})
        listed = np.isin(domain.categories, list(columns))
        rest = np.maximum(1 - self._table[rows].sum(axis=1), 0)
        short = np.sort(rows[rest > checks.SHARE_ROUNDING])
        if listed.all() and short.size:
            raise InputError(
                f"probabilities covers all the categories {domain.categories} but sums to less "
                f"than 1 in row {checks.listing(short)}; make it sum to 1"
            )
        table = np.outer(rest, ~listed * shares) / max(~listed @ shares, 1)
        table[:, listed] = self._table[rows][:, list(columns.values())]
        distinct, firsts = np.unique(cells, return_index=True)
        pooled = np.add.reduceat(table, firsts)
        return distinct, pooled / pooled.sum(axis=1, keepdims=True)

    def _rows(self) -> np.ndarray:
        """The points that count as rows: all of them, or a map's cells that are not NaN."""
        return np.flatnonzero(~np.isnan(self._table[:, 0]) | (self._map_shape is None))

    def _subset(self, rows: np.ndarray) -> Self:
        if self._map_shape is None:
            return self._replaced(points=self.points[rows], _table=self._table[rows])
        kept = np.isin(np.arange(len(self._table)), self._rows()[rows])
        return self._replaced(_table=np.where(kept[:, None], self._table, np.nan))

    def _groups(self) -> np.ndarray:
        return groups_of(self.points[self._rows()])

    def _observed(self, domain: Domain) -> np.ndarray:
        return self._table[self._rows(), 0]

    def _predictor(self, domain: Domain, fitted: np.ndarray | None = None) -> Predictor:
        points = cell_centres(domain.grid, self._rows()) if self._map_shape else self.points
        labels, first = label_predictor(points, domain), domain.label("SoftData", self._labels[0])
        return lambda *draw: 1 - np.sign(np.abs(labels(*draw) - first))  # NaN stays NaN

    def __repr__(self) -> str:
        return f"{type(self).__name__}(<{len(self.points)} points>)"


class Probabilities(CellEnergies):
    yields_to_hard_data: ClassVar[bool] = True
    # Whether neighbours that repeat one another would each count in full.
    may_repeat: ClassVar[bool] = True

    @classmethod
    def of(cls, cells: np.ndarray, likelihoods: np.ndarray, domain: Domain) -> Self:
        with np.errstate(divide="ignore"):
            return cls(cells, -np.log(likelihoods), domain.size)

    def without_cells(self, cells: np.ndarray) -> Tracker:
        kept, energies = ~np.isin(self.cells, cells), self.cell_energies()[1]
        return type(self)(self.cells[kept], energies[kept], len(self.row_of))

    def probabilities(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells, and `[cell, code]`."""
        likelihoods = np.exp(-self.cell_energies()[1])
        return self.cells, likelihoods / likelihoods.sum(axis=1, keepdims=True)
