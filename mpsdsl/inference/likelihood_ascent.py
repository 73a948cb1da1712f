"""Maximise an MDMC's likelihood, in rounds between which the curvature is measured afresh."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from ..core.kernel import Table, in_64_bits
from ..numerics.cliques import Cliques
from ..numerics.row_likelihood import Rows, curvature, log_likelihood
from ..running.work import Record, Report

# A direction this much flatter than the steepest, with all potentials zero, is flat.
_FLAT = 1e-11
_STEPS_A_ROUND = 12
# A user's optimiser gets no help from the curvature, which then only tests for convergence.
_STEPS_A_USERS_ROUND = 100


@functools.partial(jax.jit, static_argnums=4)
@jax.value_and_grad
def _loss(
    position: Table, frame: tuple[Table, Table], rows: Rows, ridge: Table, cliques: Cliques
) -> Table:
    theta = frame[0] + frame[1] @ position
    return ridge * theta @ theta / 2 - log_likelihood(theta.reshape(cliques.shape), rows, cliques)


@functools.cache
def _lbfgs() -> Any:
    import optax

    # The curvature has set the scale already.
    scaling = optax.scale_by_lbfgs(_STEPS_A_ROUND, scale_init_precond=False)
    return jax.jit(scaling.init), jax.jit(scaling.update)


@dataclasses.dataclass(frozen=True, eq=False)
class Ascent:
    """Minimises the loss `ridge · |theta|² / 2 − log-likelihood`, which is convex.

    Many directions of theta leave the likelihood unchanged. They are the same everywhere, so they
    are found once and left out. Each record holds "theta", the "basis" of the other directions,
    the "curvature" along those, the "trace" of log-likelihoods, and the loss still to "gain".
    """

    rows: Rows
    cliques: Cliques
    start: np.ndarray
    ridge: float
    optimizer: Any
    steps: int
    tolerance: float

    def run(self, record: Record | None) -> Iterator[Report]:
        rows = jax.device_put(self.rows)
        if record is None:
            at_zero = self._curvature(np.zeros_like(self.start))
            steepness, directions = np.linalg.eigh(at_zero)
            basis = directions[:, steepness > _FLAT * steepness[-1]]
            theta = basis @ (basis.T @ self.start)
            record = {"basis": basis, "trace": np.empty(0), "optimizer": [], "stalled": False}
            record = self._assess(record, theta, rows, None if theta.any() else at_zero)
        while True:
            over = not self.tolerance < record["gain"] < np.inf or record["stalled"]
            if over or len(record["trace"]) > self.steps:
                yield Report(1, record)
                return
            closed = np.log(record["first gain"] / record["gain"])
            closed /= np.log(record["first gain"] / self.tolerance)
            yield Report(min(max(closed, len(record["trace"]) / self.steps), 0.99), record, True)
            with in_64_bits():
                take = self._own_round if self.optimizer is None else self._users_round
                theta, changes = take(record, rows, self.steps + 1 - len(record["trace"]))
            record = self._assess(record | changes, theta, rows)

    def probe(self) -> list[float] | None:
        """What the user's optimiser makes of a fixed gradient, which tells it from others."""
        if self.optimizer is None:
            return None
        import optax

        optimizer = optax.with_extra_args_support(self.optimizer)
        with in_64_bits():
            x = jax.numpy.array([1.0, -2.0])
            extras = {"value": x @ x / 2, "grad": x, "value_fn": lambda x: x @ x / 2}
            return optimizer.update(x, optimizer.init(x), x, **extras)[0].tolist()

    def _curvature(self, theta: np.ndarray) -> np.ndarray:
        with in_64_bits():
            table = theta.reshape(self.cliques.shape)
            parts = (np.asarray(curvature(table, x, self.cliques)) for x in self.rows.depths)
            return functools.reduce(np.add, parts)

    def _evaluate(self, position: Any, frame: Any, rows: Rows) -> tuple[float, np.ndarray, float]:
        """The loss, its gradient, and the log-likelihood."""
        loss, slope = _loss(position, frame, rows, self.ridge, self.cliques)
        theta = frame[0] + frame[1] @ np.asarray(position)
        return float(loss), np.asarray(slope), self.ridge * theta @ theta / 2 - float(loss)

    def _frame(self, record: Record) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates about theta in which the loss curves equally in every direction."""
        steepness, directions = np.linalg.eigh(record["curvature"])
        floor = 1e-14 * steepness[-1]
        scaled = record["basis"] @ directions / np.sqrt(steepness.clip(floor) + self.ridge)
        # Square, whatever the rank, so that one compiled loss serves.
        return record["theta"], np.pad(scaled, ((0, 0), (0, len(scaled) - len(steepness))))

    def _assess(self, record: Record, theta: np.ndarray, rows: Rows, known: Any = None) -> Record:
        basis = record["basis"]
        full = self._curvature(theta) if known is None else known
        record = record | {"theta": theta, "curvature": basis.T @ full @ basis}
        with in_64_bits():
            _, slope, likelihood = self._evaluate(0 * theta, self._frame(record), rows)
        gain = float(slope @ slope / 2)
        trace = np.append(record["trace"][:-1], likelihood)
        return {"first gain": gain} | record | {"gain": gain, "trace": trace}

    def _own_round(self, record: Record, rows: Rows, most: int) -> tuple[np.ndarray, Record]:
        """L-BFGS, which starts as Newton's method. On a convex loss, backtracking is enough."""
        (init, update), frame = _lbfgs(), self._frame(record)
        position = np.zeros(len(frame[0]))
        trace: list[float] = []
        loss, slope, _ = self._evaluate(position, frame, rows)
        state = init(position)
        while len(trace) < min(most, _STEPS_A_ROUND) and slope @ slope / 2 > self.tolerance / 100:
            direction, state = update(slope, state, position)
            for length in 0.4 ** np.arange(30):
                tried = position - length * np.asarray(direction)
                result = self._evaluate(tried, frame, rows)
                if result[0] <= loss - 1e-4 * slope @ (position - tried) and result[0] < loss:
                    break
            else:
                break
            position, (loss, slope, likelihood) = tried, result
            trace.append(likelihood)
        changes = {"trace": np.append(record["trace"], trace), "stalled": not trace}
        return frame[0] + frame[1] @ position, changes

    @functools.cached_property
    def _users_step(self) -> Any:
        import optax

        optimizer = optax.with_extra_args_support(self.optimizer)
        cells = np.sum(self.rows.depths[:, :, 0] > 0)

        def step(theta: Table, state: Any, rows: Rows) -> tuple[Table, Any, Table]:
            def loss(theta: Table) -> Table:
                # For each cell, so that a learning rate suits images of any size.
                penalty = self.ridge * (theta**2).sum() / 2
                return (penalty - log_likelihood(theta, rows, self.cliques)) / cells

            value, slope = jax.value_and_grad(loss)(theta)
            extras = {"value": value, "grad": slope, "value_fn": loss}
            updates, state = optimizer.update(slope, state, theta, **extras)
            likelihood = self.ridge * (theta**2).sum() / 2 - value * cells
            return optax.apply_updates(theta, updates), state, likelihood

        return jax.jit(step)

    def _users_round(self, record: Record, rows: Rows, most: int) -> tuple[np.ndarray, Record]:
        theta = record["raw theta" if "raw theta" in record else "theta"].reshape(
            self.cliques.shape
        )
        leaves, structure = jax.tree.flatten(self.optimizer.init(jax.numpy.asarray(theta)))
        state = jax.tree.unflatten(structure, record["optimizer"] or list(map(np.asarray, leaves)))
        trace, stalled = list(record["trace"][:-1]), False
        for _ in range(min(most, _STEPS_A_USERS_ROUND)):
            moved, state, likelihood = self._users_step(theta, state, rows)
            if stalled := not np.all(np.abs(moved) < 1e100):
                break
            theta = np.asarray(moved)
            trace.append(float(likelihood))
        return record["basis"] @ (record["basis"].T @ theta.ravel()), {
            "raw theta": theta,
            "trace": np.append(trace, np.nan),  # `_assess` fills in the last
            "optimizer": [np.asarray(leaf) for leaf in jax.tree.leaves(state)],
            "stalled": stalled,
        }
