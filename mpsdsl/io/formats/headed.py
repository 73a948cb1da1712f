"""Text grids whose header gives the geometry: ESRI ASCII, Surfer, geone and GslibIO.jl.

rasterio refuses such a grid if it has a byte-order mark or has passed through a spreadsheet. It
reads a word among the values as 0, and drops a second grid in the file.
"""

import itertools
import re
from collections.abc import Collection
from typing import BinaryIO

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid
from mpsdsl.io.raster import Maps, Raster, check_filled, geometry, stated_grid
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.headers import Header, read_columns
from mpsdsl.io.text.table import Body, read_values

from .sheet import columns_raster

# A header lies within this many lines.
_MOST_LINES = 200
_ENTRY = re.compile(r'[\s"]*(#?)[\s"]*([a-z_]+)[\s=:;,"]+(\S.*)', re.IGNORECASE)
_ESRI_KEYS = (
    *("ncols", "nrows", "cellsize", "dx", "dy", "nodata_value", "nodata"),
    *(f"{axis}ll{place}" for axis in "xy" for place in ("corner", "center", "centre")),
)
_TEXT_LINE = re.compile(r'\n[ \t"]*(?!(?:nan|na|null|inf)\b)[^\W\d_]{2}.*', re.IGNORECASE)
_NO_VALUE = -9999
_SURFER = re.compile(r'^[ \t"]*DSAA[ \t,;"]*$', re.IGNORECASE | re.MULTILINE)
_GEONE_KEYS = (*(kind + axis for kind in "nso" for axis in "xyz"), "sorting")


class _Keys:
    """The lines of a header that start with `marker` and one of `keys`.

    Attributes:
        entries: for each key, the number of its line and its value.
        body: what follows the last entry.
    """

    def __init__(self, source: Source, keys: Collection[str], marker: str) -> None:
        self.source = source
        self.entries: dict[str, tuple[int, str]] = {}
        self._end = (1, 0)
        head = itertools.islice(notation.numbered_lines(source.text), _MOST_LINES)
        for number, line, end in head:
            match = _ENTRY.match(line[:200])
            if match and match[1] == marker and (key := match[2].lower()) in keys:
                value = notation.bare(match[3].split("#")[0]).strip('"')
                if self.entries.setdefault(key, (number, value))[1] != value:
                    raise source.error(f"{key.upper()} is given twice", number)
                self._end = (number + 1, end)
            elif self.entries and re.match(r'[\s"]*[-+.\d]', line):
                break  # the values have begun, and any notes below them are not the header

    @property
    def body(self) -> Body:
        return Body(self.source, self.source.text[self._end[1] :], self._end[0])

    def number(self, *keys: str, default: float | None = None) -> float:
        """The value of the first of `keys` that the header has."""
        for key in keys:
            if key in self.entries:
                line, text = self.entries[key]
                value = notation.loose_number(text)
                if value is None or not text:
                    cause = f"expected a number for {key.upper()}; got {text[:40]!r}"
                    raise self.source.error(cause, line)
                return int(value) if value.is_integer() else value
        if default is None:
            raise self.source.error(f"the header lacks {keys[0].upper()}", self._end[0])
        return default


def is_esri(source: Source) -> bool:
    keys = _Keys(source, _ESRI_KEYS, "").entries.keys()
    return len(keys) > 1 and not keys.isdisjoint(("ncols", "nrows"))


def read_esri(source: Source) -> Raster:
    """The first row is the northern one."""
    keys = _Keys(source, _ESRI_KEYS, "")
    size = [keys.number("ncols"), keys.number("nrows")]
    spacing = [keys.number("cellsize", f"d{axis}") for axis in "xy"]
    corner = [
        keys.number(f"{axis}llcorner", f"{axis}llcenter", f"{axis}llcentre")
        - (0 if f"{axis}llcorner" in keys.entries else step / 2)
        for axis, step in zip("xy", spacing, strict=True)
    ]
    grid = stated_grid(source, keys.entries["ncols"][0], **geometry(size, spacing, corner))
    values = _cells(_without_notes(keys.body, grid.size), grid)
    no_value = keys.number("nodata_value", "nodata", default=_NO_VALUE)
    return Raster(grid, [""], [values[::-1]], missing=(no_value,))


def _cells(body: Body, grid: Grid) -> np.ndarray:
    values = read_values(body)
    check_filled(body, len(values), grid)
    return values.reshape(grid.shape)


def _without_notes(body: Body, count: int) -> Body:
    """The body without lines such as PROJECTION or NOTES above its values, or after the last."""
    rows = (x[0] for x in notation.numbered_lines(body.text) if not _TEXT_LINE.match(f"\n{x[1]}"))
    skipped = next(rows, 1) - 1
    body = Body(body.source, body.text.split("\n", skipped)[-1], body.first_line + skipped)
    # Among the values, a word is a fault. A second header is another grid, which must not be lost.
    if (match := _TEXT_LINE.search(body.text)) and not re.search(r"(?im)^\s*ncols\s", body.text):
        before = Body(body.source, body.text[: match.start() + 1], body.first_line)
        return before if len(read_values(before)) == count else body
    return body


def write_esri(file: BinaryIO, maps: Maps) -> None:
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


def is_surfer(source: Source) -> bool:
    return bool(_SURFER.search(source.text[:1000]))


