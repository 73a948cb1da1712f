"""Errors that many travel times share. Each is a basis B, and adds B z with z standard normal."""

import numpy as np
from scipy import sparse

from mpsdsl.core.grids.grid import Grid, cell_sizes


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


def variability_basis(
    lengths: sparse.csr_array, grid: Grid, deviation: float, reach: float, most: int | None
) -> np.ndarray:
    """`[ray, pattern]`, for a slowness with this standard deviation and Gaussian correlation.

    The correlation falls to 1/e over the distance `reach`. The `most` strongest patterns are kept.
    """
    spacing, bumps = cell_sizes(grid)[::-1], []
    for count, size in zip(grid.shape, spacing, strict=True):
        position = np.arange(count) * size
        variances, modes = np.linalg.eigh(np.exp(-(((position[:, None] - position) / reach) ** 2)))
        strong = variances > 0.01 * variances[-1]
        bumps.append(modes[:, strong] * np.sqrt(variances[strong]))
    rows = []
    for start in range(0, lengths.shape[0], 64):
        some = lengths[start : start + 64].toarray().reshape(-1, *grid.shape)
        for along_axis in bumps:
            some = np.tensordot(some, along_axis, (1, 0))
        rows.append(some.reshape(len(some), -1))
    patterns, sizes, _ = np.linalg.svd(np.vstack(rows), full_matrices=False)
    kept = np.flatnonzero(sizes > 0.01 * sizes[0])[:most]
    return deviation * patterns[:, kept] * sizes[kept]
