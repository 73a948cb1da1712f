"""Probabilities of the labels at single cells."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import cell_centres, unit_grid
from mpsdsl.core.grids.image import check_shape
from mpsdsl.core.model.term import BuiltIn, CategoryClaim
from mpsdsl.core.model.tracker import Domain, Tracker

from .energies import CellEnergies
from .points import place


class SoftData(BuiltIn):
    """The energy −Σ log p(label) over the cells that hold points.

    `simulate` reads the probabilities as the frequencies to reproduce. Labels that are left out
    share the rest equally, several points in one cell are averaged, and a point whose
    probabilities are all NaN is ignored. So is one in a cell that is inactive or has hard data.

    Args:
        points: rows of (x, y) or (x, y, z). Or, alone, `{label: a map of its probability}` over
            the whole grid; one map by itself is that of the label 1.
        probabilities: `{label: its probability at each point}`, or one number for all points.
        outside: `"drop"` leaves out the points beyond the grid, where the default refuses them.
    """

    points: np.ndarray
    _table: np.ndarray  # [point, label]
    _labels: tuple[checks.Facies, ...] = eqx.field(static=True)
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
        return CategoryClaim(self._labels)

    def _bind(self, domain: Domain) -> Tracker:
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
        table = np.outer(rest, ~listed) / max(np.sum(~listed), 1)
        table[:, listed] = self._table[rows][:, list(columns.values())]
        distinct, firsts = np.unique(cells, return_index=True)
        pooled = np.add.reduceat(table, firsts)
        with np.errstate(divide="ignore"):
            energies = np.log(pooled.sum(axis=1, keepdims=True) / pooled)
        return _Probabilities(distinct, energies, domain.size)

    def __repr__(self) -> str:
        return f"SoftData(<{len(self.points)} points>)"


class _Probabilities(CellEnergies):
    yields_to_hard_data: ClassVar[bool] = True

    def without_cells(self, cells: np.ndarray) -> Tracker:
        kept = ~np.isin(self.cells, cells)
        return _Probabilities(self.cells[kept], self.cell_energies()[1][kept], len(self.row_of))
