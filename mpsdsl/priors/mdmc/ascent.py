"""Maximise an MDMC's likelihood.

The loss `ridge · |theta|² / 2 − log-likelihood` is convex, and its Hessian is the covariance of the
potentials' counts. Each round computes that Hessian, and takes BFGS steps in coordinates in which
it is the identity. Many directions of theta leave the likelihood unchanged. They are the same
everywhere, so they are found once and left out.

Rows are independent given their contexts, so for a large image a sample of them gives the Hessian.
The sample's own maximum is also the start, from which few steps with all rows remain.
"""

import dataclasses
import functools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Annotated, Any

import jax
import numpy as np

from mpsdsl.core.loops.primitives import Table, in_64_bits
from mpsdsl.core.model.learner import FitOptions
from mpsdsl.core.records import StoredAs
from mpsdsl.priors.mdmc.rows.cliques import Cliques
from mpsdsl.priors.mdmc.rows.contexts import ContextLikelihood
from mpsdsl.priors.mdmc.rows.likelihood import Rows, log_likelihood
from mpsdsl.running.local import cores, one_blas_thread

# At theta = 0, a direction whose curvature is below this fraction of the largest has none.
_FLAT = 1e-11
_STEPS_A_ROUND = 20
# A user's optimiser gets no help from the curvature, which then only tests for convergence.
_STEPS_A_USERS_ROUND = 100
# The curvature is measured on this many cells, from the gradient's change over a step of this
# length.
_CURVATURE_CELLS, _DIFFERENCE = 30_000, 1e-5
# A sample lacks some rare contexts, so this many of its flattest directions are measured on all
# rows.
_FLATTEST = 12
# Far from the maximum, Newton's method would overshoot along the flat directions. So the curvature
# counts as at least this fraction of the gain that remains, up to this much.
_DAMPING, _MOST_DAMPING = 0.003, 1.0
# The log-likelihood that may by default remain to be gained: this much, or for a large image this
# fraction of it. Chance makes it vary far more than either.
_TOLERANCE, _RELATIVE_TOLERANCE = 0.001, 2e-5
# The sample is fitted until about this much remains, under this ridge. It tells little of the rare
# potentials, which would run far out under a weaker one.
_SAMPLE_GAIN, _SAMPLE_RIDGE = 30.0, 3.0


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

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached tables, which another process builds for itself."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @functools.cached_property
    def _exact(self) -> ContextLikelihood:
        return ContextLikelihood.of(self.rows, self.cliques)

    @functools.cached_property
    def _sampled(self) -> ContextLikelihood:
        return self._exact.sample(_CURVATURE_CELLS)

    def run(self, state: AscentState | None) -> Iterator[tuple[float, AscentState]]:
        optimizer, steps = self.options[:2]
        if state is None:
            at_zero = self._exact.curvature_at_zero()
            steepness, directions = np.linalg.eigh(at_zero)
            basis = directions[:, steepness > _FLAT * steepness[-1]]
            theta = basis @ (basis.T @ self.start)
            state = AscentState(theta, basis, basis.T @ at_zero @ basis, np.empty(0))
            if optimizer is None and not theta.any() and self._sampled is not self._exact:
                state = self._near_the_sample_s_maximum(state)
            state = self._assessed(state, moved=bool(state.theta.any()))
            state = replace(state, first_gain=state.gain)
        while len(state.trace) <= steps and not state.stalled:
            if not (tolerance := self.tolerance(state)) < state.gain < np.inf:
                break
            closed = np.log(state.first_gain / state.gain) / np.log(state.first_gain / tolerance)
            yield min(max(closed, len(state.trace) / steps), 0.99), state
            with in_64_bits(), one_blas_thread():
                take = self._own_round if optimizer is None else self._users_round
                state = self._assessed(take(state, steps + 1 - len(state.trace)))
        yield 1, state

    def tolerance(self, state: AscentState) -> float:
        if self.options.tolerance is not None or self._sampled is self._exact:
            return self.options.tolerance or _TOLERANCE
        return max(_TOLERANCE, _RELATIVE_TOLERANCE * abs(state.trace[-1]))

    def _near_the_sample_s_maximum(self, state: AscentState) -> AscentState:
        options = self.options._replace(ridge=_SAMPLE_RIDGE, tolerance=_SAMPLE_GAIN)
        rough, found = replace(self, options=options), state
        vars(rough).update(_exact=self._sampled, _sampled=self._sampled)
        with one_blas_thread():
            found = rough._assessed(rough._own_round(found, _STEPS_A_ROUND))
            found = rough._own_round(found, _STEPS_A_ROUND)
        return replace(state, theta=found.theta, curvature=found.curvature)

    def _curvature(self, state: AscentState) -> np.ndarray:
        """At theta, by differences along the principal directions of the last curvature."""
        axes = np.linalg.eigh(state.curvature)[1]
        changes = _slope_changes(self._sampled, state.theta, state.basis @ axes)
        # Each entry is measured twice. The step along the flatter direction errs far less.
        curvature = axes @ (np.triu(changes) + np.triu(changes, 1).T) @ axes.T
        if self._sampled is self._exact:
            return curvature
        steepness, axes = np.linalg.eigh(curvature)
        flat, steep = np.split(axes, [min(_FLATTEST, len(axes))], axis=1)
        exact = _slope_changes(self._exact, state.theta, state.basis @ flat)
        return flat @ (exact + exact.T) @ flat.T / 2 + steep * steepness[_FLATTEST:] @ steep.T

    def _evaluate(self, position: np.ndarray, frame: Any) -> tuple[float, np.ndarray, float]:
        """The loss, its gradient, and the log-likelihood."""
        theta, ridge = frame[0] + frame[1] @ position, self.options.ridge
        likelihood, slope = self._exact(theta)
        return (
            ridge * theta @ theta / 2 - likelihood,
            (ridge * theta - slope) @ frame[1],
            likelihood,
        )

    def _frame(self, state: AscentState, damping: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates about theta in which the loss curves equally in every direction."""
        steepness, directions = np.linalg.eigh(state.curvature)
        floor = max(1e-14 * steepness[-1], damping)
        scaled = (
            state.basis
            @ directions
            / np.sqrt(np.maximum(np.abs(steepness), floor) + self.options.ridge)
        )
        return state.theta, scaled

    def _assessed(self, state: AscentState, moved: bool = True) -> AscentState:
        """The state with the curvature, the gain and the last log-likelihood of its theta."""
        state = replace(state, curvature=self._curvature(state)) if moved else state
        _, slope, likelihood = self._evaluate(np.zeros(len(state.curvature)), self._frame(state))
        trace = np.append(state.trace[:-1], likelihood)
        return replace(state, gain=float(slope @ slope / 2), trace=trace)

    def _own_round(self, state: AscentState, most: int) -> AscentState:
        """BFGS, which starts as Newton's method. On a convex loss, backtracking is enough."""
        frame = self._frame(state, min(_DAMPING * state.gain, _MOST_DAMPING))
        position, length = np.zeros(len(state.curvature)), 1.0
        trace: list[float] = []
        loss, slope, _ = self._evaluate(position, frame)
        inverse = np.eye(len(position))
        enough = self.tolerance(state) / 10
        while len(trace) < min(most, _STEPS_A_ROUND) and slope @ inverse @ slope / 2 > enough:
            for length in min(2.5 * length, 1) * 0.4 ** np.arange(30):  # noqa: B020
                step = -length * inverse @ slope
                result = self._evaluate(position + step, frame)
                if result[0] <= loss + 1e-4 * slope @ step and result[0] < loss:
                    break
            else:
                break
            if (bend := step @ (change := result[1] - slope)) > 0:
                factor = np.eye(len(step)) - np.outer(step, change) / bend
                inverse = factor @ inverse @ factor.T + np.outer(step, step) / bend
            position, (loss, slope, likelihood) = position + step, result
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

    def _users_round(self, state: AscentState, most: int) -> AscentState:
        rows = jax.device_put(self.rows)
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


def _slope_changes(
    likelihood: ContextLikelihood, theta: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    """Minus the Hessian among the columns of `directions`. Row i is from a step along column i."""
    slope = likelihood(theta)[1]
    with ThreadPoolExecutor(cores()) as pool:
        moved = list(pool.map(lambda x: likelihood(theta + _DIFFERENCE * x)[1], directions.T))
    return np.nan_to_num((slope - np.array(moved)) @ directions / _DIFFERENCE)


def _is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(jax.numpy.asarray(leaf).dtype, jax.dtypes.prng_key)


def _plain(leaf: Any) -> np.ndarray:
    """Part of an optimiser's state as a NumPy array, which a random key cannot be as it is."""
    return np.asarray(jax.random.key_data(leaf) if _is_key(leaf) else leaf)
