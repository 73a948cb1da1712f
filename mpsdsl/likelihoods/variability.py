"""Variation of a property within the facies, as errors that the data share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, cell_sizes

# A pattern with less than this fraction of the noise's variance is left out.
_LOST_IN_NOISE = 0.1


def log_deviation(variability: float, name: str) -> float:
    if not 0 <= checks.number("variability", variability) <= 1:
        raise InputError(
            f"variability is the standard deviation of the natural log of the {name} within a "
            f"facies, from 0 to 1; got {variability}. Beyond that, add a facies"
        )
    return float(variability)


def variability_basis(
    sensitivity: Any, grid: Grid, deviation: float, reach: float, most: int | None
) -> np.ndarray:
    """`[datum, pattern]`, for a property with this standard deviation and Gaussian correlation.

    The correlation falls to 1/e over the distance `reach`. The `most` strongest patterns are kept.
    """
    spacing, bumps = cell_sizes(grid)[::-1], []
    for count, size in zip(grid.shape, spacing, strict=True):
        position = np.arange(count) * size
        variances, modes = np.linalg.eigh(np.exp(-(((position[:, None] - position) / reach) ** 2)))
        strong = variances > 0.01 * variances[-1]
        bumps.append(modes[:, strong] * np.sqrt(variances[strong]))
    rows = []
    for start in range(0, sensitivity.shape[0], 64):
        some = sparse.csr_array(sensitivity[start : start + 64]).toarray().reshape(-1, *grid.shape)
        for along_axis in bumps:
            some = np.tensordot(some, along_axis, (1, 0))
        rows.append(some.reshape(len(some), -1))
    patterns, sizes, _ = np.linalg.svd(np.vstack(rows), full_matrices=False)
    kept = np.flatnonzero(sizes > 0.01 * sizes[0])[:most]
    return deviation * patterns[:, kept] * sizes[kept]


def rough_basis(
    sensitivities: Iterable[np.ndarray], grid: Grid, reaches: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    """`[datum, pattern]`, for a property of variance 1 whose correlation is exponential.

    That varies down to single cells, as data with a fine resolution need. `reaches` are along x, y
    and z. The covariance is the mean over the `sensitivities`, less what noise of `sigma` hides.
    """
    roots = [
        np.linalg.cholesky(np.exp(-np.abs(np.subtract(*np.indices((n, n)))) * size / reach))
        for n, size, reach in zip(grid.shape, cell_sizes(grid)[::-1], reaches[::-1], strict=True)
    ]
    covariances = []
    for sensitivity in sensitivities:
        rows = (sensitivity / sigma[:, None]).reshape(-1, *grid.shape)
        for root in roots:
            rows = np.tensordot(rows, root, (1, 0))
        rows = rows.reshape(len(rows), -1)
        covariances.append(rows @ rows.T)
    variances, patterns = np.linalg.eigh(np.mean(covariances, axis=0))
    kept = variances >= min(_LOST_IN_NOISE, variances[-1])
    return sigma[:, None] * patterns[:, kept] * np.sqrt(variances[kept])
