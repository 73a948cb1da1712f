"""Measurement noise: what the user said of it, and the Gaussian that follows from that.

The covariance is C = D + B Bᵀ. D is given, or is diagonal with an unknown scale. The columns of B
are errors that many data share, such as a sensor's delay. For heavy tails, each variance in D is
divided by a weight.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.results.data_fit import DataFit

from .unknowns import is_distribution, median, positive_or_unknown

# From residuals, and sigma if that is unknown, to their log density.
Density = Callable[[np.ndarray, float | None], float]


class Noise(eqx.Module):
    """Gaussian noise. C⁻¹ is `precision`, or else diag(`sigma`)⁻² − `projection` `projection`ᵀ."""

    sigma: np.ndarray
    precision: np.ndarray | None = None
    projection: np.ndarray | None = None  # [datum, shared error]

    @classmethod
    def of(cls, covariance: np.ndarray) -> Self:
        """From C, or from its diagonal if the data are independent."""
        if covariance.ndim == 1:
            return cls(np.sqrt(covariance))
        precision = _invert(covariance)
        return cls(np.sqrt(np.diag(covariance)), precision)

    def whiten(self, residuals: np.ndarray) -> np.ndarray:
        """W r, where WᵀW = C⁻¹, for `residuals[datum]` or `[datum, column]`."""
        if self.precision is not None:
            return linalg.cholesky(self.precision) @ residuals
        scaled = (residuals.T / self.sigma).T
        if self.projection is None:
            return scaled
        axes, sizes, _ = np.linalg.svd(self.projection * self.sigma[:, None], full_matrices=False)
        return scaled - axes * (1 - np.sqrt((1 - sizes**2).clip(0))) @ (axes.T @ scaled)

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

    def log_determinant(self) -> float:
        """log det C."""
        if self.precision is not None:
            return float(-np.linalg.slogdet(self.precision)[1])
        own = 2 * np.log(self.sigma).sum()
        if self.projection is None:
            return float(own)
        scaled = self.projection * self.sigma[:, None]
        return float(own - np.linalg.slogdet(np.eye(scaled.shape[1]) - scaled.T @ scaled)[1])

    def log_constant(self) -> float:
        """−½ log det(2π C)."""
        return -float(self.log_determinant() + len(self.sigma) * np.log(2 * np.pi)) / 2

    def fit(self, observed: np.ndarray, predicted: np.ndarray) -> DataFit:
        misfit = np.sqrt(2 * self.energy(observed - predicted) / len(observed))
        return DataFit(observed.copy(), predicted, self.sigma.copy(), float(misfit))

    def conditioned(self, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """C⁻¹B, and the Cholesky factor of I + BᵀC⁻¹B: the precision of z in r = Bz + noise."""
        independent = self.precision is None
        weighted = basis / self.sigma[:, None] ** 2 if independent else self.precision @ basis
        return weighted, np.linalg.cholesky(np.eye(basis.shape[1]) + basis.T @ weighted)

    def with_shared(self, basis: np.ndarray | None) -> "Noise":
        """With `basis @ basis.T` added to C, by the Woodbury identity."""
        if basis is None:
            return self
        weighted, root = self.conditioned(basis)
        projection = np.ascontiguousarray(linalg.solve_triangular(root, weighted.T, lower=True).T)
        if self.precision is None:
            return Noise(self.sigma, None, projection)
        return Noise(self.sigma, self.precision - projection @ projection.T)


class NoiseModel:
    """The noise of `size` data, from a term's arguments `sigma`, `covariance` and `noise`."""

    # B, and the errors among its columns that are reported: their columns and their deviation.
    shared: np.ndarray | None = None
    named: Mapping[str, tuple[slice, float]] = MappingProxyType({})

    def __init__(
        self, size: int, sigma: Any, covariance: ArrayLike | None, kind: str = "gaussian"
    ) -> None:
        if (sigma is None) == (covariance is None):
            raise InputError(
                "give the noise as either sigma= (standard deviations) or covariance= (a matrix "
                f"that includes their squares); got {'neither' if sigma is None else 'both'}"
            )
        self.heavy_tailed = checks.choice("noise", kind, ("gaussian", "student-t")) != "gaussian"
        self.sigma: Any = positive_or_unknown("sigma", sigma) if is_distribution(sigma) else None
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
            if matrix.shape != (size, size):
                raise InputError(f"covariance must have shape {(size, size)}; got {matrix.shape}")
            self.typical = Noise.of(matrix)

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
        """For some of the data, given by their indices or a mask."""
        sigma, some = self.typical.sigma[rows], copy.copy(self)
        if not sigma.size:
            raise InputError("all of a term's data lie in inactive cells; check active=")
        some.typical, some.shared = Noise(sigma), None if self.shared is None else self.shared[rows]
        if self.typical.precision is not None:
            some.typical = Noise(sigma, np.linalg.inv(self.typical.covariance()[rows][:, rows]))
        return some

    def sharing(self, bases: Sequence[np.ndarray], **named: tuple[slice, float]) -> "NoiseModel":
        """With these blocks of columns as B."""
        wider = copy.copy(self)
        wider.shared, wider.named = np.hstack(bases) if bases else None, named
        return wider

    @property
    def fixed(self) -> bool:
        return self.sigma is None and not self.heavy_tailed

    def own(self, sigma: float | None = None, weights: np.ndarray | None = None) -> Noise:
        """D, by default at the median of an unknown `sigma`."""
        usual = self.typical.sigma if sigma is None else np.full(len(self.typical.sigma), sigma)
        return Noise(usual if weights is None else usual / np.sqrt(weights), self.typical.precision)

    def given(self, sigma: float | None = None, weights: np.ndarray | None = None) -> Noise:
        """C."""
        return self.own(sigma, weights).with_shared(self.shared)

    def coefficients(
        self,
        residuals: np.ndarray,
        sigma: float | None,
        weights: np.ndarray | None,
        rng: np.random.Generator | None = None,
        temperature: float = 1,
    ) -> np.ndarray:
        """The z of the shared errors Bz, given the residuals: a draw, or without `rng` the mean."""
        assert self.shared is not None
        weighted, root = self.own(sigma, weights).conditioned(self.shared)
        scatter = 0 if rng is None else np.sqrt(temperature) * rng.normal(size=len(root))
        return np.linalg.solve(root.T, np.linalg.solve(root, residuals @ weighted) + scatter)


