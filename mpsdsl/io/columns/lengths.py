"""Coordinates from columns, brought to one unit of length."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.io.raster import MISSING_CODES, RARE_CODES, with_gaps
from mpsdsl.io.source import Source
from mpsdsl.io.text import units
from mpsdsl.io.text.names import axis_of
from mpsdsl.io.text.table import Table

# A code for a gap is a coordinate like any other if real ones lie within this fraction of it.
_NEAR = 0.1
# Units of length that may end a name, and in which no result is given.
_RARE_UNIT = re.compile(r"[(\[_ ](yds?|yards?|fathoms?|ftm|furlongs?|miles?|chains?|links?)\W*$")
# What may stand in a unit's place beside a coordinate, and leaves its numbers as they are.
_NO_UNIT = re.compile(
    r"none|unitless|(dec(imal)?.?)?deg(rees?)?|dd|cells?|pixels?|px|voxels?|index|utm|local|grid"
    r"|map|up|down|top|base|am?sl|b[gs][ls]|a?od|collar|ground|surface",
    re.IGNORECASE,
)


class Length(NamedTuple):
    """Lengths, with what to call them and the unit that their file states, if it does."""

    values: np.ndarray
    title: str
    unit: str | None = None

    def at(self, rows: np.ndarray) -> "Length":
        return self._replace(values=self.values[rows])

    def to(self, unit: str | None) -> np.ndarray:
        """The values in `unit`. Those without a stated unit are taken to be in it already."""
        if self.unit is None or unit in (None, self.unit):
            return self.values
        return self.values * units.ratio(self.unit, str(unit))


def checked_unit(unit: str | None) -> str | None:
    """A user's `unit=`, as one of `units.LENGTHS`."""
    if unit is not None and (not isinstance(unit, str) or units.spelled(unit) not in units.LENGTHS):
        raise InputError(f'unit must be a unit of length, such as "m" or "ft"; got {unit!r}')
    return unit and units.spelled(unit)


def with_missing(
    table: Table, columns: Sequence[int], codes: Sequence[float] = MISSING_CODES
) -> list[Length]:
    """Columns of one kind, such as x and y, with NaN in their gaps. A unit on one serves all."""
    stated = [_length_unit(table, i) for i in columns]
    distinct = set(stated) - {None}
    shared = distinct.pop() if len(distinct) == 1 else None
    lengths = []
    for index, unit in zip(columns, stated, strict=True):
        values = with_gaps(table.rows.column(index), RARE_CODES)
        real = values[~np.isin(values, codes)]
        apart = [x for x in codes if not np.any(np.abs(real - x) < _NEAR * abs(x))]
        values = np.where(np.isin(values, apart), np.nan, values)
        lengths.append(Length(values, table.title(index), unit or shared))
    return lengths


def alike(table: Table, columns: Sequence[int], kept: np.ndarray) -> list[Length]:
    """The kept rows of such columns, in which no value may be missing. −999 is a place here."""
    lengths = with_missing(table, columns, [code for code in MISSING_CODES if code % 1])
    for length in lengths:
        table.rows.refuse(np.isnan(length.values) & kept, "a coordinate is missing")
    return [length.at(kept) for length in lengths]


def _length_unit(table: Table, index: int) -> str | None:
    """The column's unit of length. One that we do not know would pass for that of the others."""
    name = table.names[index]
    if unit := table.unit(index):
        return unit if unit in units.LENGTHS else None
    stated = table.unit_below(index)
    if not re.search(r"[^\W\d]", stated):
        # In a name, capitals or several words are a remark, as in "X (UTM)".
        stated = re.sub(r".*[\sA-Z\d].*", "", units.bracketed(name))
        stated = stated or "".join(_RARE_UNIT.findall(name.lower()))
    if not re.search(r"[^\W\d]", stated) or _NO_UNIT.fullmatch(stated) or axis_of(stated):
        return None
    raise table.error(
        f"{name!r} has the unit {stated[:20]!r}, which is none of {', '.join(units.LENGTHS)}; "
        "convert it, or mend the unit in the file"
    )


def common_unit(
    source: Source, lengths: Sequence[Length], wanted: str | None, *, strict: bool = False
) -> str | None:
    """The unit to give the lengths in: that `wanted`, or the one stated, or metres if they differ.

    Beside lengths in feet, one without a unit may be in feet or in metres. That is an error if
    `strict`, and a warning otherwise.
    """
    stated = {length.unit for length in lengths} - {None}
    if wanted or stated <= {"m"}:
        return wanted or next(iter(stated), None)
    unit = "m" if len(stated) > 1 else stated.pop()
    foreign = next(length for length in lengths if length.unit not in (None, "m"))
    if bare := next((length for length in lengths if length.unit is None), None):
        cause = f"{foreign.title} is in {foreign.unit}, but no unit is stated for {bare.title}"
        remedy = f'name that unit with unit="m" or unit="{foreign.unit}", and all will be in it'
        if strict:
            raise source.error(f"{cause}; {remedy}")
        source.warn(f"{cause}, which was taken to be in {unit}; {remedy}")
    elif lengths[0].unit != unit:
        source.warn("its lengths differ in unit, and were converted to m; unit= chooses another")
    return unit


def coordinates(
    table: Table, axes: Sequence[int], kept: np.ndarray, unit: str | None = None
) -> tuple[np.ndarray, str | None]:
    """The kept rows of the columns of x, y and perhaps z, and their unit if it is known."""
    # Of two axes the second may be a depth, whose unit says nothing about that of x.
    lengths = alike(table, axes[:-1], kept) + alike(table, axes[-1:], kept)
    unit = common_unit(table.source, lengths, unit)
    return np.column_stack([length.to(unit) for length in lengths]), unit
