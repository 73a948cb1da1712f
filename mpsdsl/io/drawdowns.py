"""Read the steady drawdowns of pumping tests."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

import numpy as np

from mpsdsl.core.atomic import PathLike

from . import detect
from .columns.declared import Columns
from .opening import opened
from .source import LIMIT
from .text.kinds import DRAWDOWNS


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PumpingTests:
    """Steady drawdowns, in the units of the file they came from.

    Attributes:
        pumped, observed: one row of (x, y) or (x, y, z) for each drawdown.
        rates: the rate of pumping for each, or None if the file has none.
        rate_unit: the unit that the file states for the rates, or "".
        unused: the columns of the file that were not used.
    """

    pumped: np.ndarray
    observed: np.ndarray
    drawdowns: np.ndarray
    rates: np.ndarray | None
    rate_unit: str = ""
    unused: tuple[str, ...] = ()

    def __repr__(self) -> str:
        wells = len(np.unique(self.pumped, axis=0))
        parts = [f"{len(self.drawdowns)} drawdowns, from {wells} pumped wells"]
        if self.rates is None or self.rate_unit:
            parts.append(f"rates in {self.rate_unit}" if self.rate_unit else "no rates")
        if self.unused:
            parts.append(f"not used: {', '.join(self.unused)}")
        return f"PumpingTests({'; '.join(parts)})"


def read_drawdowns(
    path: PathLike,
    *,
    columns: Sequence[str | None] | None = None,
    decimal: Literal[".", ","] | None = None,
    member: str | None = None,
    limit: int = LIMIT,
) -> PumpingTests:
    """Read a table with a row for each drawdown, to give to `Drawdowns`.

    The columns are found by names such as `pumped_x`, `pumped_y`, `observed_x`, `observed_y`,
    `drawdown` and `rate`. Rows that lack a value, or whose drawdown is not above zero, are left out
    with a warning. No unit is converted, so give the conductivity in the rates' unit of time. A
    column of times is refused, since the drawdowns must be steady.

    Args:
        columns: what each column holds, if it is named otherwise: "px", "py", "pz", "ox", "oy",
            "oz", "drawdown" or "rate"; None skips it.
        decimal, member, limit: as for `read_image`.

    Examples:
        >>> names = "pumped_x,pumped_y,observed_x,observed_y,drawdown"
        >>> np.savetxt("tests.csv", [[5, 20, 9, 20, 0.3]], delimiter=",", header=names, comments="")
        >>> mps.read_drawdowns("tests.csv").observed.tolist()
        [[9.0, 20.0]]
    """
    with opened(path, member, limit, decimal) as sources:
        table = detect.table_in(sources)
        found = Columns(table, DRAWDOWNS, columns)
        axes = _axes(found)
        if "time" in found:
            raise table.error(
                f"{table.title(found.index('time'))} makes it a test in time, but only "
                "steady drawdowns are modelled; keep the last row of each pair of wells, and skip "
                "that column with columns="
            )
        if "rate" not in found:
            found.refuse_default("the rate")
        lengths = ["drawdown", *(well + axis for well in "po" for axis in axes)]
        if len(stated := {found.unit(role) for role in lengths} - {""}) > 1:
            listed = " and ".join(sorted(stated))
            raise table.error(f"its lengths are in {listed}; convert them to one unit")
        if stated - {"m", "ft", "usft"} and not found.unit("px"):
            raise table.error(
                f"its drawdowns are in {stated.pop()}, but the positions state no unit; convert "
                "them to that of the positions, or state that too"
            )
        values = {role: found.numbers(role) for role in (*lengths, "rate") if role in found}
        settings = np.array([x for role, x in values.items() if role != "drawdown"])
        if np.unique(settings, axis=1).shape < settings.shape:
            found.refuse_default("the time")
        whole = np.where(values["drawdown"] > 0, np.sum(list(values.values()), axis=0), np.nan)
        kept = table.rows_with(whole, "position, rate or drawdown above zero")
    pumped, observed = (np.transpose([values[well + x][kept] for x in axes]) for well in "po")
    rates, unit = (values["rate"][kept], found.unit("rate")) if "rate" in found else (None, "")
    return PumpingTests(pumped, observed, values["drawdown"][kept], rates, unit, found.unused())


def _axes(found: Columns) -> str:
    named = sorted(role for role in found.roles if role and role not in ("rate", "time"))
    for axes in ("xy", "xz", "xyz"):
        if named == sorted(["drawdown", *(well + axis for well in "po" for axis in axes)]):
            return axes
    raise found.table.error(
        f"of the two wells' coordinates and the drawdown, its columns give {named or 'none'}; say "
        'what each holds, as in columns=("px", "py", "ox", "oy", "drawdown", "rate")'
    )
