"""What point sets and surveys share in taking their columns from a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.io.raster import RARE_CODES, with_gaps
from mpsdsl.io.text import notation
from mpsdsl.io.text.names import names_columns
from mpsdsl.io.text.table import Table


def stated_roles(table: Table, columns: Any) -> list[str | None]:
    """The user's `columns=`, as a list with an entry for each column."""
    width = len(table.names)
    roles = list(columns) if np.iterable(columns) and not isinstance(columns, str) else []
    if len(roles) != width or not all(role is None or isinstance(role, str) for role in roles):
        raise InputError(
            f"columns must have a name or None for each of the {width} columns of "
            f"{table.source.name}, with the coordinates once each; got {columns!r}"
        )
    return roles


def check_unnamed(table: Table) -> None:
    """Before columns are taken by position: no line above them may say otherwise."""
    if table.titles and not any(table.names) and names_columns(table.titles[-1][1]):
        raise table.source.error(
            f"the names on this line do not match the {len(table.names)} columns below; "
            "say what each holds with columns=",
            table.titles[-1][0],
        )


def check_rows(table: Table) -> None:
    """Look for rows that are lost, and for a row that is no datum."""
    _check_count(table)
    _check_totals(table)
    _check_comments(table)


def _check_totals(table: Table) -> None:
    values = np.clip(table.rows.values, -1e100, 1e100)
    filled = ~np.isnan(values[-1])
    sums = np.nansum(values[:-1, filled], axis=0)
    totalled = len(values) > 3 and np.count_nonzero(sums) > 2
    if totalled and np.allclose(values[-1, filled], sums, rtol=1e-9, atol=0):
        raise table.source.error(
            "this row holds the sums of those above; delete it, or move it up if it is a datum",
            table.rows.line_of(len(values) - 1),
        )


def _check_comments(table: Table) -> None:
    """A well may be called "#2"."""
    body = table.rows.body
    if 0 not in table.rows.texts or "#" not in body.text:
        return
    separator = notation.find_separator(body.sample())
    for number, line, _ in notation.numbered_lines(body.text, body.first_line):
        cells = notation.split(line, separator) if notation.is_comment(line) else []
        if len(cells) == len(table.names) and sum(map(notation.is_number, cells)) > 2:
            table.source.warn("this row starts as a comment does, and was left out", number)


def _check_count(table: Table) -> None:
    """A title that is one number counts the rows."""
    line, title = table.titles[-1] if table.titles else (0, "")
    found = len(table.rows.values)
    if title.isdecimal() and len(title) < 30 and found < int(title):
        raise table.source.error(
            f"the title announces {title} rows but there are {found}; the file is cut short, or "
            "the title needs mending",
            line,
        )


def coordinates(table: Table, columns: Sequence[int], kept: np.ndarray) -> np.ndarray:
    """The kept rows of these columns, which must be complete. −999 is a place like any other."""
    points = with_gaps(np.column_stack([table.rows.column(i) for i in columns]), RARE_CODES)
    if (bad := np.flatnonzero(np.isnan(points).any(axis=1) & kept)).size:
        raise table.source.error("a coordinate is missing", table.rows.line_of(bad[0]))
    return points[kept]


def rows_with(table: Table, values: np.ndarray, what: str) -> np.ndarray:
    """Which rows have a value. The user hears of the others."""
    absent = np.flatnonzero(np.isnan(values))
    if len(absent) == len(values):
        raise table.source.error(f"no row has a {what}", table.rows.line_of(0))
    if len(absent):
        lines = checks.listing(table.rows.line_of(row) for row in absent[:6])
        table.source.warn(
            f"{len(absent)} of {len(values)} rows have no {what} and were left out: "
            f"line {lines}{', ...' * (len(absent) > 6)}"
        )
    return ~np.isnan(values)
