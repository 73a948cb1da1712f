"""Gaussian components of the residuals: errors that many data share.

Each adds `amplitude · basis @ z` to the data, with z standard normal. `NoiseModel` integrates the z
out, and draws them given an image. An amplitude may be unknown, like any other parameter.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core import checks, parameters
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.variation import WEAKEST, Variation, responses
from mpsdsl.core.parameters import Unknown

# A pattern with less than this fraction of the noise's variance is left out.
_LOST_IN_NOISE = 0.1


class Component(NamedTuple):
    name: str  # of the amplitude
    amplitude: float | Unknown
    basis: np.ndarray  # [datum, pattern], for an amplitude of 1
    reported: str | None = None  # the name of `amplitude · z` among a result's parameters


def amplitude_of(name: str, given: Any, most: float, meaning: str) -> float | Unknown | None:
    """The argument `name`, if it is set. Beyond `most`, the error states its `meaning`."""
    if given is None:
        return None
    amplitude = parameters.number_or_unknown(name, given)
    if not 0 <= parameters.median(amplitude) <= most:
        raise InputError(f"{name} must be {meaning}; got {amplitude}")
    return amplitude


def log_deviation(variability: Any, name: str) -> float | Unknown | None:
    meaning = f"the standard deviation of the natural log of the {name} within a facies"
    return amplitude_of("variability", variability, 1, f"{meaning}, from 0 to 1")


def delays(points: np.ndarray, amplitude: float | Unknown, reported: str) -> Component:
    """Each distinct sensor's delay enters all of its data."""
    distinct, index = np.unique(points, axis=0, return_inverse=True)
    basis = 1.0 * (index.reshape(-1, 1) == np.arange(len(distinct)))
    return Component("delays", amplitude, basis, reported)


def anisotropy(rays: np.ndarray, amplitude: float | Unknown, slowness: float) -> Component:
    """For a `slowness` that varies by the fraction `amplitude` with the direction of `rays`.

    Weak anisotropy is a polynomial of degree four in the direction (Backus 1965). Its mean over all
    directions is left out, since that belongs to the facies' velocities.
    """
    lengths = np.linalg.norm(rays, axis=1, keepdims=True)
    direction, same = rays / np.maximum(lengths, 1e-300), np.eye(rays.shape[1])
    powers = np.einsum("ri,rj,rk,rl->rijkl", *[direction] * 4).reshape(len(rays), -1)
    isotropic = np.sum([np.einsum(x, same, same) for x in ("ij,kl", "ik,jl", "il,jk")], 0).ravel()
    powers -= np.outer(powers @ isotropic, isotropic) / (isotropic @ isotropic)
    powers /= np.linalg.norm(powers, axis=1).max()
    return Component("anisotropy", amplitude, _strongest(slowness * lengths * powers, 1e-9))


def smooth_variation(
    sensitivities: Iterable[Any],
    variation: Variation,
    amplitude: float | Unknown,
    most: int | None = None,
) -> Component:
    """The covariance is the mean over the `sensitivities[datum, cell]`.

    Of each, the `most` strongest patterns are kept.
    """
    roots = variation.roots()
    bases = [_strongest(responses(x, roots), WEAKEST)[:, :most] for x in sensitivities]
    return Component("variability", amplitude, _strongest(np.hstack(bases) / len(bases) ** 0.5, 0))


def rough_variation(
    sensitivities: Iterable[Any],
    variation: Variation,
    amplitude: float | Unknown,
    sigma: np.ndarray,
) -> Component:
    """The covariance is the mean over the `sensitivities`, less what noise of `sigma` hides."""
    checks.fits_memory(f"the covariance of {len(sigma):,} data", 40 * len(sigma) ** 2, "use fewer")
    roots = variation.roots()
    scaled = (responses(x, roots) / sigma[:, None] for x in sensitivities)
    variances, patterns = np.linalg.eigh(np.mean([x @ x.T for x in scaled], axis=0))
    largest = amplitude.at(2) if isinstance(amplitude, Unknown) else amplitude
    kept = variances >= min(_LOST_IN_NOISE / largest**2, variances[-1])
    basis = sigma[:, None] * patterns[:, kept] * np.sqrt(variances[kept])
    return Component("variability", amplitude, basis)


def _strongest(basis: np.ndarray, least: float) -> np.ndarray:
    """Its principal patterns, down to the fraction `least` of the first."""
    patterns, sizes, _ = np.linalg.svd(basis, full_matrices=False)
    return (patterns * sizes)[:, sizes > least * sizes[0]]
