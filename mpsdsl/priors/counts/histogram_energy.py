"""The histogram prior of Mohebi, Liu and Fieguth (2009)."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from mpsdsl.core.grids.image import Training
from mpsdsl.core.grids.template import Template, volume_offsets
from mpsdsl.core.grids.training import TrainingSet
from mpsdsl.core.loops.primitives import Scalar, load
from mpsdsl.core.model.tracker import Domain, Tracker
from mpsdsl.stats.pattern_table import count_patterns, pack_windows

from .pattern_counts import CountEnergy, PatternPrior, counter_for, table_of
from .windows import MOST_NUMBERED

# With fewer training images than this, each is cut into tiles to learn the variances from.
_LEAST_TILES = 8


class HistogramEnergy(PatternPrior):
    """The energy Σ (mean − count)² / (variance + mean + 1) over the patterns of a template.

    The mean and variance of each pattern's count are learned from the training images, or from
    tiles of them if there are fewer than eight, and are scaled to the size of the grid.

    Args:
        training: an `Image`, an array, or a list of either. NaN marks a gap.
        template: the cells of a pattern. Past 2¹⁸ possible patterns, those that the training
            images lack share 2¹⁸ counts among them.
        planes: on a 3D grid, match 2D training images in all three planes.
    """

    # For each training image, how much the window about each cell counts.
    _training_weights: Sequence[np.ndarray] | None

    def __init__(
        self, training: Training | TrainingSet, template: Template, *, planes: bool = False
    ) -> None:
        super().__init__(training, template, planes)
        self._training_weights = None

    def _bind(self, domain: Domain) -> Tracker:
        windows, offsets = self._windows(domain), volume_offsets(self.template)
        images = self._training.codes(domain.categories, domain.coarsening)
        table = table_of(*count_patterns(images, offsets, windows.categories))
        training_weights = self._training_weights if domain.coarsening == 1 else None
        # Sums over the tiles, from which come the mean share and its variance for one window.
        tiles, total, counts, squares = 0, 0.0, np.zeros(len(table)), np.zeros(len(table))
        for number, image in enumerate(images):
            words, whole = pack_windows(image, offsets, windows.categories)
            weights = whole.astype(float)
            if training_weights is not None:
                corner = -offsets.min(axis=0)
                weights *= training_weights[number][tuple(map(slice, corner, corner + whole.shape))]
            for tile in _tiles(whole.shape, -(-_LEAST_TILES // len(images))):
                if size := weights[tile].sum():
                    slots = table.slots(words[tile][whole[tile]])
                    found = np.bincount(slots, weights[tile][whole[tile]], len(table))
                    tiles, total = tiles + 1, total + size
                    counts, squares = counts + found, squares + found**2 / size
        share = counts / total
        variance = np.maximum(squares - total * share**2, 0) / max(tiles - 1, 1)

        counter = counter_for(windows, table, MOST_NUMBERED)
        sizes = [len(windows.sites(view)) for view in range(len(windows.views))]
        mean, spread = (
            np.outer(sizes, np.pad(x, (0, counter.slots - len(table)))) for x in (share, variance)
        )
        return _Histogram(
            counter, np.append(-mean, 0), np.append(1 / (spread + mean + 1), 0), len(table)
        )


def _tiles(shape: tuple[int, ...], least: int) -> Iterator[tuple[slice, ...]]:
    cuts = np.ones(len(shape), int)
    while cuts.prod() < least:
        cuts[np.argmax(np.divide(shape, cuts))] += 1
    edges = [np.linspace(0, n, cut + 1).astype(int) for n, cut in zip(shape, cuts, strict=True)]
    return itertools.product(*(map(slice, x[:-1], x[1:]) for x in edges))


class _Histogram(CountEnergy):
    """A shifted count is the count less its mean."""

    def energy(self, codes: np.ndarray) -> float:
        return float(self.factors @ (np.append(self.counter.counts(codes), 0) + self.offsets) ** 2)

    def _gain(self, old: Scalar, fewer: Scalar, new: Scalar, more: Scalar) -> Scalar:
        return load(self.factors, new) * (2 * more - 1) - load(self.factors, old) * (2 * fewer + 1)
