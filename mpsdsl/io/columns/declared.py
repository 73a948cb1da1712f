"""Read the columns of a table by the declaration of its kind."""

import re
from collections.abc import Sequence

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.io.raster import MISSING_CODES, with_gaps
from mpsdsl.io.text import units
from mpsdsl.io.text.kinds import WELLS, Kind, as_unit, dimension_of, role_and_unit
from mpsdsl.io.text.names import is_identifier, log_role
from mpsdsl.io.text.table import Table

from .rows import stated_roles, valid_rows

# What may stand in the unit's place beside an angle in degrees.
_IN_DEGREES = re.compile("d|d[eg].*|gra[du].*|none|unitless|true|grid|mag.*|[gmt]n|north|down|up")


class Columns:
    """A table's columns by their roles. It keeps track of those that were never asked for.

    Attributes:
        stated: whether the user has said what each column holds.
        roles: each column's key in the `kind`, or None.
    """

    def __init__(
        self, table: Table, kind: Kind, columns: Sequence[str | None] | None = None
    ) -> None:
        self.table, self.kind, self.stated = table, kind, columns is not None
        self.names = table.names if columns is None else stated_roles(table, columns)
        self.roles = [role_and_unit(name, kind)[0] for name in self.names]
        self._used: set[int] = set()
        unknown = [x for x, role in zip(self.names, self.roles, strict=True) if x and not role]
        if self.stated and unknown:
            raise InputError(
                f"columns has {checks.listing(map(repr, unknown))}, but takes only "
                f"{', '.join(kind)}, and None to skip one"
            )

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def index(self, role: str) -> int:
        (found,) = self.one(self.every(role))
        self._used.add(found)
        return found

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

    def unit(self, role: str) -> str:
        """The unit that the user or else the file states, or "". An unknown one is an error."""
        index, column = self.index(role), self.kind[role]
        unit = role_and_unit(self.names[index], self.kind)[1] or self._unit_in_file(index)
        if unit in ("", "-", "1"):
            return ""
        # A length may be followed by its datum, as in "m above sea level".
        for known in (unit, units.in_name(f"({unit})") if " " in unit else None):
            if known and dimension_of(known, column):
                return units.spelled(known) or known
        raise self.table.error(
            f"{self.table.title(index)} has the unit {unit[:20]!r}, which does not convert "
            f"to {' or '.join(column.dimensions)}; mend it in the file, or state it in columns=, "
            f'as in "{role} ({column.dimensions[0]})"'
        )

    def _unit_in_file(self, index: int) -> str:
        name, column = self.table.names[index], self.kind[str(self.roles[index])]
        if unit := self.table.unit_below(index):
            return unit
        # The m of "x_m" is an electrode, but that of "sx_m" a unit.
        if re.fullmatch("[xyz].?m", name.lower()):
            return ""
        endings = (name[gap.end() :] for gap in re.finditer(r"[\s_/]+|(?=%)", name[:200]))
        # A last letter is mostly no unit, as in "rho_a" or "sigma_d".
        found = (as_unit(x, column) for x in endings if len(x) > 1 or x in "msVA%")
        own = role_and_unit(name, self.kind)[1] or units.bracketed(name)
        return own or next(filter(None, found), "")

    def numbers(self, role: str) -> np.ndarray:
        """As the file has them, with NaN in the gaps."""
        return with_gaps(self.table.rows.column(self.index(role)), MISSING_CODES)

    def converted(self, role: str) -> tuple[np.ndarray, str]:
        """The numbers in one of the declared units, and that unit; "" if none is stated."""
        if not (unit := self.unit(role)):
            return self.numbers(role), ""
        declared = str(dimension_of(unit, self.kind[role]))
        return self.numbers(role) * units.ratio(unit, declared), declared

    def valid(self) -> np.ndarray:
        return valid_rows(self.table, self.index("valid") if "valid" in self else None)

    def unused(self) -> tuple[str, ...]:
        """What to call the columns that nothing has asked for."""
        left = (i for i in range(len(self.roles)) if i not in self._used)
        return tuple(self.table.title(i) for i in left)

    def _has_numbers(self, index: int) -> bool:
        """Also those of a date, or with a unit in each cell."""
        return any(re.match(r"[-+.]?\d", word) for word in self.table.rows.words(index))

    def refuse_default(self, what: str, among: str = "") -> None:
        """Refuse to assume `what`, if a column that was not recognised may hold it.

        Args:
            among: a pattern for the names of such columns. By default any with numbers.
        """
        doubtful = [
            self.table.title(i)
            for i, name in enumerate(self.table.names)
            if self.roles[i] is None and re.search(among, name, re.IGNORECASE)
            if not is_identifier(name) and self._has_numbers(i)
        ]
        if doubtful and not self.stated:
            raise self.table.error(
                f"no column is named for {what}, but {checks.listing(doubtful)} may hold that; "
                "say what each holds with columns=, where None skips one"
            )


class WellColumns(Columns):
    """The columns of a log, of collars or of a deviation survey, under these `names`."""

    def __init__(self, table: Table, names: Sequence[str] = ()) -> None:
        self.table, self.kind, self.names = table, WELLS, list(names or table.names)
        self.roles = [log_role(name) for name in self.names]

    def tilt(self) -> str | None:
        """The role of the column that says how the wells lean."""
        return next((role for role in ("inclination", "dip") if role in self), None)

    def degrees(self, role: str) -> np.ndarray:
        index = self.every(role)[0]
        name, values = self.table.names[index], self.table.rows.column(index)
        unit = (self.table.unit_below(index) or units.bracketed(name)).lower()
        if re.fullmatch("gons?|mrad", unit):
            factor = units.ratio(unit, *WELLS[role].dimensions)
        elif re.search("(?<!g)rad", name.lower() + unit):
            factor = np.degrees(1)
        elif re.fullmatch(r"%|[a-z]+", unit) and not _IN_DEGREES.fullmatch(unit):
            raise self.table.error(f"{name!r} has the unit {unit[:20]!r}; give it in degrees")
        else:
            factor = 1
        return with_gaps(values, MISSING_CODES) * factor
