"""Gaussian measurement noise, shared by every term that has data."""

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.results.data_fit import DataFit


class Noise(eqx.Module):
    """Standard deviations of `size` data and, if they are correlated, their inverse covariance."""

    sigma: np.ndarray
    precision: np.ndarray | None

    def __init__(self, size: int, sigma: ArrayLike | None, covariance: ArrayLike | None) -> None:
        if (sigma is None) == (covariance is None):
            raise InputError(
                "give the noise as either sigma= (standard deviations) or covariance= (a matrix "
                f"that includes their squares); got {'neither' if sigma is None else 'both'}"
            )
        if sigma is not None:
            self.sigma, self.precision = _deviations(sigma, size), None
        else:
            matrix = checks.finite("covariance", covariance)
            self.precision = _invert(matrix, size)
            self.sigma = np.sqrt(np.diag(matrix))

    @classmethod
    def of_cells(cls, observed: np.ndarray, sigma: ArrayLike) -> "Noise":
        """For the entries of `observed` that are not NaN."""
        deviations, known = checks.floats("sigma", sigma), ~np.isnan(observed)
        if deviations.shape not in ((), observed.shape):
            raise InputError(
                f"sigma must be one number or have the data's shape {observed.shape}; "
                f"got {deviations.shape}"
            )
        return cls(int(known.sum()), deviations[known] if deviations.ndim else deviations, None)

    def precision_times(self, residuals: np.ndarray) -> np.ndarray:
        """C⁻¹ r: the gradient of the energy."""
        return residuals / self.sigma**2 if self.precision is None else self.precision @ residuals

    def energy(self, residuals: np.ndarray) -> float:
        """½ rᵀ C⁻¹ r."""
        return float(residuals @ self.precision_times(residuals) / 2)

    def covariance(self) -> np.ndarray:
        """C, or only its diagonal if the data are independent."""
        return self.sigma**2 if self.precision is None else np.linalg.inv(self.precision)

    def log_constant(self) -> float:
        """−½ log det(2π C)."""
        if self.precision is None:
            return float(-np.log(2 * np.pi * self.sigma**2).sum() / 2)
        return float(np.linalg.slogdet(self.precision / (2 * np.pi))[1] / 2)

    def fit(self, observed: np.ndarray, predicted: np.ndarray) -> DataFit:
        misfit = np.sqrt(2 * self.energy(observed - predicted) / len(observed))
        return DataFit(observed.copy(), predicted, self.sigma.copy(), float(misfit))


def _deviations(sigma: ArrayLike, size: int) -> np.ndarray:
    deviations = checks.vector("sigma", sigma)
    if len(deviations) not in (1, size):
        raise InputError(f"sigma must be one number or {size}, one a datum; got {len(deviations)}")
    bad = np.flatnonzero(deviations <= 0)
    if bad.size:
        where = f" in row {checks.listing(bad)}" if len(deviations) > 1 else ""
        raise InputError(
            f"sigma must be above zero; got {deviations[bad[0]]:g}{where}. "
            "Give the standard deviation of the noise, in the data's units"
        )
    return np.broadcast_to(deviations, size).copy()


def _invert(covariance: np.ndarray, size: int) -> np.ndarray:
    if covariance.shape != (size, size):
        raise InputError(f"covariance must have shape {(size, size)}; got {covariance.shape}")
    if np.abs(covariance - covariance.T).max() > 1e-6 * np.abs(covariance).max():
        raise InputError("covariance must be symmetric; it differs from its transpose")
    try:
        factor = linalg.cholesky(covariance, lower=True)
        # A singular matrix may factorise on rounding errors alone.
        if np.any(np.diag(factor) ** 2 < 1e-12 * np.diag(covariance)):
            raise linalg.LinAlgError
    except linalg.LinAlgError:
        raise InputError(
            "covariance must be positive definite; if it holds correlated errors only, "
            "add the measurement's own: covariance + numpy.diag(sigma**2)"
        ) from None
    return np.ascontiguousarray(linalg.cho_solve((factor, True), np.eye(size)))
