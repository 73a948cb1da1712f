"""Read images of categories from any of the formats."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.atomic import PathLike
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, size_text
from mpsdsl.core.grids.image import Image, categories_of
from mpsdsl.io.text.names import are_numbered, choose_variable
from mpsdsl.io.text.table import geoeas_header, read_table

from . import detect, levels
from .formats.binary_grids import npy, sgems, vtk
from .formats.pictures import pillow, pixels, tiff
from .formats.text_grids import gslib, keyed, sheet
from .opening import opened
from .raster import Raster, with_gaps
from .source import LIMIT, Source

_ALL = object()


def read_image(
    path: PathLike,
    *,
    grid: Grid | None = None,
    variable: str | int | None = None,
    realization: int | None = None,
    threshold: float | None = None,
    bins: int | ArrayLike | None = None,
    categories: Sequence[int] | None = None,
    missing: ArrayLike | None = None,
    decimal: Literal[".", ","] | None = None,
    member: str | None = None,
    limit: int = LIMIT,
) -> Image:
    """Read an image of categories. The format is told from the content.

    It may be GSLIB (Geo-EAS), geone text, SGeMS binary, ESRI ASCII, legacy VTK, PNG, PGM, TIFF,
    .npy or CSV, also in a zip or gzip archive; or a folder or zip of numbered slices. An image of
    one layer is 2D.

    Args:
        grid: for a file that does not give its size, or in place of the geometry that it gives.
        variable: the name or index of the one to read, if the file has several.
        realization: which image to read, from 0, if the file has several.
        threshold: values below it become 0, and the others 1.
        bins: rising edges, where a value's label is the number of edges that it reaches; or a
            number of classes of equal width.
        categories: the labels, if they are so many that they would be taken for grey levels.
        missing: the value or values that mark gaps, in place of the usual codes such as −999.
        decimal: the decimal mark, for a text file that leaves it in doubt.
        member: the file to read in an archive that holds several.
        limit: the most values that a header may claim, and the most bytes to unpack.

    Examples:
        >>> mps.write_image("channels.gslib", mps.datasets.channels())
        >>> mps.read_image("channels.gslib")
        Image(Grid(nx=250, ny=250), categories=(0, 1))
    """
    if realization is not None:
        realization = checks.whole("realization", realization, least=0)
    return _read(
        path,
        realization,
        grid,
        variable,
        threshold,
        bins,
        categories,
        missing,
        decimal,
        member,
        limit,
    )[0]


def read_realizations(path: PathLike, **options: Any) -> list[Image]:
    """Every image in a file, with the same categories. Takes the options of `read_image`."""
    images = _read(path, _ALL, **options)
    shared = categories_of(images)
    return [
        i if i.categories == shared else Image(i.values, i.grid, categories=shared) for i in images
    ]


def _read(
    path: PathLike,
    realization: Any,
    grid: Grid | None = None,
    variable: str | int | None = None,
    threshold: float | None = None,
    bins: int | ArrayLike | None = None,
    categories: Sequence[int] | None = None,
    missing: ArrayLike | None = None,
    decimal: str | None = None,
    member: str | None = None,
    limit: int = LIMIT,
) -> list[Image]:
    if grid is not None:
        checks.instance("grid", grid, Grid, "Grid(nx=84, ny=84)")
    if categories is not None:
        categories = checks.labels("categories", categories)
    edges = levels.check_bins(threshold, bins)
    codes = None if missing is None else checks.floats("missing", missing).ravel().tolist()
    with opened(path, member, limit, decimal) as sources:
        raster = _raster(sources, grid)
        source = sources[0] if len(sources) == 1 else Source(str(path), b"")
        if edges is not None and raster.brightness:
            raster = dataclasses.replace(raster, variables=[raster.brightness()])
        grid = _grid(source, raster, grid, one_of_several=isinstance(realization, int))
        values = _choose(source, raster, grid, variable, realization)
        values = with_gaps(_native(values), raster.missing if codes is None else codes)
        if edges is not None:
            values = levels.classify(source, values, edges)
        elif categories is None and codes is None:
            categories = raster.categories
        try:
            images = [Image(one, grid, categories=categories) for one in values]
        except InputError as error:
            raise source.error(str(error)) from None
        if raster.picture and edges is None and categories is None:
            levels.check_crisp(source, values, categories_of(images), bool(raster.brightness))
        return images


def _raster(sources: list[Source], given: Grid | None) -> Raster:
    source, name = sources[0], detect.expect(sources, "image")
    if name in detect.PICTURES:
        slices = [_picture(source)]
        source.check_claim(slices[0].values.size * len(sources))
        slices += map(_picture, sources[1:])
        return pixels.to_raster(source, pixels.stack(sources, slices) if slices[1:] else slices[0])
    if name == "NumPy":
        return npy.read(source, given)
    readers = {
        "SGeMS binary grid": sgems.read,
        "VTK": vtk.read,
        "ESRI ASCII": keyed.read_esri,
        "geone text": keyed.read_geone,
    }
    if name in readers:
        return readers[name](source)
    header = geoeas_header(source)
    return gslib.read(header, given) if header else sheet.from_table(read_table(source), given)


def _picture(source: Source) -> pixels.Pixels:
    name = detect.dialect(source)
    if name not in detect.PICTURES:
        raise source.error("it is no picture, so it cannot be a slice of a stack")
    return tiff.read(source) if name == "TIFF" else pillow.read(source, name)


def _grid(source: Source, raster: Raster, given: Grid | None, *, one_of_several: bool) -> Grid:
    """The user's grid must have the file's size, but a section may be given as a 2D grid."""
    own = raster.grid
    layer = dataclasses.replace(own, nz=None) if raster.stacked else own
    if given is None:
        return layer if one_of_several else own
    sides = [[n for n in grid.shape if n > 1] for grid in (given, own, layer)]
    if sides[0] not in sides[1:]:
        raise source.error(f"it has {size_text(own.shape)}, which disagrees with grid={given}")
    return given


def _choose(
    source: Source, raster: Raster, grid: Grid, variable: str | int | None, realization: Any
) -> np.ndarray:
    """`[image, *grid.shape]`. Realizations follow one another, or stand in numbered columns."""
    columns = len(raster.names) > 1 and raster.variables[0].size == grid.size
    if columns and variable is None and realization is not None and are_numbered(raster.names):
        images: Any = [column.reshape(grid.shape) for column in raster.variables]
    else:
        column = raster.variables[choose_variable(source, raster.names, variable)]
        images = column.reshape(-1, *grid.shape)
    if realization is _ALL:
        return np.asarray(images)
    if (realization or 0) >= len(images) or (realization is None and len(images) > 1):
        raise source.error(
            f"it holds {len(images)} image{'s' * (len(images) > 1)} of {size_text(grid.shape)}; "
            f"choose one with realization=, from 0 to {len(images) - 1}"
        )
    return images[realization or 0][None]


def _native(values: np.ndarray) -> np.ndarray:
    """In the machine's byte order, and in a type that can be compared with the missing codes."""
    if values.dtype.kind == "b":
        return values.astype(np.uint8)
    if values.dtype.kind == "f":
        # A damaged file may hold signalling NaNs, which warn at every use.
        with np.errstate(invalid="ignore"):
            values = values.astype(np.promote_types(values.dtype, np.float32))
            values[np.isnan(values)] = np.nan
    return values.astype(values.dtype.newbyteorder("="), copy=False)
