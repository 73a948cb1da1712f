"""The data as the guides see them: linear in a few Gaussian *factors* of each cell.

A factor is a number for each category, with mean 0 under the prior, and factors are uncorrelated.
Travel times need one, the slowness. Wells need up to L − 1. The factors that linear data need form
one group, and each other factor has a group of its own, since it is independent of the rest.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from mpsdsl.core.model.path_prior import PathPrior
from mpsdsl.core.model.tracker import LinearData

# Local data join a dense guide while the squares of their number, summed over the groups, stay
# below the first, and their number times the cells below the second.
_MOST_DENSE_WORK, _MOST_DENSE_SIZE = 8e5, 2e8
_MOST_FACTORS = 12
# The most data of a dense guide.
MOST_DATA = 5000
# The squared distance between two labels along a factor of cell data. Standardised, a rare facies
# would lie ten deviations out, and the Gaussian would insist on it where the prior only favours it.
# The distance grows with this small power of its rarity instead, and falls with that power of the
# number of factors, which repeat each other. Trials of the evidence chose both numbers.
_SQUARED_DISTANCE, _POWER = 4.2, 0.25
# The Gaussian that stands for the data in a cell penalises a label by at most this many nats, or by
# twice as many if it is firm or has several factors. A firm one loses bodies that pass close by a
# well, and a soft one leaves the particles to meet some wells by chance.
_PENALTY = 6.0


class Observations(NamedTuple):
    """`residual = Σ_f loadings[:, f] · (matrix @ factors[f, codes]) + noise` of variance 1."""

    factors: np.ndarray  # [factor, code]
    matrix: Any  # [datum, step], sparse
    loadings: np.ndarray  # [datum, factor]
    residual: np.ndarray
    correlations: list[np.ndarray]  # of the noise, term by term; a vector of ones if there is none


def split_data(
    linear: Sequence[LinearData],
    steps: np.ndarray,
    odds: np.ndarray,
    prior: PathPrior,
    shares: np.ndarray,
    firm: bool = False,
) -> tuple[list[Observations], list[Observations], np.ndarray]:
    """The data for dense guides and for local ones, and what is left of `odds[cell, code]`.

    The guides' Gaussians for the data in a cell are divided out of its log odds, which apply at
    `steps[cell]`, so the product is exact.
    """
    needed = _needed_factors([x.values for x in linear], shares)
    informed = np.ptp(odds, axis=1) > 0
    others = _other_factors(needed, shares)[: _MOST_FACTORS * informed.any()]
    factors = np.vstack([needed, others])
    roots, data = _gaussians(odds[informed], factors, shares, firm)
    left = odds.copy()
    left[informed] += np.sum((data[:, :, None] - roots[:, None, None] * factors) ** 2, axis=1) / 2
    ones = np.ones(len(roots))
    entries = ones, steps[informed], np.arange(len(roots) + 1)
    cells = sparse.csr_array(entries, shape=(len(roots), len(prior.path.cells)))

    def in_cells(group: np.ndarray) -> list[Observations]:
        return [
            Observations(factors[group], cells, np.outer(roots, group == i), data[:, i], [ones])
            for i in group
            if len(roots)
        ]

    near = in_cells(np.arange(len(needed)))
    far: list[Observations] = []
    for term in linear:
        (near if is_local(term, prior.shape) else far).append(_of(term, needed, prior, shares))
    groups = [near, *(in_cells(np.array([i])) for i in range(len(needed), len(factors)))]
    counts = np.array([sum(len(x.residual) for x in group) for group in groups])
    size = counts.sum() * len(prior.path.cells)
    # The other guides serve scattered wells worst, so those may cost more.
    scattered = counts.max() == len(roots) < len(prior.path.cells) / 10
    if counts @ counts <= _MOST_DENSE_WORK * (3 if scattered else 1) and size <= _MOST_DENSE_SIZE:
        return _stacked([far + near, *groups[1:]]), [], left
    return _stacked([far]), _stacked(groups), left


def is_local(data: LinearData, shape: tuple[int, ...]) -> bool:
    """Whether the noise is independent, and each datum sees a small and fairly solid box.

    For data that are too many for a dense guide, the boxes need only be small.
    """
    matrix, sizes = data.matrix, np.diff(data.matrix.indptr)
    if data.covariance.ndim > 1 or not matrix.nnz or sizes.mean() > matrix.shape[1] / 8:
        return False
    starts = matrix.indptr[:-1][sizes > 0]
    boxes = np.ones(len(starts))
    for along in np.indices(shape, np.int32):
        position = along.ravel()[matrix.indices]
        boxes *= np.maximum.reduceat(position, starts) - np.minimum.reduceat(position, starts) + 1
    small = len(sizes) > MOST_DATA and boxes.mean() <= matrix.shape[1] / 50
    return bool(small or boxes.sum() <= 3 * matrix.nnz)


def _of(
    data: LinearData, factors: np.ndarray, prior: PathPrior, shares: np.ndarray
) -> Observations:
    variances = data.covariance if data.covariance.ndim == 1 else np.diag(data.covariance)
    sigma, matrix = np.sqrt(variances), data.matrix[:, prior.path.cells]
    residual = data.observed - matrix.sum(axis=1) * (shares @ data.values)
    loadings = np.outer(1 / sigma, factors @ (shares * data.values))
    scales = variances if data.covariance.ndim == 1 else np.outer(sigma, sigma)
    return Observations(factors, matrix, loadings, residual / sigma, [data.covariance / scales])


def _stacked(groups: Sequence[Sequence[Observations]]) -> list[Observations]:
    return [
        Observations(
            group[0].factors,
            sparse.vstack([x.matrix for x in group], "csr"),
            np.vstack([x.loadings for x in group]),
            np.hstack([x.residual for x in group]),
            [x.correlations[0] for x in group],
        )
        for group in groups
        if group
    ]


def _gaussians(
    odds: np.ndarray, factors: np.ndarray, shares: np.ndarray, firm: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, `root` and `data[factor]` such that −½ |data − root · x|² imitates its odds.

    The precision, root², is that of the noisy measurement which typically gives odds this strong.
    So it vanishes with the odds, and data that say nothing leave the prior alone.
    """
    distances = np.sum((factors[:, :, None] - factors[:, None]) ** 2, axis=0)[odds.argmax(axis=1)]
    spread = distances.max(axis=1, initial=1)
    # A well's Gaussian is then centred on its label.
    least = -_PENALTY * (2 if firm or len(factors) > 1 else 1) * distances / spread[:, None]
    odds = np.maximum(odds - odds.max(axis=1, keepdims=True), least)
    gaps = odds.min(axis=1) ** 2
    precisions = 2 * gaps / (np.sqrt(1 + gaps) + 1) / spread + 1e-30
    linear = odds + np.outer(precisions, np.sum(factors**2, axis=0)) / 2
    slopes = linear @ (factors * shares).T / (factors**2 @ shares)
    return np.sqrt(precisions), slopes / np.sqrt(precisions)[:, None]


def _needed_factors(values: Sequence[np.ndarray], shares: np.ndarray) -> np.ndarray:
    """Factors of variance 1 that span the `values`."""
    root = np.sqrt(shares)
    rows = np.reshape(values, (-1, len(shares))) * root
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    _, sizes, directions = np.linalg.svd(rows - np.outer(rows @ root, root), full_matrices=False)
    basis = directions[sizes > 1e-9]
    # Data that say nothing about the labels still get a factor, on which they have no loading.
    return (linalg.null_space(root[None]).T[:1] if len(values) and not len(basis) else basis) / root


def _other_factors(needed: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The factors that remain, which place all labels about equally far apart; strongest first."""
    root = np.sqrt(shares)
    rest = linalg.null_space(np.vstack([root, needed * root])).T / root
    centred = rest - rest.mean(axis=1, keepdims=True)
    sizes, turns = np.linalg.eigh(centred @ centred.T)
    rarity = (sizes / sizes.min(initial=np.inf)) ** 2
    scales = np.sqrt(_SQUARED_DISTANCE * (rarity / (len(shares) - 1)) ** _POWER / (2 * sizes))
    return (turns * scales).T @ rest
