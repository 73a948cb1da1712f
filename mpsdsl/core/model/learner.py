"""The protocol through which `fit` and `select` see a prior that has parameters to learn."""

import abc
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple


class FitOptions(NamedTuple):
    """The checked options of `fit`."""

    optimizer: Any = None
    steps: int = 2000
    ridge: float = 0.001
    tolerance: float = 0.001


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
        """The fit at `state`. It has the fitted `.model`, its `.log_likelihood` and `.advice`."""

    @abc.abstractmethod
    def identity(self) -> dict[str, Any]:
        """What a checkpoint must agree with."""
