"""Lay a map that has a position of its own on the user's grid."""

import numpy as np

from mpsdsl.core.grids.grid import EDGE_TOLERANCE, Grid, bounds, cell_sizes

from .source import Source


def cells_under(source: Source, own: Grid, wanted: Grid) -> tuple[np.ndarray, ...] | None:
    """The index of the map's cell at the centre of each wanted one; None to match cells in order.

    The nearest value is taken, since a mean of angles or of labels would be wrong.
    """
    if own.ndim != wanted.ndim or not _is_placed(own):
        return None
    if not _is_placed(wanted) and own.shape == wanted.shape:
        source.warn(
            f"it covers {_extent(own)}, but the grid has no position, so their cells were matched "
            "in order; give the grid its corner and its cell size"
        )
        return None
    if own.crs and wanted.crs and own.crs != wanted.crs:
        raise source.error(f"it is in EPSG:{own.crs} and the grid in EPSG:{wanted.crs}; warp it")
    indices = []
    for axis, count in enumerate(wanted.shape[::-1]):
        centres = bounds(wanted)[0][axis] + (np.arange(count) + 0.5) * cell_sizes(wanted)[axis]
        position = (centres - bounds(own)[0][axis]) / cell_sizes(own)[axis]
        side = own.shape[::-1][axis]
        if position[0] < -EDGE_TOLERANCE or position[-1] > side + EDGE_TOLERANCE:
            raise source.error(
                f"it covers {_extent(own)}, which leaves out some of the grid, at "
                f"{_extent(wanted)}; mend one, or leave out grid= to take its cells as they stand"
            )
        indices.append(np.floor(position + EDGE_TOLERANCE).astype(int).clip(0, side - 1))
    return np.ix_(*indices[::-1])


def _is_placed(grid: Grid) -> bool:
    """Cells of size 1 from the origin are the default, so they count as no position."""
    return bool(bounds(grid)[0].any() or np.any(cell_sizes(grid) != 1))


def _extent(grid: Grid) -> str:
    ends = zip("xyz", *bounds(grid), strict=False)
    return ", ".join(f"{axis} {near:.12g} to {far:.12g}" for axis, near, far in ends)
