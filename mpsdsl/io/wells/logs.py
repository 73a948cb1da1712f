"""Read well logs and tables of intervals, and place them by their collars."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.atomic import PathLike
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.point_set import PointSet, compact
from mpsdsl.io import detect, levels
from mpsdsl.io.columns.lengths import alike, checked_unit, common_unit
from mpsdsl.io.columns.rows import check_rows, rows_with, valid_rows
from mpsdsl.io.columns.variables import Missing, facies_names, values_of
from mpsdsl.io.opening import opened
from mpsdsl.io.source import LIMIT
from mpsdsl.io.text.names import log_role
from mpsdsl.io.text.table import Table

from . import collars as collar_tables
from .collars import PLUMB, Collars, well_key
from .layout import Layout, layout_of

_VERTICALS = ("elevation", "depth", "subsea")
# Intervals may overlap by this fraction of the thinner one, since depths are rounded.
_OVERLAP = 0.05


def read_wells(
    paths: PathLike | Iterable[PathLike],
    collars: PathLike | Mapping[Any, Any] | ArrayLike | None = None,
    *,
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
    """Read the facies along wells from LAS files or tables, for `HardData`.

    A table has a column of depth, or columns of from and to, and perhaps one that names the well.
    Without that column, the well is called after its file.

    Args:
        paths: a file, a list of files, or a folder or zip of LAS files.
        collars: where the wells start, unless the logs say so. A table with columns for the well,
            x, and perhaps y and the elevation; or `{well: position}`; or the position of a single
            well. A position is x alone for a 2D section, (x, y), or (x, y, elevation).
        variable: the name or index of the curve or column that holds the facies.
        columns: what each column of a log holds: "well", "x", "y", "collar" for its elevation,
            "depth", "elevation", "from", "to", "thickness", a name for the variable, or None to
            skip it.
        vertical: what the last coordinate is: "elevation", "depth" below each collar, or "subsea"
            for the depth below elevation 0. By default the elevation, if the collars have one.
        unit: the unit of length of the result, and of every length whose unit is not stated.
        threshold, bins: sort a continuous curve into classes, as for `read_image`. Here `bins`
            must be the edges, so that all wells share them.
        missing, decimal, member, limit: as for `read_points`.

    Examples:
        >>> _ = open("logs.csv", "w").write("Well,From,To,Facies\\nA,0,4,sand\\nB,0,9,clay\\n")
        >>> wells = mps.read_wells("logs.csv", collars={"A": 5, "B": 20})
        >>> wells.intervals.tolist()
        [[[5.0, 0.0], [5.0, 4.0]], [[20.0, 0.0], [20.0, 9.0]]]
    """
    several = np.iterable(paths) and not isinstance(paths, str | os.PathLike)
    files: list[Any] = list(paths) if several else [paths]  # type: ignore[arg-type]
    if not files:
        raise InputError("paths is empty; give at least one file")
    if vertical is not None:
        checks.choice("vertical", vertical, _VERTICALS)
    unit, gaps, edges = (
        checked_unit(unit),
        Missing.given(missing),
        levels.check_bins(threshold, bins),
    )
    if isinstance(edges, int):
        raise InputError(f"bins must be the edges between the classes, as in [60, 90]; got {edges}")
    tops = None if collars is None else collar_tables.given(collars, limit, decimal)
    logs = []
    for path in files:
        with opened(path, member, limit, decimal, suffix=".las") as sources:
            for source in sources:
                table = detect.any_table(source, detect.expect([source], "wells"))
                check_rows(table)
                layout = layout_of(table, columns, variable)
                logs.append(_log(table, layout, tops, vertical, unit, gaps, edges))
    wells: PointSet = sum(logs[1:], logs[0])
    names = sorted(set(map(str, np.asarray(wells.wells))))
    if tops is not None and tops.wells is None and len(names) > 1:
        raise InputError(
            f"collars is one position, but there are the wells {checks.listing(map(repr, names))}; "
            "give it as {well: position}"
        )
    return wells


def _log(
    table: Table,
    layout: Layout,
    tops: Collars | None,
    vertical: str | None,
    unit: str | None,
    missing: Missing,
    edges: list[float] | None,
) -> PointSet:
    source, values = table.source, values_of(table, layout.variable, missing)
    wells, kept = _well_names(table, layout.well, tops), valid_rows(table, layout.valid)
    # Gaps in a log of samples are usual, and say only that the facies is unknown there.
    logged = rows_with(table, values, "facies", kept, quietly=not layout.intervals)
    only_tops = layout.intervals and len(layout.levels) == 1
    kept = kept if only_tops else logged
    tops = _own_collars(table, layout, kept) if tops is None else tops.of_rows(source, wells[kept])
    depths = alike(table, layout.levels, kept)
    used = [tops.elevation] if tops.elevation and (vertical, layout.kind) != ("depth",) * 2 else []
    unit = common_unit(source, [*tops.places, *used, *depths], unit, strict=True)
    along = np.column_stack([length.to(unit) for length in depths])
    if layout.thickness:
        along[:, 1] = along[:, 0] + along[:, 1] * (-1 if layout.kind == "elevation" else 1)
    filled = logged[kept]
    if only_tops:
        along = _down_to_next(table, along[:, 0], wells[kept], filled, layout.kind == "elevation")
        filled = filled & ~np.isnan(along[:, 1])
    ends, axis = _placed(table, tops, along, layout.kind, vertical, unit)
    rows = np.flatnonzero(kept)[filled]
    ends, values, names = ends[filled], values[rows], {}
    if edges is not None:
        if values.dtype.kind == "U":
            raise source.error("its facies are names, so leave out threshold= and bins=")
        values = np.searchsorted(edges, values, side="right")
    elif values.dtype.kind != "U":
        names = facies_names(table, layout.variable, logged, missing)
    if layout.intervals:
        _check_overlaps(table, rows, along[filled], wells[rows], values)
    return PointSet(
        ends.mean(axis=1),
        values if values.dtype.kind == "U" else compact(values),
        (table.names[layout.variable] or "facies",),
        intervals=ends if layout.intervals else None,
        wells=wells[rows],
        facies_names=names,
        _frame={k: x for k, x in (("unit of length", unit), ("vertical axis", axis)) if x},
    )


def _well_names(table: Table, column: int | None, tops: Collars | None) -> np.ndarray:
    """Each row's well. A spreadsheet may name it only in its first row."""
    stem = re.sub(r"(\.\w{1,4})?(\.gz)?\)?$", "", PurePath(table.source.name).name.split(" (")[-1])
    if column is None:
        return np.full(len(table.rows.values), stem)
    names, spellings = [stem], dict[str, str]()
    for name in table.rows.words(column):
        names.append(spellings.setdefault(well_key(name), name) if name else names[-1])
    # A file of one well may be known to the collars by its own name, not by that in its header.
    known = set(map(well_key, tops.wells or ())) if tops else set()
    if len(spellings) == 1 and well_key(stem) in known and not known & spellings.keys():
        return np.full(len(names) - 1, stem)
    return np.array(names[1:])


