"""New patterns like those of one class."""

from typing import NamedTuple

import numpy as np

from mpsdsl.patterns.space.database import Frame, as_keys, batches, representatives
from mpsdsl.patterns.space.kernel_space import KernelSpace, local_width

from .morphing import blend

_PARENTS = 3
# This many of a class's patterns span its kernel space.
_LANDMARKS = 200
# The search for unseen patterns makes at most so many rounds, of at least so many draws.
_ROUNDS, _LEAST_DRAWS = 40, 200


class GeneratedPatterns(NamedTuple):
    patterns: np.ndarray  # [child, cell]
    parents: np.ndarray  # [child, parent, cell]
    weights: np.ndarray  # [child, parent]


class PatternGenerator(NamedTuple):
    """The distinct patterns of a class, with their points in the MDS space and their counts."""

    frame: Frame
    categories: int
    patterns: np.ndarray
    points: np.ndarray
    counts: np.ndarray

    def generate(self, n: int, generator: np.random.Generator) -> GeneratedPatterns:
        from scipy.spatial import KDTree

        self.frame.require_plane("Radon morphing", "use the stored patterns")
        rows, weights = representatives(self.counts, _LANDMARKS, generator)
        space = KernelSpace.around(self.points[rows], weights, local_width(self.points[rows]))
        targets = space.pre_images(space.draw(n, generator))
        ranks = range(1, min(_PARENTS, len(self.points)) + 1)
        distances, nearest = KDTree(self.points).query(targets, list(ranks))
        weights = 1 / np.maximum(distances, 1e-12)
        weights /= weights.sum(axis=1, keepdims=True)
        parents = self.patterns[nearest]
        children = [
            blend(*part, self.frame.mask, self.categories)
            for part in zip(batches(parents), batches(weights), strict=True)
        ]
        return GeneratedPatterns(np.vstack(children), parents, weights)

    def generate_unseen(
        self, n: int, stored: np.ndarray, generator: np.random.Generator
    ) -> GeneratedPatterns:
        """As `generate`, but a child that is among the `stored` patterns is drawn again.

        If the class yields too few others, such children fill the last places.
        """
        rounds: list[GeneratedPatterns] = []
        seen = np.empty(0, bool)
        while len(rounds) < _ROUNDS and np.sum(~seen) < n:
            rounds.append(self.generate(max(n, _LEAST_DRAWS), generator))
            seen = np.append(seen, np.isin(as_keys(rounds[-1].patterns), as_keys(stored)))
        kept = np.argsort(seen, kind="stable")[:n]
        return GeneratedPatterns(
            *(np.concatenate(column)[kept] for column in zip(*rounds, strict=True))
        )
