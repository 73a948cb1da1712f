"""Gaussian components of the residuals: errors that many data share.

Each adds `amplitude · basis @ z` to the data, with z standard normal. `NoiseModel` integrates the z
out, and draws them given an image. An amplitude may be unknown, like any other parameter.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, cell_sizes
from mpsdsl.core.model import parameters
from mpsdsl.core.model.parameters import Unknown

# A pattern with less than this fraction of the noise's variance is left out.
_LOST_IN_NOISE = 0.1
# So is a smooth one below this fraction of the strongest.
_WEAKEST = 0.01


class Component(NamedTuple):
    name: str  # of the amplitude
    amplitude: float | Unknown
    basis: np.ndarray  # [datum, pattern], for an amplitude of 1
    reported: str | None = None  # the name of `amplitude · z` among a result's parameters


def amplitude_of(name: str, given: Any, most: float, meaning: str) -> float | Unknown:
    """The argument `name`. If it lies beyond `most`, the error states its `meaning`."""
    amplitude = parameters.number_or_unknown(name, given)
    if not 0 <= parameters.median(amplitude) <= most:
        raise InputError(f"{name} must be {meaning}; got {amplitude}")
    return amplitude


def log_deviation(variability: Any, name: str) -> float | Unknown:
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
    grid: Grid,
    amplitude: float | Unknown,
    length: float,
    most: int | None = None,
) -> Component:
    """Of a property whose correlation is Gaussian, and falls to 1/e over `length`.

    The covariance is the mean over the `sensitivities[datum, cell]`, of each of which the `most`
    strongest patterns are kept.
    """
    roots = []
    for count, size in zip(grid.shape, cell_sizes(grid)[::-1], strict=True):
        correlation = linalg.toeplitz(np.exp(-((np.arange(count) * size / length) ** 2)))
        variances, modes = np.linalg.eigh(correlation)
        strong = variances > _WEAKEST * variances[-1]
        roots.append(modes[:, strong] * np.sqrt(variances[strong]))
    bases = [_strongest(_responses(x, roots), _WEAKEST)[:, :most] for x in sensitivities]
    return Component("variability", amplitude, _strongest(np.hstack(bases) / len(bases) ** 0.5, 0))


def rough_variation(
    sensitivities: Iterable[Any],
    grid: Grid,
    amplitude: float | Unknown,
    lengths: np.ndarray,
    sigma: np.ndarray,
) -> Component:
    """Of a property whose correlation is exponential, with `lengths` along x, y and z.

    That varies down to single cells, as data with a fine resolution need. The covariance is the
    mean over the `sensitivities`, less what noise of `sigma` hides.
    """
    checks.fits_memory(f"the covariance of {len(sigma):,} data", 40 * len(sigma) ** 2, "use fewer")
    in_cells = (lengths / cell_sizes(grid))[::-1]
    roots = [np.linalg.cholesky(exponential(*x)) for x in zip(grid.shape, in_cells, strict=True)]
    responses = (_responses(x, roots) / sigma[:, None] for x in sensitivities)
    variances, patterns = np.linalg.eigh(np.mean([x @ x.T for x in responses], axis=0))
    largest = amplitude.at(2) if isinstance(amplitude, Unknown) else amplitude
    kept = variances >= min(_LOST_IN_NOISE / largest**2, variances[-1])
    basis = sigma[:, None] * patterns[:, kept] * np.sqrt(variances[kept])
    return Component("variability", amplitude, basis)


def exponential(cells: int, length: float) -> np.ndarray:
    """The correlation between the cells of one line."""
    return linalg.toeplitz(np.exp(-np.arange(cells) / length))


def _responses(sensitivity: Any, roots: Sequence[np.ndarray]) -> np.ndarray:
    """`[datum, pattern]`, for a field whose covariance has these `roots` along its axes."""
    rows = []
    for start in range(0, sensitivity.shape[0], 64):  # few at a time, to bound the memory
        some = sensitivity[start : start + 64]
        some = (some.toarray() if sparse.issparse(some) else some).reshape(-1, *map(len, roots))
        for root in roots:
            some = np.tensordot(some, root, (1, 0))
        rows.append(some.reshape(len(some), -1))
    return np.vstack(rows)


def _strongest(basis: np.ndarray, least: float) -> np.ndarray:
    """Its principal patterns, down to the fraction `least` of the first."""
    patterns, sizes, _ = np.linalg.svd(basis, full_matrices=False)
    return (patterns * sizes)[:, sizes > least * sizes[0]]
