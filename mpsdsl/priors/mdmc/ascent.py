"""Maximise an MDMC's likelihood.

The loss `ridge · |theta|² / 2 − log-likelihood` is convex, and its Hessian is the covariance of the
potentials' counts. Each round computes that Hessian, and takes L-BFGS steps in coordinates in which
it is the identity. Many directions of theta leave the likelihood unchanged. They are the same
everywhere, so they are found once and left out.
"""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import jax
import numpy as np

from mpsdsl.core.loops.primitives import Table, in_64_bits
from mpsdsl.core.model.learner import FitOptions
from mpsdsl.core.records import StoredAs
from mpsdsl.priors.mdmc.rows.cliques import Cliques
from mpsdsl.priors.mdmc.rows.likelihood import Rows, curvature, log_likelihood

# At theta = 0, a direction whose curvature is below this fraction of the largest has none.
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
class AscentState:
    """Where the ascent stands after a round."""

    theta: np.ndarray
    basis: np.ndarray  # [theta, direction]: orthonormal, and all that change the likelihood
    curvature: np.ndarray  # [direction, direction]
    trace: np.ndarray  # the log-likelihood before the first step and after each
    gain: float = np.inf  # how far Newton's method expects the loss still to fall
    first_gain: Annotated[float, StoredAs("first gain")] = np.inf
    stalled: bool = False
    # For a user's optimiser: its state, and its theta with the flat directions left in.
    optimizer: list[np.ndarray] = dataclasses.field(default_factory=list)
    raw_theta: Annotated[np.ndarray | None, StoredAs("raw theta")] = None


