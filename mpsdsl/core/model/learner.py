"""The protocol through which `fit` and `select` see a prior that has parameters to learn."""

import abc
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp

from mpsdsl.core.loops.primitives import in_64_bits
from mpsdsl.core.results.findings import Finding, found

# Training images need this many cells for each parameter, or for each input of a network.
CELLS_A_PARAMETER = 10


def too_small(cells: int, detail: str) -> Finding:
    return found(
        "small-training-image",
        f"The training image is too small: it has {cells} cells, with {detail}. The prior will "
        "repeat it, and results will be far too sure. Use a larger image, or several.",
    )


class FitOptions(NamedTuple):
    """The checked options of `fit`, and whether a mesh `sweeps` along any channels."""

    optimizer: Any = None
    steps: int = 2000
    ridge: float = 0.001
    tolerance: float | None = None
    sweeps: bool = False

    def first_step(self) -> list[float] | None:
        """The user's optimiser's first step on a fixed gradient, by which a checkpoint knows it."""
        if self.optimizer is None:
            return None
        import optax

        optimizer = optax.with_extra_args_support(self.optimizer)
        with in_64_bits():
            x = jnp.array([1.0, -2.0])
            extras = {"value": x @ x / 2, "grad": x, "value_fn": lambda x: x @ x / 2}
            return optimizer.update(x, optimizer.init(x), x, **extras)[0].tolist()


class Learner(abc.ABC):
    """A prior with its training images. It can be pickled, and running leaves it unchanged."""

    # The dataclass of its states, which checkpoints store.
    state_type: ClassVar[type]

    @abc.abstractmethod
    def run(self, state: Any) -> Iterator[tuple[float, Any]]:
        """Learn from a `state`, or from the start if that is None.

        Yields the fraction done and a state to resume from. The last fraction is 1.
        """

    @abc.abstractmethod
    def result(self, state: Any) -> Any:
        """The `Fit` at `state`, or None if there is no whole model yet."""

    @abc.abstractmethod
    def identity(self) -> dict[str, Any]:
        """What a checkpoint must agree with."""
