"""Student's t noise: Gaussian, with each variance divided by a weight that has a gamma prior."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from mpsdsl.core.parameters import Numbers

from .noise import NoiseModel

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
    numbers: Numbers,
    weights: np.ndarray | None,
    temperature: float = 1,
    rng: np.random.Generator | None = None,
) -> np.ndarray:
    """A Gibbs step from `weights`, by way of the shared errors. Without `rng`, it takes means."""
    z = model.coefficients(residuals, numbers, weights, rng, temperature)
    residuals = residuals - model.basis(numbers) @ z
    shape = (_NU + 1) / 2 / max(temperature, 1e-9)
    scatter = rng.gamma(shape, size=len(residuals)) / shape if rng else 1
    return (scatter * (_NU + 1) / (_NU + (residuals / model.own(numbers).sigma) ** 2)).clip(1e-12)


def robust_weights(model: NoiseModel, residuals: np.ndarray, numbers: Numbers) -> Any:
    """The likeliest weights, or None for Gaussian noise."""
    weights = None
    for _ in range(_REWEIGHTINGS * model.heavy_tailed):
        weights = redrawn_weights(model, residuals, numbers, weights)
    return weights


def student_log_density(
    model: NoiseModel, near: np.ndarray, numbers: Numbers, rng: np.random.Generator
) -> Callable[[np.ndarray, Numbers], float]:
    """With the weights summed out, and the shared errors by importance sampling.

    The draws of those suit residuals `near` the given ones, at about these `numbers`.
    """
    basis, sizes = model.basis(numbers), model.sizes(numbers)
    # The log density curves less than that of a Gaussian with these weights, by this factor.
    weights = robust_weights(model, near, numbers) * (_NU + 1) / (_NU + 3)
    weighted, root = model.own(numbers, weights).conditioned(basis)
    gain = np.linalg.solve(root @ root.T, weighted.T)
    normal = rng.normal(size=(_SHARED_DRAWS if len(root) else 1, len(root)))
    steps = np.linalg.solve(root.T, normal.T).T
    moved, ratio = steps @ basis.T, np.sum(normal**2, axis=1) / 2 - np.log(np.diag(root)).sum()
    constant = -len(near) * (special.betaln(_NU / 2, 0.5) + np.log(_NU) / 2) - np.log(len(normal))

    def at(residuals: np.ndarray, numbers: Numbers) -> float:
        scale, z = model.own(numbers).sigma, gain @ residuals
        spread = (model.sizes(numbers) / sizes).clip(1e-100)  # of z, under other amplitudes
        tails = np.log1p(((residuals - basis @ z - moved) / scale) ** 2 / _NU).sum(axis=1)
        logs = ratio - np.sum(((z + steps) / spread) ** 2, axis=1) / 2 - (_NU + 1) / 2 * tails
        scales = np.log(scale).sum() + np.log(spread).sum()
        return float(np.logaddexp.reduce(logs) + constant - scales)

    return at
