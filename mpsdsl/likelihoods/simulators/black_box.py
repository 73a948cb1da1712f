"""A user's function of which nothing is known: its calls, and a regression that stands in."""

import dataclasses
import itertools
import math
import threading
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import interpolate, sparse

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.loops.primitives import Scalar, Table, cpu_float64
from mpsdsl.core.model.meter import Meter
from mpsdsl.core.model.tracker import Domain, State, Tracker
from mpsdsl.core.model.user_trackers import Opaque, WholeImage, track_custom
from mpsdsl.likelihoods.noise import Noise, error_covariance
from mpsdsl.likelihoods.physics import Linearisation, Simulated, smoothed

# Fields are smoothed until they have about this many degrees of freedom for each result.
_BLOCKS_A_FIELD = 0.5
# A regression needs at least this many fields that have a result.
_LEAST_POSSIBLE = 16
# The regression's error is taken to be this much larger than measured, since a stand-in that is
# too sure would keep the particles from images that the physics itself allows.
_CAUTION = 1.5
# An outside simulator may write to fixed file names, so one process calls one at a time.
_one_at_a_time = threading.RLock()
# An exception cannot leave a compiled loop. It waits here under a number, its ticket, which the
# loop carries out in its state.
_failures: dict[int, BaseException] = {}
_tickets = itertools.count(1)
# Default run lengths must repeat, so they take a Python function to cost this many nanoseconds.
_NOMINAL_COST = 1e6


