"""Turn and enlarge training images.

An offset in the training image becomes `R S offset` on the grid. S multiplies each axis by its
scale. R turns y towards z by the plunge, then x towards z by the dip, then x towards y by the
azimuth. The angles hold in world coordinates, so they allow for cells that are not square.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError, warn
from mpsdsl.core.grids.grid import Grid, cell_sizes
from mpsdsl.core.grids.image import GAP, Image, check_shape

# Beyond this factor either way, a scale is more likely a cell size or a percentage.
_MOST_SCALE = 20.0
# Cell sizes that agree to within this fraction count as equal.
_SAME_SIZE = 0.02


def transform_maps(angle: Any, scale: Any, grid: Grid) -> list[np.ndarray]:
    """The three angles in degrees, then the log of the scale of x, y and z; each one or a map."""
    angles = _components("angle", 0 if angle is None else angle, grid, 3 if grid.ndim == 3 else 1)
    scales = _components("scale", 1 if scale is None else scale, grid, grid.ndim)
    for factor in scales:
        low, high = np.nanmin(factor), np.nanmax(factor)
        if low < 1 / _MOST_SCALE or high > _MOST_SCALE:
            raise InputError(
                f"scale must lie between {1 / _MOST_SCALE:g} and {_MOST_SCALE:g}, where 2 makes "
                f"bodies twice as large; got {low if low < 1 / _MOST_SCALE else high:g}"
            )
    logs, zero = [np.log(factor) for factor in scales], np.zeros(())
    logs = [*logs * (grid.ndim // len(logs)), zero][:3]
    return [*map(_unwrapped, [*angles, zero, zero][:3]), *logs]


def _components(name: str, given: Any, grid: Grid, count: int) -> list[np.ndarray]:
    """One number or map, or `count` of them."""
    listed = isinstance(given, tuple | list) or np.ndim(given) in (1, grid.ndim + 1)
    several = listed and len(given) == count and all(np.ndim(x) != grid.ndim - 1 for x in given)
    parts = [checks.floats(name, getattr(x, "values", x)) for x in (given if several else [given])]
    for part in parts:
        if part.ndim not in (0, grid.ndim):
            forms = {"angle": "(azimuth, dip, plunge)", "scale": "one of those for each axis"}
            raise InputError(
                f"{name} must be a number or a map of shape {grid.shape}"
                + f", or {forms[name]}" * (count > 1)
                + f"; got shape {part.shape}"
            )
        if part.ndim:
            check_shape(name, part, grid)
        if np.isinf(part).any() or np.isnan(part).all():
            raise InputError(f"{name} must be finite")
    return parts


def _unwrapped(degrees: np.ndarray) -> np.ndarray:
    """The same directions within the narrowest range, so that 359° lies beside 1°."""
    around = np.unique(degrees[~np.isnan(degrees)] % 360)
    start = around[(np.diff(around, append=around[0] + 360).argmax() + 1) % len(around)]
    return np.asarray(start + (degrees % 360 - start) % 360)


def matrix_of(transform: np.ndarray, grid: Grid) -> np.ndarray:
    """In cells and on (z, y, x), for one value of each of `transform_maps`."""
    turn = np.eye(3)
    for degrees, (start, end) in zip(transform[:3], ((0, 1), (0, 2), (1, 2)), strict=True):
        one, cos, sin = np.eye(3), np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        one[np.ix_((start, end), (start, end))] = [[cos, -sin], [sin, cos]]
        turn = turn @ one
    sizes = np.array([grid.dx, grid.dy, grid.dz])
    return (turn * sizes / sizes[:, None] * np.exp(transform[3:]))[::-1, ::-1].round(12)


class Resampling:
    """From a volume of `shape` to the box around its image under `matrix`.

    A box of more than `most_cells` is cut down about its middle.

    Attributes:
        extent: the sides of a large box that lies wholly within the turned volume.
    """

    def __init__(self, shape: tuple[int, ...], matrix: np.ndarray, most_cells: float) -> None:
        own, self.inverse = np.array(shape), np.linalg.inv(matrix)
        box = np.maximum(np.ceil(np.abs(matrix) @ own - 1e-6), 1)
        while box.prod() > most_cells:
            box[box.argmax()] = np.floor(0.95 * box.max())
        self.shape = tuple(box.astype(int).tolist())
        self.offset = (own - 1) / 2 - self.inverse @ (box - 1) / 2
        checks.fits_memory("the turned training image", 16 * int(box.prod()), "lower scale=")
        self.extent = np.ones(3, int)
        for axis in np.tile(np.arange(3), 120):
            wider = self.extent.copy()
            wider[axis] = min(np.ceil(1.05 * wider[axis]), box[axis])
            if np.all(np.abs(self.inverse) @ (wider - 1) <= own - 1 + 1e-6):
                self.extent = wider

    def _sampled(self, values: np.ndarray, order: int, mode: str, fill: int = 0) -> np.ndarray:
        from scipy import ndimage

        flat = int(len(values) == self.shape[0] == 1)  # a plane takes half the time of a volume
        place = self.inverse[flat:, flat:], self.offset[flat:], self.shape[flat:]
        array = values.reshape(values.shape[flat:])
        return ndimage.affine_transform(array, *place, None, order, mode, fill).reshape(self.shape)

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """Of bytes, with GAP outside the volume."""
        return self._sampled(values, 0, "grid-constant", GAP)

    def labels(self, codes: np.ndarray) -> np.ndarray:
        """Each cell takes the code that weighs most around it, so that edges stay smooth."""
        nearest = self.nearest(codes)
        best, highest = nearest.copy(), np.zeros(self.shape, np.float32)
        for code in np.flatnonzero(np.bincount(codes.ravel())[:GAP]):
            weight = self._sampled((codes == code).astype(np.float32), 1, "nearest")
            weight += np.float32(0.01) * (nearest == code)  # settles ties
            np.putmask(best, weight > highest, code)
            highest = np.maximum(highest, weight)
        return np.where(nearest == GAP, nearest, best)


def warn_of_cell_sizes(images: Sequence[Image], grid: Grid) -> None:
    """Cells of size 1 are the default, so they count as not stated."""
    here = cell_sizes(grid)
    for there in (cell_sizes(x.grid) for x in images if x.grid.ndim == grid.ndim):
        ratios = there / here
        if np.any(here != 1) and np.any(there != 1) and np.abs(ratios - 1).max() > _SAME_SIZE:
            sizes = (" × ".join(f"{size:g}" for size in x) for x in (there, here))
            factors = [f"{ratio:.3g}" for ratio in ratios]
            scale = factors[0] if len(set(factors)) == 1 else f"({', '.join(factors)})"
            return warn(
                "The cell sizes differ: {} in the training image and {} in the grid. ".format(
                    *sizes
                )
                + f"Pass scale={scale} to keep the bodies' true size, or scale=1 to let a cell "
                "stand for a cell."
            )
