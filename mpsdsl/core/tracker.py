"""The protocol through which algorithms see a term, once it is bound to a grid."""

import abc
import dataclasses
import math
from typing import ClassVar

import equinox as eqx
import numpy as np

from . import checks
from .errors import InputError
from .grid import Grid
from .kernel import Buffer, Scalar, Table, Variable
from .results import DataFit


@dataclasses.dataclass(frozen=True)
class Domain:
    """The images that a model ranges over.

    At a coarse level of a multigrid, one cell stands for a block of `coarsening` cells of the
    grid along each axis.
    """

    grid: Grid
    categories: tuple[int, ...]
    coarsening: int = 1

    def __post_init__(self) -> None:
        # Sites are 32-bit numbers, in up to three views of an image with a margin.
        if self.grid.size > 2**29:
            raise InputError(
                f"the grid has {self.grid.size:,} cells, and the limit is 2²⁹ = {2**29:,}; work on "
                "parts of it, or on larger cells"
            )
        checks.fits_memory(f"a grid of {self.grid.size:,} cells", 60 * self.grid.size, "split it")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(-(-n // self.coarsening) for n in self.grid.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def parents(self) -> np.ndarray:
        """For each cell of the grid, the flat index of the domain's cell that covers it."""
        axes = np.ix_(*(np.arange(n) // self.coarsening for n in self.grid.shape))
        return np.arange(self.size).reshape(self.shape)[axes]


class Change:
    """The distinct cells that a move alters: flat index, old code and new code of each."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.count = Variable(0)
        # One spare place, so that a writer may fill a slot before it knows whether to keep it.
        self.cells = Buffer.empty(capacity + 1, int)
        self.old = Buffer.empty(capacity + 1, np.uint8)
        self.new = Buffer.empty(capacity + 1, np.uint8)


State = dict[str, Buffer]


class Tracker(eqx.Module):
    """A term bound to a domain. It works on codes, in arrays of the domain's shape.

    `energy` and `start` run on the host. `propose` and `settle` run in the compiled loop, always
    as a pair, and take a time that does not grow with the grid wherever the term allows.
    """

    @abc.abstractmethod
    def energy(self, codes: np.ndarray) -> float:
        """Energy of a whole image."""

    @abc.abstractmethod
    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        """The state to keep from step to step."""

    def scratch(self, capacity: int) -> State:
        """More state, needed only within a step that changes up to `capacity` cells."""
        return {}

    @abc.abstractmethod
    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        """The energy after the change, given the energy before it."""

    @abc.abstractmethod
    def settle(self, state: State, change: Change, accepted: Scalar) -> None:
        """Leave the state describing the new image if `accepted`, and the old one if not."""

    # Whether `propose` is built of `core.kernel`'s loops alone, and so may join one kernel.
    scalar: ClassVar[bool] = True
    # Whether what it forbids gives way to hard data.
    soft: ClassVar[bool] = False
    # Whether it has measurements, for which `data_fit` answers.
    has_data: ClassVar[bool] = False
    # Whether it waits for code outside JAX, which may take any time.
    calls_out: ClassVar[bool] = False

    def check(self, state: dict[str, Table]) -> None:
        """On the host, after some steps: raise what went wrong in them."""

    def cost(self) -> tuple[float, float]:
        """Rough nanoseconds a step and a changed cell, from which default run lengths are set."""
        return 0.0, 5.0

    def allowed(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Cells that are constrained, and a row of flags for each: which codes it may take."""
        return None

    def yielding_to(self, cells: np.ndarray) -> "Tracker":
        """The tracker as it acts once hard data have settled `cells`."""
        return self

    def advice(self, codes: np.ndarray) -> str | None:
        """What is wrong with a final image in this term's eyes, if anything."""
        return None

    def data_fit(self, codes: np.ndarray) -> DataFit | None:
        """Observed against predicted data."""
        return None


class Inert(Tracker):
    """For a term that acts only on the moves: zero for every image that they can reach."""

    def energy(self, codes: np.ndarray) -> float:
        return 0.0

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        return {}

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        return energy

    def settle(self, state: State, change: Change, accepted: Scalar) -> None:
        pass

    def cost(self) -> tuple[float, float]:
        return 0.0, 0.0
