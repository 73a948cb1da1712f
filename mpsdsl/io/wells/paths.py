"""The path of a well: circular arcs, from the angles in a table or from its track on the map."""

from typing import NamedTuple

import numpy as np

from mpsdsl.io.columns.declared import Columns, Length
from mpsdsl.io.source import Source
from mpsdsl.io.text.headers import with_rows_checked
from mpsdsl.io.text.kinds import WELLS
from mpsdsl.io.text.table import Table

from .names import by_well, well_key, well_names

DOWN = np.array([[0.0, 0.0, 1.0]])
# An interval is drawn straight, so it is cut into pieces that turn by no more than this.
_MOST_TURN = np.radians(3)
# Rounded coordinates give no direction over steps shorter than the first length, so the
# stations of such a log are thinned to the second.
_SHORT_STEP, _THINNED_STEP = 1.0, 5.0
# A track that stays within this many degrees of the vertical changes no depth noticeably.
_UPRIGHT = np.cos(np.radians(5))
# Within this many degrees of the vertical, a collar's dip counts as vertical.
PLUMB = 1.0
# No drill string turns by more than this for each metre or foot, but the dip of beds may.
_SHARPEST_TURN = np.radians(10)
_DEPTHS = ("md", "depth", "from")


class Path(NamedTuple):
    """Directions are unit vectors of (east, north, down).

    Attributes:
        depths: of the stations, rising from 0 at the collar.
        starts, ends: the directions of the arc below each station. The last arc is straight.
    """

    depths: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    def offsets(self, depths: np.ndarray) -> np.ndarray:
        """`[..., (east, north, down)]` from the collar, at depths along the well."""
        lengths = np.diff(self.depths, append=np.inf)
        steps = _along_arc(self.starts[:-1], self.ends[:-1], lengths[:-1], 1.0)
        stations = np.cumsum(np.vstack([0 * DOWN, steps]), axis=0)
        i = (np.searchsorted(self.depths, depths, "right") - 1).clip(min=0)
        rest = depths - self.depths[i]
        share = (rest / lengths[i]).clip(0, 1)
        # Rounding keeps a level well from sinking by 1e-16, into another cell.
        return (stations[i] + _along_arc(self.starts[i], self.ends[i], rest, share)).round(10)

    def bends(self) -> np.ndarray:
        """The depths between which the path is nearly straight."""
        turns = turn(self.starts, self.ends)[:-1]
        knots = [
            np.linspace(self.depths[i], self.depths[i + 1], 1 + int(np.ceil(turns[i] / _MOST_TURN)))
            for i in np.flatnonzero(turns > 1e-6)
        ]
        return np.unique(np.concatenate([np.empty(0), *knots]))


def directions(inclinations: np.ndarray, azimuths: np.ndarray) -> np.ndarray:
    """From degrees off the downward vertical, and from north towards east."""
    tilt, bearing = np.radians(inclinations), np.radians(azimuths)
    return np.c_[np.sin(tilt) * np.sin(bearing), np.sin(tilt) * np.cos(bearing), np.cos(tilt)]


