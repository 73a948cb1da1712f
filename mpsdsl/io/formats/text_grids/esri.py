"""ESRI ASCII grids. The first row is the northern one.

rasterio refuses a grid that Notepad saved with a byte-order mark, or that passed through a
spreadsheet, and it reads a word among the values as a number.
"""

import re
from typing import BinaryIO

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.io.raster import Maps, Raster, check_filled, geometry, stated_grid
from mpsdsl.io.source import Source
from mpsdsl.io.text.rows import Body, read_values

from .keys import Keys

_ESRI_KEYS = (
    *("ncols", "nrows", "cellsize", "dx", "dy", "nodata_value", "nodata"),
    *(f"{axis}ll{place}" for axis in "xy" for place in ("corner", "center", "centre")),
)
_TEXT_LINE = re.compile(
    r'^[ \t"]*(?!(?:nan|na|null|inf)\b)[^\W\d_]{2}.*\n?', re.IGNORECASE | re.MULTILINE
)
_NO_VALUE = -9999


def is_esri(source: Source) -> bool:
    keys = Keys(source, _ESRI_KEYS, "").entries.keys()
    return len(keys) > 1 and not keys.isdisjoint(("ncols", "nrows"))


def read(source: Source) -> Raster:
    keys = Keys(source, _ESRI_KEYS, "")
    size = [keys.number("ncols"), keys.number("nrows")]
    spacing = [keys.number("cellsize", f"d{axis}") for axis in "xy"]
    corner = [
        keys.number(f"{axis}llcorner", f"{axis}llcenter", f"{axis}llcentre")
        - (0 if f"{axis}llcorner" in keys.entries else step / 2)
        for axis, step in zip("xy", spacing, strict=True)
    ]
    grid = stated_grid(source, keys.entries["ncols"][0], **geometry(size, spacing, corner))
    body = _without_notes(Body(source, source.text[keys.end[1] :], keys.end[0]), grid.size)
    values = read_values(body)
    check_filled(body, len(values), grid)
    no_value = keys.number("nodata_value", "nodata", default=-9999)
    return Raster(grid, [""], [values.reshape(grid.shape)[::-1]], missing=(no_value,))


def _without_notes(body: Body, count: int) -> Body:
    """The body without lines such as PROJECTION or NOTES above its values, or after the last."""
    text, line = body.text, body.first_line
    while match := _TEXT_LINE.match(rest := text.lstrip()):
        line += text.count("\n", 0, len(text) - len(rest)) + 1
        text = rest[match.end() :]
    values = Body(body.source, text, line)
    # Among the values, a word is a fault. A second header is another grid, which must not be lost.
    if (match := _TEXT_LINE.search(text)) and not re.search(
        r"(?im)^\s*ncols\s", text[match.start() :]
    ):
        before = Body(body.source, text[: match.start()], line)
        return before if len(read_values(before)) == count else values
    return values


def write(file: BinaryIO, maps: Maps) -> None:
    values, grid = maps.only_plane("an ESRI ASCII grid"), maps.grid
    if values.shape != (grid.ny, grid.nx):
        raise InputError(
            "an ESRI ASCII grid lies in x and y, and this is a vertical section of a volume; "
            "write a .vtk, .gslib or .grdecl file"
        )
    header = {"ncols": grid.nx, "nrows": grid.ny, "xllcorner": grid.x0, "yllcorner": grid.y0}
    header |= {"cellsize": grid.dx} if grid.dx == grid.dy else {"dx": grid.dx, "dy": grid.dy}
    header["NODATA_value"] = _NO_VALUE
    file.write("".join(f"{key} {value!r}\n" for key, value in header.items()).encode())
    row = " ".join(["%d" if maps.labelled[0] else "%r"] * grid.nx) + "\n"
    for cells in np.nan_to_num(values[::-1], nan=_NO_VALUE):
        file.write((row % tuple(cells.tolist())).encode())
