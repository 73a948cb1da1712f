"""Turn and enlarge training images.

An offset in the training image becomes `R S offset` on the grid. S multiplies each axis by its
scale. R turns y towards z by the plunge, then x towards z by the dip, then x towards y by the
azimuth. The angles hold in world coordinates, so they allow for cells that are not square.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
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


def matrix_of(transform: np.ndarray, grid: Grid | None = None) -> np.ndarray:
    """In cells and on (z, y, x), for values `[..., map]` of `transform_maps`.

    Without a `grid`, the cells are cubes.
    """
    turn = np.eye(3)
    for number, (start, end) in enumerate(((0, 1), (0, 2), (1, 2))):
        radians = np.radians(transform[..., number])
        one = np.tile(np.eye(3), (*radians.shape, 1, 1))
        one[..., start, start] = one[..., end, end] = np.cos(radians)
        one[..., end, start], one[..., start, end] = np.sin(radians), -np.sin(radians)
        turn = turn @ one
    sizes = np.array([grid.dx, grid.dy, grid.dz]) if grid else np.ones(3)
    scales = np.exp(transform[..., None, 3:])
    return (turn * sizes / sizes[:, None] * scales)[..., ::-1, ::-1].round(12)


def turns_of(angle: Any, scale: Any, grid: Grid, most: int = 8) -> np.ndarray:
    """The matrices of a few cells, which stand for all."""
    maps = np.reshape(np.broadcast_arrays(*transform_maps(angle, scale, grid)), (6, -1)).T
    some = np.random.default_rng(0).choice(maps[~np.isnan(maps).any(axis=1)], most)
    return matrix_of(some if np.ptp(some, axis=0).any() else some[:1], grid)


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


def true_scale(images: Sequence[Image], grid: Grid) -> tuple[float, ...] | None:
    """The scale that keeps the bodies' size in world units; None if a cell stands for a cell.

    Cells of size 1 are the default, so they count as not stated.
    """
    here = cell_sizes(grid)
    stated = [
        x for x in (cell_sizes(x.grid) for x in images) if len(x) == len(here) and any(x != 1)
    ]
    if np.all(here == 1) or np.all(
        np.abs(np.reshape(stated, (-1, len(here))) / here - 1) <= _SAME_SIZE
    ):
        return None
    ratios = stated[0] / here
    if np.abs(np.log(ratios)).max() > np.log(_MOST_SCALE) or not np.allclose(
        stated, stated[0], _SAME_SIZE
    ):
        *there, own = dict.fromkeys(" × ".join(f"{size:g}" for size in x) for x in (*stated, here))
        raise InputError(
            f"the cell sizes differ too much to keep the bodies' true size: {' and '.join(there)} "
            f"in the training images and {own} in the grid. Check their units, or pass scale=1 to "
            "let a cell stand for a cell"
        )
    return tuple(ratios.tolist())
