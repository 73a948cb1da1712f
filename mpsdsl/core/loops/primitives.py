"""Scalar loops in JAX that run as one compiled function on the CPU.

A Monte Carlo step touches a few dozen cells. As array operations it spends its time launching
kernels; as the loops below it costs about what C would. Two things make that so:

- `fused` has XLA emit a whole call, loops included, as a single function.
- `Buffer` orders each read before the next write. Otherwise XLA would copy the whole array to
  keep the old value alive.

Both affect speed alone, never a result. XLA's region-based copy analysis would do the second job
too, but it also drops copies that are needed, so it stays off.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, ParamSpec, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .xla_hints import set_xla_metadata, warn_if_untested

P = ParamSpec("P")
T = TypeVar("T")
# A number inside a compiled loop: a tracer, or a constant that will become one.
Scalar: TypeAlias = Any
# A NumPy array on the host, which is a JAX array inside a compiled loop.
Table: TypeAlias = Any


@contextmanager
def jax_defaults(*, x64: bool) -> Iterator[None]:
    """Set aside the user's settings of JAX, which would change a result or refuse our code.

    It holds for this block and this thread only, so it belongs around the call into JAX itself.
    """
    with (
        jax.enable_x64(x64),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision(None),
        jax.default_prng_impl("threefry2x32"),
        jax.threefry_partitionable(True),
        jax.disable_jit(False),
        # NaN marks a gap, and infinity an impossible image.
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


def in_64_bits() -> AbstractContextManager[None]:
    return jax_defaults(x64=True)


@contextmanager
def cpu_float64() -> Iterator[None]:
    """Compute in 64 bits and on the CPU, since scalar loops are slow on any other device."""
    with in_64_bits(), jax.default_device(jax.devices("cpu")[0]):
        yield


def compiled(fn: Callable[P, T], donate: tuple[int, ...] = ()) -> Callable[P, T]:
    """`jax.jit` for a function made of the loops in this module."""
    jitted = jax.jit(fn, donate_argnums=donate)

    @functools.wraps(fn)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        warn_if_untested()
        with cpu_float64():
            return jitted(*args, **kwargs)

    call.jitted = jitted  # type: ignore[attr-defined]
    return call


def serial_jit(fn: Callable[P, T], **options: Any) -> Callable[P, T]:
    """`jax.jit` for a long loop of small array operations, in 32 bits and on any device.

    On the CPU, XLA would split each operation among threads, which takes longer than the work.
    """
    passes = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
    return jax_defaults(x64=False)(jax.jit(fn, compiler_options=passes, **options))


def on_device(tree: T) -> T:
    """A copy of the arrays in `tree` that compiled calls can read, or overwrite, in place."""
    with cpu_float64():
        return jax.device_put(jax.tree.map(np.array, tree))


def fused(fn: Callable[[], Scalar]) -> Scalar:
    """Compile `fn` into a single machine-code function, and call it.

    `fn` may not sort, scatter, call out of XLA, or reduce thousands of elements at once, because
    XLA hands those to a library. The request is attached to the result, so the caller must use it.
    """

    # XLA aborts if a fused call has an unused argument. The inner call counts as a use of each.
    def forward() -> Scalar:
        return set_xla_metadata(jax.jit(fn)(), inlineable="false")

    return set_xla_metadata(jax.jit(forward)(), xla_cpu_small_call="true", inlineable="false")


def computed_once(values: T) -> T:
    """The same values, which XLA may not compute again in each operation that uses them."""
    return set_xla_metadata(jax.jit(lax.optimization_barrier)(values), inlineable="false")


def load(table: Table, index: Scalar) -> Scalar:
    """`table[index]`, without the cost of allowing negative indices."""
    # XLA in JAX 0.10 merges a slice of a slice in the type of the second index. With a code, which
    # is one byte, the first index would wrap at 256.
    index = lax.convert_element_type(index, int)
    return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)


def load_run(table: Table, start: Scalar, length: int) -> jax.Array:
    """`table[start : start + length]`."""
    start = lax.convert_element_type(start, int)
    return lax.dynamic_slice_in_dim(table, start, length, allow_negative_indices=False)


@functools.partial(jax.jit, static_argnums=2)
def _read_and_pass_on(array: Table, start: Scalar, length: int | None) -> tuple[Scalar, Table]:
    value = load(array, start) if length is None else load_run(array, start, length)
    return lax.optimization_barrier((value, array))


class Buffer:
    """An array that a compiled loop reads and writes in place, along its first axis."""

    def __init__(self, array: Table) -> None:
        self._ref = jax.new_ref(jnp.asarray(array))

    @classmethod
    def empty(cls, shape: int | tuple[int, ...], dtype: Any) -> "Buffer":
        return cls(jnp.zeros(shape, dtype))

    @property
    def array(self) -> jax.Array:
        return self._ref[...]

    @array.setter
    def array(self, array: jax.Array) -> None:
        self._ref[...] = array

    def __getitem__(self, index: Scalar) -> Scalar:
        return self._read(index, None)

    def __setitem__(self, index: Scalar, value: Scalar) -> None:
        value = lax.convert_element_type(value, self._ref.dtype)
        self.array = lax.dynamic_update_index_in_dim(
            self.array, value, index, 0, allow_negative_indices=False
        )

    def run(self, start: Scalar, length: int) -> jax.Array:
        return self._read(start, length)

    def _read(self, start: Scalar, length: int | None) -> Scalar:
        # The array passes through a call that XLA may not look into, so writes wait for it.
        outputs = _read_and_pass_on(self.array, start, length)
        value, self.array = set_xla_metadata(outputs, inlineable="false")
        return value

    def set_run(self, start: Scalar, values: Table) -> None:
        self.array = lax.dynamic_update_slice_in_dim(
            self.array, values, start, 0, allow_negative_indices=False
        )


class Variable:
    """A number that a compiled loop updates."""

    def __init__(self, value: Scalar) -> None:
        self._ref = jax.new_ref(jnp.asarray(value, jnp.result_type(value)))

    @property
    def value(self) -> Scalar:
        return self._ref[...]

    @value.setter
    def value(self, value: Scalar) -> None:
        self._ref[...] = lax.convert_element_type(value, self._ref.dtype)


def each(start: Scalar, stop: Scalar) -> Callable[[Callable[[Scalar], None]], None]:
    """As a decorator, `for i in range(start, stop)` over the function below it."""

    def run(body: Callable[[Scalar], None]) -> None:
        def step(i: Scalar) -> Scalar:
            body(i)
            return i + 1

        lax.while_loop(lambda i: i < stop, step, jnp.asarray(start, int))

    return run


def when(condition: Scalar) -> Callable[[Callable[[], None]], None]:
    """As a decorator, `if condition`. A loop of one pass, since `lax.cond` copies buffers."""

    def run(body: Callable[[], None]) -> None:
        def step(_: Scalar) -> Scalar:
            body()
            return False

        lax.while_loop(lambda go: go, step, condition)

    return run
