"""Read well logs and tables of intervals, and place them by their collars."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.atomic import PathLike
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.point_set import PointSet, compact, joined
from mpsdsl.io import detect, levels
from mpsdsl.io.columns.declared import Columns
from mpsdsl.io.columns.variables import Vocabulary
from mpsdsl.io.opening import opened
from mpsdsl.io.raster import MISSING_CODES
from mpsdsl.io.source import LIMIT
from mpsdsl.io.text import units
from mpsdsl.io.text.headers import with_rows_checked
from mpsdsl.io.text.kinds import WELLS, facies_rank
from mpsdsl.io.text.table import Table

from . import datums
from .collars import Collars, given_collars, read_collars
from .layout import Layout
from .names import file_stem, well_key
from .paths import Stations, has_angles, surveys_in
from .placing import Placing

_VERTICALS = ("elevation", "depth", "subsea")
_LEVELS = {"from", "to", "md", "depth", "tvd", "tvdss", "elevation", "z"}


def read_wells(
    paths: PathLike | Iterable[PathLike],
    collars: PathLike | Mapping[Any, Any] | ArrayLike | None = None,
    *,
    surveys: PathLike | Iterable[PathLike] | None = None,
    lithologies: Mapping[Any, int | str | None] | None = None,
    variable: str | int | None = None,
    columns: Sequence[str | None] | None = None,
    vertical: Literal["elevation", "depth", "subsea"] | None = None,
    unit: str | None = None,
    threshold: float | None = None,
    bins: ArrayLike | None = None,
    missing: Any = None,
    decimal: Literal[".", ","] | None = None,
    member: str | None = None,
    limit: int = LIMIT,
) -> PointSet:
    """Read the facies along wells from LAS, RMS or AGS4 files, workbooks or tables, for `HardData`.

    A table has a column of depth, or columns of from and to, and perhaps one that names the well.
    Without that column, the well is called after its file, and wells at several places are
    numbered. Print the result to see what was taken for what.

    - **Tables.** A top alone reaches to the next top, and a base alone to the base above. Different
      facies must not overlap, and a row without its position is left out with a warning. A
      workbook's sheets of collars and surveys are used too. A row that starts with `#1` is a well's
      and no comment, and so is `#A` if it has a collar.
    - **LAS 1.2 to 3.** The curves or a section of lithologies are read, and any inclinometry. The
      datum is `EREF`, or `EPD` + `APD`, or the level that `LMF` names, or `EKB` or the like.
    - **RMS.** x, y, TVDSS and the logs are read, with the names of their labels.
    - **AGS4**, with the `ags` extra. `GEOL`, `LOCA` and `HORN` are read. The facies is the first
      filled of `GEOL_LEG`, `GEOL_GEOL`, `GEOL_GEO2` and `GEOL_DESC`.

    The level comes from the first of these that a log has: `Elevation` or `Z`; the true depth below
    sea level, `TVDSS`; that below the collar, `TVD`; or the depth along the well, such as `MD`,
    `Depth` or `From`. `Z` is an elevation if it is negative or falls down the well, and so are a
    bare top and base that fall.

    A well follows its survey, and runs straight past the last station. Without one it follows the
    angles in its log, its collar's `dip` and `azimuth`, or the x and y in its rows, which may be
    offsets such as `EAST` and `NORTH`. If dips have both signs, the positive ones rise. An interval
    on a curve is cut into straight pieces.

    Args:
        paths: a file, a list of files, or a folder or zip of LAS files.
        collars: where the wells start, unless the logs say so. A table with columns for the well,
            x, and perhaps y and the elevation; or `{well: position}`; or the position of a single
            well. A position is x alone for a 2D section, (x, y), or (x, y, elevation).
        surveys: one or more deviation surveys: tables of the well, md, inclination from the
            vertical or dip from the horizontal, and azimuth.
        lithologies: `{word or code in the logs: facies}`, where a facies is a label or a name, or
            None for ground that is to count as not logged.
        variable: the name or index of the curve or column that holds the facies.
        columns: a name for each column of a log, in place of its own: "well", "x", "y", "collar"
            for its elevation, "md", "tvd", "tvdss", "elevation", "from", "to", "thickness" and the
            like, any other for the variable, or None to skip it.
        vertical: what the last coordinate is: "elevation", "depth" below each collar, or "subsea"
            for the depth below elevation 0. By default the elevation, if the collars have one.
        unit: the unit of length of the result, and of every length whose unit is not stated.
        threshold, bins: sort a continuous curve into classes, as for `read_image`. Here `bins`
            must be the edges, so that all wells share them.
        missing, decimal, member, limit: as for `read_points`. `member` may name a sheet.

    Examples:
        >>> _ = open("logs.csv", "w").write("Well,From,To,Facies\\nA,0,4,sand\\nB,0,9,clay\\n")
        >>> wells = mps.read_wells("logs.csv", collars={"A": 5, "B": 20})
        >>> wells.intervals.tolist()
        [[[5.0, 0.0], [5.0, 4.0]], [[20.0, 0.0], [20.0, 9.0]]]
    """
    if not (files := _listed(paths)):
        raise InputError("paths is empty; give at least one file")
    if vertical is not None:
        checks.choice("vertical", vertical, _VERTICALS)
    unit, meant = units.checked(unit), Vocabulary(missing, lithologies)
    edges = levels.check_bins(threshold, bins)
    if isinstance(edges, int):
        raise InputError(f"bins must be the edges between the classes, as in [60, 90]; got {edges}")
    if meant.lithologies and edges:
        raise InputError("give lithologies=, or threshold= or bins=, not both")
    groups = [x for path in files for x in tables_in(path, member, limit, decimal, variable)]
    bundles = [sorted_out(tables, variable) for tables in groups]
    if not any(bundle.logs for bundle in bundles):
        bundles = [Bundle(tables[:1], [], []) for tables in groups]
    tops, deviations = _collars(collars, limit, decimal)
    deviations += [table for bundle in bundles for table in bundle.surveys]
    for path in _listed(surveys):
        for tables in tables_in(path, None, limit, decimal):
            deviations += sorted_out(tables, None).surveys or tables[:1]
    logs = []
    for bundle in bundles:
        own = tops or next(map(read_collars, bundle.collars), None)
        for table in bundle.logs:
            layout = Layout(with_rows_checked(table), columns, variable)
            logs.append((table, layout, _wells(table, layout, own), own))
    names = sorted({name for _, _, wells, _ in logs for name in np.unique(wells).tolist()})
    if tops is not None and tops.entries is None and len(names) > 1:
        raise InputError(
            f"collars is one position, but there are the wells {checks.listing(map(repr, names))}; "
            "give it as {well: position}"
        )
    stations = _stations(deviations, names, logs)
    # A user's code such as 0 marks a gap among the facies, and is a depth like any other.
    codes = [*MISSING_CODES, *(code for code in meant.codes if abs(code) >= 99)]
    found = []
    for table, layout, wells, own in logs:
        valid = _valid(table, layout, wells, own)
        values, logged, legend = _facies(layout, valid, meant, edges)
        if not logged.any():
            continue
        own = own and own.of_rows(table.source, wells, logged)
        placing = Placing(layout, wells, own, stations, vertical=vertical, unit=unit, codes=codes)
        found.append(_point_set(placing, values, logged, valid, legend))
    if not found:
        raise InputError("lithologies= gives None for every row of the logs; give some a facies")
    return joined(found)


def _listed(paths: Any) -> list[Any]:
    several = np.iterable(paths) and not isinstance(paths, str | os.PathLike)
    return list(paths) if several else [] if paths is None else [paths]


def _collars(collars: Any, limit: int, decimal: str | None) -> tuple[Collars | None, list[Table]]:
    """From a user's `collars=`, with any deviation surveys in the same workbook."""
    if not isinstance(collars, str | os.PathLike):
        return None if collars is None else given_collars(collars), []
    tables = tables_in(collars, None, limit, decimal)[0]
    bundle = sorted_out(tables, None) if tables[1:] else Bundle([], tables, [])
    return read_collars((bundle.collars or tables)[0]), bundle.surveys


