"""Fill in each well from a log's columns, its collar and its survey, and place the log's rows."""

from collections.abc import Mapping, Sequence

import numpy as np

from mpsdsl.core import checks
from mpsdsl.io.columns.declared import Length, common_unit

from . import datums, paths
from .collars import Collars
from .layout import Layout
from .names import by_well, well_key
from .paths import PLUMB, Stations


class Placing:
    """What one log says of its wells, in one unit.

    Attributes:
        kind: that of the levels which give the `vertical`, the last coordinate.
        levels: `[row, end]` of that kind, and of "depth" if a path may need it.
        every_level: `[row]` of each kind that the log has, for the first end.
        overridden: whether the `head`, the collar's x and y, was given apart from the log.
        notes: what was taken for what, by topic.
        courses: how each well that has been placed was taken to run.
    """

    def __init__(
        self,
        layout: Layout,
        wells: np.ndarray,
        collars: Collars | None,
        surveyed: Mapping[str, Stations],
        *,
        vertical: str | None,
        unit: str | None,
        codes: Sequence[float],
    ) -> None:
        table, source = layout.table, layout.table.source
        self.table, self.layout, self.wells = table, layout, wells
        self.overridden, self.starts = bool(collars), collars.directions if collars else {}
        head, track = (layout.lengths(x, codes) for x in (layout.head, layout.track))
        head = collars.places if collars else [_spread(x, wells) for x in head]
        if layout.ends != ("sample",):
            track = [_spread(x, wells) for x in track]
        if not head and (not track or layout.roles[layout.track[0]] != "x"):
            raise source.error(
                "it does not say where its wells are; pass collars= as a file, as "
                "{well: position}, or as the position of a single well"
            )
        datum = self._datum(collars, vertical, codes)
        given = self._levels(codes)
        levels = datums.understood(source, given, layout.ends, wells, datum, vertical)
        self.kind, self.vertical = datums.chosen(source, levels, datum, vertical)
        if vertical is None and self.vertical == "depth" and not datum:
            self._check_no_datum(collars)
        self.stations = self._stations(surveyed, levels)
        # The user's collars replace a log's own position, but not a track that it follows.
        if collars and track and not layout.offsets:
            places = np.column_stack([x.values for x in track])
            groups = by_well(wells, np.ones(len(wells), bool))
            track = track if any(paths.moves(places[rows]) for _, rows in groups) else []
        kinds = {self.kind} | (levels.keys() & {"depth"} if self.stations else set())
        # Bases alone begin at the collar.
        from_collar = layout.ends == ("to",) and self.kind not in ("depth", "tvd")
        datum = datum if datums.needs_datum(self.kind, self.vertical) or from_collar else None
        lengths = [*head, *track, *filter(None, [datum]), *(x for k in kinds for x in levels[k])]
        lengths += [x.depths for x in self.stations.values() if x.depths.title]
        self.unit = common_unit(source, lengths, unit, strict=True)
        self.head, self.track = (self._stacked(x) for x in (head, track))
        self.datum = datum.to(self.unit) if datum else np.full(len(wells), np.nan)
        self.levels = {kind: self._ends(levels[kind], kind) for kind in kinds}
        self.every_level = {kind: x[0].to(self.unit) for kind, x in levels.items()}
        self.notes = _notes(layout, lengths) | {"datum": self._datum_note(datum)}
        self.notes["direction"] = f"{levels[self.kind][0].title} is {datums.MEANINGS[self.kind]}"
        if unused := [*map(table.title, layout.spare), *(collars.unused if collars else ())]:
            self.notes["not used"] = checks.listing(unused, 20)
        self.courses: list[str] = []

    def _datum_note(self, datum: Length | None) -> str:
        if datum is None:
            return {"depth": "the collar", None: "not known"}.get(self.vertical, "sea level")
        ends = dict.fromkeys(f"{x:.10g}" for x in (np.nanmin(self.datum), np.nanmax(self.datum)))
        return f"{datum.title}, at {' to '.join(ends)}"

    def _check_no_datum(self, collars: Collars | None) -> None:
        """Refuse to hang all wells from one level, if a column may hold their elevations."""
        own = [self.table.title(i) for i in self.layout.possible_datums()]
        if doubtful := collars.possible_datums if collars else own:
            raise self.table.error(
                f"no column is named for the collars' elevation, but {checks.listing(doubtful)} "
                'may hold it; if so, call it "collar elevation", and if not, pass vertical="depth"'
            )

    def _datum(
        self, collars: Collars | None, vertical: str | None, codes: Sequence[float]
    ) -> Length | None:
        """That of `collars`, or the log's own if there are none or the `vertical` calls for it."""
        datum = collars.elevation if collars else None
        if not datum and self.layout.collar and (not collars or vertical):
            datum = self.layout.lengths(self.layout.collar, codes)[0]
            datum = _spread(datum, self.wells)
        if datum and np.isnan(datum.values).all():
            if vertical is None:
                self.table.warn(f"its collar has no value for {datum.title}")
            return None
        return datum

    def _levels(self, codes: Sequence[float]) -> datums.Levels:
        found = {kind: self.layout.lengths(x, codes) for kind, x in self.layout.levels.items()}
        # A true depth without a unit has that of the measured one.
        for kind in found.keys() & {"tvd", "tvdss"} if "depth" in found else ():
            found[kind] = [x._replace(unit=x.unit or found["depth"][0].unit) for x in found[kind]]
        return found

    def _stations(
        self, surveyed: Mapping[str, Stations], levels: datums.Levels
    ) -> dict[str, Stations]:
        """For each well, those of its survey, or else of its log's rows, or else of its collar."""
        own, beds = {}, self.layout.ends != ("sample",)
        keys = [well_key(name) for name in np.unique(self.wells).tolist()]
        if "depth" in levels and not all(key in surveyed for key in keys):
            own = paths.in_log(self.layout, self.wells, levels["depth"][0], beds=beds)
        found = ((key, surveyed.get(key) or own.get(key) or self.starts.get(key)) for key in keys)
        return {key: stations for key, stations in found if stations}

    def _stacked(self, lengths: list[Length]) -> np.ndarray:
        return np.reshape([x.to(self.unit) for x in lengths], (-1, len(self.wells))).T

    def _ends(self, lengths: list[Length], kind: str) -> np.ndarray:
        sign = -1 if kind == "elevation" else 1
        surface = np.zeros(len(self.wells)) if kind in ("depth", "tvd") else -sign * self.datum
        return datums.completed(self._stacked(lengths), self.layout.ends, self.wells, surface, sign)

    def placeable(self, among: np.ndarray) -> np.ndarray:
        """Which of these rows have all that places them. A warning names the others."""
        table, levels = self.table, self.levels[self.kind]
        if self.layout.ends == ("from",):
            last = among & ~np.isnan(levels[:, 0]) & np.isnan(levels[:, 1])
            if not np.any(among & ~last):
                raise table.error("it has tops but no bases; add a column 'base'")
            if last.any():
                table.warn(
                    "the last bed of a well has no base, and was left out; add a column 'base', "
                    "or a last row with the well's depth and no facies"
                )
            among = among & ~last
        what = "depth" if levels.shape[1] == 1 else "top and base"
        among = table.rows_with(np.hstack([*self.levels.values()]).sum(axis=1), what, among)
        needs_head = self.layout.offsets or self.overridden or not self.track.size
        places = np.c_[self.track, self.head] if needs_head else self.track
        among = table.rows_with(places.sum(axis=1), "position", among)
        if datums.needs_datum(self.kind, self.vertical):
            among = table.rows_with(self.datum, "collar elevation", among)
            if self.kind in ("depth", "tvd") and levels[among].max() <= 0 > levels[among].min():
                raise table.error(
                    "its depths are negative, so they would lie above the collar; make them "
                    'positive, or pass vertical="depth" to take them as they are, or call them '
                    "elevations in columns="
                )
        steps = np.diff(levels[among], axis=1).ravel()
        if self.kind == "depth" and np.any(steps < 0) and np.any(steps > 0):
            line = table.line_of(np.flatnonzero(among)[np.argmax(steps < 0)])
            table.source.warn("this interval's base lies above its top; they were swapped", line)
        return among

    def positions(self, kept: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row of each piece of the log, and its coordinates `[piece, end, axis]`.

        Only the `kept` rows are placed, but all `valid` ones may show the path.
        """
        groups = by_well(self.wells, valid)
        parts = [self._in_well(name, x, kept[x]) for name, x in groups if kept[x].any()]
        rows, ends = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(rows, kind="stable")
        return rows[order], ends[order]

    def _in_well(self, name: str, rows: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, ...]:
        places, tracked = self._places(rows)
        path, sideways = self._path(name, rows, places, tracked)
        rows, places = rows[kept], places[kept]
        true = self.levels[self.kind][rows]
        offsets = np.zeros((*true.shape, 3))
        if path is not None:
            along = self.levels["depth"][rows]
            if self.kind == "depth" and along.shape[1] == 2 and sideways:
                pieces, along = datums.cut_at(along, path.bends())
                rows, places = rows[pieces], places[pieces]
            offsets = path.offsets(along)
            true = offsets[..., 2] if self.kind == "depth" else true
        places = places[:, None] + sideways * offsets[..., : places.shape[1]]
        last = datums.converted(true, self.kind, self.vertical, self.datum[rows, None])
        return rows, np.concatenate([places, last[..., None]], axis=-1)

    def _path(
        self, name: str, rows: np.ndarray, places: np.ndarray, tracked: bool
    ) -> tuple[paths.Path | None, bool]:
        """None for a vertical well; and whether it moves the rows, or gives only their depth."""
        path, sideways, course = None, False, "from x and y" if tracked else "vertical"
        stations = self.stations.get(well_key(name))
        leans = stations and np.any(stations.tangents[:, 2] < np.cos(np.radians(2 * PLUMB)))
        if stations and "depth" in self.levels:
            start = self.starts.get(well_key(name))
            sideways = not tracked and stations.bearing and places.shape[1] == 2
            path = stations.path(name, self.unit, start)
            course = f"by minimum curvature, with {stations.title}"
        elif leans and not tracked:
            raise self.table.error("its wells are inclined, so it needs depths along them")
        elif tracked and self.kind == "depth":
            measured = bool(self.layout.every("md", "from", "to"))
            depths, head = self.levels["depth"][rows].mean(axis=1), self.head[rows[0]]
            path = paths.path_beneath(
                self.table.source, name, depths, places, head, measured=measured
            )
        if not (tracked or sideways) and (leans or self._true_depth_lags(rows)):
            self.table.warn(
                f"the well {name!r} is not vertical, but was placed straight below its collar; "
                "to follow its path it needs x and y, or a collar with both and an azimuth"
            )
        self.courses.append(course)
        return path, sideways

    def _places(self, rows: np.ndarray) -> tuple[np.ndarray, bool]:
        """x and y of each row, and whether they follow the well rather than stay at its collar."""
        head, track = self.head[rows], self.track[rows]
        if not track.size or np.isnan(track).all():
            return head, False
        follows = paths.moves(track) or (self.layout.offsets and head.size > 0)
        if self.overridden and (head.shape != track.shape or not follows):
            return head, False
        if head.shape == track.shape:
            depths = self.levels.get("depth", self.levels[self.kind])[rows, 0]
            offsets, overridden = self.layout.offsets, self.overridden
            track = paths.on_map(track, head, depths, offsets=offsets, overridden=overridden)
        return track, follows

    def _true_depth_lags(self, rows: np.ndarray) -> bool:
        """Whether a true depth in the log grows more slowly than the measured one."""
        levels = {kind: x[rows] for kind, x in self.every_level.items()}
        along = levels.pop("depth", np.full(len(rows), np.nan))
        for true in levels.values():
            known = ~np.isnan(true + along)
            if known.any() and np.ptp(true[known]) < 0.99 * np.ptp(along[known]):
                return True
        return False


def _spread(length: Length, wells: np.ndarray) -> Length:
    """A spreadsheet may give what holds for a whole well only in its first row."""
    _, firsts, well = np.unique(wells, return_index=True, return_inverse=True)
    lone = np.bincount(well, ~np.isnan(length.values)) == 1
    first = length.values[firsts][well]
    return length._replace(values=np.where(lone[well] & ~np.isnan(first), first, length.values))


def _notes(layout: Layout, used: list[Length]) -> dict[str, str]:
    """The columns of the well, the facies and the lengths that were `used`, and their units."""
    title, titles = layout.table.title, {length.title for length in used}
    ends = ("level",) if layout.ends == ("sample",) else layout.ends
    roles = [pair for x in layout.levels.values() for pair in zip(ends, x, strict=True)]
    roles += zip(("x offset", "y offset") if layout.offsets else "xy", layout.track, strict=False)
    roles += zip("xy", layout.head, strict=False)
    shown = [("well", layout.well()), ("facies", layout.variable)]
    shown += [(role, index) for role, index in roles if title(index) in titles]
    units: dict[str, dict[str, None]] = {}
    for length in used:
        units.setdefault(length.unit or "none", {})[length.title] = None
    each = " and ".join(f"{unit} for {', '.join(names)}" for unit, names in units.items())
    return {
        "columns": ", ".join(f"{role} {title(i)}" for role, i in shown if i is not None),
        "stated units": each if len(units) > 1 else next(iter(units)),
    }
