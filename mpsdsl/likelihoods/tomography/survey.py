"""Lay a survey that is given in map coordinates on a grid."""

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, bounds, match_dimension

# Sensors may lie this far off one plane, as a fraction of their spread along it, to be a section.
_MOST_OFF_PLANE = 0.1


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
