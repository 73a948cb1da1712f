"""The protocol for a prior that particles can draw: a product of conditionals along a path."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mpsdsl.core.loops.primitives import Scalar, Table


class Path(NamedTuple):
    """The visits to the cells of one grid, from a coarse lattice to the finest.

    The cells of a *phase* have their neighbours at the same offsets. A neighbour that does not
    exist has the step `len(cells)`.
    """

    cells: Table  # [step]: the flat index of the cell
    phases: Table  # [step]
    networks: Table  # [step]: zone · phases + phase
    neighbours: Table  # [step, neighbour]: the step that visits it


class StepProbabilities(Protocol):
    """A tree of arrays for the particles' compiled pass."""

    @property
    def path(self) -> Path: ...

    def evaluate(self, step: Scalar, codes: Table, weights: Table) -> tuple[Table, Table]:
        """The log probabilities `[category, image]` at one step, for `codes[step, image]`.

        Also returns `[sum, image]`, the sums of `weights[sum, code, neighbour]` over the cell's
        neighbours.
        """


class PathPrior(Protocol):
    path: Path
    shape: tuple[int, ...]
    categories: int
    zones: int
    offsets: np.ndarray  # [phase, neighbour, axis]
    # [phase, axis]: how far a cell lies from each of the two coarser ones beside it
    flanks: np.ndarray

    def step_probabilities(self) -> StepProbabilities: ...

    def draws(self, seeds: Sequence[np.random.SeedSequence], zone: int | None = None) -> np.ndarray:
        """An exact image for each seed; with `zone`, as if the whole grid lay in that one."""

    def on_grid(self, codes: np.ndarray) -> np.ndarray:
        """Images from `codes[..., step]`."""
