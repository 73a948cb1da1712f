"""Read images of categories from any of the formats."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from mpsdsl.core import checks
from mpsdsl.core.atomic import PathLike
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.grid import EDGE_TOLERANCE, Grid, bounds, cell_sizes, size_text
from mpsdsl.core.grids.image import Image, categories_of, check_labels

from . import detect, levels
from .formats import grdecl, gslib, headed, npy, pillow, pixels, raw, sgems, sheet, tiff, vtk
from .opening import opened
from .raster import Raster, with_gaps
from .source import LIMIT, Source
from .text.headers import geoeas_header, read_table
from .text.kinds import are_numbered
from .text.names import choose_variable, read_legend

_ALL = object()
_SELF_DESCRIBED = {
    "SGeMS binary grid": sgems.read,
    "ESRI ASCII": headed.read_esri,
    "Surfer ASCII": headed.read_surfer,
    "geone text": headed.read_geone,
    "GslibIO.jl": headed.read_julia,
}
_MAY_NEED_GRID: dict[str, Any] = {"NumPy": npy.read, "raw": raw.read, "GRDECL": grdecl.read}


def read_image(
    path: PathLike,
    *,
    grid: Grid | None = None,
    variable: str | int | None = None,
    realization: int | None = None,
    threshold: float | None = None,
    bins: int | ArrayLike | None = None,
    categories: Sequence[int] | None = None,
    names: facies.GivenNames | None = None,
    missing: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
    decimal: Literal[".", ","] | None = None,
    member: str | None = None,
    limit: int = LIMIT,
) -> Image:
    """Read an image of categories. The format is told from the content.

    It may be GSLIB (Geo-EAS), geone text, SGeMS binary, ESRI ASCII, Surfer ASCII, GRDECL, legacy
    VTK, PNG, PGM, TIFF, GeoTIFF, .npy, raw or CSV, also in a zip or gzip archive; or a folder or
    zip of numbered slices. An image of one layer is 2D.

    - **GSLIB.** The title is `nx ny nz`, `name (NXxNYxNZ)`, or `nx ny nz dx dy dz x0 y0 z0` with
      the corner as origin. Or the count of variables is followed by `nx ny nz xmn ymn zmn xsiz ysiz
      zsiz`, with the first cell's centre as origin. Or, as GslibIO.jl writes it, the size, the
      corner and the cell size have a line each. Otherwise pass `grid`.
    - **geone.** `NX`, `SX`, `OX` and so on stand in `#` lines, with the corner as origin. Any
      `SORTING` is read.
    - **SGeMS binary.** Cartesian grids of format version 100, whose origin is the first cell's
      centre.
    - **ESRI ASCII.** It has `XLLCORNER` or `XLLCENTER`, and `CELLSIZE` or `DX` and `DY`. Notes
      around the values are skipped.
    - **GRDECL.** The grid comes from `COORD` and `ZCORN`, or from `DX`, `DY`, `DZ` and `TOPS`, and
      is placed by `MAPAXES` in `MAPUNITS`. A turned or folded grid needs `grid`, and so do
      properties without their geometry. Edits such as `EQUALS` are refused, and `INCLUDE` is not
      followed.
    - **VTK.** Cell data are read if there are any, and otherwise each point is a cell's centre;
      `variable` reaches both. Hidden cells are gaps.
    - **TIFF.** Rows are as stored, whatever the `Orientation` tag says. Pages are z, and so are the
      samples of a grey page, as MATLAB saves a volume. ImageJ's calibration gives the cell size and
      the values.
    - **GeoTIFF.** Named bands are variables, and their scale and offset apply. A turned one needs
      `grid`.
    - **Raw.** The type follows from the file's size and its values, or from `dtype`.
    - **Slices.** The last number in their names counts z, and a gap in those numbers is an error.
    - **Tables.** A matrix has row 0 first. A column of cells has x fastest, and needs `grid`.
      Columns of the cells' centres may come in any order. The notations are those of `read_points`.

    Realizations follow one another, stand in columns whose names differ only in a number, or are
    the layers of a 3D array or stack. A section with `nx` or `ny` of 1 stays 3D, in its plane. A
    .npy file is never unpickled.

    A picture's labels are its grey levels if it has only greys, or else the indices into its
    palette, or else 0, 1, 2 and so on in rising order of (red, green, blue). `threshold` and `bins`
    apply to the brightness, from 0 to 255. Without them an image is refused if it has fractions or
    more than 64 levels, or looks anti-aliased.

    NaN, empty cells, `NA`, transparent pixels and values beyond ±1e21 are always gaps. So, unless
    `missing` replaces them, are the code that an ESRI or GeoTIFF file declares, and otherwise
    −9966699, −997799, −9999999, −9999, −999, −999.25, −9999.25, −999.99 and −9999.99. TIFF, .npy
    and raw files keep −999, which is air in a CT scan.

    The facies' names come from a legend such as `0=shale, 1=sand` in a GSLIB or CSV header or a
    GRDECL comment, or from a file that `write_image` wrote. Cells that hold words are numbered from
    0 in alphabetical order, unless `names` gives their labels.

    Args:
        grid: for a file that does not give its size, or in place of the geometry that it gives.
        variable: the name or index of the one to read, if the file has several.
        realization: which image to read, from 0, if the file has several.
        threshold: values below it become 0, and the others 1.
        bins: rising edges, where a value's label is the number of edges that it reaches; or a
            number of classes of equal width.
        categories: the labels, if they are so many that they would be taken for grey levels.
        names: `{label: name}` or a name for each label, in place of any that the file gives.
        missing: the value or values that mark gaps, in place of the usual codes such as −999.
        dtype: the type of the values of a raw volume, such as "uint16" or ">f4".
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
    chosen = (grid, variable, threshold, bins, categories, names, missing, dtype)
    return read_realizations(path, realization, *chosen, decimal, member, limit)[0]


