"""The tracker of every term that gives single cells an energy of their own."""

import jax.numpy as jnp
import numpy as np

from mpsdsl.core.loops.primitives import Scalar, Table, Variable, each, load
from mpsdsl.core.model.tracker import Change, State, Tracker


class CellEnergies(Tracker):
    """The sum of `energies[cell, code]` over some distinct `cells`. Infinity forbids a code.

    It keeps the finite part and the number of forbidden codes apart, as ∞ − ∞ has no value.
    """

    cells: Table
    row_of: Table  # [cell]: its row of `costs`; row 0 costs nothing
    costs: Table  # [row, code, (finite energy, 1 if forbidden)]

    def __init__(self, cells: np.ndarray, energies: np.ndarray, size: int) -> None:
        self.cells = cells
        self.row_of = np.zeros(size, np.int32)
        self.row_of[cells] = np.arange(1, len(cells) + 1)
        forbidden = np.isinf(energies)
        costs = np.stack([np.where(forbidden, 0.0, energies), forbidden], axis=-1)
        self.costs = np.pad(costs, ((1, 0), (0, 0), (0, 0)))

    def cell_energies(self) -> tuple[np.ndarray, np.ndarray]:
        return self.cells, np.where(self.costs[1:, :, 1], np.inf, self.costs[1:, :, 0])

    def _totals(self, codes: np.ndarray) -> np.ndarray:
        return self.costs[self.row_of[self.cells], codes.ravel()[self.cells]].sum(axis=0)

    def energy(self, codes: np.ndarray) -> float:
        energy, forbidden = self._totals(codes)
        return np.inf if forbidden else float(energy)

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        return {"totals": np.tile(self._totals(codes), (2, 1))}  # kept, and proposed

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        totals = Variable(state["totals"][0])

        @each(0, change.count.value)
        def _(i: Scalar) -> None:
            costs = load(self.costs, load(self.row_of, change.cells[i]))
            totals.value += load(costs, change.new[i]) - load(costs, change.old[i])

        state["totals"][1] = totals.value
        return jnp.where(totals.value[1] > 0, jnp.inf, totals.value[0])

    def commit_or_undo(self, state: State, change: Change, accepted: Scalar) -> None:
        state["totals"][0] = state["totals"][accepted.astype(int)]