def _own_collars(table: Table, layout: Layout, kept: np.ndarray) -> Collars:
    if not layout.places:
        raise table.source.error(
            "it does not say where its wells are; pass collars= as a file, as {well: position}, "
            "or as the position of a single well"
        )
    elevation = None if layout.collar is None else alike(table, [layout.collar], kept)[0]
    return Collars(None, alike(table, layout.places, kept), elevation)


def _down_to_next(
    table: Table, tops: np.ndarray, wells: np.ndarray, filled: np.ndarray, rising: bool
) -> np.ndarray:
    """`[row, (top, base)]`, where each bed ends at the next top. A well's last base is NaN."""
    order = np.lexsort((-tops if rising else tops, wells))
    bases = np.full(len(tops), np.nan)
    same = wells[order[1:]] == wells[order[:-1]]
    bases[order[:-1][same]] = tops[order[1:][same]]
    if not np.any(filled & ~np.isnan(bases)):
        raise table.source.error("it has tops but no bases; add a column 'base'")
    if np.any(filled & np.isnan(bases)):
        table.source.warn(
            "the last bed of a well has no base, and was left out; add a column 'base', or a "
            "last row with the well's depth and no facies"
        )
    return np.column_stack([tops, bases])


def _placed(
    table: Table,
    tops: Collars,
    along: np.ndarray,
    kind: str | None,
    vertical: str | None,
    unit: str | None,
) -> tuple[np.ndarray, str | None]:
    """The coordinates `[row, end, axis]` of the levels `along`, and what the last one measures."""
    across = [np.broadcast_to(x.to(unit)[:, None], along.shape) for x in tops.places]
    if tops.direction is not None:
        if kind != "depth":
            raise table.source.error("its wells are inclined, so it needs depths along them")
        across = [x + along * tops.direction[:, [axis]] for axis, x in enumerate(across)]
        along = along * tops.direction[:, 2:]
    elif all(np.ptp(x) == 0 for x in across):
        _check_vertical(table)
    if kind is None:
        return np.stack([*across, along], axis=-1), vertical
    vertical = vertical or ("elevation" if tops.elevation or kind == "elevation" else "depth")
    # Elevation and depth below the collar are each the collar's elevation less the other.
    if (kind == "depth") != (vertical == "depth"):
        if tops.elevation is None:
            raise table.source.error(
                f"vertical={vertical!r} needs the elevation of each collar; add it to collars="
            )
        if kind == "depth" and np.nanmax(along) <= 0 > np.nanmin(along):
            raise table.source.error(
                "its depths are negative, so they would lie above the collar; make them positive, "
                'or pass vertical="depth" to take them as they are'
            )
        along = tops.elevation.to(unit)[:, None] - along
    return np.stack([*across, -along if vertical == "subsea" else along], axis=-1), vertical


