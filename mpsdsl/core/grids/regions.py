"""Target shares of the categories that differ from place to place."""

from typing import NamedTuple

import numpy as np


class Regions(NamedTuple):
    """A partition of the cells, with the share that each category should have in each part."""

    region_of: np.ndarray  # [cell]
    shares: np.ndarray  # [region, category]

    @classmethod
    def whole(cls, cells: int, shares: np.ndarray) -> "Regions":
        return cls(np.zeros(cells, np.int32), shares[None])

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.region_of, minlength=len(self.shares))
