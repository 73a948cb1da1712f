"""Cells whose label is known, or known to be one of a few."""

from collections.abc import Collection, Iterable
from typing import ClassVar, Literal

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.model.term import BuiltIn, CategoryClaim
from mpsdsl.core.model.tracker import Domain, Tracker

from .energies import CellEnergies
from .points import place


class HardData(BuiltIn):
    """Zero energy if the cell at each point holds an allowed label, and infinite otherwise.

    The algorithms start from an image that honours the data and never propose one that does not.

    Args:
        points: rows of (x, y) or (x, y, z).
        labels: for each point, its label or a set of allowed labels. One label, or one `set`,
            serves all points.
        outside: `"drop"` leaves out the points beyond the grid, where the default refuses them.
        conflicts: when points in one cell disagree, `"nearest"` keeps the one nearest to the
            cell's centre, where the default refuses them.
    """

    points: np.ndarray
    _flags: np.ndarray  # [point, label]: whether it is allowed
    _labels: tuple[int, ...] = eqx.field(static=True)
    _drop_outside: bool = eqx.field(static=True)
    _keep_nearest: bool = eqx.field(static=True)

    _conditions_simulation: ClassVar[bool] = True

    def __init__(
        self,
        points: ArrayLike,
        labels: ArrayLike | Iterable[int | Collection[int]],
        *,
        outside: Literal["error", "drop"] = "error",
        conflicts: Literal["error", "nearest"] = "error",
    ) -> None:
        self.points = checks.points("points", points)
        self._drop_outside = checks.choice("outside", outside, ("error", "drop")) == "drop"
        self._keep_nearest = checks.choice("conflicts", conflicts, ("error", "nearest")) != "error"
        self._labels, self._flags = _allowed(labels, len(self.points))

    def _category_claim(self) -> CategoryClaim:
        return CategoryClaim(self._labels)

    def _bind(self, domain: Domain) -> Tracker:
        rows, cells = place(self.points, domain, drop_outside=self._drop_outside)
        flags = np.zeros((len(rows), len(domain.categories)), bool)
        flags[:, np.searchsorted(domain.categories, self._labels)] = self._flags[rows]
        distinct, nearest = np.unique(cells, return_index=True)
        shared = np.logical_and.reduceat(flags, nearest)
        clash = ~shared.any(axis=1)
        # Wells that differ within a coarse cell contradict nothing.
        if clash.any() and not self._keep_nearest and domain.coarsening == 1:
            raise InputError(
                f"HardData contradicts itself in {clash.sum()} cells: rows "
                f"{checks.listing(np.sort(rows[cells == distinct[clash][0]]))} fall in one cell "
                'with different labels; mend them, refine the grid, or pass conflicts="nearest"'
            )
        shared[clash] = flags[nearest[clash]]
        return CellEnergies(distinct, np.where(shared, 0, np.inf), domain.size)

    def __repr__(self) -> str:
        return f"HardData(<{len(self.points)} points>)"


def _allowed(labels: object, count: int) -> tuple[tuple[int, ...], np.ndarray]:
    """The labels that occur, and flags `[point, label]`."""
    if isinstance(labels, np.ndarray) and labels.shape == (count,) and labels.dtype.kind in "iub":
        distinct, index = np.unique(labels, return_inverse=True)  # a log may have millions
        return checks.labels("labels", distinct), index[:, None] == np.arange(len(distinct))
    sets = _label_sets(labels, count)
    found = tuple(sorted({label for allowed in sets for label in allowed}))
    return found, np.array([[label in allowed for label in found] for allowed in sets])


def _label_sets(labels: object, count: int) -> list[tuple[int, ...]]:
    one_for_all = isinstance(labels, set | frozenset) or not np.iterable(labels)
    entries = [labels] * count if one_for_all else list(labels)  # type: ignore[call-overload]
    if len(entries) != count:
        raise InputError(
            f"labels needs one entry for each of the {count} points; got {len(entries)}"
        )
    sets = []
    for row, entry in enumerate(entries):
        sets.append(checks.labels(f"labels[{row}]", entry if np.iterable(entry) else [entry]))
        if not sets[-1]:
            raise InputError(f"labels[{row}] is empty, so it allows no label; drop that point")
    return sets