def read_map(
    path: PathLike,
    *,
    grid: Grid | None = None,
    variable: str | int | None = None,
    missing: ArrayLike | None = None,
    decimal: Literal[".", ","] | None = None,
    member: str | None = None,
    limit: int = LIMIT,
) -> np.ndarray:
    """Read a map of any numbers, such as angles or probabilities, with NaN in its gaps.

    The formats and the options are those of `read_image`. If both the file and `grid` have a
    position, each cell of the grid takes the value that the map has at its centre.

    A map that does not cover that grid is refused.

    Examples:
        >>> np.save("angles.npy", np.full((2, 3), 22.5))
        >>> mps.read_map("angles.npy").tolist()
        [[22.5, 22.5, 22.5], [22.5, 22.5, 22.5]]
    """
    with opened(path, member, limit, decimal) as sources:
        raster, variable = _raster(sources, grid, variable, None, movable=True)
        source = sources[0] if len(sources) == 1 else Source(str(path), b"")
        if raster.brightness:
            raise source.error("it is a picture in colour; a map needs one number for each cell")
        cells = None if grid is None else _cells_under(source, raster.grid, grid)
        own = _grid(source, raster, grid if cells is None else None, one_of_several=False)
        values = _choose(source, raster, own, variable, _ALL)[1]
        if values.dtype.kind == "U" or len(values) > 1:
            raise source.error("it holds names or several images; a map has one number a cell")
        values = with_gaps(_native(values), raster.gap_codes(missing))[0] * 1.0
        return values if cells is None else values[cells]


def read_realizations(
    path: PathLike,
    realization: Any = _ALL,
    grid: Grid | None = None,
    variable: str | int | None = None,
    threshold: float | None = None,
    bins: int | ArrayLike | None = None,
    categories: Sequence[int] | None = None,
    names: facies.GivenNames | None = None,
    missing: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
    decimal: str | None = None,
    member: str | None = None,
    limit: int = LIMIT,
) -> list[Image]:
    """Every image in a file, with the same categories, under the options of `read_image`."""
    if categories is not None:
        categories = checks.labels("categories", categories)
    edges = levels.check_bins(threshold, bins)
    with opened(path, member, limit, decimal) as sources:
        raster, variable = _raster(sources, grid, variable, dtype, movable=False)
        source = sources[0] if len(sources) == 1 else Source(str(path), b"")
        if edges is not None and raster.brightness:
            raster = dataclasses.replace(raster, variables=[raster.brightness()])
        grid = _grid(source, raster, grid, one_of_several=isinstance(realization, int))
        title, values = _choose(source, raster, grid, variable, realization)
        if values.dtype.kind == "U":
            if edges is not None:
                raise source.error("its facies are names, so leave out threshold= and bins=")
            names = facies.checked(names, categories) or facies.numbered(np.unique(values).tolist())
            values = facies.from_words(source.name, values, names)
        values = with_gaps(_native(values), raster.gap_codes(missing))
        if edges is not None:
            values = levels.classify(source, values, edges)
        elif categories is None and missing is None:
            categories = raster.categories
        try:
            images = [Image(one, grid, categories=categories) for one in values]
            shared = categories_of(images)
            check_labels("the file", (), shared)
            known = facies.of_categories(facies.checked(names, shared), shared)
        except InputError as error:
            raise source.error(str(error)) from None
        if raster.picture and edges is None and categories is None:
            levels.check_crisp(source, values, shared, bool(raster.brightness))
        if names is None and edges is None:
            known = read_legend([title, *raster.legends], shared)
        for image in images:
            image.categories, image.names = shared, {k: known[k] for k in shared if k in known}
        return images


