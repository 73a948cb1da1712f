"""Variation within the facies: a Gaussian field in the natural log of a property.

Its correlation is a product of one for each axis, so no matrix is larger than an axis squared.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError

from .grid import Grid, cell_sizes

# A smooth pattern with less than this fraction of the strongest one's variance is left out.
WEAKEST = 0.01
# By default, a property varies over this fraction of each side of the grid.
_USUAL_LENGTH = 0.1


class Variation(NamedTuple):
    """The shape of a field whose variance is 1.

    Attributes:
        lengths: along x, y and z, the distances over which its correlation falls to 1/e.
        rough: whether the correlation is exponential, down to single cells, or else Gaussian.
    """

    grid: Grid
    lengths: np.ndarray
    rough: bool = False

    @classmethod
    def of(cls, grid: Grid, lengths: ArrayLike, rough: bool = False) -> "Variation":
        """From one length for all axes, or one for each."""
        if (count := np.size(lengths)) not in (1, grid.ndim):
            raise InputError(f"variability_length has {count} entries for a {grid.ndim}D grid")
        return cls(grid, np.resize(lengths, grid.ndim), rough)

    def root(self, axis: int) -> np.ndarray:
        """`[cell, pattern]`: of the correlation along one of the array's axes."""
        length = (self.lengths / cell_sizes(self.grid))[-1 - axis]
        return (_rough_root if self.rough else _smooth_root)(self.grid.shape[axis], length)

    def roots(self) -> list[np.ndarray]:
        return [self.root(axis) for axis in range(self.grid.ndim)]


def usual_lengths(grid: Grid) -> np.ndarray:
    return _USUAL_LENGTH * cell_sizes(grid) * grid.shape[::-1]


def checked_lengths(given: ArrayLike | None) -> np.ndarray | None:
    if given is None:
        return None
    lengths = checks.vector("variability_length", given)
    return np.array([checks.positive("variability_length", x) for x in lengths])


def exponential(cells: int, length: float) -> np.ndarray:
    """The correlation between the cells of one line."""
    return np.exp(-_lags(cells) / length)


def _lags(cells: int) -> np.ndarray:
    checks.fits_memory(f"variation along {cells:,} cells", 40 * cells**2, "use larger cells")
    return np.abs(np.arange(cells) - np.arange(cells)[:, None])


def _rough_root(cells: int, length: float) -> np.ndarray:
    return np.linalg.cholesky(exponential(cells, length))


def _smooth_root(cells: int, length: float) -> np.ndarray:
    variances, modes = np.linalg.eigh(np.exp(-((_lags(cells) / length) ** 2)))
    strong = variances > WEAKEST * variances[-1]
    return modes[:, strong] * np.sqrt(variances[strong])


def responses(sensitivity: Any, roots: Sequence[np.ndarray]) -> np.ndarray:
    """`[datum, pattern]`, from a dense or sparse `sensitivity[datum, cell]`."""
    rows = []
    for start in range(0, sensitivity.shape[0], 64):  # few at a time, to bound the memory
        some = sensitivity[start : start + 64]
        some = (some if isinstance(some, np.ndarray) else some.toarray()).reshape(
            -1, *map(len, roots)
        )
        for root in roots:
            some = np.tensordot(some, root, (1, 0))
        rows.append(some.reshape(len(some), -1))
    return np.vstack(rows)


def field_of(coefficients: np.ndarray, roots: Sequence[np.ndarray]) -> np.ndarray:
    """Flat, from a number for each pattern. Standard normal ones give a draw."""
    return responses(coefficients[None], [root.T for root in roots])[0]


def patterns_in(roots: Sequence[np.ndarray]) -> int:
    return int(np.prod([root.shape[1] for root in roots]))
