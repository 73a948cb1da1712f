"""geone's text grids, whose geometry stands in comments."""

import re

from mpsdsl.io.raster import Raster, check_filled, geometry, stated_grid
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.rows import Body
from mpsdsl.io.text.table import Header, read_columns

from .keys import Keys
from .sheet import columns_raster

_GEONE_KEYS = (*(kind + axis for kind in "nso" for axis in "xyz"), "sorting")


def is_geone(source: Source) -> bool:
    sizes = Keys(source, ("nx", "ny", "nz"), "#").entries.values()
    return any(notation.is_number(text) for _, text in sizes)


def read(source: Source) -> Raster:
    keys = Keys(source, _GEONE_KEYS, "#")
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


def _sorting(keys: Keys, size: list[float]) -> list[tuple[str, str]]:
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
