"""Which way wells point: by the angles in a deviation survey, a log or a table of collars."""

from typing import NamedTuple

import numpy as np

from mpsdsl.io.columns.declared import Columns, Length
from mpsdsl.io.source import Source
from mpsdsl.io.text.headers import with_rows_checked
from mpsdsl.io.text.kinds import WELLS
from mpsdsl.io.text.table import Table

from . import paths
from .names import by_well, well_key, well_names

# Within this many degrees of the vertical, a collar's dip counts as vertical.
PLUMB = 1.0
# No drill string turns by more than this for each metre or foot, but the dip of beds may.
_SHARPEST_TURN = np.radians(10)
_DEPTHS = ("md", "depth", "from")


class Stations(NamedTuple):
    """One well's directions at depths along it.

    Attributes:
        bearing: whether the azimuths are known. If not, only the true depths are.
        from_vertical: whether the well was drilled vertically until it was first turned, as a
            survey of inclinations implies. One of dips starts in its first direction.
        title: what a summary calls the columns.
    """

    source: Source
    depths: Length
    tangents: np.ndarray
    bearing: bool
    from_vertical: bool
    title: str

    def path(self, well: str, unit: str | None, collar: "Stations | None") -> paths.Path:
        depths, first = np.unique(self.depths.to(unit), return_index=True)
        tangents = self.tangents[first]
        if depths[0] > 0:
            start = (
                collar.tangents if collar else paths.DOWN if self.from_vertical else tangents[:1]
            )
            if not collar and (angle := np.degrees(paths.turn(start, tangents[:1]))[0]) > 5 * PLUMB:
                self.source.warn(
                    f"the well {well!r} already leans by {angle:.0f}° at {depths[0]:g}, and was "
                    "taken to bend evenly from its collar to there; give its whole path in surveys="
                )
            depths, tangents = np.append(0, depths), np.vstack([start, tangents])
        if depths[0] < 0 or np.any(paths.turn(tangents[:-1], tangents[1:]) > np.radians(170)):
            raise self.source.error(
                f"the well {well!r} has a station at a negative depth, or turns back on itself; "
                "mend its depths, or the signs of its angles"
            )
        return paths.through(depths, tangents)


def _tilt(found: Columns) -> str | None:
    """The role of the column that says how the wells lean."""
    return next((role for role in ("inclination", "dip") if role in found), None)


def has_angles(found: Columns) -> bool:
    """Whether these are the columns of a deviation survey."""
    return bool(found.every(*_DEPTHS) and _tilt(found))


def surveys_in(table: Table) -> dict[str, Stations]:
    """Each well's stations, by its `well_key`. One that is given from and to holds in between."""
    if not has_angles(found := Columns(with_rows_checked(table), WELLS)):
        raise table.error(
            "a deviation survey needs the columns md, inclination or dip, and azimuth; it has "
            + table.listing()
        )
    depth = next(role for role in _DEPTHS if role in found)
    columns = found.every(depth)[:1] + (found.every("to")[:1] if depth == "from" else [])
    wells = well_names(table, found.well())
    return stations(found, str(_tilt(found)), wells, found.lengths(columns))


def in_log(found: Columns, wells: np.ndarray, depths: Length, *, beds: bool) -> dict[str, Stations]:
    """From the angles in a log's own rows, unless they cannot be those of a well."""
    if not (role := _tilt(found)):
        return {}
    angles = np.abs(found.converted(role)[0])
    angles = angles[~np.isnan(angles)]
    # Tables of beds give a vertical well an inclination of 90 as often as one of 0.
    if not angles.any() or (beds and np.all(angles == 90)):
        return {}
    own = stations(found, role, wells, [depths])
    if role == "dip" and not all(x.bearing and _is_smooth(x) for x in own.values()):
        found.table.warn(
            f"{found.names[found.every(role)[0]]!r} lacks an azimuth or turns too fast to be the "
            "well's dip, and was not used; give the well's path in surveys="
        )
        return {}
    return own


def _is_smooth(stations: Stations) -> bool:
    depths, first = np.unique(stations.depths.values, return_index=True)
    turns = paths.turn(stations.tangents[first[:-1]], stations.tangents[first[1:]])
    return not len(turns) or bool(np.median(turns / np.diff(depths)) <= _SHARPEST_TURN)


def stations(
    columns: Columns, role: str, wells: np.ndarray, depths: list[Length]
) -> dict[str, Stations]:
    """From the angles in the column with this `role`. Each row holds at its `depths`."""
    table, angles = columns.table, columns.converted(role)[0]
    heading = columns.names[columns.index(role)]
    azimuths = columns.converted("azimuth")[0] if "azimuth" in columns else angles * np.nan
    groups = list(by_well(wells, ~np.isnan(angles + sum(x.values for x in depths))))
    if not groups:
        return {}
    firsts = [rows[np.argmin(depths[0].values[rows])] for _, rows in groups]
    # No inclination from the vertical is negative, so such a column holds dips.
    dips = role == "dip" or bool(np.all(angles[firsts] < -PLUMB))
    if (bad := np.flatnonzero(np.abs(angles) > (90 if dips else 180))).size:
        cause = f"expected a {role} in degrees; got {angles[bad[0]]:g}"
        raise table.error(cause, bad[0])
    if "positive down" in heading.lower():
        inclinations = 90 - angles
    else:
        inclinations = _from_dips(table.source, angles, firsts) if dips else np.abs(angles)
    if not dips and "md" not in columns and np.any(inclinations[firsts] > 45):
        table.warn(
            f"{heading!r} was taken to count from the vertical; call it 'dip' if "
            "it counts from the horizontal, or call the depths 'md' to confirm that"
        )
    upright = np.abs(np.sin(np.radians(inclinations))) < np.sin(np.radians(PLUMB))
    inclinations = np.where(
        upright & np.isnan(azimuths), np.round(inclinations / 180) * 180, inclinations
    )
    aimed = upright | ~np.isnan(azimuths)
    tangents = paths.directions(inclinations, np.nan_to_num(azimuths))
    title = f"{heading!r} from the {'horizontal' if dips else 'vertical'}"
    if np.any(inclinations[firsts] > 90 + PLUMB):
        title += ", with some that rise"
    found = {}
    for name, rows in groups:
        bearing = bool(aimed[rows].all() or not np.isnan(azimuths[rows]).all())
        rows = rows[aimed[rows]] if bearing else rows
        # A section's last station lies just above its base, where the next section begins.
        along = np.concatenate([x.values[rows] * (1 - 1e-9 * i) for i, x in enumerate(depths)])
        own = np.tile(tangents[rows], (len(depths), 1))
        length = depths[0]._replace(values=along)
        found[well_key(name)] = Stations(table.source, length, own, bearing, not dips, title)
    return found


def _from_dips(source: Source, dips: np.ndarray, firsts: list[int]) -> np.ndarray:
    """Inclinations. Wells that all start with one sign go down; if they differ, minus is down."""
    starts = dips[firsts]
    if not np.any(starts < 0):
        return 90 - dips
    # Among inclined wells with negative dips, vertical ones are often entered as 90.
    if np.all(starts[starts > 0] == 90) and not np.any(starts == -90):
        dips = np.where(dips == 90, -90, dips)
    elif np.sum(starts > 0) > np.sum(starts < 0) or np.any(starts == 90):
        source.warn(
            "its dips have both signs, so the wells with positive ones were taken to rise; give "
            "all the same sign if all go down"
        )
    return 90 + dips
