"""Measurement noise: what the user said of it, and the Gaussian that follows from that.

The covariance is C = D + B Bᵀ. D is given, or is diagonal with an unknown scale. The columns of B
are errors that many data share, such as a sensor's delay. Heavy tails come from dividing each
variance in D by a weight with a gamma prior, which makes that datum's noise Student's t.
"""

import copy
from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.results.data_fit import DataFit

from .unknowns import is_distribution, median, positive_or_unknown

# Of heavy-tailed noise. This is the usual choice for robust fits (Lange et al. 1989).
DEGREES_OF_FREEDOM = 4.0


class Noise(eqx.Module):
    """Gaussian noise. C⁻¹ is `precision`, or else diag(`sigma`)⁻² − `projection` `projection`ᵀ."""

    sigma: np.ndarray
    precision: np.ndarray | None = None
    projection: np.ndarray | None = None  # [datum, shared error]

    def precision_times(self, residuals: np.ndarray) -> np.ndarray:
        """C⁻¹ r: the gradient of the energy."""
        if self.precision is not None:
            return self.precision @ residuals
        shared = 0 if self.projection is None else self.projection @ (residuals @ self.projection)
        return residuals / self.sigma**2 - shared

    def energy(self, residuals: np.ndarray) -> float:
        """½ rᵀ C⁻¹ r."""
        return float(residuals @ self.precision_times(residuals) / 2)

    def covariance(self) -> np.ndarray:
        """C, or only its diagonal if the data are independent."""
        if self.projection is not None:
            return np.linalg.inv(np.diag(self.sigma**-2) - self.projection @ self.projection.T)
        return self.sigma**2 if self.precision is None else np.linalg.inv(self.precision)

    def log_constant(self) -> float:
        """−½ log det(2π C)."""
        if self.precision is not None:
            return float(np.linalg.slogdet(self.precision / (2 * np.pi))[1] / 2)
        scaled = (
            np.zeros((0, 0)) if self.projection is None else self.projection * self.sigma[:, None]
        )
        shared = np.linalg.slogdet(np.eye(scaled.shape[1]) - scaled.T @ scaled)[1]
        return float((shared - np.log(2 * np.pi * self.sigma**2).sum()) / 2)

    def fit(self, observed: np.ndarray, predicted: np.ndarray) -> DataFit:
        misfit = np.sqrt(2 * self.energy(observed - predicted) / len(observed))
        return DataFit(observed.copy(), predicted, self.sigma.copy(), float(misfit))

    def with_shared(self, basis: np.ndarray | None) -> "Noise":
        """With `basis @ basis.T` added to C, by the Woodbury identity."""
        if basis is None:
            return self
        weighted = (
            basis / self.sigma[:, None] ** 2 if self.precision is None else self.precision @ basis
        )
        root = np.linalg.cholesky(np.eye(basis.shape[1]) + basis.T @ weighted)
        projection = np.ascontiguousarray(linalg.solve_triangular(root, weighted.T, lower=True).T)
        if self.precision is None:
            return Noise(self.sigma, None, projection)
        return Noise(self.sigma, self.precision - projection @ projection.T)


class NoiseModel:
    """The noise of `size` data, from a term's arguments `sigma`, `covariance` and `noise`."""

    def __init__(
        self, size: int, sigma: Any, covariance: ArrayLike | None, kind: str = "gaussian"
    ) -> None:
        if (sigma is None) == (covariance is None):
            raise InputError(
                "give the noise as either sigma= (standard deviations) or covariance= (a matrix "
                f"that includes their squares); got {'neither' if sigma is None else 'both'}"
            )
        self.heavy_tailed = checks.choice("noise", kind, ("gaussian", "student-t")) != "gaussian"
        self.sigma = positive_or_unknown("sigma", sigma) if is_distribution(sigma) else None
        if sigma is not None:
            self.typical = Noise(
                _deviations(sigma if self.sigma is None else median(self.sigma), size)
            )
        elif self.heavy_tailed:
            raise InputError(
                'noise="student-t" is for independent errors; give sigma=, not covariance='
            )
        else:
            matrix = checks.finite("covariance", covariance)
            precision = _invert(matrix, size)
            self.typical = Noise(np.sqrt(np.diag(matrix)), precision)

    @classmethod
    def of_cells(cls, observed: np.ndarray, sigma: Any, kind: str) -> "NoiseModel":
        """For the entries of `observed` that are not NaN."""
        known = ~np.isnan(observed)
        if not is_distribution(sigma):
            sigma = checks.floats("sigma", sigma)
            if sigma.shape not in ((), observed.shape):
                raise InputError(
                    f"sigma must be one number or have the data's shape {observed.shape}; "
                    f"got {sigma.shape}"
                )
            sigma = sigma[known] if sigma.ndim else sigma
        return cls(int(known.sum()), sigma, None, kind)

    def of_rows(self, rows: np.ndarray) -> "NoiseModel":
        """For some of the data, whose errors must be independent."""
        if not rows.any():
            raise InputError("all of a term's data lie in inactive cells; check active=")
        some = copy.copy(self)
        some.typical = Noise(self.typical.sigma[rows])
        return some

    @property
    def fixed(self) -> bool:
        return self.sigma is None and not self.heavy_tailed

    def given(self, sigma: float | None, weights: np.ndarray | None) -> Noise:
        deviations = (
            self.typical.sigma if sigma is None else np.full(len(self.typical.sigma), sigma)
        )
        return Noise(
            deviations if weights is None else deviations / np.sqrt(weights), self.typical.precision
        )


def log_density(noise: Noise, basis: np.ndarray | None) -> Callable[[np.ndarray, float], float]:
    """Of residuals, if the deviations of `noise` are scaled and `basis` adds shared errors.

    One decomposition serves for every scale. Correlated `noise` is never scaled.
    """
    if noise.precision is not None:
        whole = noise.with_shared(basis)
        constant = whole.log_constant()
        return lambda residuals, _: constant - whole.energy(residuals)
    sigma, constant = noise.sigma, noise.log_constant()
    whitened = np.zeros((len(sigma), 0)) if basis is None else basis / sigma[:, None]
    variances, directions = np.linalg.eigh(whitened.T @ whitened)
    variances, axes = variances.clip(0), (whitened @ directions).T

    def at(residuals: np.ndarray, scale: float) -> float:
        scaled = residuals / sigma
        squares = scaled @ scaled - np.sum((axes @ scaled) ** 2 / (scale**2 + variances))
        logs = np.log1p(variances / scale**2).sum() + 2 * len(sigma) * np.log(scale)
        return float(constant - (squares / scale**2 + logs) / 2)

    return at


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
