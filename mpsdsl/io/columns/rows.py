"""Which rows of a table count, and checks that none is lost or misread."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.io.text import notation
from mpsdsl.io.text.kinds import is_a, names_columns
from mpsdsl.io.text.names import is_identifier
from mpsdsl.io.text.rows import Rows
from mpsdsl.io.text.table import Table

_NAMED = 20  # the most lines that a warning lists
_ANSWERS = {
    **dict.fromkeys(("1", "true", "t", "yes", "y"), True),
    **dict.fromkeys(("0", "false", "f", "no", "n"), False),
}


def stated_roles(table: Table, columns: Any) -> list[str]:
    """The user's `columns=`, with "" for each column to skip."""
    width = len(table.names)
    roles = list(columns) if np.iterable(columns) and not isinstance(columns, str) else []
    if len(roles) != width or not all(role is None or isinstance(role, str) for role in roles):
        raise InputError(
            f"columns must have a name or None for each of the {width} columns of "
            f"{table.source.name}, with the coordinates once each; got {columns!r}"
        )
    return [role or "" for role in roles]


def check_unnamed(table: Table) -> None:
    """Refuse to take columns by position if the line above them seems to name them."""
    if table.titles and not any(table.names) and names_columns(table.titles[-1][1]):
        raise table.source.error(
            f"the names on this line do not match the {len(table.names)} columns below; "
            "say what each holds with columns=",
            table.titles[-1][0],
        )


def check_rows(table: Table) -> None:
    """Look for rows that are cut off or commented out, and for a last row of totals."""
    _check_count(table)
    _check_totals(table)
    _check_comments(table)


def _check_totals(table: Table) -> None:
    values = np.clip(table.rows.values, -1e100, 1e100)
    filled = ~np.isnan(values[-1])
    sums = np.nansum(values[:-1, filled], axis=0)
    totalled = len(values) > 3 and np.count_nonzero(sums) > 2
    if totalled and np.allclose(values[-1, filled], sums, rtol=1e-9, atol=0):
        raise table.error(
            "this row holds the sums of those above; delete it, or move it up if it is a datum",
            len(values) - 1,
        )


def _check_comments(table: Table) -> None:
    """Warn of a comment that may be the row of a well whose name starts with "#"."""
    body, values = table.rows.body, table.rows.values
    named = 0 in table.rows.texts or (table.names[0] and is_identifier(table.names[0]))
    if not named or "#" not in body.text:
        return
    numbers = max(np.sum(~np.isnan(values[:, 1:]).all(axis=0)), 1)
    separator = notation.find_separator(body.sample())
    for number, line, _ in notation.numbered_lines(body.text, body.first_line):
        cells = notation.split(line, separator) if notation.is_comment(line) else []
        if len(cells) == len(table.names) and sum(map(notation.is_number, cells)) >= numbers:
            table.source.warn(
                "this row starts as a comment does, and was left out; delete the # to read it",
                number,
            )


def _check_count(table: Table) -> None:
    """Refuse a file with fewer rows than a title of one number announces."""
    line, title = table.titles[-1] if table.titles else (0, "")
    found = len(table.rows.values)
    if title.isdecimal() and len(title) < 30 and found < int(title):
        raise table.source.error(
            f"the title announces {title} rows but there are {found}; the file is cut short, or "
            "the title needs mending",
            line,
        )


def validity_column(table: Table, among: Sequence[int], variable: Any = None) -> int | None:
    """The column that says by yes or no whether each row counts, unless it is the `variable`."""
    for index in among if len(among) > 1 else ():
        name = table.names[index]
        if is_a(name, "valid", "invalid") and str(variable).casefold() != name.casefold():
            answers = {word.casefold() for word in table.rows.words(index)}
            if answers <= {*_ANSWERS, ""}:
                return index
    return None


def valid_rows(table: Table, column: int | None) -> np.ndarray:
    """Which rows are not struck out by the column, if there is one. An empty cell strikes none."""
    # Irap and RMS end a list of points with a row of 999.
    values = table.rows.values
    ends = np.all(values[:, :3] == 999, axis=1) & (values.shape[1] > 2)
    if column is None:
        return ~ends
    wanted = not is_a(table.names[column], "invalid")
    numbers, words = table.rows.values[:, column], table.rows.words(column)
    answers = [_ANSWERS.get(word.casefold()) for word in words]
    for row, word in enumerate(words):
        if answers[row] is None and not notation.is_gap(word):
            if np.isnan(numbers[row]):
                cause = f"expected 1 or 0 in the column {table.names[column]!r}; got {word[:40]!r}"
                raise table.error(cause, row)
            answers[row] = bool(numbers[row])
    valid = np.array([answer in (wanted, None) for answer in answers]) & ~ends
    if not valid.any():
        raise table.error("every row is marked as not valid", 0)
    return valid


def rows_with(
    rows: Rows, values: np.ndarray, what: str, among: np.ndarray, *, quietly: bool = False
) -> np.ndarray:
    """Which of the rows `among` have a value. A warning names the others."""
    kept = among & (values != "" if values.dtype.kind == "U" else ~np.isnan(values))
    if not kept.any():
        raise rows.error(f"no row has a {what}", 0)
    absent = np.flatnonzero(among & ~kept)
    if len(absent) and not quietly:
        lines = checks.listing((rows.line_of(row) for row in absent[:_NAMED]), _NAMED)
        rows.body.source.warn(
            f"{len(absent)} of {len(values)} rows have no {what} and were left out: "
            f"line {lines}{', ...' if len(absent) > _NAMED else ''}"
        )
    return kept