def _check_vertical(table: Table) -> None:
    """Warn if a log shows that its well leans, although it has only one position."""
    roles = [log_role(name) for name in table.names]
    curves = {role: table.rows.values[:, i] for i, role in enumerate(roles) if role}
    slant = np.abs(curves.get("inclination", np.zeros(1)))
    leaning = np.any((slant > 2 * PLUMB) & (np.abs(slant - 90) > 2 * PLUMB))
    if "tvd" in curves and (measured := curves.get("md", curves.get("depth"))) is not None:
        leaning |= np.any(np.abs(np.diff(curves["tvd"])) < 0.99 * np.abs(np.diff(measured)))
    if leaning:
        table.source.warn(
            "its well is not vertical, but was placed straight below its collar; give the log "
            "columns of x and y to follow its path"
        )


def _check_overlaps(
    table: Table, rows: np.ndarray, along: np.ndarray, wells: np.ndarray, values: np.ndarray
) -> None:
    """Overlapping beds often mean that two wells share a name, or that their column was missed."""
    low, high = np.sort(along, axis=1).T
    order = np.lexsort((high, low, wells))
    a, b = order[:-1], order[1:]
    thinner = np.minimum((high - low)[a], (high - low)[b])
    overlaps = (high[a] - low[b] > _OVERLAP * thinner) & (thinner > 0)
    if (bad := np.flatnonzero(overlaps & (wells[a] == wells[b]) & (values[a] != values[b]))).size:
        first, second = (table.rows.line_of(rows[x[bad[0]]]) for x in (a, b))
        raise table.source.error(
            f"this interval of the well {str(wells[a[bad[0]]])!r} overlaps that on line {first}, "
            "with another facies; mend one, or name the column of wells with columns=",
            second,
        )
