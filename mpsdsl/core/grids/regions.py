"""Target shares of the categories that differ from place to place."""

from typing import NamedTuple

import numpy as np


class Regions(NamedTuple):
    """A partition of the cells, with the share that each category should have in each part.

    `unsteered` are the shares that the training patterns would give there. None stands for those of
    the whole training image.
    """

    region_of: np.ndarray  # [cell]
    shares: np.ndarray  # [region, category]
    unsteered: np.ndarray | None = None

    @classmethod
    def whole(cls, cells: int, shares: np.ndarray) -> "Regions":
        return cls(np.zeros(cells, np.int32), shares[None])

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.region_of, minlength=len(self.shares))

    def odds(self, training_shares: np.ndarray) -> np.ndarray:
        """`[region, category]`: what to multiply the training patterns' probabilities by."""
        if self.unsteered is None:
            return np.maximum(self.shares / training_shares, 1e-12)
        return np.maximum(self.shares, 1e-12) / np.maximum(self.unsteered, 1e-12)


def alike(shares: np.ndarray, step: float) -> np.ndarray:
    """A number for each row of `shares[cell, category]`, equal for rows that round alike."""
    steps = np.ascontiguousarray(np.round(shares / step), np.uint8)
    return np.unique(steps.view(f"V{steps.shape[1]}").ravel(), return_inverse=True)[1]


def means_by(groups: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """`[group, category]`, for `shares[cell, category]`."""
    sums = np.transpose([np.bincount(groups, column) for column in shares.T])
    return sums / np.maximum(np.bincount(groups), 1)[:, None]
