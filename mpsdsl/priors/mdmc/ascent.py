"""Maximise an MDMC's likelihood.

The loss `ridge · |theta|² / 2 − log-likelihood` is convex, and its Hessian is the covariance of the
potentials' counts. Each round computes that Hessian, and takes steps of Optax's L-BFGS in
coordinates in which it is the identity. Many directions of theta leave the likelihood unchanged.
They are the same everywhere, so they are found once and left out.

Rows are independent given their contexts, so for a large image a sample of them gives the Hessian.
The sample's own maximum is also the start, from which few steps with all rows remain.
"""

import dataclasses
import functools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Annotated, Any, NamedTuple, Self

import jax
import numpy as np

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.loops.primitives import Scalar, Table, compiled, cpu_float64
from mpsdsl.core.loops.rounding import default_rounding
from mpsdsl.core.model.learner import FitOptions
from mpsdsl.core.records import StoredAs
from mpsdsl.running.local import cores, one_blas_thread

from .rows.cliques import Cliques
from .rows.contexts import ContextLikelihood
from .rows.forward_backward import LOGS
from .rows.likelihood import Rows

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
TOLERANCE, _RELATIVE_TOLERANCE = 0.001, 2e-5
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


class _Loss(NamedTuple):
    """The loss over `divisor`, at the theta `origin + axes @ position`."""

    likelihood: ContextLikelihood
    origin: Table
    axes: Table
    ridge: Scalar
    divisor: Scalar = 1.0

    def theta(self, position: Table) -> Table:
        return self.origin + self.axes @ position.ravel()

    def __call__(self, position: Table) -> tuple[Scalar, Scalar]:
        """The loss, and the log-likelihood."""
        likelihood = self.likelihood(theta := self.theta(position))
        return (self.ridge * theta @ theta / 2 - likelihood) / self.divisor, likelihood


_with_slope = compiled(jax.value_and_grad(_Loss.__call__, argnums=1, has_aux=True))


@functools.partial(jax.jit, static_argnums=0)
def _step(
    optimizer: Any, loss: _Loss, position: Table, memory: Any, value: Scalar, slope: Table
) -> tuple[Table, Any]:
    import optax

    extras = {"value": value, "grad": slope, "value_fn": lambda x: loss(x)[0]}
    update = optax.with_extra_args_support(optimizer).update
    updates, memory = update(slope, memory, position, **extras)
    return optax.apply_updates(position, updates), memory


@functools.cache
def _lbfgs() -> Any:
    """It starts as Newton's method. On a convex loss, backtracking is line search enough."""
    import optax

    search = optax.scale_by_backtracking_linesearch(30, decrease_factor=0.4, increase_factor=2.5)
    return optax.lbfgs(memory_size=_STEPS_A_ROUND, scale_init_precond=False, linesearch=search)


def _descend(
    optimizer: Any, loss: _Loss, position: Table, memory: Any, steps: int, enough: float | None
) -> tuple[np.ndarray, Any, list[float]]:
    """The last position and memory, and the log-likelihood after each step that was of use.

    In whitened coordinates half the squared slope is the gain that remains. With `enough`, the
    steps end once it is that small, or once one of them fails to lower the loss.
    """
    (value, _), slope = _with_slope(loss, position)
    trace: list[float] = []
    while len(trace) < steps and (enough is None or _gain(slope) > enough):
        moved, memory = _step(optimizer, loss, position, memory, value, slope)
        (lower, likelihood), slope = _with_slope(loss, moved)
        failed = enough is not None and not float(lower) < float(value)
        if failed or not np.all(np.abs(np.asarray(moved)) < 1e100):
            break
        position, value = moved, lower
        trace.append(float(likelihood))
    return np.asarray(position), memory, trace


def _gain(slope: Table) -> float:
    return float(np.sum(np.asarray(slope) ** 2) / 2)


