"""The data as the guide sees them: linear in a few Gaussian *factors* of each cell.

A factor is a number for each category, with mean 0 and variance 1 under the prior. Travel times
need one, the slowness. Wells need up to L − 1.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from mpsdsl.core.model.tracker import LinearData
from mpsdsl.priors.mesh.path import MeshPath

# Local data join the dense guide while there are at most this many, and while their number times
# the factors stays below the second. Beyond that, setting it up takes longer than the sampling.
_MOST_DENSE_LOCAL, _MOST_DENSE_WORK = 800, 2400
# The Gaussian that stands for the data in a cell has a precision within these limits. A well is
# exact, but a sharper Gaussian would penalise neighbours that the prior does not.
_PRECISIONS = 0.1, 10.0


class Observations(NamedTuple):
    """`residual = Σ_f loadings[:, f] · (matrix @ factors[f, codes]) + noise` of variance 1."""

    factors: np.ndarray  # [factor, code]
    matrix: Any  # [datum, step], sparse
    loadings: np.ndarray  # [datum, factor]
    residual: np.ndarray
    correlations: list[np.ndarray]  # of the noise, term by term; a vector of ones if there is none


class CellOdds(NamedTuple):
    """Log odds `[cell, code]` that apply when the path reaches `steps[cell]`."""

    steps: np.ndarray
    table: np.ndarray


def split_data(
    linear: Sequence[LinearData],
    cell_odds: CellOdds,
    path: MeshPath,
    shape: tuple[int, ...],
    shares: np.ndarray,
) -> tuple[Observations | None, Observations | None, CellOdds]:
    """The data for the dense guide and for the local one, and the odds left to apply in cells.

    A guide's Gaussian for a cell's data is divided out of those odds, so the product is exact.
    """
    near = [x for x in linear if _is_local(x, shape)]
    far = [x for x in linear if not any(x is y for y in near)]
    categories, cells = len(shares), len(cell_odds.steps)
    for factors in range(categories - 1, min(categories - 1, 2) - 1, -1):
        count = sum(len(x.observed) for x in near) + cells * factors
        if count <= _MOST_DENSE_LOCAL and count * (factors if cells else 1) <= _MOST_DENSE_WORK:
            dense, left = _observations([*far, *near], cell_odds, factors, path, shares)
            return dense, None, left
    none = CellOdds(cell_odds.steps[:0], cell_odds.table[:0])
    local, left = _observations(near, cell_odds, min(categories - 1, 3), path, shares)
    return _observations(far, none, 0, path, shares)[0], local, left


def _is_local(data: LinearData, shape: tuple[int, ...]) -> bool:
    """Whether the noise is independent, and each datum sees a small, solid box of cells."""
    matrix, sizes = data.matrix, np.diff(data.matrix.indptr)
    if data.covariance.ndim > 1 or not matrix.nnz or matrix.nnz > 4 * matrix.shape[1]:
        return False
    position, starts = (
        np.array(np.unravel_index(matrix.indices, shape)),
        matrix.indptr[:-1][sizes > 0],
    )
    sides = np.maximum.reduceat(position, starts, 1) - np.minimum.reduceat(position, starts, 1) + 1
    return bool(sides.prod(axis=0).sum() <= 2 * matrix.nnz)


def _observations(
    linear: Sequence[LinearData], cell_odds: CellOdds, most: int, path: MeshPath, shares: np.ndarray
) -> tuple[Observations | None, CellOdds]:
    posterior = special.softmax(cell_odds.table + np.log(shares), axis=1)
    factors = _factors([x.values for x in linear], posterior / shares, most, shares)
    parts = []
    for data in linear:
        variances = data.covariance if data.covariance.ndim == 1 else np.diag(data.covariance)
        sigma, matrix = np.sqrt(variances), data.matrix[:, path.cells]
        residual = data.observed - matrix.sum(axis=1) * (shares @ data.values)
        loadings = np.outer(1 / sigma, factors @ (shares * data.values))
        scales = variances if data.covariance.ndim == 1 else np.outer(sigma, sigma)
        parts.append((matrix, loadings, residual / sigma, data.covariance / scales))
    count, table = len(cell_odds.steps), cell_odds.table
    entries = np.ones(count), cell_odds.steps, np.arange(count + 1)
    cells = sparse.csr_array(entries, shape=(count, len(path.cells)))
    for number, factor in enumerate(factors if count else ()):
        # The Gaussian datum that gives the factor the same mean and variance as the cell's data do.
        mean = posterior @ factor
        variance = np.maximum(posterior @ factor**2 - mean**2, 1e-9)
        root = np.sqrt(np.clip(1 / variance - 1, *_PRECISIONS))
        datum = mean * (1 + root**2) / root
        parts.append(
            (cells, np.outer(root, np.arange(len(factors)) == number), datum, np.ones(count))
        )
        table = table + (datum[:, None] - np.outer(root, factor)) ** 2 / 2
    if not parts:
        return None, cell_odds
    matrices, loadings, residuals, correlations = zip(*parts, strict=True)
    whole = sparse.vstack(matrices, "csr"), np.vstack(loadings), np.hstack(residuals)
    return Observations(factors, *whole, list(correlations)), cell_odds._replace(table=table)


def _factors(
    needed: Sequence[np.ndarray], wanted: np.ndarray, most: int, shares: np.ndarray
) -> np.ndarray:
    """Uncorrelated factors that span the `needed` values, and up to `most` with the `wanted`."""
    root = np.sqrt(shares)
    basis = root[None]
    for rows, room in ((np.reshape(needed, (-1, len(shares))), len(shares)), (wanted, most + 1)):
        rows = rows * root
        rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        rows = rows - rows @ basis.T @ basis
        _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
        basis = np.vstack([basis, directions[sizes > 1e-9][: max(room - len(basis), 0)]])
    # Data that say nothing about the labels still get a factor, on which they have no loading.
    return (basis[1:] if len(basis) > 1 else linalg.null_space(basis).T[:1]) / root
