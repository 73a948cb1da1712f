"""Score the probabilities at left-out wells, beside simple methods. A log counts by its length."""

import warnings
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from mpsdsl.core.grids.grid import cell_centres, cell_sizes
from mpsdsl.core.model.model import Model
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.likelihoods.cells.hard_data import HardData
from mpsdsl.likelihoods.cells.placing import cut, place

from .folds import Fold
from .scoring import Entries

# The variogram is fitted to at most this many cells, and a cell is kriged from this many.
_MOST_FITTED, _NEIGHBOURS = 300, 48
_BINS = 5


def baselines(
    known: np.ndarray, indicators: np.ndarray, wanted: np.ndarray, cell: np.ndarray
) -> dict[str, np.ndarray]:
    """Probabilities `[wanted, code]` by method, from `indicators[known, code]`."""
    return {
        "indicator kriging": indicator_kriging(known / cell, indicators, wanted / cell),
        "nearest well": indicators[KDTree(known).query(wanted)[1]],
        "shares": np.tile(indicators.mean(axis=0), (len(wanted), 1)),
    }


def indicator_kriging(known: np.ndarray, indicators: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Simple kriging about the wells' shares, under the variogram that fits the wells best."""
    shares, count = indicators.mean(axis=0), min(len(known), _NEIGHBOURS)
    anomalies, kriged = indicators - shares, []
    ranges, nugget = _variogram(known, anomalies)
    known, wanted = known / ranges, wanted / ranges
    tree = KDTree(known)
    for some in np.array_split(wanted, 1 + len(wanted) // 500):
        distances, near = tree.query(some, range(1, count + 1))
        between = np.linalg.norm(known[near][:, None] - known[near][:, :, None], axis=-1)
        weights = np.linalg.solve(
            np.exp(-between) + nugget * np.eye(count), np.exp(-distances)[..., None]
        )
        kriged.append(shares + np.sum(weights * anomalies[near], axis=1))
    probabilities = np.concatenate(kriged).clip(0)
    return probabilities / probabilities.sum(axis=1, keepdims=True)


def _variogram(known: np.ndarray, anomalies: np.ndarray) -> tuple[np.ndarray, float]:
    """An exponential one by maximum likelihood: each axis' range, and the nugget over the sill."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    some = np.random.default_rng(0).permutation(len(known))[:_MOST_FITTED]
    extent, varied = np.ptp(known, axis=0) + 1, anomalies[some][:, anomalies.any(axis=0)]
    if not varied.size:
        return extent, 1.0
    shape = kernels.Matern(extent / 5, (0.1, 10 * extent.max()), nu=0.5)
    kernel = kernels.ConstantKernel(1, (1e-2, 1e2)) * shape + kernels.WhiteKernel(0.1, (1e-3, 10))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # a nugget of zero lies on its bound
        fitted = GaussianProcessRegressor(kernel).fit(known[some], varied / varied.std()).kernel_
    return fitted.k1.k2.length_scale, fitted.k2.noise_level / fitted.k1.k1.constant_value


class WellScorer:
    """A *piece* is the part of one row that lies in one active cell."""

    def __init__(self, term: HardData, model: Model) -> None:
        self.domain = domain = model._domain
        self.observed = term._observed(domain)
        points, intervals, _ = term._on_grid(domain)
        if intervals is None:
            rows, cells = place(points, domain, drop_outside=True)
            lengths, positions = np.zeros(len(rows)), points[rows, : domain.grid.ndim]
        else:
            rows, cells, lengths = cut(intervals, domain, drop_outside=True)
            positions = cell_centres(domain.grid, cells)
        kept = np.full(len(rows), True) if domain.active is None else domain.active.flat[cells]
        self.rows, self.cells, self.positions = rows[kept], cells[kept], positions[kept]
        self.weights = np.where(lengths > 0, lengths, 1)[kept]
        self.truth = np.equal.outer(self.observed[self.rows], domain.categories) * 1.0
        self.scored = np.isin(np.arange(len(self.observed)), self.rows[self.truth.any(axis=1)])

    def predict(self, posterior: Posterior, fold: Fold) -> dict[str, np.ndarray]:
        """The left-out pieces, and each method's probabilities `[piece, code]`."""
        grid, pieces = self.domain.grid, np.flatnonzero(np.isin(self.rows, fold.left_out))
        fitted = np.isin(self.rows, fold.fitted) & self.truth.any(axis=1)
        known, index = np.unique(self.positions[fitted], axis=0, return_inverse=True)
        lengths = np.zeros((len(known), self.truth.shape[1]))
        np.add.at(lengths, index.ravel(), (self.truth * self.weights[:, None])[fitted])
        own = posterior._probabilities.reshape(-1, grid.size)[:, self.cells[pieces]].T
        indicators = lengths / lengths.sum(axis=1, keepdims=True)
        others = baselines(known, indicators, self.positions[pieces], cell_sizes(grid))
        return {"pieces": pieces, "posterior": own} | others

    def summary(self, found: dict[str, np.ndarray], groups: np.ndarray) -> dict[str, Any]:
        """The fields of the result, from all folds' predictions end to end."""
        pieces, own = found.pop("pieces"), found["posterior"]
        rows, truth = self.rows[pieces], self.truth[pieces]
        every = Entries(rows, groups[rows], self.weights[pieces])
        by_row = np.transpose([every.by_row(column, len(groups)) for column in own.T])
        likeliest = np.array(self.domain.categories)[by_row.argmax(axis=1)]
        # A row that allows several facies gets its probabilities, but has no truth to score.
        entries = every._replace(weights=every.weights * truth.any(axis=1))
        squares = {name: np.sum((x - truth) ** 2, axis=1) / 2 for name, x in found.items()}
        right = truth[np.arange(len(own)), own.argmax(axis=1)]

        # With two facies, one's probability fixes the other's.
        given, there = (x.T[int(own.shape[1] == 2) :] for x in (own, truth))
        flat = Entries(*(np.tile(x, len(given)) for x in entries))
        bins = np.minimum(given.ravel() * _BINS, _BINS - 1).astype(int)
        binned = (flat._replace(weights=flat.weights * (bins == k)) for k in range(_BINS))
        return {
            "predicted": np.where(np.isnan(by_row[:, 0]), np.nan, likeliest),
            "_probabilities": by_row,
            "scores": entries.scores(squares, root=False),
            "wrong": entries.rate(1 - own.max(axis=1), 1 - right),
            "calibration": tuple(
                x.rate(given.ravel(), there.ravel()) for x in binned if x.weights.any()
            ),
        }
