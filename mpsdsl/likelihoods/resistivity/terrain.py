"""The surface of the ground, and the electrodes' depths below it.

Inactive cells above the highest active one of their column are air. Other inactive cells, like the
ground beyond the grid, continue the nearest active cell.
"""

import numpy as np
from scipy import interpolate, ndimage, spatial

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError, warn
from mpsdsl.core.grids.grid import Grid, bounds, cell_sizes

from .survey import highest

# In cells: the steps between columns are smoothed over the first. Within the second of an
# electrode on the surface, even those ripples would show, so the electrodes alone shape it.
_SMOOTHING, _CLEAR = 2.0, 4.0


class Terrain:
    """Positions are measured from the grid's corner, in the order of the array's axes.

    Attributes:
        cells: `[layer, ...]`: the flat index of the cell that many layers below the surface.
        electrodes: with the depth in place of the elevation.
        slope: the steepest of the surface.
    """

    def __init__(self, grid: Grid, active: np.ndarray | None, electrodes: np.ndarray) -> None:
        active = np.ones(grid.shape, bool) if active is None else active
        self.sizes = sizes = cell_sizes(grid)[::-1]
        tops = (len(active) - active[::-1].argmax(axis=0))[*_nearest(active.any(axis=0))]
        rows = np.maximum(tops - 1 - np.indices((tops.max(), *tops.shape))[0], 0)
        numbers = np.arange(grid.size).reshape(grid.shape)[*_nearest(active)]
        self.cells = np.take_along_axis(numbers, rows, axis=0)
        smooth = ndimage.gaussian_filter(tops * sizes[0], _SMOOTHING, mode="nearest")
        self.slope = ndimage.morphological_gradient(smooth, 2).max() / sizes[1:].min()
        self._surface = lambda places: self._at(smooth, places)

        positions = (electrodes - bounds(grid)[0])[:, ::-1]
        heights, places, top = positions[:, 0], positions[:, 1:], highest(electrodes)
        above = heights - self.height(places)
        # Cells tell the surface only this closely, so it is led through the electrodes near it.
        slack = self._at(sizes[0] * (1 + ndimage.morphological_gradient(tops, 3) / 2), places)
        if (bad := np.flatnonzero(above > slack)).size:
            raise InputError(
                f"the electrodes at {checks.listing(map(tuple, electrodes[bad].tolist()))} lie in "
                "the air, above the highest active cell; check active= against their elevations"
            )
        if tops.min() < len(active) and (near := top[(above > -slack)[top]]).size:
            columns, known = np.argwhere(tops) + 0.5, places[near]
            far = columns[spatial.KDTree(known / sizes[1:]).query(columns)[0] > _CLEAR] * sizes[1:]
            levels = self.height(far) + _through(known, above[near])(far)
            self._surface = _through(np.r_[known, far], np.r_[heights[near], levels])
        depths = np.maximum(self.height(places) - heights, 0)
        self.electrodes = np.c_[depths, places]
        if len(top) == len(places) and np.median(depths) > sizes[0] / 2:
            warn(
                f"the electrodes count as buried, since most lie {np.median(depths):.3g} or more "
                "below the top of the active cells. If they stand on the surface, end the grid "
                "there, and give topography as active=survey.ground(grid)."
            )

    def _at(self, columns: np.ndarray, places: np.ndarray) -> np.ndarray:
        position = (places / self.sizes[1:] - 0.5).T
        return ndimage.map_coordinates(columns, position, order=1, mode="nearest")

    def height(self, places: np.ndarray) -> np.ndarray:
        """Of the surface, which is level beyond the grid."""
        return self._surface(places.clip(0, self.sizes[1:] * self.cells.shape[1:]))


def _through(places: np.ndarray, heights: np.ndarray) -> interpolate.RBFInterpolator:
    """On a section, this is straight between the places and level beyond them."""
    return interpolate.RBFInterpolator(places, heights, kernel="linear")


def _nearest(present: np.ndarray | np.bool) -> np.ndarray:
    """For each entry, the indices of the nearest one that is true."""
    return ndimage.distance_transform_edt(~present, return_distances=False, return_indices=True)