@dataclasses.dataclass(frozen=True, eq=False)
class LikelihoodAscent:
    rows: Rows
    cliques: Cliques
    start: np.ndarray
    options: FitOptions

    def run(self, state: AscentState | None) -> Iterator[tuple[float, AscentState]]:
        rows, (optimizer, steps, _, tolerance) = jax.device_put(self.rows), self.options
        if state is None:
            at_zero = self._curvature(np.zeros_like(self.start))
            steepness, directions = np.linalg.eigh(at_zero)
            basis = directions[:, steepness > _FLAT * steepness[-1]]
            state = AscentState(basis @ (basis.T @ self.start), basis, at_zero, np.empty(0))
            state = self._assessed(state, rows, None if state.theta.any() else at_zero)
            state = replace(state, first_gain=state.gain)
        while tolerance < state.gain < np.inf and not state.stalled and len(state.trace) <= steps:
            closed = np.log(state.first_gain / state.gain) / np.log(state.first_gain / tolerance)
            yield min(max(closed, len(state.trace) / steps), 0.99), state
            with in_64_bits():
                take = self._own_round if optimizer is None else self._users_round
                state = take(state, rows, steps + 1 - len(state.trace))
            state = self._assessed(state, rows)
        yield 1, state

    def _curvature(self, theta: np.ndarray) -> np.ndarray:
        with in_64_bits():
            table = theta.reshape(self.cliques.shape)
            parts = (np.asarray(curvature(table, x, self.cliques)) for x in self.rows.depths)
            return functools.reduce(np.add, parts)

    def _evaluate(self, position: Any, frame: Any, rows: Rows) -> tuple[float, np.ndarray, float]:
        """The loss, its gradient, and the log-likelihood."""
        loss, slope = _loss(position, frame, rows, self.options.ridge, self.cliques)
        theta = frame[0] + frame[1] @ np.asarray(position)
        return float(loss), np.asarray(slope), self.options.ridge * theta @ theta / 2 - float(loss)

    def _frame(self, state: AscentState) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates about theta in which the loss curves equally in every direction."""
        steepness, directions = np.linalg.eigh(state.curvature)
        floor = 1e-14 * steepness[-1]
        scaled = state.basis @ directions / np.sqrt(steepness.clip(floor) + self.options.ridge)
        # Padded to a square, so that the compiled loss does not depend on the rank.
        return state.theta, np.pad(scaled, ((0, 0), (0, len(scaled) - len(steepness))))

    def _assessed(self, state: AscentState, rows: Rows, hessian: Any = None) -> AscentState:
        """The state with the curvature, the gain and the last log-likelihood of its theta."""
        hessian = self._curvature(state.theta) if hessian is None else hessian
        state = replace(state, curvature=state.basis.T @ hessian @ state.basis)
        with in_64_bits():
            _, slope, likelihood = self._evaluate(0 * state.theta, self._frame(state), rows)
        trace = np.append(state.trace[:-1], likelihood)
        return replace(state, gain=float(slope @ slope / 2), trace=trace)

    def _own_round(self, state: AscentState, rows: Rows, most: int) -> AscentState:
        """L-BFGS, which starts as Newton's method. On a convex loss, backtracking is enough."""
        (init, update), frame = _lbfgs(), self._frame(state)
        position = np.zeros(len(frame[0]))
        trace: list[float] = []
        loss, slope, _ = self._evaluate(position, frame, rows)
        memory = init(position)
        while (
            len(trace) < min(most, _STEPS_A_ROUND)
            and slope @ slope / 2 > self.options.tolerance / 100
        ):
            direction, memory = update(slope, memory, position)
            for length in 0.4 ** np.arange(30):
                tried = position - length * np.asarray(direction)
                result = self._evaluate(tried, frame, rows)
                if result[0] <= loss - 1e-4 * slope @ (position - tried) and result[0] < loss:
                    break
            else:
                break
            position, (loss, slope, likelihood) = tried, result
            trace.append(likelihood)
        theta = frame[0] + frame[1] @ position
        return replace(state, theta=theta, trace=np.append(state.trace, trace), stalled=not trace)

    @functools.cached_property
    def _users_step(self) -> Any:
        import optax

        optimizer = optax.with_extra_args_support(self.options.optimizer)
        cells = np.sum(self.rows.depths[:, :, 0] > 0)

        def step(theta: Table, state: Any, rows: Rows) -> tuple[Table, Any, Table]:
            def loss(theta: Table) -> Table:
                # For each cell, so that a learning rate suits images of any size.
                penalty = self.options.ridge * (theta**2).sum() / 2
                return (penalty - log_likelihood(theta, rows, self.cliques)) / cells

            value, slope = jax.value_and_grad(loss)(theta)
            extras = {"value": value, "grad": slope, "value_fn": loss}
            updates, state = optimizer.update(slope, state, theta, **extras)
            likelihood = self.options.ridge * (theta**2).sum() / 2 - value * cells
            return optax.apply_updates(theta, updates), state, likelihood

        return jax.jit(step)

    def _users_round(self, state: AscentState, rows: Rows, most: int) -> AscentState:
        theta = state.theta if state.raw_theta is None else state.raw_theta
        theta = theta.reshape(self.cliques.shape)
        leaves, structure = jax.tree.flatten(self.options.optimizer.init(jax.numpy.asarray(theta)))
        stored = state.optimizer or list(map(_plain, leaves))
        restored = [
            jax.random.wrap_key_data(jax.numpy.asarray(x)) if _is_key(like) else x
            for x, like in zip(stored, leaves, strict=True)
        ]
        memory = jax.tree.unflatten(structure, restored)
        trace, stalled = list(state.trace[:-1]), False
        for _ in range(min(most, _STEPS_A_USERS_ROUND)):
            moved, memory, likelihood = self._users_step(theta, memory, rows)
            if stalled := not np.all(np.abs(moved) < 1e100):
                break
            theta = np.asarray(moved)
            trace.append(float(likelihood))
        return replace(
            state,
            theta=state.basis @ (state.basis.T @ theta.ravel()),
            raw_theta=theta,
            trace=np.append(trace, np.nan),  # `_assessed` fills in the last
            optimizer=list(map(_plain, jax.tree.leaves(memory))),
            stalled=stalled,
        )


def _is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(jax.numpy.asarray(leaf).dtype, jax.dtypes.prng_key)


def _plain(leaf: Any) -> np.ndarray:
    """Part of an optimiser's state as a NumPy array, which a random key cannot be as it is."""
    return np.asarray(jax.random.key_data(leaf) if _is_key(leaf) else leaf)
