"""GSLIB grids as GslibIO.jl writes them: a line each for the size, the corner and the cell size.

Its newer files have a title and the word "grid" above these, and below them the number of
variables and a line for each name. Its older files have comments above, and one line of names.
"""

import itertools

from mpsdsl.io.raster import Raster, check_filled, geometry, stated_grid
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.rows import Body
from mpsdsl.io.text.table import Header, read_columns

from .sheet import columns_raster

_MOST_LINES = 40


def _geometry_lines(source: Source) -> tuple[bool, list[tuple[int, str, int]]] | None:
    """Whether the layout is the newer one, and its three lines of geometry with the next line."""
    head = itertools.islice(notation.numbered_lines(source.text), _MOST_LINES)
    lines = [item for item in head if not notation.is_comment(item[1])]
    words = [notation.header_words(line[:200]) for _, line, _ in lines]
    marked = [
        i + 1
        for i, row in enumerate(words[: _MOST_LINES // 4])
        if [x.lower() for x in row] == ["grid"]
    ]
    start = marked[-1] if marked else 0
    *numbers, after = words[start : start + 4] or [[]]
    if len(numbers) < 3 or {len(row) for row in numbers} not in ({2}, {3}):
        return None
    numeric = all(notation.is_number(word) for row in numbers for word in row)
    follows = (
        len(after) == 1 and after[0].isdecimal()
        if marked
        else not any(map(notation.is_number, after))
    )
    if numeric and follows and all(map(str.isdecimal, numbers[0])) and lines[start + 4 :]:
        return bool(marked), lines[start : start + 4]
    return None


def is_julia(source: Source) -> bool:
    return _geometry_lines(source) is not None


def read(source: Source) -> Raster:
    newer, lines = _geometry_lines(source) or (False, [])
    size, corner, spacing = (
        [notation.loose_number(word) or 0 for word in notation.header_words(line)]
        for _, line, _ in lines[:3]
    )
    grid = stated_grid(source, lines[0][0], **geometry([*map(int, size)], spacing, corner))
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
    check_filled(table.rows.body, len(table.rows.values), grid, several=True)
    return columns_raster(table, grid)
