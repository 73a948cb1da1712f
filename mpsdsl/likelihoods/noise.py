"""Measurement noise: what the user said of it, and the Gaussian that follows from that.

The covariance is C = D + B Bᵀ. D is given, or is diagonal with an unknown scale. For heavy tails,
each variance in D is divided by a weight. The columns of B are those of the *components*: errors
that many data share, such as a sensor's delay.
"""

import copy
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from mpsdsl.core import checks, parameters
from mpsdsl.core.errors import InputError
from mpsdsl.core.parameters import Claim, Numbers, Unknown
from mpsdsl.core.results.data_fit import DataFit

from .components import Component


# Not an Equinox module, since the host makes and calls thousands, and those are slow at both.
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Noise:
    """Gaussian noise. C⁻¹ is `precision`, or else C is I + L Lᵀ in units of `sigma`.

    The columns of L, the `modes`, are orthogonal, and `variances` are their squared lengths.
    """

    sigma: np.ndarray
    precision: np.ndarray | None = None
    modes: np.ndarray | None = None
    variances: Any = 0.0

    @classmethod
    def of(cls, covariance: np.ndarray) -> Self:
        """From C, or from its diagonal if the data are independent."""
        if covariance.ndim == 1:
            return cls(np.sqrt(covariance))
        precision = _invert(covariance)
        return cls(np.sqrt(np.diag(covariance)), precision)

    def with_shared(self, basis: np.ndarray) -> "Noise":
        """With `basis @ basis.T` added to a C that has no modes."""
        if not basis.shape[1]:
            return self
        if self.precision is not None:
            return Noise.of(self.covariance() + basis @ basis.T)
        modes = self.whiten(basis)
        if modes.shape[1] > len(modes):
            variances, axes = np.linalg.eigh(modes @ modes.T)
            modes = axes * np.sqrt(variances.clip(0))
        else:
            modes = modes @ np.linalg.eigh(modes.T @ modes)[1]
        return Noise(self.sigma, None, modes, np.sum(modes**2, axis=0))

    def scaled(self, own: float, shared: float) -> "Noise":
        """With the deviations of D multiplied by `own`, and B by `shared`."""
        ratio = shared / own
        modes = None if self.modes is None else ratio * self.modes
        return Noise(own * self.sigma, self.precision, modes, ratio**2 * self.variances)

    def _less_modes(self, residuals: np.ndarray, divisors: Any) -> np.ndarray:
        scaled = residuals.T / self.sigma
        if self.modes is None:
            return scaled
        return scaled - scaled @ self.modes / divisors @ self.modes.T

    def whiten(self, residuals: np.ndarray) -> np.ndarray:
        """W r, where WᵀW = C⁻¹, for `residuals[datum]` or `[datum, column]`."""
        if self.precision is not None:
            return linalg.cholesky(self.precision) @ residuals
        return self._less_modes(residuals, 1 + self.variances + (1 + self.variances) ** 0.5).T

    def precision_times(self, residuals: np.ndarray) -> np.ndarray:
        """C⁻¹ r: the gradient of the energy."""
        if self.precision is not None:
            return self.precision @ residuals
        return (self._less_modes(residuals, 1 + self.variances) / self.sigma).T

    def projection(self) -> np.ndarray | None:
        """`[datum, mode]`: P, where C⁻¹ is diag(`sigma`)⁻² − P Pᵀ."""
        if self.modes is None:
            return None
        return self.modes / np.sqrt(1 + self.variances) / self.sigma[:, None]

    def energy(self, residuals: np.ndarray) -> float:
        """½ rᵀ C⁻¹ r."""
        return float(np.vdot(residuals, self.precision_times(residuals)) / 2)

    def covariance(self) -> np.ndarray:
        """C, or only its diagonal if the data are independent."""
        if self.modes is not None:
            shared = self.sigma[:, None] * self.modes
            return np.diag(self.sigma**2) + shared @ shared.T
        return self.sigma**2 if self.precision is None else np.linalg.inv(self.precision)

    def deviations(self) -> np.ndarray:
        """The root of C's diagonal."""
        shared = 0 if self.modes is None else np.sum(self.modes**2, axis=1)
        return self.sigma * np.sqrt(1 + shared)

    def log_determinant(self) -> float:
        """log det C."""
        if self.precision is not None:
            return float(-np.linalg.slogdet(self.precision)[1])
        return float(2 * np.log(self.sigma).sum() + np.log1p(self.variances).sum())

    def log_constant(self) -> float:
        """−½ log det(2π C)."""
        return -float(self.log_determinant() + len(self.sigma) * np.log(2 * np.pi)) / 2

    def fit(self, observed: np.ndarray, predicted: np.ndarray) -> DataFit:
        misfit = np.sqrt(2 * self.energy(observed - predicted) / len(observed))
        return DataFit(observed.copy(), predicted, self.deviations(), float(misfit))

    def conditioned(self, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """C⁻¹B, and the Cholesky factor of I + BᵀC⁻¹B: the precision of z in r = Bz + noise."""
        weighted = self.precision_times(basis)
        return weighted, np.linalg.cholesky(np.eye(basis.shape[1]) + basis.T @ weighted)

    def spectrum(self, parts: np.ndarray) -> "Spectrum":
        """Of `parts[datum, repeat, part]`, whose repeats are independent."""
        count, repeats, width = parts.shape
        own = Noise(self.sigma, self.precision)
        white = own.whiten(parts.reshape(count, repeats * width))
        modes = np.zeros((count, 0)) if self.modes is None else self.modes
        along = (modes.T @ white).reshape(-1, repeats, width)
        return Spectrum(
            white.reshape(-1, width).T @ white.reshape(-1, width),
            along.swapaxes(1, 2) @ along,
            self.variances + np.zeros(len(along)),
            np.full(len(along), repeats),
            count * repeats,
            own.log_constant() * repeats,
        )


class Spectrum(NamedTuple):
    """What the density of any weighted sum of some vectors needs, for any scales of D and B.

    Its cost does not grow with the data, so the unknowns can be sampled in many small steps.
    """

    total: np.ndarray  # [part, part]: the vectors' products under D⁻¹
    products: np.ndarray  # [mode, part, part]: those of their projections on each mode
    variances: np.ndarray  # [mode]
    repeats: np.ndarray  # [mode]
    size: float
    log_constant: float

    def precision(self, own: float, shared: float) -> np.ndarray:
        """`[part, part]`: the vectors' products under C⁻¹, with scales as for `Noise.scaled`."""
        explained = (1 / ((own / shared) ** 2 + self.variances)) @ self.products.swapaxes(0, 1)
        return (self.total - explained) / own**2

    def log_density(self, weights: np.ndarray, own: float, shared: float) -> float:
        squares, wider = weights @ self.total @ weights, 0.0
        if len(self.variances):
            ratio = (shared / own) ** 2
            squares -= self.products @ weights @ weights @ (ratio / (1 + ratio * self.variances))
            wider = self.repeats @ np.log1p(ratio * self.variances)
        return self.log_constant - self.size * math.log(own) - (squares / own**2 + wider) / 2


class NoiseModel:
    """The noise of `size` data, from a term's arguments `sigma`, `covariance` and `noise`."""

    components: tuple[Component, ...] = ()

    def __init__(
        self, size: int, sigma: Any, covariance: ArrayLike | None, kind: str = "gaussian"
    ) -> None:
        if (sigma is None) == (covariance is None):
            raise InputError(
                "give the noise as either sigma= (standard deviations) or covariance= (a matrix "
                f"that includes their squares); got {'neither' if sigma is None else 'both'}"
            )
        self.heavy_tailed = checks.choice("noise", kind, ("gaussian", "student-t")) != "gaussian"
        self.sigma: Any = None
        if parameters.is_distribution(sigma):
            self.sigma = parameters.positive_or_unknown("sigma", sigma)
        if sigma is not None:
            self.typical = Noise(_deviations(self.sigma.at(0) if self.sigma else sigma, size))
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
        if not parameters.is_distribution(sigma):
            sigma = checks.floats("sigma", sigma)
            if sigma.shape not in ((), observed.shape):
                raise InputError(
                    f"sigma must be one number or have the data's shape {observed.shape}; "
                    f"got {sigma.shape}"
                )
            sigma = sigma[known] if sigma.ndim else sigma
        return cls(int(known.sum()), sigma, None, kind)

    def _with(self, typical: Noise, components: Sequence[Component]) -> Self:
        other = copy.copy(self)
        other.typical, other.components = typical, tuple(components)
        vars(other).pop("_usual", None)
        return other

    def of_rows(self, rows: np.ndarray) -> Self:
        """For some of the data, given by their indices or a mask."""
        some = Noise(self.typical.sigma[rows])
        if not some.sigma.size:
            raise InputError("all of a term's data lie in inactive cells; check active=")
        if self.typical.precision is not None:
            some = Noise(some.sigma, np.linalg.inv(self.typical.covariance()[rows][:, rows]))
        return self._with(some, [x._replace(basis=x.basis[rows]) for x in self.components])

    def alike(self, size: int) -> Self:
        """For that many data with the noise of the first."""
        return self._with(Noise(np.full(size, self.typical.sigma[0])), ())

    def doubled(self) -> Self:
        precision = None if self.typical.precision is None else self.typical.precision / 4
        return self._with(Noise(2 * self.typical.sigma, precision), self.components)

    def plus(self, *components: Component) -> Self:
        return self._with(self.typical, [*self.components, *components])

    def without(self, name: str) -> Self:
        return self._with(self.typical, [x for x in self.components if x.name != name])

    def blocks(self) -> list[tuple["NoiseModel", np.ndarray]]:
        """Groups of data whose noise is alike, each with its places `[datum, repeat]`."""
        return [(self, np.arange(len(self.typical.sigma))[:, None])]

    @property
    def amplitudes(self) -> dict[str, Unknown]:
        """Those of the components that are unknown."""
        return {x.name: x.amplitude for x in self.components if isinstance(x.amplitude, Unknown)}

    @property
    def claims(self) -> dict[str, Claim]:
        unknowns = ({"sigma": self.sigma} if self.sigma else {}) | self.amplitudes
        reported = {x.reported: Claim(None) for x in self.components if x.reported}
        return {name: Claim(x) for name, x in unknowns.items()} | reported

    @property
    def fixed(self) -> bool:
        return not (self.sigma or self.heavy_tailed or self.amplitudes)

    def scale(self, numbers: Numbers) -> float:
        """What multiplies the `typical` deviations. It is NaN where sigma is impossible."""
        if not self.sigma or "sigma" not in numbers:
            return 1.0
        return parameters.positive_or_nan(numbers["sigma"]) / self.sigma.at(0)

    def sizes(self, numbers: Numbers) -> np.ndarray:
        """The amplitude of each column of B."""
        sizes = [parameters.value_of(x.name, x.amplitude, numbers) for x in self.components]
        return np.repeat(sizes, [x.basis.shape[1] for x in self.components])

    def basis(self, numbers: Numbers) -> np.ndarray:
        """B."""
        bases = [x.basis for x in self.components] or [np.zeros((len(self.typical.sigma), 0))]
        return np.hstack(bases) * self.sizes(numbers)

    def own(self, numbers: Numbers, weights: np.ndarray | None = None) -> Noise:
        """D."""
        sigma = self.scale(numbers) * self.typical.sigma
        return Noise(sigma if weights is None else sigma / np.sqrt(weights), self.typical.precision)

    @functools.cached_property
    def _usual(self) -> Noise:
        return self.typical.with_shared(self.basis({}))

    def unscaled(self, numbers: Numbers, weights: np.ndarray | None) -> Noise:
        """C at the typical sigma. One decomposition serves for all others."""
        if weights is None and not self.amplitudes:
            return self._usual
        return self.own({}, weights).with_shared(self.basis(numbers))

    def given(self, numbers: Numbers, weights: np.ndarray | None = None, gain: float = 1) -> Noise:
        """C, where `gain` multiplies the components."""
        return self.unscaled(numbers, weights).scaled(self.scale(numbers), gain)

    def spectrum(self, parts: np.ndarray, numbers: Numbers, weights: np.ndarray | None) -> Spectrum:
        """Of `parts[datum, part]`, for these amplitudes."""
        return self.unscaled(numbers, weights).spectrum(parts[:, None])

    def coefficients(
        self,
        residuals: np.ndarray,
        numbers: Numbers,
        weights: np.ndarray | None,
        rng: np.random.Generator | None = None,
        temperature: float = 1,
    ) -> np.ndarray:
        """The z of the components Bz, given the residuals: a draw, or without `rng` the mean."""
        weighted, root = self.own(numbers, weights).conditioned(self.basis(numbers))
        scatter = 0 if rng is None else np.sqrt(temperature) * rng.normal(size=len(root))
        return np.linalg.solve(root.T, np.linalg.solve(root, residuals @ weighted) + scatter)

    def reported(self, z: np.ndarray, numbers: Numbers) -> dict[str, np.ndarray]:
        """The `coefficients` that results report, in the data's unit."""
        ends = np.cumsum([x.basis.shape[1] for x in self.components])
        pairs = zip(self.components, np.split(z * self.sizes(numbers), ends), strict=False)
        return {x.reported: part for x, part in pairs if x.reported}


def error_covariance(errors: np.ndarray) -> np.ndarray:
    """Of `errors[image, datum]`, shrunk towards its diagonal since there are few images."""
    centred, (images, data) = errors - errors.mean(axis=0), errors.shape
    covariance, shrinkage = centred.T @ centred / max(images - 1, 1), data / (data + 4 * images)
    return (1 - shrinkage) * covariance + shrinkage * np.diag(np.diag(covariance))


def square(covariance: np.ndarray) -> np.ndarray:
    """As a matrix, also where only the diagonal is given."""
    return np.diag(covariance) if covariance.ndim == 1 else covariance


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
