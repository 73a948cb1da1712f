"""Where a picture lies on the map: GeoTIFF's tags, or a world file beside the picture."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core.grids.grid import Grid
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation, units

from .pixels import Pixels

# The tags that place a page: the size of a pixel, a point to tie it to, or a matrix for both.
_PIXEL_SCALE, _TIEPOINTS, _TRANSFORMATION = PLACING_TAGS = 33550, 33922, 34264
# The tag that holds the keys below.
_KEYS = 34735
_MODEL_KEY = 1024  # 1 for a projection, and 2 for longitude and latitude
_RASTER_KEY = 1025  # 1 if a pixel is an area
_GEOGRAPHIC_KEY = 2048  # an EPSG code
_PROJECTED_KEY = 3072  # an EPSG code
# A picture counts as unturned if the turn moves no pixel by more than this fraction of one.
_SKEW = 0.01


class Affine(NamedTuple):
    """The corner of the pixel in `column` and `row` is at `origin + steps @ (column, row)`."""

    steps: np.ndarray
    origin: np.ndarray
    crs: int | None = None
    unit: str | None = None


def from_dataset(source: Source, dataset: Any) -> Affine | None:
    """From a GeoTIFF that rasterio has opened."""
    if dataset.gcps[0]:
        source.warn("it is placed only by control points, so its cells are given size 1")
        return None
    matrix, crs = np.reshape(dataset.transform, (3, 3)), dataset.crs
    unit = units.spelled(crs.linear_units) if crs and crs.is_projected else None
    return Affine(matrix[:2, :2], matrix[:2, 2], crs.to_epsg() if crs else None, unit)


def from_world_file(source: Source) -> Affine | None:
    """From the six lines of `a.tfw`, `a.tifw` or `a.wld`, for a picture called `a.tif`."""
    path = Path(source.name).expanduser()
    suffix = path.suffix.lower()
    for ending in (f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w", ".wld") if suffix else ():
        for world in (path.with_suffix(ending), path.with_suffix(ending.upper())):
            if world.is_file():
                with source.decoding(f"a picture with the world file {world.name}"):
                    words = Source(str(world), world.read_bytes()).text.split()
                    numbers = np.array([*map(notation.loose_number, words)], float).reshape(3, 2)
                # The last two numbers are the centre of the first pixel.
                return Affine(numbers[:2].T, numbers[2] - numbers[:2].sum(axis=0) / 2)
    return None


def placed(source: Source, pixels: Pixels, affine: Affine, *, lenient: bool) -> Pixels:
    """The picture with its position, flipped so that x and y grow with the index.

    Args:
        lenient: whether the user gives a grid, in which case the picture may be turned.
    """
    counts, steps = np.array(pixels.values.shape[:-3:-1]), np.diag(affine.steps)
    if not np.all(np.abs(np.append(affine.steps, affine.origin)) < 1e21):
        raise source.error("its position on the map is damaged")
    skews = np.abs([affine.steps[0, 1], affine.steps[1, 0]]) * counts[::-1]
    turned = np.any(skews >= _SKEW * np.abs(steps))
    if turned and not lenient:
        raise source.error(
            "it is turned against the map's axes; warp it to north-up, or pass grid= to read it "
            "along its own axes"
        )
    order: Any = (..., *(slice(None, None, -1 if step < 0 else 1) for step in steps[::-1]))
    corner = np.minimum(affine.origin, affine.origin + steps * counts)
    place = dict(
        zip(("dx", "dy", "x0", "y0"), np.append(np.abs(steps), corner).tolist(), strict=True)
    )
    place |= {key: x for key, x in (("crs", affine.crs), ("unit", affine.unit)) if x}
    return dataclasses.replace(
        pixels,
        values=pixels.values[order],
        gaps=None if pixels.gaps is None else pixels.gaps[order],
        geometry=pixels.geometry if turned else pixels.geometry | place,
    )


def tags(grid: Grid, *, north_up: bool) -> list[tuple[Any, ...]]:
    """The tags that place a page whose first row is the northern one, or else the southern."""
    keys = {_RASTER_KEY: 1}
    if (epsg := grid.crs) is not None:
        # EPSG numbers most systems of longitude and latitude in this range.
        geographic = 4000 <= epsg < 5000 and max(abs(grid.x0) / 2, abs(grid.y0)) <= 180
        keys |= {
            _MODEL_KEY: 1 + geographic,
            _GEOGRAPHIC_KEY if geographic else _PROJECTED_KEY: epsg,
        }
    directory = [1, 1, 0, len(keys), *(x for key in sorted(keys) for x in (key, 0, 1, keys[key]))]
    numbers: dict[int, Any] = {
        _TRANSFORMATION: [grid.dx, 0, 0, grid.x0, 0, grid.dy, 0, grid.y0, *[0] * 7, 1]
    }
    if north_up:
        top = grid.y0 + grid.ny * grid.dy
        numbers = {_PIXEL_SCALE: [grid.dx, grid.dy, 0], _TIEPOINTS: [0, 0, 0, grid.x0, top, 0]}
    entries = [(code, "d", len(values), values, False) for code, values in numbers.items()]
    return [*entries, (_KEYS, "H", len(directory), directory, False)]
