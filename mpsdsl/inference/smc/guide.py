"""The protocol for whatever steers the particles towards the data, and its simplest case.

A guide multiplies the prior's odds at each step. Over the whole path, the odds of all guides
multiply to the likelihood, so a poor guide costs efficiency and never changes the target.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from mpsdsl.core.loops.primitives import Scalar, Table
from mpsdsl.core.model.path_prior import Path

# The path is taken in blocks of this many steps, so that a guide can do its costly work once.
BLOCK = 8


class Guide(Protocol):
    """A tree of arrays. A particle keeps a vector for it, which is its `work` within a block."""

    @property
    def start(self) -> Table:
        """The vector before any cell is drawn."""

    def sums(self, step: Scalar) -> Table:
        """`[sum, code, neighbour]`: what to add up over the cell's neighbours, as `summed`."""

    def open(self, block: Scalar, kept: Table) -> Any:
        """The work for a block, from `kept[entry, particle]`."""

    def log_odds(self, step: Scalar, work: Any, summed: Table) -> Table:
        """`[code, particle]`."""

    def update(self, step: Scalar, work: Any, summed: Table, code: Table) -> Any:
        """The work once each particle has drawn its `code`."""

    def close(self, block: Scalar, work: Any) -> Table:
        """What the particles keep."""


class CellOdds(NamedTuple):
    """Log odds that apply when the path reaches a cell, with no look ahead."""

    row: Table  # [step]; row 0 has no odds
    table: Table  # [row, code]
    no_sums: Table
    start: Table = np.zeros(0)

    @classmethod
    def at(cls, steps: np.ndarray, table: np.ndarray, path: Path) -> "CellOdds":
        row = np.zeros(len(path.cells), np.int32)
        row[steps] = np.arange(1, len(steps) + 1)
        no_sums = np.zeros((0, table.shape[1], path.neighbours.shape[1]))
        return cls(row, np.pad(table, ((1, 0), (0, 0))), no_sums)

    def sums(self, step: Scalar) -> Table:
        return self.no_sums

    def open(self, block: Scalar, kept: Table) -> Table:
        return kept

    def log_odds(self, step: Scalar, work: Table, summed: Table) -> Table:
        return self.table[self.row[step], :, None]

    def update(self, step: Scalar, work: Table, summed: Table, code: Table) -> Table:
        return work

    def close(self, block: Scalar, work: Table) -> Table:
        return work
