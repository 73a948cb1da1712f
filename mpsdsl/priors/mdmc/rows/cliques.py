"""The potentials of a multidimensional Markov chain (Nerhus 2009), as tables.

A *motif* is a clique of a row with a colour on each node, and a colouring to look for on the same
nodes in the rows before. Where a row shows the motif, it has the potential `theta[motif, ρ]`, and
ρ counts the rows back, up to r, that have that colouring without a break.
"""

import dataclasses
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np


class Motif(NamedTuple):
    nodes: tuple[int, ...]  # offsets along the row, starting with 0
    colours: tuple[int, ...]
    before: tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class Cliques:
    """The motifs of order `k`, with at most `d` nodes, that look back `r` rows."""

    k: int
    r: int
    d: int
    colours: int
    mixed: bool

    @property
    def windows(self) -> int:
        return self.colours ** (self.k + 1)

    @property
    def shape(self) -> tuple[int, int]:
        """That of theta, known without listing the motifs."""
        count = self.colours * sum(math.comb(self.k, size) for size in range(self.d))
        if self.mixed:
            count += self.colours * (self.colours - 1) * ((self.d > 1) * self.k + (self.r > 0))
        return count, self.r + 1

    @functools.cached_property
    def motifs(self) -> tuple[Motif, ...]:
        colours, reach = range(self.colours), range(1, self.k + 1)
        motifs = [
            Motif((0, *others), (colour,) * (size + 1), (colour,) * (size + 1))
            for size in range(self.d)
            for others in itertools.combinations(reach, size)
            for colour in colours
        ]
        pairs = list(itertools.permutations(colours, 2)) if self.mixed else []
        if self.d > 1:
            motifs += [Motif((0, step), pair, pair) for step in reach for pair in pairs]
        if self.r > 0:
            motifs += [Motif((0,), (now,), (before,)) for before, now in pairs]
        return tuple(motifs)

    @functools.cached_property
    def shown(self) -> np.ndarray:
        """`[motif, window]`: whether the window starts with the motif."""
        digits = np.indices((self.colours,) * (self.k + 1), np.uint8).reshape(self.k + 1, -1)
        return np.array([np.all(m.colours == digits[list(m.nodes)].T, axis=1) for m in self.motifs])

    @functools.cached_property
    def sought(self) -> np.ndarray:
        """`[motif, d]`: `node · colours + colour` for what it looks for, repeated to fill `d`."""
        entries = (np.multiply(m.nodes, self.colours) + m.before for m in self.motifs)
        return np.array([np.resize(entry, self.d) for entry in entries])
