"""Data from any physics of the user's own."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.loops.primitives import Table, cpu_float64
from mpsdsl.core.model.tracker import Domain
from mpsdsl.core.model.user_trackers import Opaque
from mpsdsl.core.parameters import is_distribution
from mpsdsl.likelihoods.data_term import DataTerm
from mpsdsl.likelihoods.measurement import Measurement
from mpsdsl.likelihoods.noise import NoiseModel
from mpsdsl.likelihoods.physics import Physics, blotches, smoothed
from mpsdsl.likelihoods.properties import Properties, Values, optional_values

from .black_box import BlackBox, Function
from .jacobian import UsersJacobian

# Autodiff is used up to this many data times cells.
_MOST_DIFFERENTIATED = 2e7


class Forward(DataTerm):
    """The misfit ½ rᵀ C⁻¹ r, where `r = fn(image) − data`.

    An image for which `fn` gives NaN or infinity is impossible. If `fn` raises, the exception
    reaches the caller with the run so far as its `.partial`.

    The Jacobian is compared once with a finite difference, and a mismatch above 20% is an error
    that names the likely cause. `max_calls` limits the calls of all simulators together, Jacobians
    included, and a larger one lets the runs go on until they fit the data. A result's `.calls`
    counts them, but not those that JAX has compiled into the loop, nor those before a resumed run.
    A checkpoint keeps the calls of the preparation, apart from Jacobians. All calls go to any
    `executor`. On grids of up to 512 cells, particles end in exact moves under `fn` itself, if
    `max_calls` allows for those.

    Args:
        fn: from an image to the predicted data. It gets the labels, or with `value` or `jacobian`
            each cell's property as floats.
        sigma: the noise's standard deviation, one for all data or one each.
        value: the property of each label, as `{label: value}`.
        jacobian: from the same array to the derivatives `[datum, cell]`, x fastest. Both functions
            then also get blurred images, with values between those of the facies. With `value`,
            autodiff gives it if JAX can trace `fn`.
        noise: `"student-t"` for noise with heavy tails.
        covariance: the noise's full covariance C, in place of `sigma`.
        jit: True compiles `fn`. False calls it as plain Python, with a NumPy array. By default it
            is compiled if JAX can trace it.

    A frozen SciPy distribution in place of a value or of `sigma` makes it unknown. Terms that
    get the same `value=` object share its unknowns.
    """

    # The functions are wrapped, so that JAX does not trace the arrays that they may hold.
    _fn: Opaque
    _jacobian: Opaque | None
    _data: np.ndarray
    _value: Values | None
    _jit: bool | None
    _by_row = ("_data",)

    def __init__(
        self,
        fn: Callable[[Any], Any],
        data: ArrayLike,
        *,
        sigma: Any = None,
        value: Mapping[Any, Any] | None = None,
        jacobian: Callable[[Any], Any] | None = None,
        noise: str = "gaussian",
        covariance: ArrayLike | None = None,
        jit: bool | None = None,
    ) -> None:
        for name, given in (("fn", fn), ("jacobian", fn if jacobian is None else jacobian)):
            if not callable(given):
                raise InputError(
                    f"{name} must be a function of an image; got {type(given).__name__}"
                )
        self._fn, self._jacobian = Opaque(fn), None if jacobian is None else Opaque(jacobian)
        self._value, self._jit = optional_values(value), jit
        self._data = checks.vector("data", checks.finite("data", data).ravel())
        if sigma is not None and not is_distribution(sigma):
            sigma = checks.finite("sigma", sigma).ravel()
        self._noise = NoiseModel(len(self._data), sigma, covariance, noise)

    @property
    def fn(self) -> Callable[[Any], Any]:
        return self._fn.content

    def _subset(self, rows: np.ndarray) -> Self:
        fn = Opaque(_SomeRows(self.fn, rows, flat=True))
        jacobian = self._jacobian and Opaque(_SomeRows(self._jacobian.content, rows, flat=False))
        return super()._subset(rows)._replaced(_fn=fn, _jacobian=jacobian)

    def _measurement(self, domain: Domain) -> Measurement:
        properties = Properties.of("value", self._value, domain)
        physics = self._physics(domain.grid.shape, properties.at({}))
        return Measurement(domain, properties, physics, self._noise, self._data)

    def _physics(self, shape: tuple[int, ...], values: np.ndarray) -> Physics:
        dtype = np.float64 if self._value or self._jacobian else np.int32
        # A function that comes with its Jacobian is a simulator, which a tracer could upset.
        tried = not self._jacobian if self._jit is None else self._jit
        size, sigma = self._traced_size(shape, dtype) if tried else None, self._noise.typical.sigma
        function = Function(self._fn, shape, dtype, len(sigma), size is not None)
        if size is not None:
            function.checked(np.empty(size))
        slopes = dataclasses.replace(function, derivative=True)
        if self._jacobian:
            slopes = dataclasses.replace(slopes, fn=self._jacobian, traced=False)
        elif not (self._value and function.traced and _differentiable(slopes, values)):
            return BlackBox(function, sigma)
        checked = bool(self._jacobian)
        return UsersJacobian(function, slopes, shape, sigma, values=values, checked=checked)

    def _traced_size(self, shape: tuple[int, ...], dtype: type) -> int | None:
        def traced(values: Table) -> Table:
            predicted = self.fn(values)
            if not any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(predicted)):
                raise TypeError("its result does not depend on the traced image")
            return jnp.asarray(predicted)

        try:
            with cpu_float64():
                return jax.eval_shape(traced, jax.ShapeDtypeStruct(shape, dtype)).size
        except Exception as error:  # a real fault is raised again when it is called as Python
            if self._jit:
                raise InputError(f"JAX cannot trace fn ({error}); pass jit=False") from error
            return None

    def __repr__(self) -> str:
        name = getattr(self.fn, "__name__", type(self.fn).__name__)
        return f"Forward({name}, <{len(self._data)} data>)"


def _differentiable(slopes: Function, values: np.ndarray) -> bool:
    """Whether autodiff gives a usable Jacobian. A threshold, for one, has no slope anywhere."""
    if slopes.size * np.prod(slopes.shape) > _MOST_DIFFERENTIATED:
        return False
    try:
        found = slopes(smoothed(blotches(slopes.shape, values, 1), slopes.shape, 1, "nearest"))
    except (ValueError, TypeError, NotImplementedError):  # as for a while loop, or a callback
        return False
    return bool(np.isfinite(found).all() and found.any())


@dataclasses.dataclass(frozen=True, eq=False)
class _SomeRows:
    fn: Callable[[Any], Any]
    rows: np.ndarray
    flat: bool

    def __call__(self, values: Any) -> Any:
        result = self.fn(values)
        result = result.toarray() if hasattr(result, "toarray") else result
        result = jnp.asarray(result) if isinstance(values, jax.core.Tracer) else np.asarray(result)
        return (result.ravel() if self.flat else result)[self.rows]
