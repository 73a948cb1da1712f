"""Say what a log's columns, units and datum were taken for, so that a misread can be seen."""

import numpy as np

from mpsdsl.io.columns.lengths import Length
from mpsdsl.io.columns.rows import column_text
from mpsdsl.io.text.table import Table

from .layout import Layout


def of_columns(table: Table, layout: Layout, used: list[Length]) -> str:
    """The well, the facies, and those of the columns of lengths that were `used`."""
    ends = ("level",) if layout.ends == ("sample",) else layout.ends
    roles = [pair for x in layout.levels.values() for pair in zip(ends, x, strict=True)]
    roles += zip(("x offset", "y offset") if layout.offsets else "xy", layout.track, strict=False)
    roles += zip("xy", layout.head, strict=False)
    titles = {length.title for length in used}
    shown = [("well", layout.well), ("facies", layout.variable)]
    shown += [(role, index) for role, index in roles if column_text(table, index) in titles]
    return ", ".join(f"{role} {column_text(table, i)}" for role, i in shown if i is not None)


def of_units(used: list[Length]) -> str:
    titles: dict[str, dict[str, None]] = {}
    for length in used:
        titles.setdefault(length.unit or "none", {})[length.title] = None
    if len(titles) == 1:
        return next(iter(titles))
    return " and ".join(f"{unit} for {', '.join(names)}" for unit, names in titles.items())


def of_datum(datum: Length | None, unit: str | None, vertical: str | None) -> str:
    if datum is None:
        return "the collar" if vertical == "depth" else "sea level" if vertical else "not known"
    low, high = np.nanmin(datum.to(unit)), np.nanmax(datum.to(unit))
    return f"{datum.title}, at {low:.10g}" + f" to {high:.10g}" * bool(high > low)
