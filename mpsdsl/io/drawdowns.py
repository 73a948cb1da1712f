"""Read the steady drawdowns of pumping tests."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from mpsdsl.core.atomic import PathLike
from mpsdsl.io.columns.rows import check_rows, rows_with, stated_roles
from mpsdsl.io.text.table import Table

from . import detect
from .opening import opened
from .raster import MISSING_CODES, with_gaps
from .source import LIMIT

_WELLS = {"p": "p|pump|pumped|pumping|pw", "o": "o|obs|observed|observation|ow|piezometer"}
_NAMES = {
    "drawdown": "s|dd|drawdowns?",
    "rate": "q|(pump|pumping)?rates?|discharge",
    **{
        well + axis: f"({words})(well)?{axis}|{axis}({words})(well)?"
        for well, words in _WELLS.items()
        for axis in "xyz"
    },
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PumpingTests:
    """Steady drawdowns, in the units of the file they came from.

    Attributes:
        pumped, observed: one row of (x, y) or (x, y, z) for each drawdown.
        rates: the rate of pumping for each, or None if the file has none.
    """

    pumped: np.ndarray
    observed: np.ndarray
    drawdowns: np.ndarray
    rates: np.ndarray | None

    def __repr__(self) -> str:
        wells = len(np.unique(self.pumped, axis=0))
        return f"PumpingTests({len(self.drawdowns)} drawdowns, from {wells} pumped wells)"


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
    with a warning. No unit is converted.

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
        table = detect.any_table(sources[0], detect.expect(sources, "points"))
        check_rows(table)
        roles = [*map(_role, table.names)] if columns is None else stated_roles(table, columns)
        axes = _axes(table, roles)
        values = with_gaps(table.rows.values, MISSING_CODES)
        found = {role: values[:, index] for index, role in enumerate(roles) if role}
        whole = np.where(found["drawdown"] > 0, np.sum(list(found.values()), axis=0), np.nan)
        kept = rows_with(
            table, whole, "position, rate or drawdown above zero", np.ones(len(whole), bool)
        )
        lengths = {table.unit(i) for i, role in enumerate(roles) if role and role != "rate"}
        if len(lengths := lengths - {None}) > 1:
            stated = " and ".join(sorted(map(str, lengths)))
            raise table.source.error(f"its lengths are in {stated}; convert them to one unit")
    pumped, observed = (np.transpose([found[well + x][kept] for x in axes]) for well in _WELLS)
    rates = found["rate"][kept] if "rate" in found else None
    return PumpingTests(pumped, observed, found["drawdown"][kept], rates)


def _role(name: str) -> str | None:
    plain = re.sub(r"[(\[].*|_(m|cm|ft)$|[^a-z]", "", name.lower())
    return next((role for role, words in _NAMES.items() if re.fullmatch(words, plain)), None)


def _axes(table: Table, roles: Sequence[str | None]) -> str:
    named = sorted(role for role in roles if role)
    for axes in ("xy", "xz", "xyz"):
        needed = ["drawdown", *(well + axis for well in _WELLS for axis in axes)]
        if named in (sorted(needed), sorted([*needed, "rate"])):
            return axes
    raise table.source.error(
        f"of the two wells' coordinates and the drawdown, its columns give {named or 'none'}; say "
        'what each holds, as in columns=("px", "py", "ox", "oy", "drawdown", "rate")'
    )
