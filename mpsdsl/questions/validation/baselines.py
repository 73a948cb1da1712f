"""What simple methods predict from wells alone. Positions are in world units."""

import warnings

import numpy as np
from scipy.spatial import KDTree

# The variogram is fitted to at most this many cells, and a cell is kriged from this many.
_MOST_FITTED, _NEIGHBOURS = 300, 48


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
