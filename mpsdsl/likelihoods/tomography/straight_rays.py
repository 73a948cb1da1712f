"""Lay a survey on a grid, and find the exact lengths of straight rays in its cells."""

import numpy as np
from scipy import sparse

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, bounds, cell_index, match_dimension

# Sensors may lie this far off one plane, as a fraction of their spread along it, to be a section.
_MOST_OFF_PLANE = 0.1
# A ray through a corner crosses two edges at once; rounding leaves a sliver between them.
_SLIVER = 1e-12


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
        sources = match_dimension(grid, sources, "sources")
        return sources, match_dimension(grid, receivers, "receivers"), 0.0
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


def ray_fractions(starts: np.ndarray, ends: np.ndarray, shape: tuple[int, ...]) -> sparse.csr_array:
    """The fraction `[ray, cell]` of each ray's length that lies in each cell.

    `starts` and `ends` are measured in cells, in the order of the array's axes. A ray is cut
    wherever it crosses an edge, and each piece goes to the cell that holds its midpoint.
    """
    cells, fractions = [], []
    for start, end in zip(starts, ends, strict=True):
        crossings = [
            (np.arange(np.floor(min(a, b)) + 1, max(a, b)) - a) / (b - a)
            for a, b in zip(start, end, strict=True)
            if a != b
        ]
        cuts = np.sort(np.concatenate([[0.0], *crossings]))
        cuts = np.append(cuts[np.diff(cuts, prepend=-1.0) > _SLIVER], 1.0)
        middles = (cuts[1:] + cuts[:-1]) / 2
        cells.append(cell_index(shape, start + middles[:, None] * (end - start)))
        fractions.append(np.diff(cuts))
    rays = np.repeat(np.arange(len(starts)), [len(pieces) for pieces in cells])
    entries = (np.concatenate(fractions), (rays, np.concatenate(cells)))
    return sparse.csr_array(entries, shape=(len(starts), int(np.prod(shape))))
