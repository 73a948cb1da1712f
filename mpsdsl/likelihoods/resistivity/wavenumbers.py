"""The sum that gives a point source's potential from potentials on a section (2.5D).

In uniform ground, a wavenumber k across the section gives K₀(kr) in place of 1/r. The wavenumbers
and their weights are fitted to that (Xu et al. 2000), which needs far fewer than a quadrature.
"""

import functools
import itertools

import numpy as np
from scipy import optimize, special

# The relative error allowed in the electric field.
_TOLERANCE = 5e-3


def wavenumbers(nearest: float, farthest: float) -> tuple[np.ndarray, np.ndarray]:
    """The fewest that serve between these distances, and their weights."""
    numbers, weights = _fitted(int(np.ceil(2 * np.log2(farthest / nearest))))
    return numbers / nearest, weights / nearest


@functools.cache
def _fitted(half_octaves: int) -> tuple[np.ndarray, np.ndarray]:
    """Readings are differences of potentials, so it is the slope of 1/r that is fitted."""
    distances = np.geomspace(1, 2 ** (half_octaves / 2), 100)[:, None]

    def fit(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slopes = (np.exp(logs) * distances) ** 2 * special.k1(np.exp(logs) * distances)
        weights = np.linalg.lstsq(slopes, np.ones(len(slopes)))[0]
        return weights * np.exp(logs) / 2, slopes @ weights - 1

    for count in itertools.count(half_octaves // 4 + 1):
        start = np.linspace(np.log(0.5 / distances.max()), np.log(2), count)
        logs = optimize.least_squares(lambda x: fit(x)[1], start).x
        weights, errors = fit(logs)
        if np.abs(errors).max() < _TOLERANCE:
            return np.exp(logs), weights
    raise AssertionError
