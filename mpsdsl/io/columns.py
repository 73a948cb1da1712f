"""What point sets and surveys share in taking their columns from a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core import checks
from ..core.errors import InputError
from .names import names_columns
from .raster import RARE_CODES, with_gaps
from .table import Table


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


def check_row_count(table: Table) -> None:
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