def _raster(
    sources: list[Source], given: Grid | None, variable: Any, dtype: Any, *, movable: bool
) -> tuple[Raster, str | int | None]:
    """The file's contents, and the `variable` that is still to be chosen among them.

    Args:
        movable: whether cells that are listed by their coordinates may have a grid of their own.
    """
    source = sources[0]
    if given is not None:
        checks.instance("grid", given, Grid, "Grid(nx=84, ny=84)")
    if dtype is not None:  # then it is raw, whatever its first bytes happen to look like
        source.refuse_decimal()
        if given is None and (name := detect.dialect(source)) != "raw":
            raise source.error(f"its format is {name}, and dtype= is for raw volumes; leave it out")
        return raw.read(source, given, raw.checked_type(dtype)), variable
    name = detect.expect(sources, "image", given)
    if name == "VTK":
        # Its arrays on cells and on points have different grids, so the choice comes first.
        return vtk.read(source, variable), None
    if name in _SELF_DESCRIBED:
        return _SELF_DESCRIBED[name](source), variable
    if name in _MAY_NEED_GRID:
        return _MAY_NEED_GRID[name](source, given), variable
    if name in detect.PICTURES:
        return _pictures(sources, given), variable
    if header := geoeas_header(source):
        return gslib.read(header, given, movable), variable
    return sheet.from_table(read_table(source), given, movable), variable


def _pictures(sources: list[Source], given: Grid | None) -> Raster:
    slices = [_picture(sources[0], given)]
    sources[0].check_claim(slices[0].values.size * len(sources))
    slices += (_picture(source, given) for source in sources[1:])
    return pixels.to_raster(sources[0], pixels.stack(sources, slices) if slices[1:] else slices[0])


def _picture(source: Source, given: Grid | None) -> pixels.Pixels:
    name = detect.dialect(source)
    if name not in detect.PICTURES:
        raise source.error("it is no picture, so it cannot be a slice of a stack")
    found, affine = tiff.read(source) if name == "TIFF" else (pillow.read(source, name), None)
    if affine := affine or pixels.from_world_file(source):
        return pixels.placed(source, found, affine, lenient=given is not None)
    return found


def _grid(source: Source, raster: Raster, given: Grid | None, *, one_of_several: bool) -> Grid:
    """The user's grid if there is one, which must have the file's size apart from axes of 1."""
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
) -> tuple[str, np.ndarray]:
    """The variable's name and `[image, *grid.shape]`.

    Realizations follow one another, or stand in numbered columns.
    """
    index = 0
    columns = len(raster.names) > 1 and raster.variables[0].size == grid.size
    if columns and variable is None and realization is not None and are_numbered(raster.names):
        images: Any = [column.reshape(grid.shape) for column in raster.variables]
    else:
        index = choose_variable(source, raster.names, variable)
        images = raster.variables[index].reshape(-1, *grid.shape)
    if realization is _ALL:
        return raster.names[index], np.asarray(images)
    if (realization or 0) >= len(images) or (realization is None and len(images) > 1):
        count = f"{len(images)} images" if len(images) > 1 else "1 image"
        raise source.error(
            f"it holds {count} of {size_text(grid.shape)}; "
            f"choose one with realization=, from 0 to {len(images) - 1}"
        )
    return raster.names[index], images[realization or 0][None]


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


def _cells_under(source: Source, own: Grid, wanted: Grid) -> tuple[np.ndarray, ...] | None:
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
