"""Text grids whose header is a list of keys and values: ESRI ASCII, and geone's."""

import itertools
import re
from collections.abc import Collection

from mpsdsl.io.raster import Raster, check_filled, geometry, stated_grid
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.rows import Body, read_values
from mpsdsl.io.text.table import Header, read_columns

from .sheet import columns_raster

_MOST_LINES = 200
_ESRI_KEYS = (
    *("ncols", "nrows", "cellsize", "dx", "dy", "nodata_value", "nodata"),
    *(f"{axis}ll{place}" for axis in "xy" for place in ("corner", "center", "centre")),
)
_GEONE_KEYS = (*(kind + axis for kind in "nso" for axis in "xyz"), "sorting")
_ENTRY = re.compile(r'[\s"]*(#?)[\s"]*([a-z_]+)[\s=:;,"]+(\S.*)', re.IGNORECASE)


class _Keys:
    """The entries of a header, with the line of each and the offset at which the last ends."""

    def __init__(self, source: Source, keys: Collection[str], marker: str) -> None:
        self.source = source
        self.entries: dict[str, tuple[int, str]] = {}
        self.end = (1, 0)
        head = itertools.islice(notation.numbered_lines(source.text), _MOST_LINES)
        for number, line, end in head:
            match = _ENTRY.match(line[:200])
            if match and match[1] == marker and (key := match[2].lower()) in keys:
                value = notation.bare(match[3].split("#")[0]).strip('"')
                if self.entries.setdefault(key, (number, value))[1] != value:
                    raise source.error(f"{key.upper()} is given twice", number)
                self.end = (number + 1, end)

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
            raise self.source.error(f"the header lacks {keys[0].upper()}", self.end[0])
        return default


def is_esri(source: Source) -> bool:
    keys = _Keys(source, _ESRI_KEYS, "").entries.keys()
    return len(keys) > 1 and not keys.isdisjoint(("ncols", "nrows"))


def is_geone(source: Source) -> bool:
    sizes = _Keys(source, ("nx", "ny", "nz"), "#").entries.values()
    return any(notation.is_number(text) for _, text in sizes)


def read_esri(source: Source) -> Raster:
    keys = _Keys(source, _ESRI_KEYS, "")
    size = [keys.number("ncols"), keys.number("nrows")]
    spacing = [keys.number("cellsize", f"d{axis}") for axis in "xy"]
    corner = [
        keys.number(f"{axis}llcorner", f"{axis}llcenter", f"{axis}llcentre")
        - (0 if f"{axis}llcorner" in keys.entries else step / 2)
        for axis, step in zip("xy", spacing, strict=True)
    ]
    grid = stated_grid(source, keys.entries["ncols"][0], **geometry(size, spacing, corner))
    body = Body(source, source.text[keys.end[1] :], keys.end[0])
    values = read_values(body)
    check_filled(body, len(values), grid)
    no_value = keys.number("nodata_value", "nodata", default=-9999)
    # The first row is the northern one, and y grows with the index.
    return Raster(grid, [""], [values.reshape(grid.shape)[::-1]], missing=(no_value,))


def read_geone(source: Source) -> Raster:
    keys = _Keys(source, _GEONE_KEYS, "#")
    size, spacing, corner = (
        [keys.number(kind + axis, default=default) for axis in "xyz"]
        for kind, default in (("n", 1), ("s", 1), ("o", 0))
    )
    grid = stated_grid(source, min(keys.entries.values())[0], **geometry(size, spacing, corner))
    order = _sorting(keys, size)
    table = read_columns(_geone_header(source, *keys.end))
    check_filled(table.rows.body, len(table.rows.values), grid)
    slowest_first = [axis for _, axis in reversed(order)]
    shape = [int(size["xyz".index(axis)]) for axis in slowest_first]
    flips = tuple(slice(None, None, -1 if sign == "-" else 1) for sign, _ in reversed(order))
    back = [slowest_first.index(axis) for axis in "zyx"]
    columns = columns_raster(table, grid).variables
    return Raster(grid, table.names, [c.reshape(shape)[flips].transpose(back) for c in columns])


def _geone_header(source: Source, first: int, offset: int) -> Header:
    """The first line that is no comment names the variables."""
    rest = source.text[offset:]
    for number, line, end in notation.numbered_lines(rest, first):
        if not notation.is_comment(line):
            names = re.findall(r'[^\s;,"]+', line)
            if all(map(notation.is_number, names)):
                return Header([], [""] * len(names), Body(source, rest, first))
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
