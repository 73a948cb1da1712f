"""Trackers for terms that users write, which know labels and the grid but nothing of codes."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.errors import InputError
from mpsdsl.core.loops.primitives import Scalar, Table, Variable, cpu_float64, each, load

from .tracker import Change, Domain, State, Tracker


def track_custom(
    term: eqx.Module, domain: Domain, kind: "type[WholeImage | LocalUpdates]"
) -> Tracker:
    arrays, rest = eqx.partition(term, eqx.is_array)
    parents = domain.parents() if domain.coarsening > 1 else None
    return kind(arrays, np.array(domain.categories, np.int32), parents, _Static(rest), domain.shape)


@dataclasses.dataclass(frozen=True, eq=False)
class Opaque:
    """Hides its content from JAX, which then neither traces nor flattens it."""

    content: Any


@dataclasses.dataclass(frozen=True, eq=False)
class _Static:
    """The parts of a user's term that are not arrays. Equal ones share their compiled code."""

    tree: Any

    def _key(self) -> tuple[Any, ...]:
        leaves, structure = jax.tree.flatten(self.tree)
        leaves = [x.content if isinstance(x, Opaque) else x for x in leaves]
        plain = (bool, int, float, str)
        return structure, *((type(x), x) if isinstance(x, plain) else id(x) for x in leaves)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Static) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key()[1:])


class _Custom(Tracker):
    arrays: Any
    labels: Table
    parents: Table | None
    rest: _Static = eqx.field(static=True)
    shape: tuple[int, ...] = eqx.field(static=True)

    fusable: ClassVar[bool] = False

    @property
    def term(self) -> Any:
        return eqx.combine(self.arrays, self.rest.tree)

    def _on_grid(self, flat: Table) -> Table:
        return flat.reshape(self.shape) if self.parents is None else flat[self.parents]

    def energy(self, codes: np.ndarray) -> float:
        with cpu_float64():
            result = np.asarray(
                self.term.energy(jnp.asarray(self._on_grid(self.labels[codes.ravel()])))
            )
        if result.size != 1 or result.dtype.kind not in "biuf" or not result > -np.inf:
            raise InputError(
                f"the energy of {type(self.term).__name__} must be one number, infinite for an "
                f"impossible image and never NaN or minus infinity; got {result!r:.60}"
            )
        return float(result.reshape(()))

    def batch_energy(self) -> Callable[[np.ndarray], np.ndarray] | None:
        def energies(images: np.ndarray) -> np.ndarray:
            with cpu_float64():
                return np.asarray(_energies(self, images))

        try:
            with cpu_float64():
                jax.eval_shape(_energies, self, np.zeros((1, *self.shape), np.uint8))
        except Exception:  # a term with its own `update` may compute whole images in NumPy
            return None
        return energies


@jax.jit
def _energies(tracker: Any, images: Table) -> Table:
    def energy(codes: Table) -> Scalar:
        values = tracker._on_grid(tracker.labels[codes.ravel()])
        return jnp.asarray(tracker.term.energy(values), float).reshape(())

    return jax.vmap(energy)(images)


class WholeImage(_Custom):
    """Evaluates the term on the whole image at every step."""

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        return {"values": self.labels[codes.ravel()]}

    def cost(self) -> tuple[float, float]:
        cells = np.prod(self.shape) if self.parents is None else self.parents.size
        return 1000.0 + 2.0 * float(cells), 10.0

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        @each(0, change.count.value)
        def _(i: Scalar) -> None:
            state["values"][change.cells[i]] = load(self.labels, change.new[i])

        return self._evaluate(state, self._on_grid(state["values"].array))

    def _evaluate(self, state: State, values: Table) -> Scalar:
        try:
            return jnp.asarray(self.term.energy(values), float).reshape(())
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise InputError(
                f"the energy of {type(self.term).__name__} cannot be compiled: write it with "
                "jax.numpy in place of numpy, and jax.numpy.where in place of if"
            ) from error

    def commit_or_undo(self, state: State, change: Change, accepted: Scalar) -> None:
        @each(0, jnp.where(accepted, 0, change.count.value))
        def _(i: Scalar) -> None:
            state["values"][change.cells[i]] = load(self.labels, change.old[i])


class LocalUpdates(_Custom):
    """Chains the term's own `update` over the changed cells, and back again on rejection."""

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        values = self.labels[codes]
        with cpu_float64():
            cache = jax.tree.leaves(self.term.init(jnp.asarray(values)))
        return {"values": values} | {f"cache{i}": np.asarray(x) for i, x in enumerate(cache)}

    def cost(self) -> tuple[float, float]:
        return 1000.0, 1000.0

    def _apply(self, state: State, cell: Scalar, code: Scalar) -> Scalar:
        values, label = state["values"].array, load(self.labels, code)
        leaves, structure = jax.tree.flatten(jax.eval_shape(self.term.init, values))
        buffers = [state[f"cache{i}"] for i in range(len(leaves))]
        index = jnp.unravel_index(cell, self.shape)
        cache = jax.tree.unflatten(structure, [buffer.array for buffer in buffers])
        delta, cache = self.term.update(cache, values, index, label)
        for buffer, leaf in zip(buffers, jax.tree.leaves(cache), strict=True):
            buffer.array = jnp.asarray(leaf, buffer.array.dtype)
        state["values"].array = lax.dynamic_update_slice(
            values, label.reshape((1,) * values.ndim), index
        )
        return delta

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        total = Variable(energy)

        @each(0, change.count.value)
        def _(i: Scalar) -> None:
            total.value += self._apply(state, change.cells[i], change.new[i])

        return total.value

    def commit_or_undo(self, state: State, change: Change, accepted: Scalar) -> None:
        @each(0, jnp.where(accepted, 0, change.count.value))
        def _(i: Scalar) -> None:
            last = change.count.value - 1 - i
            self._apply(state, change.cells[last], change.old[last])
