"""GSLIB (Geo-EAS) grids: a table with a row for each cell, x fastest, and perhaps a size on top."""

import itertools
import re
from typing import BinaryIO

import numpy as np

from mpsdsl.core.grids.grid import Grid, unit_grid
from mpsdsl.io.raster import Raster, check_filled, geometry, stated_grid
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.names import as_text
from mpsdsl.io.text.table import Header, Table, read_columns

from . import sheet

_NO_VALUE = -997799  # MPSlib's
_CROSSED = r"(\d{1,30})\s*[x×]\s*(\d{1,30})(?:\s*[x×]\s*(\d{1,30}))?"
_SGEMS_SIZE = re.compile(rf"\(\s*{_CROSSED}\s*\)|^{_CROSSED}$", re.IGNORECASE)
_CELLS_AT_A_TIME = 2**18


def read(header: Header, given: Grid | None) -> Raster:
    source = header.body.source
    grid = header_grid(source, header)
    if grid is None:
        return sheet.from_table(read_columns(header), given)
    source.check_claim(grid.size * len(header.names or [""]))
    table = read_columns(header)
    count = len(table.rows.values)
    if given is not None and count % grid.size and count == given.size and _is_prose(header):
        return sheet.from_table(table, given)
    check_filled(header.body, len(table.rows.values), grid, several=True)
    _check_realizations(table, grid)
    return sheet.columns_raster(table, grid)


def header_grid(source: Source, header: Header | Table) -> Grid | None:
    """The grid that the count line or a title gives, if any does."""
    if header.count_line:
        line, text = header.count_line
        numbers = _leading_numbers(text)[1:]
        if len(numbers) >= 3:  # GSLIB 3 writes nx ny nz xmn ymn zmn xsiz ysiz zsiz
            fields = geometry(numbers[:3], numbers[6:9], numbers[3:6], centred=True)
            return stated_grid(source, line, **fields)
    for line, text in reversed(header.titles):
        numbers = _leading_numbers(text.lstrip("# "))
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


def _leading_numbers(line: str) -> list[float]:
    numbers = map(notation.loose_number, notation.header_words(line))
    leading = itertools.takewhile(lambda number: number is not None, numbers)
    return [int(n) if n.is_integer() else n for n in leading if n is not None]


def _check_realizations(table: Table, grid: Grid) -> None:
    """GSLIB 3 ends the count line with the number of realizations."""
    numbers = _leading_numbers(table.count_line[1]) if table.count_line else []
    found = len(table.rows.values) // grid.size
    if len(numbers) == 11 and found < numbers[10]:
        raise table.source.error(
            f"it ends after {found} of {numbers[10]} realizations, so it is cut short",
            table.rows.body.last_line,
        )


def write(file: BinaryIO, images: np.ndarray, grid: Grid, names: list[str]) -> None:
    """A column for each image."""
    title = f"{grid.nx} {grid.ny} {grid.nz or 1}"
    # MPSlib's Python reader shapes the values if the title is a bare size, but only one column.
    if grid != unit_grid(grid.shape) or len(images) > 1:
        numbers = (grid.dx, grid.dy, grid.dz, grid.x0, grid.y0, grid.z0)
        title += "".join(f" {number!r}" for number in numbers)
    file.write("\n".join([title, str(len(names)), *map(as_text, names), ""]).encode())
    columns = images.reshape(len(images), -1)
    step = max(_CELLS_AT_A_TIME // len(images), 1)
    row = " ".join(["%d"] * len(images)) + "\n"
    for start in range(0, grid.size, step):
        block = np.nan_to_num(columns[:, start : start + step].T, nan=_NO_VALUE).astype(np.int64)
        file.write((row * len(block) % tuple(block.ravel().tolist())).encode())
