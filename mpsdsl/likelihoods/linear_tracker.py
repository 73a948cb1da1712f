"""Local updates of ½ rᵀ C⁻¹ r for residuals r that are linear in a property of the cells."""

from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from mpsdsl.core.loops.primitives import Buffer, Scalar, Table, Variable, each, load, when
from mpsdsl.core.model.tracker import Change, Domain, LinearData, State, Tracker

from .noise import Noise


def columns_on(matrix: Any, domain: Domain, room: int | None = None) -> "Columns":
    """For a `matrix[datum, cell of the grid]`, with `room` for that many entries if it is given."""
    if domain.coarsening > 1:
        fine = np.arange(domain.grid.size)
        matrix = matrix @ sparse.csr_array((np.ones(len(fine)), (fine, domain.parents().ravel())))
    return Columns(matrix, room)


def track_linear(columns: "Columns", values: np.ndarray, data: np.ndarray, noise: Noise) -> Tracker:
    kind = Independent if noise.precision is None else Correlated
    return kind(columns, values, data, noise)


def track_data(data: LinearData, domain: Domain) -> Tracker:
    columns = columns_on(data.matrix, domain)
    return track_linear(columns, data.values, data.observed, Noise.of(data.covariance))


class Columns(eqx.Module):
    """A matrix by columns, in pieces of `height` rows: single entries, or more if it is dense."""

    starts: Table  # [cell + 1]: where each column's pieces begin
    rows: Table  # [piece]: its first row
    entries: Table  # [piece, height]
    height: int = eqx.field(static=True)
    length: int = eqx.field(static=True)  # rows, rounded up to whole pieces
    full: bool = eqx.field(static=True)  # whether every entry is kept, zero or not

    def __init__(self, matrix: Any, room: int | None) -> None:
        (rows, cells), full = matrix.shape, isinstance(matrix, np.ndarray)
        dense = full or (room is None and matrix.nnz > max(16, 0.15 * rows) * cells)
        self.height = 16 if dense else 1
        self.length = -(-rows // self.height) * self.height
        self.full = full
        if full:  # so that every matrix of one shape has the same arrays
            pieces = self.length // self.height
            self.starts = pieces * np.arange(cells + 1, dtype=np.int32)
            self.rows = np.tile(self.height * np.arange(pieces, dtype=np.int32), cells)
            entries = np.zeros((cells, self.length))
            entries[:, :rows] = matrix.T
            self.entries = entries.reshape(-1, self.height)
            return
        transposed = matrix.T.tocsr(copy=True)
        transposed.resize((cells, self.length))
        blocked = transposed.tobsr((1, self.height))
        self.starts, spare = blocked.indptr, max((room or 0) - len(blocked.indices), 1)
        # At least one spare piece keeps the arrays from being empty.
        self.rows = np.pad(blocked.indices.astype(int) * self.height, (0, spare))
        self.entries = np.pad(blocked.data[:, 0], ((0, spare), (0, 0)))

    def matrix(self) -> Any:
        """`[row, cell]`, on the host."""
        shape, used = (self.length, len(self.starts) - 1), slice(self.starts[-1])
        if self.full:
            return self.entries.reshape(shape[::-1]).T
        if self.height == 1:
            return sparse.csc_array((self.entries[used, 0], self.rows[used], self.starts), shape)
        pieces = self.entries[used, None], self.rows[used] // self.height, self.starts
        return sparse.bsr_array(pieces, shape=shape[::-1]).T


class _LinearData(Tracker):
    columns: Columns
    values: Table
    observed: Table
    noise: Noise
    has_data: ClassVar[bool] = True

    def _predict(self, codes: np.ndarray) -> np.ndarray:
        return (self.columns.matrix() @ self.values[codes.ravel()])[: len(self.observed)]

    def linear_data(self) -> list[LinearData]:
        matrix = sparse.csr_array(self.columns.matrix())[: len(self.observed)]
        return [LinearData(matrix, self.values, self.observed, self.noise.covariance())]

    def log_constant(self) -> float:
        return self.noise.log_constant()

    def energy(self, codes: np.ndarray) -> float:
        return self.noise.energy(self._predict(codes) - self.observed)

    def cost(self) -> tuple[float, float]:
        return 0.0, 10.0 + 15.0 * (self.columns.starts[-1] + 1) / len(self.columns.starts)

    def _each_piece(
        self, change: Change, count: Scalar, apply: Callable[[Scalar, Table], None]
    ) -> None:
        """Call `apply(row, step)` for each piece by which the first `count` cells move the data."""
        columns = self.columns

        @each(0, count)
        def _(i: Scalar) -> None:
            cell = change.cells[i]
            rise = load(self.values, change.new[i]) - load(self.values, change.old[i])

            @each(load(columns.starts, cell), load(columns.starts, cell + 1))
            def _(piece: Scalar) -> None:
                apply(load(columns.rows, piece), rise * load(columns.entries, piece))


class Independent(_LinearData):
    """Keeps the residuals, and touches only those of the data that see a changed cell.

    With components it also keeps their projection p, since the energy then falls by ½ |p|².
    """

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        residuals, projection = self._predict(codes) - self.observed, self.noise.projection()
        state = {"residuals": residuals, "weights": self.noise.sigma**-2, "projection": projection}
        state = {name: self._padded(x) for name, x in state.items() if x is not None}
        if projection is not None:
            state["projected"] = np.tile(residuals @ projection, (2, 1))  # kept, and proposed
        return state

    def _padded(self, by_row: np.ndarray) -> np.ndarray:
        spare = np.zeros((self.columns.length - len(by_row), *by_row.shape[1:]))
        return np.concatenate([by_row, spare])

    def cost(self) -> tuple[float, float]:
        shared = 0 if self.noise.modes is None else self.noise.modes.shape[1]
        return 2.0 * shared, super().cost()[1] * (1 + shared / 40)

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        residuals, height = state["residuals"], self.columns.height
        gains = Buffer.empty(height, float)
        projected = Buffer(state["projected"][0]) if "projected" in state else None

        def apply(row: Scalar, step: Table) -> None:
            before = residuals.run(row, height)
            residuals.set_run(row, before + step)
            gains.array += step * (before + step / 2) * state["weights"].run(row, height)
            if projected:
                rows = state["projection"].run(row, height)
                projected.array += sum(x * y for x, y in zip(step, rows, strict=True))

        self._each_piece(change, change.count.value, apply)
        if projected:
            state["projected"][1] = projected.array
            energy -= jnp.sum(projected.array**2 - state["projected"][0] ** 2) / 2
        return energy + gains.array.sum()

    def commit_or_undo(self, state: State, change: Change, accepted: Scalar) -> None:
        residuals, height = state["residuals"], self.columns.height
        if "projected" in state:
            state["projected"][0] = state["projected"][accepted.astype(int)]
        self._each_piece(
            change,
            jnp.where(accepted, 0, change.count.value),
            lambda row, step: residuals.set_run(row, residuals.run(row, height) - step),
        )


class Correlated(_LinearData):
    """Keeps the gradient g = C⁻¹r. Shifting datum i by s adds s · (gᵢ before + gᵢ after) / 2."""

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        return {"gradient": self.noise.precision_times(self._predict(codes) - self.observed)}

    def scratch(self, capacity: int) -> State:
        return {
            "shift": Buffer.empty(self.columns.length, float),
            "new_gradient": Buffer.empty(len(self.observed), float),
        }

    def cost(self) -> tuple[float, float]:
        per_cell, data = super().cost()[1], len(self.observed)
        return data * (5.0 + per_cell / 60), per_cell * (1 + data / 1000)

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        shift, gradient, new_gradient = state["shift"], state["gradient"], state["new_gradient"]
        shift.array = jnp.zeros_like(shift.array)
        new_gradient.array = gradient.array
        self._each_piece(
            change,
            change.count.value,
            lambda row, step: shift.set_run(row, shift.run(row, self.columns.height) + step),
        )

        total = Variable(energy)

        @each(0, len(self.observed))
        def _(row: Scalar) -> None:
            amount = shift[row]

            @when(amount != 0)
            def _() -> None:
                before = new_gradient[row]
                new_gradient.array += amount * load(self.noise.precision, row)
                total.value += amount * (before + new_gradient[row]) / 2

        return total.value

    def commit_or_undo(self, state: State, change: Change, accepted: Scalar) -> None:
        gradient = state["gradient"]
        gradient.array = jnp.where(accepted, state["new_gradient"].array, gradient.array)
