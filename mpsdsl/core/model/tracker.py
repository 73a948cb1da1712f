"""The protocol through which algorithms see a term, once it is bound to a grid."""

import abc
import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, TypeVar

import equinox as eqx
import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.grids.image import GAP
from mpsdsl.core.loops.primitives import Buffer, Scalar, Table, Variable

from .path_prior import PathPrior

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Domain:
    """The images that a model ranges over.

    At a coarse level of a multigrid, one cell stands for a block of `coarsening` cells of the
    grid along each axis. `active` marks the cells of the grid that are part of the site, or is None
    if all are. The others hold codes like any cell, but no data see them and no result shows them.
    If the prior has a geology, `examples` gives the likelihood some images of it, as codes.
    """

    grid: Grid
    categories: tuple[int, ...]
    coarsening: int = 1
    names: facies.Names = dataclasses.field(default_factory=dict, compare=False)
    active: np.ndarray | None = dataclasses.field(default=None, compare=False)
    examples: Callable[[], list[np.ndarray]] | None = dataclasses.field(default=None, compare=False)

    def __post_init__(self) -> None:
        # Indices are 32-bit, and must reach three padded copies of the image.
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

    @property
    def counted(self) -> np.ndarray | None:
        """`active` in the domain's shape."""
        every = (slice(None, None, self.coarsening),) * self.grid.ndim
        return None if self.active is None else self.active[every]

    def masked(self, codes: np.ndarray) -> np.ndarray:
        """An image of the grid with GAP in its inactive cells."""
        return codes if self.active is None else np.where(self.active, codes, np.uint8(GAP))

    def prior_draws(self) -> list[np.ndarray]:
        """Those of the `examples` that fill the grid, as draws do and training images seldom do."""
        examples = self.examples() if self.examples else []
        return [x for x in examples if x.shape == self.grid.shape and x.max() < GAP]

    def label(self, what: str, given: checks.Facies) -> int:
        """The label for a label or a name, which the user gave in the argument `what`."""
        return facies.label_of(what, given, self.names)

    def by_label(self, what: str, mapping: Mapping[Any, T]) -> dict[int, T]:
        """A mapping whose keys are labels or names, with labels as keys in rising order."""
        found = {self.label(what, key): value for key, value in mapping.items()}
        if len(found) < len(mapping):
            raise InputError(f"{what} gives one facies twice, among {list(mapping)}; give it once")
        return {label: found[label] for label in sorted(found)}

    def parents(self) -> np.ndarray:
        """For each cell of the grid, the flat index of the domain's cell that covers it."""
        axes = np.ix_(*(np.arange(n) // self.coarsening for n in self.grid.shape))
        return np.arange(self.size).reshape(self.shape)[axes]


class Change:
    """The `count` distinct cells that a move alters: flat index, old code and new code of each."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.count = Variable(0)
        # One spare place, so that a writer may fill a slot before it knows whether to keep it.
        self.cells = Buffer.empty(capacity + 1, int)
        self.old = Buffer.empty(capacity + 1, np.uint8)
        self.new = Buffer.empty(capacity + 1, np.uint8)


State = dict[str, Buffer]


class LinearData(NamedTuple):
    """Data that are `matrix @ values[codes.ravel()]` plus Gaussian noise."""

    matrix: Any  # [datum, cell], sparse by rows
    values: np.ndarray  # [code]
    observed: np.ndarray
    covariance: np.ndarray  # [datum, datum], or only the diagonal if the noise is independent
    rest: float = 0.0  # the term's energy beyond their misfit, which no image changes

    def residuals(self, codes: np.ndarray) -> np.ndarray:
        return self.observed - self.matrix @ self.values[codes.ravel()]


class Tracker(eqx.Module):
    """A term bound to a domain. An image is `codes`: bytes 0 to L − 1, in the domain's shape.

    `propose` and `commit_or_undo` run in the compiled loop, always as a pair, and should take a
    time that does not grow with the grid. Every other method runs on the host, in NumPy.
    """

    # Whether `propose` uses `core.loops` alone, and so may be fused with the rest of the step.
    fusable: ClassVar[bool] = True
    # Whether it ignores the cells that hard data constrain. It then defines `without_cells`.
    yields_to_hard_data: ClassVar[bool] = False
    # Whether it has measurements, which a search cools more slowly.
    has_data: ClassVar[bool] = False
    # Whether it waits for code outside JAX, which may take any time.
    calls_out: ClassVar[bool] = False

    @abc.abstractmethod
    def energy(self, codes: np.ndarray) -> float:
        """The unweighted energy of a whole image; infinite if the image is impossible."""

    @abc.abstractmethod
    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        """The named arrays to keep from step to step, for a chain that starts at `codes`."""

    def scratch(self, capacity: int) -> State:
        """More named buffers, needed only within a step that changes up to `capacity` cells."""
        return {}

    @abc.abstractmethod
    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        """Return the energy after `change`, given the `energy` before it.

        `state` holds the buffers of `start` and `scratch`, and may be written to.
        """

    @abc.abstractmethod
    def commit_or_undo(self, state: State, change: Change, accepted: Scalar) -> None:
        """Leave `state` describing the new image if `accepted`, and the old one if not."""

    def check(self, state: dict[str, Table]) -> None:
        """Raise any exception that the compiled steps recorded in `state`."""

    def cost(self) -> tuple[float, float]:
        """Rough nanoseconds for each step and for each changed cell. They set run lengths."""
        return 0.0, 5.0

    def log_constant(self) -> float:
        """What to add to minus the energy to get the log of a normalised density of the data."""
        return 0.0

    # What a term can do beyond giving an energy. Each method returns None if it cannot.

    def cell_energies(self) -> tuple[np.ndarray, np.ndarray] | None:
        """If the energy is a sum over single cells: their flat indices, and `[cell, code]`."""
        return None

    def linear_data(self) -> list[LinearData] | None:
        """If the energy is the misfit of linear data: their operator and their noise."""
        return None

    def without_cells(self, cells: np.ndarray) -> "Tracker | None":
        """The same term, with no energy on `cells`."""
        return None

    def target_shares(self) -> dict[int, np.ndarray] | None:
        """The share that the term asks for each of some labels: one, or one for each cell."""
        return None

    def share_tolerance(self) -> float:
        """The standard deviation of each share of the whole grid about `target_shares`."""
        return 0.0

    def draw(self, seed: np.random.SeedSequence) -> np.ndarray | None:
        """The codes of an exact draw from the term's own distribution."""
        return None

    def shown(self) -> np.ndarray | None:
        """The codes of all cells, if the term's data show the image nearly outright."""
        return None

    def revised(self) -> float:
        """By what fraction its energy may differ from that which commit d28b2dc gave it."""
        return 0.0

    def conditionals(self) -> Any:
        """If the term can draw a whole row given the others: an object that does."""
        return None

    def path_prior(self) -> PathPrior | None:
        """If the term is a product of conditionals along a path, which particles can draw."""
        return None

    def batch_energy(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """If many images cost little at once: a function from `[image, *shape]` to energies."""
        return None


def is_constraint(tracker: Tracker) -> bool:
    """Whether the term only forbids labels, so that its weight makes no difference."""
    table = tracker.cell_energies()
    return table is not None and not table[1][np.isfinite(table[1])].any()


class Inert(Tracker):
    """For a term that acts only on the moves: zero for every image that they can reach."""

    def energy(self, codes: np.ndarray) -> float:
        return 0.0

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        return {}

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        return energy

    def commit_or_undo(self, state: State, change: Change, accepted: Scalar) -> None:
        pass

    def cost(self) -> tuple[float, float]:
        return 0.0, 0.0
