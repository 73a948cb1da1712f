"""Student's t noise: Gaussian, with each variance divided by a weight that has a gamma prior."""

from typing import Any

import numpy as np
from scipy import special

from .noise import Density, NoiseModel

# This is the usual choice for robust fits (Lange et al. 1989).
DEGREES_OF_FREEDOM = _NU = 4.0
# To find the errors that they share, the data are weighted by their residuals this many times.
_REWEIGHTINGS = 5
# Those errors are integrated out with this many draws.
_SHARED_DRAWS = 64


def weights_energy(weights: np.ndarray | None) -> float:
    return 0.0 if weights is None else _NU / 2 * float(np.sum(weights - 1 - np.log(weights)))


def redrawn_weights(
    model: NoiseModel,
    residuals: np.ndarray,
    sigma: float | None,
    weights: np.ndarray | None,
    temperature: float = 1,
    rng: np.random.Generator | None = None,
) -> np.ndarray:
    """A Gibbs step from `weights`, by way of the shared errors. Without `rng`, it takes means."""
    if model.shared is not None:
        z = model.coefficients(residuals, sigma, weights, rng, temperature)
        residuals = residuals - model.shared @ z
    shape = (_NU + 1) / 2 / max(temperature, 1e-9)
    scatter = rng.gamma(shape, size=len(residuals)) / shape if rng else 1
    return (scatter * (_NU + 1) / (_NU + (residuals / model.own(sigma).sigma) ** 2)).clip(1e-12)


def robust_weights(model: NoiseModel, residuals: np.ndarray, sigma: float | None) -> Any:
    """The likeliest weights, or None for Gaussian noise."""
    weights = None
    for _ in range(_REWEIGHTINGS * model.heavy_tailed):
        weights = redrawn_weights(model, residuals, sigma, weights)
    return weights


def student_log_density(
    model: NoiseModel, near: np.ndarray, sigma: float | None, rng: np.random.Generator
) -> Density:
    """With the weights summed out, and the shared errors by importance sampling.

    The draws of those suit residuals `near` the given ones, at about this `sigma`.
    """
    basis = np.zeros((len(near), 0)) if model.shared is None else model.shared
    # The log density curves less than that of a Gaussian with these weights, by this factor.
    weights = robust_weights(model, near, sigma) * (_NU + 1) / (_NU + 3)
    weighted, root = model.own(sigma, weights).conditioned(basis)
    gain = np.linalg.solve(root @ root.T, weighted.T)
    normal = rng.normal(size=(_SHARED_DRAWS if len(root) else 1, len(root)))
    steps = np.linalg.solve(root.T, normal.T).T
    moved, ratio = steps @ basis.T, np.sum(normal**2, axis=1) / 2 - np.log(np.diag(root)).sum()
    constant = -len(near) * (special.betaln(_NU / 2, 0.5) + np.log(_NU) / 2) - np.log(len(normal))

    def at(residuals: np.ndarray, sigma: float | None) -> float:
        scale, z = model.own(sigma).sigma, gain @ residuals
        tails = np.log1p(((residuals - basis @ z - moved) / scale) ** 2 / _NU).sum(axis=1)
        logs = ratio - np.sum((z + steps) ** 2, axis=1) / 2 - (_NU + 1) / 2 * tails
        return float(np.logaddexp.reduce(logs) + constant - np.log(scale).sum())

    return at
