"""The shares and length scales of training images, from which the defaults follow."""

import functools
from collections.abc import Sequence

import numpy as np

from mpsdsl.core.grids.image import GAP

# A larger image is measured on every so many of its lines.
_MOST_CELLS = 500_000


class TrainingStatistics:
    """Statistics of volumes of codes, along the axes (z, y, x).

    Attributes:
        shares: of each category.
        extent: the least size of the volumes that are not flat along the axis, unless it is given.
        correlation: `[axis, lag]`, pooled over the categories' indicators; 0 beyond the extent.
        chords: the mean distance between changes of category.
        planes: whether the volumes are sections in several planes.
    """

    def __init__(
        self,
        training: Sequence[np.ndarray],
        categories: int,
        lags: int = 16,
        extent: np.ndarray | None = None,
    ) -> None:
        counts = sum(np.bincount(image.ravel(), minlength=GAP)[:categories] for image in training)
        # Never quite zero, since data may ask for a category that the images lack.
        self.shares: np.ndarray = np.maximum(counts / np.sum(counts), 1e-9)
        self._training = training
        shapes = np.array([image.shape for image in training])
        least = np.array([sides[sides > 1].min(initial=sides.max()) for sides in shapes.T])
        self.extent = least if extent is None else extent
        self.planes = bool(least.min() > 1 and np.all(shapes.min(axis=1) == 1))
        pairs, unlike = np.zeros((2, 3, lags + 1))
        for image in training:
            for axis in range(3):
                lines = np.moveaxis(image, axis, 0).reshape(image.shape[axis], -1)
                lines = np.ascontiguousarray(lines[:, :: 1 + image.size // _MOST_CELLS])
                known = lines != GAP
                for lag in range(1, min(lags + 1, len(lines))):
                    both = known[lag:] & known[:-lag]
                    pairs[axis, lag] += np.count_nonzero(both)
                    unlike[axis, lag] += np.count_nonzero(both & (lines[lag:] != lines[:-lag]))
        by_chance = max(1 - np.sum(self.shares**2), 1e-12)
        self.correlation = np.where(pairs > 0, 1 - unlike / np.maximum(pairs, 1) / by_chance, 0)
        self.correlation[:, 0] = 1
        self.chords = np.maximum(pairs[:, 1], 1) / np.maximum(unlike[:, 1], 1)

    @functools.cached_property
    def trends(self) -> np.ndarray:
        """`[axis, code]`: the least change in a share from an image's first third to its last."""

        def shares(part: np.ndarray) -> np.ndarray:
            counts = np.bincount(part.ravel(), minlength=GAP)[: len(self.shares)]
            return counts / max(counts.sum(), 1)

        def change(lines: np.ndarray) -> np.ndarray:
            third = -(-len(lines) // 3)
            return np.abs(shares(lines[:third]) - shares(lines[-third:]))

        changes = [[change(np.moveaxis(x, axis, 0)) for axis in range(3)] for x in self._training]
        return np.min(changes, axis=0)

    def correlation_at(self, offsets: np.ndarray) -> np.ndarray:
        """For rows of (z, y, x), taking the axes to act independently."""
        lags = np.minimum(np.abs(offsets), self.correlation.shape[1] - 1)
        return self.correlation.clip(0, 1)[np.arange(3), lags].prod(axis=-1)
