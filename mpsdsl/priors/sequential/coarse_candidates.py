"""Score several draws of the coarsest lattice, to keep the one most like the training image."""

from collections.abc import Sequence

import numpy as np

from mpsdsl.core.grids.regions import Regions
from mpsdsl.stats.pattern_table import PatternTable, count_patterns, pack_windows

from .lattices import Lattice

# The penalty for e times too many bodies, or too few. For scale, χ² here is 2 at most.
_BODY_WEIGHT = 0.05


class CandidateScore:
    """Scores the shares, the smallest patterns and the number of bodies on a lattice."""

    def __init__(self, training: Sequence[np.ndarray], lattice: Lattice, categories: int) -> None:
        self.categories = categories
        self.nodes = tuple(slice(None, None, step) for step in lattice.spacing)
        steps = lattice.offsets // lattice.spacing
        self.adjacent = steps[np.abs(steps).max(axis=1) <= 1]
        stretched = self.adjacent * lattice.spacing
        self.table = PatternTable(*count_patterns(training, stretched, self.categories, 200_000))
        coarse = [image[self.nodes] for image in training]
        self.bodies_a_node = sum(map(self._bodies, coarse)) / sum(image.size for image in coarse)

    def _bodies(self, codes: np.ndarray) -> np.ndarray:
        from scipy import ndimage  # slow to import, and not needed without the polish

        # On a coarse lattice, a thin body may hold together by its corners alone.
        corners = np.ones((3, 3, 3))
        return np.array([ndimage.label(codes == k, corners)[1] for k in range(self.categories)])

    def mismatch(self, candidate: np.ndarray, regions: Regions) -> float:
        """How unlike its targets a volume is on the lattice's nodes. Lower is better."""
        codes, shares = candidate[self.nodes], regions.shares
        parts = regions.region_of.reshape(candidate.shape)[self.nodes]
        counts = np.bincount((parts * self.categories + codes).ravel(), minlength=shares.size)
        counts = counts.reshape(shares.shape)
        astray = np.abs(counts - shares * counts.sum(axis=1, keepdims=True)).sum() / codes.size

        words, whole = pack_windows(codes, self.adjacent, self.categories)
        p = np.bincount(self.table.slots(words[whole]), minlength=len(self.table) + 1)
        p, q = p / max(p.sum(), 1), np.append(self.table.counts, 0) / self.table.counts.sum()
        chi_square = np.sum((p - q) ** 2 / np.maximum(p + q, 1e-30))

        ratios = (self._bodies(codes) + 1) / (self.bodies_a_node * codes.size + 1)
        return float(astray + chi_square + _BODY_WEIGHT * np.abs(np.log(ratios)).sum())
