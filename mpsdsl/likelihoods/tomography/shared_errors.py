"""Errors that many travel times share. Each is a basis B, and adds B z with z standard normal."""

import numpy as np
from scipy import special

from mpsdsl.likelihoods.noise import Noise

# A pattern in the residuals is reported if chance would make it less often than this.
_CHANCE = 1e-4


def anisotropy_basis(rays: np.ndarray, deviation: float) -> np.ndarray:
    """`[ray, pattern]`, for a slowness that varies by `deviation` with the direction of `rays`.

    Weak anisotropy is a polynomial of degree four in the direction (Backus 1965). Its mean over all
    directions is left out, since that belongs to the facies' velocities.
    """
    lengths = np.linalg.norm(rays, axis=1, keepdims=True)
    direction, same = rays / np.maximum(lengths, 1e-300), np.eye(rays.shape[1])
    powers = np.einsum("ri,rj,rk,rl->rijkl", *[direction] * 4).reshape(len(rays), -1)
    isotropic = np.sum([np.einsum(x, same, same) for x in ("ij,kl", "ik,jl", "il,jk")], 0).ravel()
    powers -= np.outer(powers @ isotropic, isotropic) / (isotropic @ isotropic)
    powers /= np.linalg.norm(powers, axis=1).max()
    patterns, sizes, _ = np.linalg.svd(lengths * powers, full_matrices=False)
    return deviation * (patterns * sizes)[:, sizes > 1e-9 * sizes[0]]


def delay_basis(points: np.ndarray, deviation: float) -> np.ndarray:
    """`[ray, distinct point]`: each sensor's delay enters all of its rays."""
    distinct, index = np.unique(points, axis=0, return_inverse=True)
    return deviation * (index.reshape(-1, 1) == np.arange(len(distinct)))


def depends_on(basis: np.ndarray, besides: np.ndarray, residuals: np.ndarray, noise: Noise) -> bool:
    """Whether `basis` explains more of the residuals than `besides` does alone: an F test."""
    if not np.isfinite(residuals).all():
        return False
    scaled, left, ranks = noise.whiten(residuals), [], []
    for columns in map(noise.whiten, (besides, np.c_[besides, basis])):
        fitted, _, rank, _ = np.linalg.lstsq(columns, scaled, rcond=1e-9)
        left.append(np.sum((scaled - columns @ fitted) ** 2))
        ranks.append(rank)
    gained, free = ranks[1] - ranks[0], len(scaled) - ranks[1]
    if not gained or not free:
        return False
    # The data may be fitted more closely than their noise, and a pattern far below it is harmless.
    ratio = (left[0] - left[1]) / gained / max(left[1] / free, 0.25)
    return bool(special.fdtrc(gained, free, ratio) < _CHANCE)
