"""Sizes with a spread, and the smooth noise that makes surfaces and channels wander."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError

from .images import _smooth_noise

# A number, a range (low, high) in which all values are equally likely, or a SciPy distribution.
Size: TypeAlias = Any
# Quantiles stay this far from 0 and 1, so that an unbounded distribution gives finite sizes.
_TAIL = 0.002


def quantile(size: Size, level: Any) -> Any:
    if hasattr(size, "ppf"):
        return size.ppf(np.clip(level, _TAIL, 1 - _TAIL))
    low, high = np.broadcast_to(size, 2)
    return low + (high - low) * level


def check_size(name: str, size: Size, positive: bool = True) -> None:
    try:
        ends = quantile(size, np.array([0, 1])) if hasattr(size, "ppf") else size
        low, high = np.broadcast_to(checks.finite(name, ends), 2)
    except (TypeError, ValueError):
        low = high = np.nan
    if not (0 if positive else -np.inf) < low <= high:
        raise InputError(
            f"{name} must be a number, a range (low, high) or a frozen SciPy distribution"
            f"{', above zero' * positive}; got {size!r:.60}"
        )


def wandering(
    rng: np.random.Generator, shape: Sequence[int], steps: Any, wavelength: float
) -> np.ndarray:
    """A field of variance 1 on cells of these `steps`, with crests about `wavelength` apart."""
    from scipy import ndimage

    # Noise that is blurred over s crosses zero upwards every 2π √2 s (Rice 1944). It is made at
    # four points to s, so that its cost does not grow with the wavelength.
    strides = np.array(steps) * 8 * math.pi * math.sqrt(2) / wavelength
    coarse = _smooth_noise(rng, (strides * shape).astype(int) + 2, [4] * len(shape))
    return ndimage.affine_transform(coarse, strides, output_shape=tuple(shape), mode="nearest")