def _ridge(
    fields: np.ndarray, centred: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix, and the errors of predicting each field's data from the other fields."""
    width = max(math.prod(shape) / (_BLOCKS_A_FIELD * len(fields)), 1) ** (1 / len(shape)) / 2
    smooth = smoothed(fields - fields.mean(axis=0), shape, width)
    sizes, directions = np.linalg.eigh(smooth @ smooth.T)
    sizes, trials = sizes.clip(0), []
    for ridge in (sizes.mean() or 1) * np.geomspace(1e-3, 1e3, 13):
        dual = directions @ (directions.T @ centred / (sizes + ridge)[:, None])
        leverage = directions**2 @ (sizes / (sizes + ridge)) + 1 / len(fields)
        trials.append((ridge * dual / (1 - leverage).clip(1e-9)[:, None], dual))
    errors, dual = min(trials, key=lambda trial: np.log(trial[0].var(axis=0) + 1e-300).sum())
    return smoothed(dual.T @ smooth, shape, width), errors


def _leading_property(fields: np.ndarray, values: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """The one number for each of the fields' `values` that the data vary with most."""
    centred = predicted - predicted.mean(axis=0)
    covariances = np.array([((fields == x).T @ centred).ravel() for x in values])
    roots = np.sqrt([np.mean(fields == x) for x in values])
    return np.linalg.eigh(covariances @ covariances.T / np.outer(roots, roots))[1][:, -1] / roots


@dataclasses.dataclass(frozen=True)
class Function:
    """`fn` of an array of this `shape` and `dtype`, as a function of a flat field.

    It gives `size` data, or with `derivative` their Jacobian, and NaN for whatever is not finite.
    """

    fn: Opaque
    shape: tuple[int, ...]
    dtype: type
    size: int
    traced: bool
    derivative: bool = False

    def __call__(self, field: np.ndarray) -> np.ndarray:
        image: np.ndarray = np.array(field.reshape(self.shape), self.dtype)
        if self.traced:
            with cpu_float64():
                return self.checked(np.asarray(_compiled(self.fn, self.derivative, image)))
        with _one_at_a_time:
            return self.checked(self.fn.content(image))

    def checked(self, result: Any) -> np.ndarray:
        name, wanted = "jacobian" if self.derivative else "fn", (self.size, np.prod(self.shape))
        result = result.toarray() if hasattr(result, "toarray") else result
        found = checks.floats(f"the result of {name}", result)
        if not self.derivative and found.size != self.size:
            raise InputError(
                f"fn gives {found.size} values, but data has {self.size}; they must agree"
            )
        if self.derivative and found.shape not in (wanted, (self.size, *self.shape)):
            raise InputError(
                f"jacobian must give a row for each of the {wanted[0]} data and a column for each "
                f"of the {wanted[1]} cells; got shape {found.shape}"
            )
        found = np.where(np.isfinite(found), found, np.nan)
        return found.reshape(wanted if self.derivative else -1)


@jax.jit(static_argnums=(0, 1))
def _compiled(fn: Opaque, derivative: bool, image: Table) -> Table:
    def flat(image: Table) -> Table:
        return jnp.asarray(fn.content(image), float).ravel()

    return jax.jacrev(flat)(image) if derivative else flat(image)


class BlackBox(Simulated):
    """The compiled loop calls it at every step, unless particles have made a regression."""

    simulator: Function
    # Fitted to its own particles alone, a regression would shut out the images that they lack.
    pilots_needed, prior_draws_needed = 512, 96

    def __init__(self, function: Function, sigma: np.ndarray) -> None:
        super().__init__(function, function.shape, sigma)
        self.cost += 1000 + 2 * np.prod(self.shape) + _NOMINAL_COST * (not function.traced)

    def linearise(self, fields: np.ndarray) -> Linearisation:
        predicted = self.predict_all(fields)
        possible = np.isfinite(predicted).all(axis=1)
        if possible.sum() < _LEAST_POSSIBLE:
            return Linearisation(sparse.csr_array((len(self.sigma), fields.shape[1])))
        fields, predicted, scale = fields[possible], predicted[possible], np.asarray
        if len(values := np.unique(fields)) > 2:
            leading = _leading_property(fields, values, predicted / self.sigma)
            scale = interpolate.make_interp_spline(values, leading, 1)
            fields = scale(fields)
        matrix, errors = _ridge(fields, predicted - predicted.mean(axis=0), self.shape)
        constant = predicted.mean(axis=0) - matrix @ fields.mean(axis=0)
        return Linearisation(matrix, constant, _CAUTION * error_covariance(errors), scale)

    def tracker(
        self, domain: Domain, values: np.ndarray, observed: np.ndarray, noise: Noise
    ) -> Tracker:
        function = self.simulator
        call = _Call(function.fn, observed, noise, np.array(self.meter.token, np.uint32))
        tracker = track_custom(call, domain, _Compiled if function.traced else _CalledOut)
        return eqx.tree_at(lambda x: x.labels, tracker, values.astype(function.dtype))


class _Call(eqx.Module):
    """What the compiled loop needs of the term. Those with one function share their code."""

    fn: Opaque
    data: np.ndarray
    noise: Noise
    token: np.ndarray  # of its meter


class _Compiled(WholeImage):
    """Its `labels` are what the function gets for each code."""

    has_data: ClassVar[bool] = True

    def _function(self) -> Function:
        shape = self.shape if self.parents is None else self.parents.shape
        dtype, size = self.labels.dtype.type, len(self.term.data)
        return Function(self.term.fn, shape, dtype, size, not self.calls_out)

    def energy(self, codes: np.ndarray) -> float:
        field = np.asarray(self._on_grid(self.labels[codes.ravel()]), float).ravel()
        (predicted,) = Meter.of(int(self.term.token)).data(self._function(), [field])
        energy = self.term.noise.energy(self.term.data - predicted)
        return np.inf if np.isnan(energy) else energy

    def log_constant(self) -> float:
        return self.term.noise.log_constant()

    def _energy_of(self, predicted: Table) -> Scalar:
        residuals = predicted - self.term.data
        energy = residuals @ self.term.noise.precision_times(residuals) / 2
        return jnp.where(jnp.isnan(energy), jnp.inf, energy)

    def _evaluate(self, state: State, values: Table) -> Scalar:
        return self._energy_of(jnp.asarray(self.term.fn.content(values), float).ravel())


class _CalledOut(_Compiled):
    """Calls back to Python. After a failure it keeps the ticket, and refuses every change."""

    calls_out: ClassVar[bool] = True

    def cost(self) -> tuple[float, float]:
        return _NOMINAL_COST + super().cost()[0], 10.0

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        return super().start(codes) | {"ticket": np.zeros(1, np.uint32)}

    def _evaluate(self, state: State, values: Table) -> Scalar:
        function = self._function()
        size = function.size

        # In 32-bit words, since the thread that runs this may have 64-bit JAX off.
        def call(words: Table, token: Table, ticket: Table) -> tuple[np.ndarray, np.ndarray]:
            predicted, ticket = np.full(size, np.nan), np.asarray(ticket)
            if not ticket:
                try:
                    field = np.array(words).ravel().view(function.dtype).astype(float)
                    (predicted,) = Meter.of(int(token)).call(function, [field])
                except BaseException as error:
                    ticket = np.array(next(_tickets), np.uint32)
                    _failures[int(ticket)] = error
            return predicted.view(np.uint32).reshape(size, 2), ticket

        shapes = jax.ShapeDtypeStruct((size, 2), np.uint32), jax.ShapeDtypeStruct((), np.uint32)
        given = lax.bitcast_convert_type(values, np.uint32), self.term.token, state["ticket"][0]
        words, ticket = jax.pure_callback(call, shapes, *given)
        state["ticket"][0] = ticket
        energy = self._energy_of(lax.bitcast_convert_type(words, float))
        return jnp.where(ticket > 0, jnp.nan, energy)

    def check(self, state: dict[str, Table]) -> None:
        if ticket := int(np.asarray(state["ticket"])[0]):
            raise _failures.pop(ticket)
