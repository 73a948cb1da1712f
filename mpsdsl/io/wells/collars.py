"""Where each well starts, and which way it points."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.io.columns.declared import Columns, Length
from mpsdsl.io.source import Source
from mpsdsl.io.text.headers import with_rows_checked
from mpsdsl.io.text.kinds import WELLS, coordinate_columns, is_identifier, letters_of, log_role
from mpsdsl.io.text.table import Table

from . import paths
from .names import well_key
from .paths import PLUMB, Stations

# Numbers that are often listed for each well, and are no elevation.
_OTHER_FACTS = re.compile(
    r"depth|length|eoh|^td\b|year|date|diam|radius|zone|epsg|crs|type|code|(\b|_)(id|no|nr)\b", re.I
)

# The names of an angle that does not say from where it counts.
_OTHER_DIPS = re.compile("plunge|angle|tilt|dip", re.IGNORECASE)


class Collars(NamedTuple):
    """Each array has an entry for each well, or for each row of a log, with NaN for none.

    Attributes:
        entries: each well's index by its `well_key`; None for one position that serves any name.
        places: x, and y unless the wells lie in a section.
        directions: by `well_key`, those in which the wells start if they are inclined.
        unused: what to call the columns of their table that have no role.
        possible_datums: those of them that may hold the elevation, if no other does.
    """

    entries: dict[str, int] | None
    places: list[Length]
    elevation: Length | None = None
    directions: Mapping[str, Stations] = {}
    unused: tuple[str, ...] = ()
    possible_datums: tuple[str, ...] = ()

    def knows(self, well: str) -> bool:
        return self.entries is None or well_key(well) in self.entries

    def of_rows(self, source: Source, wells: np.ndarray, used: np.ndarray) -> "Collars":
        """The collar of each row of a log, given the name of its well."""
        names, rows = np.unique(wells, return_inverse=True)
        index = self.entries or {}
        if lacking := [name for name in np.unique(wells[used]).tolist() if not self.knows(name)]:
            raise source.error(
                f"collars= has no position for the well {checks.listing(map(repr, lacking))}; "
                f"it has {checks.listing(map(repr, index))}"
            )
        rows = np.array([index.get(well_key(name), 0) for name in names.tolist()])[rows]
        places = [x.at(rows) for x in self.places]
        return self._replace(places=places, elevation=self.elevation and self.elevation.at(rows))


def given_collars(collars: Any) -> Collars:
    """From a user's `{well: position}`, or one position."""
    named = isinstance(collars, Mapping)
    rows = [_position(x) for x in (collars.values() if named else [collars])]
    if len({tuple(row) for row in rows}) != 1:
        raise InputError(f"collars must give every well the same coordinates; got {collars!r:.80}")
    index = {well_key(str(name)): i for i, name in enumerate(collars)} if named else None
    if index and len(index) < len(rows):
        raise InputError(f"collars has two positions for one well, among {[*collars]}; keep one")
    axes = {k: Length(np.array([row[k] for row in rows]), "collars=") for k in rows[0]}
    return Collars(index, [axes[k] for k in "xy" if k in axes], axes.get("elevation"))


def _position(position: Any) -> dict[str, float]:
    keys = ("x", "y", "elevation")
    if not isinstance(position, Mapping):
        numbers = checks.vector("a position in collars", position).tolist()
        position = dict(zip(keys, numbers, strict=False)) if len(numbers) <= 3 else {}
    if "x" not in position or not set(position) <= set(keys):
        raise InputError(
            "a position in collars must be x, (x, y) or (x, y, elevation); or for a section "
            '{"x": ..., "elevation": ...}'
        )
    return {key: checks.number(key, position[key]) for key in keys if key in position}


def read_collars(table: Table) -> Collars:
    found = Columns(with_rows_checked(table), WELLS)
    well = found.well()
    # A column of depth gives the length of the hole, not its position.
    level = [x if log_role(x) in ("x", "y", None) else "" for x in table.names]
    places = coordinate_columns(table.source, level)
    heights = datum_columns(found, "z", "elevation", "collar")
    if well is None or not places or len(heights) > 1:
        hint = ". A deviation survey goes in surveys=" if paths.has_angles(found) else ""
        raise table.error(
            "a table of collars needs one column each for the well, x, and perhaps y and the "
            f"elevation; it has {table.listing()}. Rename them, or pass "
            f"collars= as {{well: position}}{hint}"
        )
    wells, index = table.as_written(well), dict[str, int]()
    for row, name in enumerate(wells):
        if index.setdefault(well_key(name), row) != row:
            raise table.error(f"the well {name!r} has a second collar", row)
    elevation = found.lengths(heights)[0] if heights else None
    unused = [i for i in found.every(None) if i not in (well, *places)]
    return Collars(
        index,
        found.lengths(places),
        elevation,
        _directions(found, wells),
        tuple(table.title(i) for i in unused),
        tuple(table.title(i) for i in unused if may_be_datum(table, i)),
    )


def may_be_datum(table: Table, index: int) -> bool:
    name, empty = table.names[index], np.isnan(table.values[:, index]).all()
    return not (empty or table.is_text(index) or is_identifier(name) or _OTHER_FACTS.search(name))


def _directions(columns: Columns, wells: list[str]) -> dict[str, Stations]:
    table, roles = columns.table, columns.roles
    role = "dip" if "dip" in roles else "inclination"
    if role not in roles:
        for index, name in enumerate(table.names):
            # An azimuth of 0 and a plunge of 0 or 90 are what vertical wells are given.
            leans = (np.nan_to_num(table.values[:, index]) % 90).any()
            if leans and (roles[index] == "azimuth" or _OTHER_DIPS.search(name)):
                raise table.error(
                    f"{name!r} suggests inclined wells, but no column is called 'dip'; give it in "
                    "degrees from the horizontal, or delete that column if all wells are vertical"
                )
        return {}
    angles = columns.converted(role)[0]
    upright, flat = ~(np.abs(np.abs(angles) - 90) >= PLUMB), ~(np.abs(angles) >= PLUMB)
    if role == "inclination":
        # Inclination counts from the vertical in some trades, and from the horizontal in others.
        if upright.all() or flat.all():
            return {}
        raise table.error(
            "its wells are inclined, but it does not say from which direction the inclination "
            "counts; give it as a column 'dip', in degrees from the horizontal, with 'azimuth'"
        )
    found = paths.stations(columns, role, np.array(wells), [Length(np.zeros(len(wells)), "")])
    # A dip of 0 may be a level well, but more often stands for a vertical one.
    if not all(x.bearing for x in found.values()) or np.any(angles == 0):
        raise table.error(
            "an inclined well needs an azimuth, and a dip in degrees from the horizontal, where "
            "90 is vertical; delete the column of dips if all wells are vertical"
        )
    return {key: x for key, x in found.items() if x.tangents[0, 2] < np.cos(np.radians(PLUMB))}


def datum_columns(found: Columns, *roles: str) -> list[int]:
    """Of the elevations of a well's top, the ground's counts only if there is no other."""
    among = found.every(*roles)
    return [i for i in among if letters_of(found.names[i]) not in ("gl", "egl")] or among
