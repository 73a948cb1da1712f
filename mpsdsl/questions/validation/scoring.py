"""Means over left-out data, with errors that count groups of rows and not the rows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core.results.cross_validation import Rate, Score


class Entries(NamedTuple):
    """What was predicted in all folds: each entry's row of the term, its group and its weight."""

    rows: np.ndarray
    groups: np.ndarray
    weights: np.ndarray

    def mean(self, values: np.ndarray) -> tuple[float, float]:
        """The weighted mean and its standard error, which is NaN for a single group."""
        shares = self.weights / self.weights.sum()
        mean, count = shares @ values, len(np.unique(self.groups[shares > 0]))
        scatter = np.sum(np.bincount(self.groups, shares * (values - mean)) ** 2)
        return float(mean), float(np.sqrt(scatter * count / (count - 1 or np.nan)))

    def rate(self, expected: Any, found: np.ndarray) -> Rate:
        gap, error = self.mean(found - expected)
        mean = self.mean(found)[0]
        chance = float(np.clip(mean - gap, 0, 1))
        # A few entries that happen to agree would otherwise claim to have no error.
        least = np.sqrt(chance * (1 - chance) * np.sum(self.weights**2)) / self.weights.sum()
        return Rate(chance, mean, float(np.maximum(error, least)))

    def scores(self, squares: Mapping[str, np.ndarray], root: bool) -> dict[str, Score]:
        """Each method's mean square error, or its `root`."""
        if root:
            # To first order, √m varies as m / (2 √m) does.
            roots = {name: np.sqrt(self.mean(x)[0]) for name, x in squares.items()}
            squares = {k: (x / (roots[k] or 1) + roots[k]) / 2 for k, x in squares.items()}
        own = squares["posterior"]
        return {name: Score(*self.mean(x), *self.mean(x - own)) for name, x in squares.items()}

    def by_row(self, values: np.ndarray, count: int) -> np.ndarray:
        """The mean of each of `count` rows' entries, or NaN."""
        totals = np.bincount(self.rows, self.weights, count)
        sums = np.bincount(self.rows, self.weights * values, count)
        return sums / np.where(totals > 0, totals, np.nan)