def _wells(table: Table, layout: Layout, collars: Collars | None) -> np.ndarray:
    """A file of one well may be known to the collars by its own name, not by that in its header."""
    wells, stem = layout.wells, file_stem(table.source)
    alone = np.all(wells == wells[0])
    if collars and alone and collars.knows(stem) and not collars.knows(wells[0]):
        return np.full(len(wells), stem)
    return wells


def _stations(deviations: list[Table], wells: list[str], logs: list[Any]) -> dict[str, Stations]:
    """The surveys by their wells. One that names no well may belong to a lone log."""
    found, keys = dict[str, Stations](), set(map(well_key, wells))
    for table in deviations:
        own = surveys_in(table)
        # A survey within a LAS file belongs to its log, whatever the collars call that.
        hosts = {
            x[0]
            for log, _, x, _ in logs
            if log.source.data is table.source.data and table.descriptions
        }
        if hosts or (Columns(table, WELLS).well() is None and len(wells) == 1):
            own = {well_key(min(hosts or wells)): x for x in own.values()}
        spare, lacking = own.keys() - keys, keys - own.keys()
        if lacking == keys or (spare and lacking and len(deviations) == 1):
            table.warn(
                f"it has stations for {checks.listing(map(repr, sorted(spare))) or 'no well'}, and "
                f"none for {checks.listing(map(repr, sorted(lacking)))}; check the wells' names"
            )
        found |= own
    return found