def turn(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The angle between directions, in radians."""
    return 2 * np.arcsin(np.minimum(np.linalg.norm(ends - starts, axis=-1) / 2, 1))


def through(depths: np.ndarray, tangents: np.ndarray) -> Path:
    """The path that has these directions at these depths, of which the first is 0."""
    return Path(depths, tangents, np.vstack([tangents[1:], tangents[-1:]]))


def beneath(depths: np.ndarray, places: np.ndarray, head: np.ndarray | None) -> Path | None:
    """The path that passes `places` on the map at these depths, and never rises.

    None if the places lie further apart than the well is long between them. Without the `head`,
    the well is vertical above its first place, unless that lies within a step of the top.
    """
    depths, first = np.unique(depths, return_index=True)
    places = places[first]
    if len(depths) > 2 and np.median(np.diff(depths)) < _SHORT_STEP:
        thinned = np.unique((depths - depths[0]) // _THINNED_STEP, return_index=True)[1]
        kept = np.append(thinned[: max(len(thinned) - 1, 1)], len(depths) - 1)
        depths, places = depths[kept], places[kept]
    if depths[0] > 0:
        top = places[0] if head is None else head
        if head is None and len(depths) > 1 and depths[0] < depths[1] - depths[0]:
            top = top - (places[1] - top) * depths[0] / (depths[1] - depths[0])
        top = top if np.linalg.norm(places[0] - top) <= depths[0] else places[0]
        depths, places = np.append(0, depths), np.vstack([top, places])
    sines = np.linalg.norm(np.diff(places, axis=0), axis=1) / np.diff(depths)
    if not len(sines) or depths[0] < 0 or sines.max() > 1.5 or sines.mean() > 1.05:
        return None
    tangents = np.c_[sines.clip(max=1), 0 * sines, np.sqrt(1 - sines.clip(max=1) ** 2)]
    tangents = np.vstack([tangents, tangents[-1:]])
    return Path(depths, tangents, tangents)


def _along_arc(
    starts: np.ndarray, ends: np.ndarray, length: np.ndarray, share: np.ndarray | float
) -> np.ndarray:
    """The chord of the first `share` of each arc, which is `length` long."""
    whole = turn(starts, ends) / np.pi
    # A chord has the direction of its arc's middle. sinc keeps a straight arc from giving 0 / 0.
    before, after = (x * np.sinc(x * whole) / np.sinc(whole) for x in (1 - share / 2, share / 2))
    middle = before[..., None] * starts + after[..., None] * ends
    return middle * (length * np.sinc(share * whole / 2))[..., None]


def moves(track: np.ndarray) -> bool:
    known = track[~np.isnan(track).any(axis=1)]
    return bool(known.size and np.ptp(known, axis=0).any())


def on_map(
    track: np.ndarray, head: np.ndarray, depths: np.ndarray, *, offsets: bool, overridden: bool
) -> np.ndarray:
    """The track `[row, axis]` in the coordinates of the `head`, from which it may count.

    Its top cannot lie further from the head than it is deep, which mostly shows what is meant.

    Args:
        offsets: whether the track's names suggest that it counts from the head.
        overridden: whether the user gave the head, in which case a track elsewhere moves to it.
    """
    first = np.argmin(np.nan_to_num(np.abs(depths) + 0 * track.sum(axis=1), nan=np.inf))
    reach = np.abs(depths[first]) + 1
    from_zero, from_head = (np.linalg.norm(track[first] - x) for x in (0, head[first]))
    if offsets:
        relative = from_zero < from_head or (from_head > 0 and from_zero <= reach)
    else:
        relative = from_zero <= reach < from_head
    if relative:
        return head + track
    return head + track - track[first] if overridden and from_head > reach else track


def path_beneath(
    source: Source,
    well: str,
    depths: np.ndarray,
    track: np.ndarray,
    head: np.ndarray,
    *,
    measured: bool,
) -> Path | None:
    """The path that the track implies, if the depths are `measured` along the well."""
    known = ~np.isnan(depths + track.sum(axis=1))
    depths, track = depths[known], track[known]
    path = beneath(depths, track, head if head.shape == track[0].shape else None)
    leans = path is not None and path.starts[:, 2].min() < _UPRIGHT
    if (measured and path is None) or (leans and not measured):
        source.warn(
            f"x and y change along the well {well!r}, whose depths were taken for true vertical "
            'ones; say what they are with "tvd" or "md" in columns='
        )
    elif path and leans and len(path.depths) > 2:
        late = depths.min() > 10 * (path.depths[2] - path.depths[1])
        if late and path.starts[1, 2] < _UPRIGHT:
            source.warn(
                f"the well {well!r} already leans where its log begins, and was taken to be "
                "straight above that; add a true vertical depth, or give its path in surveys="
            )
    return path if measured else None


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

    def path(self, well: str, unit: str | None, collar: "Stations | None") -> Path:
        depths, first = np.unique(self.depths.to(unit), return_index=True)
        tangents = self.tangents[first]
        if depths[0] > 0:
            start = collar.tangents if collar else DOWN if self.from_vertical else tangents[:1]
            if not collar and (angle := np.degrees(turn(start, tangents[:1]))[0]) > 5 * PLUMB:
                self.source.warn(
                    f"the well {well!r} already leans by {angle:.0f}° at {depths[0]:g}, and was "
                    "taken to bend evenly from its collar to there; give its whole path in surveys="
                )
            depths, tangents = np.append(0, depths), np.vstack([start, tangents])
        if depths[0] < 0 or np.any(turn(tangents[:-1], tangents[1:]) > np.radians(170)):
            raise self.source.error(
                f"the well {well!r} has a station at a negative depth, or turns back on itself; "
                "mend its depths, or the signs of its angles"
            )
        return through(depths, tangents)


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
    turns = turn(stations.tangents[first[:-1]], stations.tangents[first[1:]])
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
        cause = f"expected the {role} in degrees; got {angles[bad[0]]:g}"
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
    tangents = directions(inclinations, np.nan_to_num(azimuths))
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
