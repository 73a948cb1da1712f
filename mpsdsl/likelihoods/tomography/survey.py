"""The geometry of a survey on a grid, and the errors that its times share."""

import numpy as np
from scipy import sparse

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, bounds, cell_sizes, match_dimension

# Sensors may lie this far off one plane, as a fraction of their spread along it, to be a section.
_MOST_OFF_PLANE = 0.1
# Of the field of velocity within the facies, a run keeps this many of the strongest patterns.
_MOST_PATTERNS = 200


def in_section(
    grid: Grid, sources: np.ndarray, receivers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The sensors with one column for each axis of the grid, and their greatest distance off it.

    For a 2D grid, sensors in 3D are projected on the vertical plane that fits them best. Its x is
    the map's x or y if the plane runs along that axis within the grid, and is otherwise the
    distance from the first source's end.
    """
    points = np.vstack([sources, receivers])
    if grid.ndim == 3 or points.shape[1] == 2 or np.ptp(points[:, 2]) == 0:
        return (
            match_dimension(grid, sources, "sources"),
            match_dimension(grid, receivers, "receivers"),
            0.0,
        )
    centred = points[:, :2] - points[:, :2].mean(axis=0)
    direction = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    along, off = centred @ direction, np.abs(centred @ [direction[1], -direction[0]]).max()
    if off > _MOST_OFF_PLANE * np.ptp(along):
        raise InputError(
            f"the sensors are 3D and lie up to {off:.3g} off any vertical plane, but the grid is "
            "2D: the dimensions must agree, so use a 3D grid, or the rays between two boreholes"
        )
    near, far = bounds(grid)
    own = points[:, int(np.abs(direction).argmax())]
    if np.abs(direction).max() > 1 - 1e-9 and near[0] <= own.min() and own.max() <= far[0]:
        along = own
    else:
        along = along * np.sign(-along[0] or 1)
        along = along - along.min()
        # Coordinates are rounded, and a borehole on the grid's edge must not fall just outside it.
        along = np.where(along < far[0] + 0.05 * grid.dx, np.minimum(along, far[0]), along)
    section = np.c_[along, points[:, 2]]
    return section[: len(sources)], section[len(sources) :], float(off)


def delay_basis(points: np.ndarray, deviation: float) -> np.ndarray:
    """`[ray, distinct point]`: each sensor's delay enters all of its rays."""
    distinct, index = np.unique(points, axis=0, return_inverse=True)
    return deviation * (index.reshape(-1, 1) == np.arange(len(distinct)))


def variability_basis(
    lengths: sparse.csr_array, grid: Grid, deviation: float, reach: float
) -> np.ndarray:
    """`[ray, pattern]`, for a slowness with this standard deviation and Gaussian correlation.

    The correlation falls to 1/e over the distance `reach`.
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
    kept = np.flatnonzero(sizes > 0.01 * sizes[0])[:_MOST_PATTERNS]
    return deviation * patterns[:, kept] * sizes[kept]