def _valid(table: Table, layout: Layout, wells: np.ndarray, collars: Collars | None) -> np.ndarray:
    """The rows that count. One that starts with "#A" is a comment, unless it has a collar."""
    valid = layout.valid()
    hashed = [x for x in np.unique(wells).tolist() if x[:1] == "#" and x[1:2].isalpha()]
    if layout.well() != 0 or not hashed or np.isin(wells, hashed).all():
        return valid
    if doubtful := [x for x in hashed if not (collars and collars.knows(x))]:
        fate = "left out for want of a collar" if collars else "read; a space after # skips them"
        listed = checks.listing(map(repr, doubtful))
        table.warn(f"the rows of {listed} start as comments do, and were {fate}")
    return valid & ~np.isin(wells, doubtful if collars else [])


def _facies(
    layout: Layout, valid: np.ndarray, meant: Vocabulary, edges: list[float] | None
) -> tuple[np.ndarray, np.ndarray, dict[int, str]]:
    """Each row's facies, whether it has one, and the names of the labels."""
    table = layout.table
    values, logged = meant.translated(table, layout.variable, valid)
    if meant.lithologies and not logged.any():
        return values, logged, {}
    worded = values.dtype.kind == "U"
    # Gaps in a log of samples are usual, and say only that the facies is unknown there.
    if layout.ends == ("sample",):
        logged = logged & (values != "" if worded else ~np.isnan(values))
    logged = table.rows_with(values, "facies", logged)
    if edges is not None:
        if worded:
            raise table.error("its facies are names, so leave out threshold= and bins=")
        return np.searchsorted(edges, values, side="right"), logged, {}
    named = worded or meant.lithologies
    return values, logged, {} if named else meant.names(table, layout.variable, logged)


def _point_set(
    placing: Placing,
    values: np.ndarray,
    logged: np.ndarray,
    valid: np.ndarray,
    legend: dict[int, str],
) -> PointSet:
    table, wells, intervals = placing.table, placing.wells, placing.layout.ends != ("sample",)
    kept = placing.placeable(logged)
    if intervals:
        along = placing.levels.get("depth", placing.levels[placing.kind])[kept]
        datums.check_overlaps(table, np.flatnonzero(kept), along, wells[kept], values[kept])
    rows, ends = placing.positions(kept, valid)
    frame = {"unit of length": placing.unit, "vertical axis": placing.vertical}
    return PointSet(
        ends.mean(axis=1),
        values[rows] if values.dtype.kind == "U" else compact(values[rows]),
        (table.names[placing.layout.variable] or "facies",),
        intervals=ends if intervals else None,
        wells=wells[rows],
        facies_names=legend,
        _frame={key: value for key, value in frame.items() if value},
        _notes=(*placing.notes.items(), *(("path", x) for x in dict.fromkeys(placing.courses))),
    )


class Bundle(NamedTuple):
    """The tables of one file, such as the sheets of a workbook."""

    logs: list[Table]
    collars: list[Table]
    surveys: list[Table]


def tables_in(
    path: PathLike, member: str | None, limit: int, decimal: str | None, variable: Any = None
) -> list[list[Table]]:
    """The tables of each file that the path stands for."""
    with opened(path, member, limit, decimal, detect.WELL_SUFFIXES) as sources:
        found = [detect.well_tables(source, variable) for source in sources]
    return [[table for tables in found for table in tables]] if sources[0].sheet else found


def sorted_out(tables: list[Table], variable: Any) -> Bundle:
    """Of several tables with levels, the logs are those that most surely hold the facies."""
    bundle, ranked = Bundle([], [], []), []
    for table in tables:
        found = Columns(table, WELLS)
        names = [name.casefold() for name in table.names]
        ranks = [facies_rank(x, table.description(i)) for i, x in enumerate(table.names)]
        # "Type" or "Code", whose rank is 2, may as well be that of a hole or of a tool.
        rank = 9 if str(variable).casefold() in names else max(ranks)
        sure, wells = (
            rank not in (0, 2),
            [] if (well := found.well()) is None else table.as_written(well),
        )
        single = wells and len(set(wells)) == len(wells) and not found.every("from", "to")
        if tables[1:] and "x" in found and single and not sure and not table.descriptions:
            bundle.collars.append(table)
        elif has_angles(found) and not sure and (tables[1:] or "azimuth" in found):
            bundle.surveys.append(table)
        else:
            ranked.append((bool(found.every(*_LEVELS)), sure, rank > 0, table))
    best = max((x[:3] for x in ranked), default=None)
    bundle.logs.extend(x[3] for x in ranked if x[:3] == best)
    if others := [x[3].source.name for x in ranked if x[0] and x[:3] != best]:
        bundle.logs[0].source.warn(
            f"it was read as the log, and {checks.listing(others)} left out; member= chooses"
        )
    return bundle
