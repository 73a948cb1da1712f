"""Read images from GSLIB grid files."""

import re

from ..core import checks
from ..core.errors import FormatError, InputError
from ..core.grid import Grid, size_text
from ..core.image import Image
from .geoeas import GeoEas, PathLike, read_geoeas

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_LEADING_SIZE = re.compile(rf"(\d+)\s+(\d+)\s+(\d+)((?:\s+{_NUMBER})*)(?:\s|$)")
_SGEMS_SIZE = re.compile(r"\((\d+)\s*x\s*(\d+)\s*x\s*(\d+)\)()", re.IGNORECASE)


def read_image(
    path: PathLike,
    *,
    grid: Grid | None = None,
    variable: str | int | None = None,
    realization: int | None = None,
) -> Image:
    """Read a GSLIB (Geo-EAS) grid of categories. The usual codes for "missing" become gaps.

    The title gives the grid as `nx ny nz`, as `nx ny nz dx dy dz x0 y0 z0` with the corner as
    origin, or as `name (NXxNYxNZ)`. With `nz` = 1 the image is 2D.

    Args:
        grid: the grid, for a file whose title does not give it or gives only its size.
        variable: the name or index of the column to read, if the file has several.
        realization: which image to read, from 0, if several follow one another.
    """
    table = read_geoeas(path)
    grid = _grid(path, table.title, grid)
    values = table.rows[:, _column(path, table, variable)]
    count, rest = divmod(len(values), grid.size)
    if rest:
        raise FormatError(
            f"{path} has {len(values)} values, but a grid of {size_text(grid.shape)} needs "
            f"{grid.size}; the file is cut short, or the size is wrong"
        )
    index = 0 if realization is None else checks.whole("realization", realization, least=0)
    if index >= count or (realization is None and count > 1):
        raise FormatError(
            f"{path} holds {count} images of {size_text(grid.shape)}; "
            f"choose one with realization=, from 0 to {count - 1}"
        )
    try:
        return Image(values.reshape(count, *grid.shape)[index], grid)
    except InputError as error:
        raise FormatError(f"{path}: {error}") from None


def _grid(path: PathLike, title: str, given: Grid | None) -> Grid:
    match = _LEADING_SIZE.match(title) or _SGEMS_SIZE.search(title)
    if given is not None:
        checks.instance("grid", given, Grid, "Grid(nx=84, ny=84)")
        size = [given.nx, given.ny, given.nz or 1]
        # A section may be given as the 2D grid that it is.
        if match and [n for n in size if n != 1] != [
            int(n) for n in match.groups()[:3] if n != "1"
        ]:
            raise FormatError(f"{path} has the title {title!r}, which disagrees with grid={given}")
        return given
    if not match:
        raise FormatError(
            f"{path}: the title {title[:60]!r} does not give the grid's size; "
            "pass it as grid=Grid(nx=..., ny=...)"
        )
    nx, ny, nz = map(int, match.groups()[:3])
    geometry = zip(("dx", "dy", "dz", "x0", "y0", "z0"), map(float, match[4].split()), strict=False)
    try:
        return Grid(nx=nx, ny=ny, nz=None if nz == 1 else nz, **dict(geometry))
    except InputError as error:
        raise FormatError(f"{path}, line 1: {error}") from None


def _column(path: PathLike, table: GeoEas, variable: str | int | None) -> int:
    if variable is None and len(table.names) == 1:
        return 0
    if isinstance(variable, str) and variable in table.names:
        return table.names.index(variable)
    if not isinstance(variable, str) and variable in range(len(table.names)):
        return int(variable or 0)
    raise FormatError(
        f"{path} has the variables {checks.listing(map(repr, table.names))}; choose one with "
        f"variable=, by name or index; got {variable!r}"
    )
