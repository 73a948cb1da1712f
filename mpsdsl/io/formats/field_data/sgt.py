"""pyGIMLi's travel times."""

import numpy as np

from mpsdsl.io.source import Source
from mpsdsl.io.text import units
from mpsdsl.io.text.rows import Rows
from mpsdsl.io.text.table import Table

from . import unified


def is_sgt(source: Source) -> bool:
    return unified.has_columns(source, "sg")


def read(source: Source) -> Table:
    """A table with the columns sx, sy, (sz,) rx, ry, (rz,) time and perhaps sigma."""
    sensors, rows, header = unified.read(source, "sgt", "#s g t err")
    sensors, names = unified.as_section(sensors), [token.partition("/")[0] for token in header]
    data = {name: rows.column(index) for index, name in enumerate(names)}
    stated = dict(token.partition("/")[::2] for token in header)
    valid = data.get("valid", np.ones(len(rows.values))) != 0
    ends = [unified.look_up(rows, sensors, data[end], valid) for end in "sg"]
    columns = [*ends, data["t"] * unified.factor(source, stated["t"], units.SECONDS)]
    roles = [end + axis for end in "sr" for axis in "xyz"[: sensors.shape[1]]] + ["time"]
    # pyGIMLi writes zeros where no error was set.
    if "err" in data and data["err"][valid].any():
        relative = units.spelled(stated["err"]) == "%"
        columns.append(
            data["err"]
            * (
                columns[2] / 100
                if relative
                else unified.factor(source, stated["err"], units.SECONDS)
            )
        )
        roles.append("sigma")
    if not valid.any():
        raise source.error("every row is marked as not valid", rows.line_of(0))
    kept = {number for (number, _), keep in zip(rows.body.lines(), valid, strict=True) if keep}
    body = unified.body_of(source, [item for item in rows.body.lines() if item[0] in kept])
    table = np.column_stack(columns)[valid]
    return Table(source, roles, Rows(body, table), units=["m"] * 2 * sensors.shape[1] + ["s", "s"])
