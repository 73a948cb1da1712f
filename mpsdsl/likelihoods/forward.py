"""Data from any physics of the user's own."""

import itertools
import threading
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.loops.primitives import Scalar, Table, cpu_float64
from mpsdsl.core.model.data_model import DataModel
from mpsdsl.core.model.term import BuiltIn
from mpsdsl.core.model.tracker import Domain, State, Tracker
from mpsdsl.core.model.user_trackers import Opaque, WholeImage, track_custom
from mpsdsl.core.results.data_fit import DataFit

from .noise import Noise, NoiseModel
from .unknowns import is_distribution
from .user_physics import user_data_model

# An outside simulator may write to fixed file names, so one process calls one at a time.
_one_at_a_time = threading.RLock()
# An exception cannot leave a compiled loop. It waits here under a number, its ticket, which the
# loop carries out in its state.
_failures: dict[int, BaseException] = {}
_tickets = itertools.count(1)
# Default run lengths must repeat, so they take a Python function to cost this many nanoseconds.
_NOMINAL_COST = 1e6


class Forward(BuiltIn):
    """The misfit ½ rᵀ C⁻¹ r, where `r = fn(values) − data`.

    An image for which `fn` gives NaN or infinity is impossible. If `fn` raises, the exception
    reaches the caller with the run so far as its `.partial`.

    Args:
        fn: from an image of labels to the predicted data. It runs at every step.
        sigma: the noise's standard deviation, one for all data or one each. A frozen SciPy
            distribution makes it unknown.
        noise: `"student-t"` for noise with heavy tails.
        covariance: the noise's full covariance C, in place of `sigma`.
        jit: True compiles `fn` into the loop. False calls it as plain Python, with a NumPy
            array. By default it is compiled if JAX can trace it.
    """

    _fn: Opaque
    _data: np.ndarray
    _noise: Noise
    _noise_model: Opaque
    _jit: bool | None

    def __init__(
        self,
        fn: Callable[[Any], Any],
        data: ArrayLike,
        *,
        sigma: Any = None,
        noise: str = "gaussian",
        covariance: ArrayLike | None = None,
        jit: bool | None = None,
    ) -> None:
        if not callable(fn):
            raise InputError(f"fn must be a function of an image; got {type(fn).__name__}")
        # Wrapped, so that JAX does not look into it, or trace the arrays that it may hold.
        self._fn, self._jit = Opaque(fn), jit
        self._data = checks.vector("data", checks.finite("data", data).ravel())
        if sigma is not None and not is_distribution(sigma):
            sigma = checks.finite("sigma", sigma).ravel()
        self._noise_model = Opaque(NoiseModel(len(self._data), sigma, covariance, noise))
        self._noise = self._noise_model.content.typical

    @property
    def fn(self) -> Callable[[Any], Any]:
        return self._fn.content

    def _data_model(self, domain: Domain) -> DataModel:
        tracker, noise = self._bind(domain), self._noise_model.content
        return user_data_model(domain, tracker, self._data, noise)

    def _bind(self, domain: Domain) -> Tracker:
        # Without the noise model, so that terms with the same function share compiled code.
        term = eqx.tree_at(lambda x: x._noise_model, self, Opaque(None))
        size = None if self._jit is False else self._traced_size(domain.grid.shape)
        if size is None:
            return track_custom(term, domain, _CalledOut)
        _checked(np.empty(size), len(self._data))
        return track_custom(term, domain, _Compiled)

    def _traced_size(self, shape: tuple[int, ...]) -> int | None:
        def traced(values: Table) -> Table:
            predicted = self.fn(values)
            if not any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(predicted)):
                raise TypeError("its result does not depend on the traced image")
            return jnp.asarray(predicted)

        try:
            with cpu_float64():
                return jax.eval_shape(traced, jax.ShapeDtypeStruct(shape, np.int32)).size
        except Exception as error:  # a real fault is raised again when it is called as Python
            if self._jit:
                raise InputError(f"JAX cannot trace fn ({error}); pass jit=False") from error
            return None

    def __repr__(self) -> str:
        name = getattr(self.fn, "__name__", type(self.fn).__name__)
        return f"Forward({name}, <{len(self._data)} data>)"


def _checked(result: Any, size: int) -> np.ndarray:
    """What `fn` gave, flat and with NaN for whatever is not finite."""
    predicted = checks.floats("the result of fn", result).ravel()
    if predicted.size != size:
        raise InputError(f"fn gives {predicted.size} values, but data has {size}; they must agree")
    return np.where(np.isfinite(predicted), predicted, np.nan)


class _Compiled(WholeImage):
    has_data: ClassVar[bool] = True

    def _call(self, values: np.ndarray) -> Any:
        with cpu_float64():
            return np.asarray(_predict(self, values))

    def data_fit(self, codes: np.ndarray) -> DataFit:
        data, values = self.term._data, self._on_grid(self.labels[codes.ravel()])
        return self.term._noise.fit(data, _checked(self._call(values), len(data)))

    def energy(self, codes: np.ndarray) -> float:
        energy = self.term._noise.energy(self.data_fit(codes).residuals)
        return np.inf if np.isnan(energy) else energy

    def log_constant(self) -> float:
        return self.term._noise.log_constant()

    def _energy_of(self, predicted: Table) -> Scalar:
        residuals = predicted - self.term._data
        energy = residuals @ self.term._noise.precision_times(residuals) / 2
        return jnp.where(jnp.isnan(energy), jnp.inf, energy)

    def _evaluate(self, state: State, values: Table) -> Scalar:
        return self._energy_of(jnp.asarray(self.term.fn(values), float).ravel())


@jax.jit
def _predict(tracker: Any, values: Table) -> Table:
    return jnp.asarray(tracker.term.fn(values), float)


class _CalledOut(_Compiled):
    """Calls back to Python. After a failure it keeps the ticket, and refuses every change."""

    calls_out: ClassVar[bool] = True

    def _call(self, values: np.ndarray) -> Any:
        with _one_at_a_time:
            return self.term.fn(np.array(values))

    def cost(self) -> tuple[float, float]:
        return _NOMINAL_COST + super().cost()[0], 10.0

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        return super().start(codes) | {"ticket": np.zeros(1, np.uint32)}

    def _evaluate(self, state: State, values: Table) -> Scalar:
        fn, size = self.term.fn, len(self.term._data)

        # In 32-bit words, since the thread that runs this may have 64-bit JAX off.
        def call(values: Table, ticket: Table) -> tuple[np.ndarray, np.ndarray]:
            predicted, ticket = np.full(size, np.nan), np.asarray(ticket)
            if not ticket:
                try:
                    with _one_at_a_time:
                        predicted = _checked(fn(np.array(values)), size)
                except BaseException as error:
                    ticket = np.array(next(_tickets), np.uint32)
                    _failures[int(ticket)] = error
            return predicted.view(np.uint32).reshape(size, 2), ticket

        shapes = jax.ShapeDtypeStruct((size, 2), np.uint32), jax.ShapeDtypeStruct((), np.uint32)
        words, ticket = jax.pure_callback(call, shapes, values, state["ticket"][0])
        state["ticket"][0] = ticket
        return jnp.where(
            ticket > 0, jnp.nan, self._energy_of(lax.bitcast_convert_type(words, float))
        )

    def check(self, state: dict[str, Table]) -> None:
        if ticket := int(np.asarray(state["ticket"])[0]):
            raise _failures.pop(ticket)
