"""Cells whose label is known, or known to be one of a few."""

from collections.abc import Collection, Iterable
from typing import Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.errors import InputError
from ..core.grid import cell_coordinates, cell_index, inside, locate, match_dimension
from ..core.kernel import Scalar, Table, Variable, each, load
from ..core.term import BuiltIn, Claim
from ..core.tracker import Change, Domain, State, Tracker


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
        sets = _label_sets(labels, len(self.points))
        self._labels = tuple(sorted({label for allowed in sets for label in allowed}))
        self._flags = np.array([[label in allowed for label in self._labels] for allowed in sets])

    def _claim(self) -> Claim:
        return Claim(self._labels)

    def _bind(self, domain: Domain) -> Tracker:
        grid, rows = domain.grid, np.arange(len(self.points))
        if self._drop_outside:
            position = cell_coordinates(grid, match_dimension(grid, self.points, "points"))
            rows = rows[inside(grid, position)]
        else:
            position = locate(grid, self.points, "points", 'pass outside="drop" to leave them out')
        position = position[rows] / domain.coarsening
        cells = cell_index(domain.shape, position)
        centres = np.transpose(np.unravel_index(cells, domain.shape)) + 0.5
        order = np.lexsort((((position - centres) ** 2).sum(axis=1), cells))
        rows, cells = rows[order], cells[order]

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
        return Constraints(distinct, shared, domain.size)

    def __repr__(self) -> str:
        return f"HardData(<{len(self.points)} points>)"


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


class Constraints(Tracker):
    """Keeps the number of cells that hold a forbidden code."""

    cells: Table
    rule_of: Table  # [cell]: its row of `forbidden`; row 0 forbids nothing
    forbidden: Table  # [rule, code]

    def __init__(self, cells: np.ndarray, flags: np.ndarray, size: int) -> None:
        self.cells = cells
        self.rule_of = np.zeros(size, np.int32)
        self.rule_of[cells] = np.arange(1, len(cells) + 1)
        self.forbidden = np.pad(~flags, ((1, 0), (0, 0))).astype(np.int8)

    def _violations(self, codes: np.ndarray) -> int:
        return int(self.forbidden[self.rule_of[self.cells], codes.ravel()[self.cells]].sum())

    def energy(self, codes: np.ndarray) -> float:
        return np.inf if self._violations(codes) else 0.0

    def allowed(self) -> tuple[np.ndarray, np.ndarray]:
        return self.cells, self.forbidden[1:] == 0

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        return {"violations": np.full(2, self._violations(codes))}  # kept, and proposed

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        violations = Variable(state["violations"][0])

        @each(0, change.count.value)
        def _(i: Scalar) -> None:
            forbidden = load(self.forbidden, load(self.rule_of, change.cells[i]))
            violations.value += load(forbidden, change.new[i]) - load(forbidden, change.old[i])

        state["violations"][1] = violations.value
        return jnp.where(violations.value > 0, jnp.inf, 0.0)

    def settle(self, state: State, change: Change, accepted: Scalar) -> None:
        state["violations"][0] = state["violations"][accepted.astype(int)]
