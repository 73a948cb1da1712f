"""Read the columns of any kind of table by its declaration: their roles, units and valid rows."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.io.raster import MISSING_CODES, RARE_CODES, with_gaps
from mpsdsl.io.source import Source
from mpsdsl.io.text import kinds, notation, units
from mpsdsl.io.text.kinds import Kind, role_and_unit
from mpsdsl.io.text.table import Table

# A code for a gap is a coordinate like any other if real ones lie within this fraction of it.
_NEAR = 0.1
# Units of length that may end a name, and in which no result is given.
_RARE_UNIT = re.compile(r"[(\[_ ](yds?|yards?|fathoms?|ftm|furlongs?|miles?|chains?|links?)\W*$")
# How a number starts, and also a date or a cell with a unit.
_NUMERIC = re.compile(r"[-+.]?\d")
_ANSWERS = {
    **dict.fromkeys(("1", "true", "t", "yes", "y"), True),
    **dict.fromkeys(("0", "false", "f", "no", "n"), False),
}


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


class Columns:
    """A table's columns by their roles.

    Attributes:
        names: the user's `columns=` if they are `stated`, with "" to skip one; or else the file's.
        roles: each column's key in the `kind`, or None.
        used: the columns that have been asked for.
    """

    def __init__(self, table: Table, kind: Kind, columns: Any = None) -> None:
        self.table, self.kind, self.stated = table, kind, columns is not None
        self.names = self._checked(columns) if self.stated else table.names
        self.roles = [kinds.role_of(name, kind) for name in self.names]
        self.used: set[int] = set()
        unknown = [repr(self.names[i]) for i in self.every(None) if self.names[i]]
        # Points and wells have variables, which may be called anything.
        if self.stated and unknown and kind not in (kinds.AXES, kinds.WELLS):
            raise InputError(
                f"columns has {checks.listing(unknown)}, but takes only {', '.join(kind)}, and "
                "None to skip one"
            )

    def _checked(self, columns: Any) -> list[str]:
        width = len(self.table.names)
        names = list(columns) if np.iterable(columns) and not isinstance(columns, str) else []
        if len(names) != width or not all(x is None or isinstance(x, str) for x in names):
            raise InputError(
                f"columns must have a name or None for each of the {width} columns of "
                f"{self.table.source.name}, with the coordinates once each; got {columns!r}"
            )
        return [name or "" for name in names]

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def every(self, *roles: str | None) -> list[int]:
        return [index for index, role in enumerate(self.roles) if role in roles]

    def one(self, found: list[int]) -> list[int]:
        """These columns, of which there must not be several."""
        if found[1:]:
            raise self.table.error(
                f"the columns {self.table.listing(found)} all hold {self.roles[found[0]]!r}, so "
                "they mean the same; say what each holds with columns="
            )
        return found

    def index(self, role: str) -> int:
        self.used.update(found := self.one(self.every(role)))
        return found[0]

    def unused(self) -> tuple[str, ...]:
        """What to call the columns that nothing has asked for."""
        return tuple(self.table.title(i) for i in range(len(self.roles)) if i not in self.used)

    def refuse_default(self, what: str, among: str = "") -> None:
        """Refuse to assume `what`, if a column that was not recognised may hold it.

        Args:
            among: a pattern for the names of such columns. By default any with numbers.
        """
        doubtful = [
            self.table.title(i)
            for i, name in enumerate(self.table.names)
            if self.roles[i] is None and re.search(among, name, re.IGNORECASE)
            if not kinds.is_identifier(name) and any(map(_NUMERIC.match, self.table.words(i)))
        ]
        if doubtful and not self.stated:
            raise self.table.error(
                f"no column is named for {what}, but {checks.listing(doubtful)} may hold that; "
                "say what each holds with columns=, where None skips one"
            )

    def stated_unit(self, index: int) -> str:
        """What stands in a unit's place: in the user's name, the row of units or the file's."""
        return next(filter(None, self._statements(index)), "")

    def _statements(self, index: int) -> list[str]:
        if self.stated and (given := role_and_unit(self.names[index], self.kind)[1]):
            return [given]
        return [self.table.unit_below(index), role_and_unit(self.table.names[index], self.kind)[1]]

    def known_unit(self, index: int, dimensions: Sequence[str]) -> str:
        """The column's unit if it has one of these dimensions, and otherwise ""."""
        stated, name = self._statements(index), self.table.names[index]
        # A length may be followed by its datum, as in "m above sea level".
        ways = [y for x in stated for y in (x, units.spelled(re.split(r"[^\w/^]|_", x)[0]))]
        # A last letter is mostly no unit, as in "rho_a". The m of "x_m" may be an electrode.
        if stated[1:] and self.roles[index] not in ("mx", "my", "mz"):
            ways += [x for _, _, x in units.endings(name) if x[1:] or x in "mMfFsSVA%"]
        unit = next(filter(None, (units.as_unit(x, dimensions) for x in ways if x)), "")
        return units.spelled(unit) or unit

    def _unit(self, index: int, column: kinds.Column) -> str:
        stated, name = self.stated_unit(index), self.table.names[index]
        if len({units.spelled(x) for x in self._statements(index)} - {None}) > 1:
            raise self.table.error(f"{name!r} also has the unit {stated!r}; delete one of the two")
        if unit := self.known_unit(index, column.dimensions):
            return unit
        if column is kinds.COORDINATE and not self.table.unit_below(index):
            # In a name, capitals or several words are a remark, as in "X (UTM)".
            remark = re.search(r"[\sA-Z\d]", stated)
            stated = "".join(_RARE_UNIT.findall(name.lower())) or ("" if remark else stated)
        axis = column is kinds.COORDINATE and kinds.role_of(stated, kinds.AXES)
        if not stated or axis or re.fullmatch(column.remarks, stated, re.IGNORECASE):
            return ""
        raise self.table.error(
            f"{self.table.title(index)} has the unit {stated[:20]!r}, which is not converted to "
            f"{' or '.join(column.dimensions)}; convert it, mend the unit in the file, or state it "
            f'in columns=, as in "{self.roles[index] or "x"} ({column.dimensions[0]})"'
        )

    def unit(self, role: str) -> str:
        """The unit that the user or else the file states, or "". An unknown one is an error."""
        return self._unit(self.index(role), self.kind[role])

    def numbers(self, role: str) -> np.ndarray:
        """As the file has them, with NaN in the gaps."""
        return with_gaps(self.table.column(self.index(role)), MISSING_CODES)

    def converted(self, role: str) -> tuple[np.ndarray, str]:
        """The numbers in one of the declared units, and that unit; "" if none is stated."""
        if not (unit := self.unit(role)):
            return self.numbers(role), ""
        declared = str(units.dimension_of(unit, self.kind[role].dimensions))
        return self.numbers(role) * units.ratio(unit, declared), declared

    def lengths(self, among: Sequence[int], codes: Sequence[float] = MISSING_CODES) -> list[Length]:
        """Columns of one kind, such as x and y, with NaN in the gaps. A unit on one serves all."""
        self.used.update(among)
        stated = {index: self._unit(index, kinds.COORDINATE) for index in among}
        distinct = set(stated.values()) - {""}
        shared, found = distinct.pop() if len(distinct) == 1 else None, []
        for index, unit in stated.items():
            values = with_gaps(self.table.column(index), RARE_CODES)
            real = values[~np.isin(values, codes)]
            apart = [x for x in codes if not np.any(np.abs(real - x) < _NEAR * abs(x))]
            values = np.where(np.isin(values, apart), np.nan, values)
            found.append(Length(values, self.table.title(index), unit or shared))
        return found

    def points(
        self, *sets: Sequence[int], kept: Any = True, unit: str | None = None, beside: Any = ()
    ) -> tuple[list[np.ndarray], str | None]:
        """The kept rows of each set of columns of x, y and perhaps z; and their unit, if known.

        No value may be missing, so −999 is a place here.

        Args:
            beside: other `Length`s that the unit must suit.
        """
        # The last axis may be a depth, whose unit says nothing about that of x.
        across, down = [i for axes in sets for i in axes[:-1]], [axes[-1] for axes in sets]
        codes = [code for code in MISSING_CODES if code % 1]
        lengths = self.lengths(across, codes) + self.lengths(down, codes)
        for x in lengths:
            self.table.refuse(np.isnan(x.values) & kept, f"a coordinate is missing, in {x.title}")
        unit = common_unit(self.table.source, [*beside, *lengths], unit, strict=bool(beside))
        rows = slice(None) if kept is True else kept
        values = {i: x.to(unit)[rows] for i, x in zip(across + down, lengths, strict=True)}
        return [np.column_stack([values[i] for i in axes]) for axes in sets], unit

    def well(self) -> int | None:
        """The column that names each row's well."""
        words = [kinds.letters_of(name) for name in self.names]
        if self.stated:
            return words.index("well") if "well" in words else None
        found = [i for i, name in enumerate(self.names) if kinds.is_a(name, "well")]
        # A site may hold many wells, and a bare "id" is a well's only if nothing else is.
        found.sort(key=lambda i: words[i].startswith(("site", "loca", "station")))
        return next(iter(found or [i for i, x in enumerate(words) if x in ("name", "id")]), None)

    def without_validity(self, among: list[int], variable: Any) -> list[int]:
        """These variables, but for one that proves to say by yes or no whether each row counts."""
        for index in among if among[1:] else ():
            name = self.table.names[index].casefold()
            if kinds.is_a(name, "valid", "invalid") and name != str(variable).casefold():
                answers = {word.casefold() for word in self.table.words(index)}
                if answers <= {*_ANSWERS, ""}:
                    self.roles[index] = "valid"
                    break
        return [index for index in among if self.roles[index] != "valid"]

    def valid(self) -> np.ndarray:
        """Which rows are not struck out by a column of validity. An empty cell strikes none."""
        table = self.table
        # Irap and RMS end a list of points with a row of 999.
        valid = ~(np.all(table.values[:, :3] == 999, axis=1) & (len(table.names) > 2))
        if "valid" not in self:
            return valid
        wanted = not kinds.is_a(table.names[index := self.index("valid")], "invalid")
        for row, word in enumerate(table.words(index)):
            number = table.values[row, index]
            answer = _ANSWERS.get(word.casefold(), None if np.isnan(number) else bool(number))
            if answer is None and not notation.is_gap(word):
                cause = f"expected 1 or 0 in the column {table.title(index)}; got {word[:40]!r}"
                raise table.error(cause, row)
            valid[row] &= answer in (wanted, None)
        if not valid.any():
            raise table.error("every row is marked as not valid", 0)
        return valid
