"""Excel workbooks, through openpyxl. Each sheet becomes the text that a CSV of it would hold.

pandas would fill memory with the empty cells up to a stray one far away, before any limit applies.
"""

import dataclasses
import io
import warnings
from typing import Any

from mpsdsl.core import checks, extras
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation


def sheets(source: Source, member: str | None, *, several: bool) -> list[Source]:
    """The sheet called `member`; or else the visible one with numbers, or all if `several`."""
    openpyxl = extras.require("openpyxl", "excel", f"{source.name}: reading a workbook")
    found = {}
    with source.decoding("a workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns of styles and charts that it passes over
        book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            named = sheet.title.casefold() == str(member).casefold()
            if (named if member else sheet.sheet_state == "visible") and (
                x := _text(source, sheet)
            ):
                found[sheet.title] = x
    if not found or (len(found) > 1 and not several):
        titles = checks.listing(map(repr, found or book.sheetnames), 20)
        raise source.error(
            f"it has the sheets {titles}; choose one with numbers by member=; got {member!r}"
        )
    # A lone sheet goes by its file's name, which may be that of a well.
    return [
        dataclasses.replace(
            source,
            name=f"{source.name} ({title})" if member or len(found) > 1 else source.name,
            data=text.encode(),
            sheet=True,
        )
        for title, text in found.items()
    ]


def _text(source: Source, sheet: Any) -> str:
    """A line for each row, without the empty columns on either side; "" if it has no number."""
    sheet.reset_dimensions()  # some programs state a wrong size
    rows: list[list[str]] = []
    size = 0
    for row in sheet.iter_rows(values_only=True):
        rows.append([_cell(value, source.decimal) for value in row])
        size += 8 * (len(row) + 1)
        source.check_claim(size, "bytes or more")
    if not any(notation.is_number(cell) for row in rows for cell in row):
        return ""
    used = {index for row in rows for index, cell in enumerate(row) if cell}
    first, end = min(used), max(used) + 1
    source.check_claim(len(rows) * (end - first), "cells")
    padded = ((row + [""] * end)[first:end] if any(row) else [] for row in rows)
    return "".join(notation.joined(row, ";") + "\n" for row in padded)


def _cell(value: Any, mark: str | None) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", mark or ".")
    return "" if value is None else str(value).strip()
