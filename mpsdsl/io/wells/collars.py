"""Where each well starts, and which way it points."""

import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.io import detect
from mpsdsl.io.columns.lengths import Length, alike
from mpsdsl.io.columns.rows import check_rows
from mpsdsl.io.opening import opened
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.names import coordinate_columns, log_role, well_column
from mpsdsl.io.text.table import Table

# Within this many degrees of the vertical, a well counts as vertical.
PLUMB = 1.0


class Collars(NamedTuple):
    """Each array has an entry for each well, or for each row of a log.

    Attributes:
        wells: the names; None for one position that serves a single well of any name.
        places: x, and y unless the wells lie in a section.
        direction: `[well, (east, north, down)]` for a unit of length, if any well is inclined.
    """

    wells: list[str] | None
    places: list[Length]
    elevation: Length | None = None
    direction: np.ndarray | None = None

    def of_rows(self, source: Source, wells: np.ndarray) -> "Collars":
        """The collar of each row of a log, given the name of its well."""
        names, rows = np.unique(wells, return_inverse=True)
        if self.wells is None:
            rows = 0 * rows
        else:
            index = {well_key(name): i for i, name in enumerate(self.wells)}
            if lacking := [name for name in names.tolist() if well_key(name) not in index]:
                raise source.error(
                    f"collars= has no position for the well {checks.listing(map(repr, lacking))}; "
                    f"it has {checks.listing(map(repr, self.wells))}"
                )
            rows = np.array([index[well_key(name)] for name in names.tolist()])[rows]
        return Collars(
            wells.tolist(),
            [x._replace(values=x.values[rows]) for x in self.places],
            self.elevation and self.elevation._replace(values=self.elevation.values[rows]),
            None if self.direction is None else self.direction[rows],
        )


def well_key(name: str) -> str:
    """A well's name as it is compared: "bh 1" equals "BH 1", and "007" equals 7."""
    number = notation.to_number(name)
    plain = number is not None and re.fullmatch(r"\s*[0-9.]+\s*", name)
    return f"{number:.15g}" if plain else "".join(name.casefold().split())


def given(collars: Any, limit: int, decimal: str | None) -> Collars:
    """From a user's `collars=`: a file, `{well: position}`, or one position."""
    if isinstance(collars, str | os.PathLike):
        with opened(collars, None, limit, decimal) as sources:
            return _from_table(detect.any_table(sources[0], detect.expect(sources, "points")))
    named = isinstance(collars, Mapping)
    rows = [_position(x) for x in (collars.values() if named else [collars])]
    if len({tuple(row) for row in rows}) != 1:
        raise InputError(f"collars must give every well the same coordinates; got {collars!r:.80}")
    wells = [str(name) for name in collars] if named else None
    if wells and len(set(map(well_key, wells))) < len(wells):
        raise InputError(f"collars has two positions for one well, among {wells}; keep one")
    axes = {k: Length(np.array([row[k] for row in rows]), "collars=") for k in rows[0]}
    return Collars(wells, [axes[k] for k in "xy" if k in axes], axes.get("elevation"))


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


def _from_table(table: Table) -> Collars:
    source, every = table.source, np.ones(len(table.rows.values), bool)
    check_rows(table)
    # A column of depth gives the length of the hole, not its position.
    roles = [log_role(name) for name in table.names]
    level = [
        x if role in ("x", "y", None) else "" for x, role in zip(table.names, roles, strict=True)
    ]
    places, well = coordinate_columns(source, level), well_column(table.names)
    heights = [i for i, role in enumerate(roles) if role in ("z", "elevation", "collar")]
    if well is None or not places or len(heights) > 1:
        raise source.error(
            "a table of collars needs one column each for the well, x, and perhaps y and the "
            f"elevation; it has {checks.listing(map(repr, table.names), 12)}. Rename them, or pass "
            "collars= as {well: position}"
        )
    wells, seen = table.rows.words(well), set()
    for row, name in enumerate(wells):
        if well_key(name) in seen:
            raise source.error(f"the well {name!r} has a second collar", table.rows.line_of(row))
        seen.add(well_key(name))
    elevation = alike(table, heights, every)[0] if heights else None
    direction = _direction(table, roles, len(places))
    return Collars(wells, alike(table, places, every), elevation, direction)


def _direction(table: Table, roles: list[str | None], axes: int) -> np.ndarray | None:
    """Dip counts from the horizontal, with either sign, and azimuth from north towards east."""
    angles = {
        x: table.rows.column(roles.index(x))
        for x in ("dip", "inclination", "azimuth")
        if x in roles
    }
    if "dip" not in angles:
        # Inclination counts from the vertical in some trades, and from the horizontal in others.
        slant = np.nan_to_num(np.abs(angles.get("inclination", 0)))
        if np.all(slant < PLUMB) or np.all(np.abs(slant - 90) < PLUMB):
            return None
        raise table.source.error(
            "its wells are inclined, but it does not say from which direction the inclination "
            "counts; give it as a column 'dip', in degrees from the horizontal, with 'azimuth'"
        )
    dip = np.radians(np.abs(np.nan_to_num(angles["dip"], nan=90)))
    slanted = np.abs(np.degrees(dip) - 90) >= PLUMB
    if not slanted.any():
        return None
    azimuth = np.radians(np.where(slanted, angles.get("azimuth", np.nan), 0))
    if axes < 2 or np.isnan(azimuth).any() or np.any(dip == 0):
        raise table.source.error(
            "an inclined well needs x, y, an azimuth, and a dip in degrees from the horizontal, "
            "where 90 is vertical; delete the column of dips if all wells are vertical"
        )
    dip = np.where(slanted, dip, np.pi / 2)
    across = np.where(slanted, np.cos(dip), 0)
    return np.column_stack([across * np.sin(azimuth), across * np.cos(azimuth), np.sin(dip)])
