"""GSLIB (Geo-EAS) grids: a table with a row for each cell, x fastest, and perhaps a size on top."""

import re
from typing import BinaryIO

import numpy as np

from mpsdsl.core.grids.grid import Grid, unit_grid
from mpsdsl.io.raster import Maps, Raster, check_filled, geometry, stated_grid
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.headers import Header, read_columns
from mpsdsl.io.text.names import as_text, write_legend
from mpsdsl.io.text.table import Table

from . import sheet

_NO_VALUE = -997799  # MPSlib's code for a gap
_CROSSED = r"(\d{1,30})\s*[x×]\s*(\d{1,30})(?:\s*[x×]\s*(\d{1,30}))?"
_SGEMS_SIZE = re.compile(rf"\(\s*{_CROSSED}\s*\)|^{_CROSSED}$", re.IGNORECASE)
_CELLS_AT_A_TIME = 2**18


def read(header: Header, given: Grid | None, movable: bool) -> Raster:
    source = header.body.source
    grid = header_grid(source, header)
    if grid is None:
        return sheet.from_table(read_columns(header), given, movable)
    source.check_claim(grid.size * len(header.names))
    table = read_columns(header)
    count = len(table.values)
    if given is not None and count % grid.size and count == given.size and _is_prose(header):
        return sheet.from_table(table, given, movable)
    check_filled(header.body, len(table.values), grid, several=True)
    _check_realizations(table, grid)
    return sheet.columns_raster(table, grid)


def header_grid(source: Source, header: Header | Table) -> Grid | None:
    """The grid that the count line or a title gives, if any does."""
    if header.count_line:
        line, text = header.count_line
        numbers = notation.leading_numbers(text)[1:]
        if len(numbers) >= 3:  # GSLIB 3 writes nx ny nz xmn ymn zmn xsiz ysiz zsiz
            fields = geometry(numbers[:3], numbers[6:9], numbers[3:6], centred=True)
            return stated_grid(source, line, **fields)
    for line, text in reversed(header.titles):
        numbers = notation.leading_numbers(text.lstrip("# "))
        sized = len(numbers) >= 3 or len(numbers) == len(notation.header_words(text)) == 2
        if sized and all(isinstance(n, int) for n in numbers[:3]):
            if len(numbers) in (5, 7, 8):
                raise source.error(
                    f"the title has {len(numbers)} numbers; expected nx ny nz, and perhaps "
                    "dx dy dz and x0 y0 z0",
                    line,
                )
            spacing = numbers[3:6] if len(numbers) >= 6 else []
            return stated_grid(source, line, **geometry(numbers[:3], spacing, numbers[6:9]))
        if match := _SGEMS_SIZE.search(text):
            return stated_grid(source, line, **geometry([int(n) for n in match.groups() if n]))
    return None


def _is_prose(header: Header) -> bool:
    """Whether the numbers that start the title may be no size, as in "2019 03 12 first run"."""
    words = [word for _, title in header.titles for word in notation.header_words(title)]
    return not all(map(notation.is_number, words))


def _check_realizations(table: Table, grid: Grid) -> None:
    """Refuse a file with fewer realizations than GSLIB 3 states at the end of its count line."""
    numbers = notation.leading_numbers(table.count_line[1]) if table.count_line else []
    found = len(table.values) // grid.size
    if len(numbers) == 11 and found < numbers[10]:
        raise table.source.error(
            f"it ends after {found} of {numbers[10]} realizations, so it is cut short",
            table.body.last_line,
        )


def header(maps: Maps) -> bytes:
    grid, count = maps.grid, len(maps.arrays)
    title = f"{grid.nx} {grid.ny} {grid.nz or 1}"
    # MPSlib's Python reader shapes the values if the title is a bare size, but only one column.
    if grid != unit_grid(grid.shape) or count > 1 or maps.facies_names:
        numbers = (grid.dx, grid.dy, grid.dz, grid.x0, grid.y0, grid.z0)
        title = " ".join([title, *map(repr, numbers), write_legend(maps.facies_names)]).strip()
    return "\n".join([title, str(count), *map(as_text, maps.names), ""]).encode()


def write(file: BinaryIO, maps: Maps) -> None:
    """A column for each map."""
    grid, count = maps.grid, len(maps.arrays)
    file.write(header(maps))
    columns = [array.reshape(-1) for array in maps.arrays]
    step = max(_CELLS_AT_A_TIME // count, 1)
    row = " ".join("%d" if labelled else "%r" for labelled in maps.labelled) + "\n"
    for start in range(0, grid.size, step):
        block = np.nan_to_num(
            np.transpose([x[start : start + step] for x in columns]), nan=_NO_VALUE
        )
        file.write((row * len(block) % tuple(block.ravel().tolist())).encode())
