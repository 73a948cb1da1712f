"""Numbers that may be unknown: a frozen SciPy distribution stands in for any of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError

# An unknown is handled as the standard normal number that has the same quantile, up to this size.
NORMAL_RANGE = 6.0
_NORMALS = np.linspace(-NORMAL_RANGE, NORMAL_RANGE, 2401)
_SPACING = 2 * NORMAL_RANGE / (len(_NORMALS) - 1)
_IMPORTANCE_DRAWS, _NEWTON_STEPS = 48, 3
# The step of finite differences, which spans several entries of a table of quantiles.
_STEP = 0.02


class Unknown:
    """A continuous distribution, as a table of its quantiles."""

    def __init__(self, name: str, distribution: Any) -> None:
        from scipy import stats

        quantile = getattr(distribution, "ppf", None) or distribution.icdf
        try:
            with np.errstate(invalid="ignore"):
                self.quantiles = np.asarray(quantile(special.ndtr(_NORMALS)), float)
        except (TypeError, ValueError):
            self.quantiles = np.array(np.nan)
        # A family, such as `norm` itself, has quantiles too, but its parameters were forgotten.
        frozen = distribution is not getattr(stats, getattr(distribution, "name", ""), None)
        if not (
            frozen and self.quantiles.shape == _NORMALS.shape and np.isfinite(self.quantiles).all()
        ):
            raise InputError(
                f"{name} must be a number, or one distribution with valid parameters, such as "
                "scipy.stats.norm(1600, 80)"
            )
        # Only where a distribution jumps does its function overshoot at its quantiles.
        if hasattr(distribution, "cdf"):
            with np.errstate(all="ignore"):
                beyond = distribution.cdf(self.quantiles[::60]) - special.ndtr(_NORMALS[::60])
            if np.max(beyond) > 1e-3:
                raise InputError(f"{name} needs a continuous distribution; got a discrete one")

    def at(self, normal: float) -> float:
        """Interpolated by hand, since slice sampling calls it too often for `np.interp`."""
        place = (min(max(float(normal), -NORMAL_RANGE), NORMAL_RANGE) + NORMAL_RANGE) / _SPACING
        low = min(int(place), len(_NORMALS) - 2)
        first, second = self.quantiles.item(low), self.quantiles.item(low + 1)
        return first + (second - first) * (place - low)

    def normal(self, value: float) -> float:
        return float(np.interp(value, self.quantiles, _NORMALS))

    def __repr__(self) -> str:
        return f"<{self.at(-1.96):.4g} to {self.at(1.96):.4g}>"


def is_distribution(value: Any) -> bool:
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def number_or_unknown(name: str, value: Any) -> float | Unknown:
    return Unknown(name, value) if is_distribution(value) else checks.number(name, value)


def positive_or_unknown(name: str, value: Any) -> float | Unknown:
    """An unknown may have a tail below zero, which then counts as impossible."""
    if not is_distribution(value):
        return checks.positive(name, value)
    unknown = Unknown(name, value)
    checks.positive(f"the median of {name}", unknown.at(0))
    return unknown


def median(value: float | Unknown) -> float:
    return value.at(0) if isinstance(value, Unknown) else value


def slice_step(
    energy: Callable[[np.ndarray], float],
    normal: np.ndarray,
    direction: np.ndarray,
    temperature: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """One step of slice sampling (Neal 2003) on the line through `normal`. It needs no tuning."""
    level, moving = energy(normal) + temperature * rng.exponential(), direction != 0
    ends = (np.array([[-NORMAL_RANGE], [NORMAL_RANGE]]) - normal[moving]) / direction[moving]
    low, high = ends.min(axis=0).max(), ends.max(axis=0).min()
    for _ in range(40):
        length = rng.uniform(low, high)
        if energy(tried := normal + length * direction) <= level:
            return tried
        low, high = (length, high) if length < 0 else (low, length)
    return normal


def log_integral(
    energy: Callable[[np.ndarray], float], start: np.ndarray, rng: np.random.Generator
) -> float:
    """log ∫ exp(−energy) / √(2π)ⁿ, by importance sampling about the mode nearest to `start`."""
    from scipy import stats

    if not len(start) or not np.isfinite(energy(start)):
        return -energy(start)
    mode, steps = start, _STEP * np.eye(len(start))

    def gradient(at: np.ndarray) -> np.ndarray:
        return np.nan_to_num(
            [(energy(at + x) - energy(at - x)) / (2 * _STEP) for x in steps], posinf=0, neginf=0
        )

    for _ in range(_NEWTON_STEPS):
        slope = gradient(mode)
        curvatures, axes = np.linalg.eigh([(gradient(mode + x) - slope) / _STEP for x in steps])
        spread = axes / curvatures.clip(1) @ axes.T  # no wider than the prior
        mode = min((mode - x * spread @ slope for x in (0, 0.3, 1)), key=energy)
    proposal = stats.multivariate_t(mode, spread, df=4, allow_singular=True, seed=rng)
    drawn = proposal.rvs(_IMPORTANCE_DRAWS).reshape(_IMPORTANCE_DRAWS, -1)
    logs = -np.array([energy(x) for x in drawn]) - proposal.logpdf(drawn)
    return float(special.logsumexp(logs) - np.log(len(logs)) - len(mode) / 2 * np.log(2 * np.pi))