@dataclasses.dataclass(frozen=True, eq=False)
class LikelihoodAscent:
    exact: ContextLikelihood
    sampled: ContextLikelihood | None  # None if the images are small
    cells: int
    start: np.ndarray
    options: FitOptions

    @classmethod
    def of(cls, rows: Rows, cliques: Cliques, start: np.ndarray, options: FitOptions) -> Self:
        cells, sampled = int(np.sum(rows.codes != GAP)), None
        if cells > 1.5 * _CURVATURE_CELLS:
            sampled = ContextLikelihood.of(rows, cliques, _CURVATURE_CELLS)
        return cls(ContextLikelihood.of(rows, cliques), sampled, cells, start, options)

    def run(self, state: AscentState | None) -> Iterator[tuple[float, AscentState]]:
        optimizer, steps = self.options[:2]
        with cpu_float64(), one_blas_thread(), default_rounding():
            state = state or self._first_state()
        while len(state.trace) <= steps and not state.stalled:
            if not (tolerance := self.tolerance(state)) < state.gain < np.inf:
                break
            closed = np.log(state.first_gain / state.gain) / np.log(state.first_gain / tolerance)
            yield min(max(closed, len(state.trace) / steps), 0.99), state
            with cpu_float64(), one_blas_thread(), default_rounding():
                take = self._whitened_round if optimizer is None else self._users_round
                state = self._assessed(take(state, steps + 1 - len(state.trace)))
        yield 1, state

    def tolerance(self, state: AscentState) -> float:
        if self.options.tolerance is not None or self.sampled is None:
            return self.options.tolerance or TOLERANCE
        return max(TOLERANCE, _RELATIVE_TOLERANCE * abs(state.trace[-1]))

    def _first_state(self) -> AscentState:
        at_zero = self.exact.curvature_at_zero()
        steepness, directions = np.linalg.eigh(at_zero)
        basis = directions[:, steepness > _FLAT * steepness[-1]]
        theta = basis @ (basis.T @ self.start)
        state = AscentState(theta, basis, basis.T @ at_zero @ basis, np.empty(0))
        if self.options.optimizer is None and not theta.any() and self.sampled is not None:
            options = self.options._replace(ridge=_SAMPLE_RIDGE, tolerance=_SAMPLE_GAIN)
            rough = replace(self, exact=self.sampled, sampled=None, options=options)
            found = rough._whitened_round(rough._assessed(rough._whitened_round(state)))
            state = replace(state, theta=found.theta, curvature=found.curvature)
        state = self._assessed(state, moved=bool(state.theta.any()))
        return replace(state, first_gain=state.gain)

    def _curvature(self, state: AscentState) -> np.ndarray:
        """At theta, by differences along the principal directions of the last curvature."""
        axes = np.linalg.eigh(state.curvature)[1]
        loss = _Loss(self.sampled or self.exact, state.theta, state.basis @ axes, 0.0)
        changes = _slope_changes(loss, len(axes))
        # Each entry is measured twice. The step along the flatter direction errs far less.
        curvature = axes @ (np.triu(changes) + np.triu(changes, 1).T) @ axes.T
        if self.sampled is None:
            return curvature
        steepness, axes = np.linalg.eigh(curvature)
        flat, steep = np.split(axes, [min(_FLATTEST, len(axes))], axis=1)
        exact = _slope_changes(_Loss(self.exact, state.theta, state.basis @ axes, 0.0), len(flat.T))
        return flat @ (exact + exact.T) @ flat.T / 2 + steep * steepness[_FLATTEST:] @ steep.T

    def _whitened(self, state: AscentState, damping: float = 0.0) -> _Loss:
        """The loss in coordinates about theta in which it curves equally in every direction."""
        steepness, directions = np.linalg.eigh(state.curvature)
        steepness = np.maximum(np.abs(steepness), max(1e-14 * steepness[-1], damping))
        axes = state.basis @ directions / np.sqrt(steepness + self.options.ridge)
        return _Loss(self.exact, state.theta, axes, self.options.ridge)

    def _assessed(self, state: AscentState, moved: bool = True) -> AscentState:
        """The state with the curvature, the gain and the last log-likelihood of its theta."""
        state = replace(state, curvature=self._curvature(state)) if moved else state
        (_, likelihood), slope = _with_slope(self._whitened(state), np.zeros(len(state.curvature)))
        return replace(state, gain=_gain(slope), trace=np.append(state.trace[:-1], likelihood))

    def _whitened_round(self, state: AscentState, most: int = _STEPS_A_ROUND) -> AscentState:
        loss = self._whitened(state, min(_DAMPING * state.gain, _MOST_DAMPING))
        position, steps = np.zeros(len(state.curvature)), min(most, _STEPS_A_ROUND)
        memory, enough = _first_memory(_lbfgs(), position), self.tolerance(state) / 10
        position, _, trace = _descend(_lbfgs(), loss, position, memory, steps, enough)
        theta = loss.theta(position)
        return replace(state, theta=theta, trace=np.append(state.trace, trace), stalled=not trace)

    def _users_round(self, state: AscentState, most: int) -> AscentState:
        optimizer, ridge = self.options.optimizer, self.options.ridge
        theta = state.theta if state.raw_theta is None else state.raw_theta
        # In logs, since it may step anywhere; for each cell, so that a rate suits any image.
        in_logs = replace(self.exact, arithmetic=LOGS)
        loss = _Loss(in_logs, 0.0, np.eye(theta.size), ridge, float(self.cells))
        theta, steps = theta.reshape(self.exact.cliques.shape), min(most, _STEPS_A_USERS_ROUND)
        leaves, structure = jax.tree.flatten(_first_memory(optimizer, theta))
        restored = [
            jax.random.wrap_key_data(jax.numpy.asarray(x)) if _is_key(like) else x
            for x, like in zip(state.optimizer or map(_plain, leaves), leaves, strict=True)
        ]
        memory = jax.tree.unflatten(structure, restored)
        theta, memory, trace = _descend(optimizer, loss, theta, memory, steps, None)
        return replace(
            state,
            theta=state.basis @ (state.basis.T @ theta.ravel()),
            raw_theta=theta,
            trace=np.append(state.trace, trace),
            optimizer=list(map(_plain, jax.tree.leaves(memory))),
            stalled=len(trace) < steps,
        )


@functools.partial(jax.jit, static_argnums=0)
def _first_memory(optimizer: Any, position: Table) -> Any:
    """With no weak types, which the first step would change, so that the second compiled again."""
    return jax.tree.map(lambda x: jax.numpy.asarray(x, x.dtype), optimizer.init(position))


def _slope_changes(loss: _Loss, count: int) -> np.ndarray:
    """The Hessian among the first `count` axes. Row i is from a step along axis i."""
    positions = _DIFFERENCE * np.eye(count + 1, loss.axes.shape[1], -1)
    with ThreadPoolExecutor(cores()) as pool:
        slopes = np.array(list(pool.map(lambda x: np.asarray(_with_slope(loss, x)[1]), positions)))
    return np.nan_to_num((slopes[1:] - slopes[0])[:, :count] / _DIFFERENCE)


def _is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(jax.numpy.asarray(leaf).dtype, jax.dtypes.prng_key)


def _plain(leaf: Any) -> np.ndarray:
    """Part of an optimiser's state as a NumPy array, which a random key cannot be as it is."""
    return np.asarray(jax.random.key_data(leaf) if _is_key(leaf) else leaf)