def log_density(model: NoiseModel, weights: np.ndarray | None) -> Density:
    """Given the `weights`. One decomposition serves for every sigma."""
    noise, basis = model.own(model.sigma and 1.0, weights), model.shared
    if noise.precision is not None:
        whole = noise.with_shared(basis)
        constant = whole.log_constant()
        return lambda residuals, _: constant - whole.energy(residuals)
    sigma, constant = noise.sigma, noise.log_constant()
    whitened = np.zeros((len(sigma), 0)) if basis is None else basis / sigma[:, None]
    variances, directions = np.linalg.eigh(whitened.T @ whitened)
    variances, axes = variances.clip(0), (whitened @ directions).T

    def at(residuals: np.ndarray, unknown: float | None) -> float:
        scaled, scale = residuals / sigma, unknown or 1.0
        squares, logs = scaled @ scaled, 2 * len(sigma) * np.log(scale)
        if basis is not None:
            squares -= np.sum((axes @ scaled) ** 2 / (scale**2 + variances))
            logs += np.log1p(variances / scale**2).sum()
        return float(constant - (squares / scale**2 + logs) / 2)

    return at


def error_covariance(errors: np.ndarray) -> np.ndarray:
    """Of `errors[image, datum]`, shrunk towards its diagonal since there are few images."""
    centred, (images, data) = errors - errors.mean(axis=0), errors.shape
    covariance, shrinkage = centred.T @ centred / max(images - 1, 1), data / (data + 4 * images)
    return (1 - shrinkage) * covariance + shrinkage * np.diag(np.diag(covariance))


def plus(covariance: np.ndarray, others: Sequence[Any]) -> np.ndarray:
    """The sum. `covariance` may be a diagonal, and stays one if there are no `others`."""
    return sum(others, np.diag(covariance) if others and covariance.ndim == 1 else covariance)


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


def _invert(covariance: np.ndarray) -> np.ndarray:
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
    return np.ascontiguousarray(linalg.cho_solve((factor, True), np.eye(len(factor))))