def read_surfer(source: Source) -> Raster:
    """Each node is a cell's centre. Surfer's blank, 1.70141e38, is a gap by its size."""
    lines = notation.numbered_lines(source.text)
    next(x for x in lines if _SURFER.match(x[1]))
    if len(head := list(itertools.islice(lines, 4))) < 4:
        raise source.error("it ends within its header, so it is cut short")
    pairs = [notation.leading_numbers(line) for _, line, _ in head]
    size, *ends = pairs[:3]
    for pair, (number, line, _) in zip(pairs, head, strict=True):
        if not len(pair) == len(notation.header_words(line)) == 2:
            expected = "nx ny" if pair is size else "a lowest and a highest value"
            raise source.error(f"expected {expected}; got {line.strip()[:40]!r}", number)
    spacing = [(b - a) / (n - 1) if n > 1 else 1 for (a, b), n in zip(ends, size, strict=True)]
    fields = geometry(size, spacing, [low for low, _ in ends], centred=True)
    grid = stated_grid(source, head[0][0], **fields)
    body = Body(source, source.text[head[-1][2] :], head[-1][0] + 1)
    return Raster(grid, [""], [_cells(body, grid)])


def is_geone(source: Source) -> bool:
    sizes = _Keys(source, ("nx", "ny", "nz"), "#").entries.values()
    return any(notation.is_number(text) for _, text in sizes)


def read_geone(source: Source) -> Raster:
    keys = _Keys(source, _GEONE_KEYS, "#")
    size, spacing, corner = (
        [keys.number(kind + axis, default=default) for axis in "xyz"]
        for kind, default in (("n", 1), ("s", 1), ("o", 0))
    )
    grid = stated_grid(source, min(keys.entries.values())[0], **geometry(size, spacing, corner))
    order = _sorting(keys, size)
    table = read_columns(_geone_header(keys.body))
    check_filled(table.body, len(table.values), grid)
    slowest_first = [axis for _, axis in reversed(order)]
    shape = [int(size["xyz".index(axis)]) for axis in slowest_first]
    flips = tuple(slice(None, None, -1 if sign == "-" else 1) for sign, _ in reversed(order))
    back = [slowest_first.index(axis) for axis in "zyx"]
    columns = columns_raster(table, grid).variables
    return Raster(grid, table.names, [c.reshape(shape)[flips].transpose(back) for c in columns])


def _geone_header(body: Body) -> Header:
    """The first line that is no comment names the variables."""
    source, rest, first = body.source, body.text, body.first_line
    for number, line, end in notation.numbered_lines(rest, first):
        if not notation.is_comment(line):
            names = re.findall(r'[^\s;,"]+', line)
            if all(map(notation.is_number, names)):
                return Header([], [""] * len(names), body)
            return Header([], names, Body(source, rest[end:], number + 1))
    raise source.error("it ends after its header, so it is cut short", first - 1)


def _sorting(keys: _Keys, size: list[float]) -> list[tuple[str, str]]:
    """The sign and name of each axis, fastest first. Axes of one cell may be left out."""
    line, text = keys.entries.get("sorting", (1, "+X+Y+Z"))
    compact = "".join(text.lower().replace("\N{MINUS SIGN}", "-").split())
    order = re.findall(r"([-+])([xyz])", compact)
    valid = "".join(map("".join, order)) == compact
    order += [("+", a) for a, n in zip("xyz", size, strict=True) if n == 1 and a not in compact]
    if not valid or sorted(axis for _, axis in order) != list("xyz"):
        raise keys.source.error(
            f"SORTING must give each axis once, with a sign, as in +X-Y+Z; got {text[:40]!r}", line
        )
    return order


def julia_lines(source: Source) -> tuple[bool, list[tuple[int, str, int]]] | None:
    """Whether the layout is the newer one, and its three lines of geometry with the next line.

    The newer has "grid" above these, and below them a count of variables and a line for each name.
    The older has one line of names.
    """
    head = itertools.islice(notation.numbered_lines(source.text), _MOST_LINES // 5)
    lines = [item for item in head if not notation.is_comment(item[1])]
    words = [notation.header_words(line[:200].lower()) for _, line, _ in lines]
    start = max((i + 1 for i, row in enumerate(words[:10]) if row == ["grid"]), default=0)
    if len(lines) < start + 5:
        return None
    *numbers, after = words[start : start + 4]
    numeric = all(notation.is_number(word) for row in numbers for word in row)
    sized = {len(row) for row in numbers} in ({2}, {3}) and all(map(str.isdecimal, numbers[0]))
    counted = len(after) == 1 and after[0].isdecimal()
    follows = counted if start else not any(map(notation.is_number, after))
    return (start > 0, lines[start : start + 4]) if numeric and sized and follows else None


def read_julia(source: Source) -> Raster:
    newer, lines = julia_lines(source) or (False, [])
    size, corner, spacing = (notation.leading_numbers(line) for _, line, _ in lines[:3])
    grid = stated_grid(source, lines[0][0], **geometry(size, spacing, corner))
    number, line, offset = lines[3]
    names = notation.header_words(line)
    if newer:
        count = int(names[0])
        source.check_claim(count * grid.size, line=number)
        below = notation.numbered_lines(source.text[offset:], number + 1)
        named = list(itertools.islice(below, count))
        if not count or len(named) < count:
            raise source.error(f"it announces {count} variables and has no values", number)
        names = [notation.bare(name) for _, name, _ in named]
        number, offset = named[-1][0], offset + named[-1][2]
    table = read_columns(Header([], names, Body(source, source.text[offset:], number + 1)))
    check_filled(table.body, len(table.values), grid, several=True)
    return columns_raster(table, grid)
