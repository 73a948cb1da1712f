"""What the columns of a table of travel times hold: by their names, or else by their order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.io.raster import MISSING_CODES, with_gaps
from mpsdsl.io.text.headers import check_unnamed
from mpsdsl.io.text.kinds import PICKS, are_placeholders, is_a, vertical_of
from mpsdsl.io.text.table import Table

from .declared import Columns

_PLANE = ("sx", "sy", "rx", "ry", "time", "sigma")
_SPACE = ("sx", "sy", "sz", "rx", "ry", "rz", "time", "sigma")
_UPRIGHT = ("sx", "sz", "rx", "rz", "time", "sigma")
_DEPTHS = ("sz", "rz", "time", "sigma")


def pick_columns(table: Table, columns: Any, *, only_depths: bool) -> Columns:
    found = Columns(table, PICKS, columns)
    if found.stated and not _is_complete(found.roles):
        raise InputError(
            f"columns must include {', '.join((_SPACE if 'sz' in found else _PLANE)[:-1])} once "
            f"each, and perhaps sigma, with None for the others; got {columns!r}"
        )
    if not _is_complete(found.roles):
        found.roles = list(_by_order(table, found.roles, only_depths))
    if not found.stated:
        _check_names(found)
    return found


def _is_complete(roles: Sequence[str | None]) -> bool:
    named = sorted(role for role in roles if role and role != "valid")
    layouts = (_PLANE, _UPRIGHT, _SPACE, _DEPTHS)
    return any(named in (sorted(layout), sorted(layout[:-1])) for layout in layouts)


def _check_names(found: Columns) -> None:
    table, levels = found.table, found.every("sz", "rz") or found.every("sy", "ry")
    verticals = {vertical_of(table.names[index]) for index in levels}
    if "elevation" in verticals and verticals & {"depth", "tvd"}:
        raise table.error(
            f"{table.listing(levels)} count in opposite directions, from levels that the file does "
            "not give; make both depths or both elevations, or pass columns= to take them as they "
            "stand"
        )
    for index in found.every(None):
        if is_a(table.names[index], "flag") and 0 < np.mean(table.values[:, index] == 0) < 1:
            table.warn(
                f"the column {table.title(index)} was not used; if its zeros mark rows to leave "
                'out, call it "valid" in the file or in columns='
            )


def _by_order(table: Table, named: list[str | None], only_depths: bool) -> Sequence[str]:
    width, unnamed = len(named), are_placeholders(table.names)
    # Beside boreholes=, columns called just "Tx" and "Rx" can only be the two depths.
    plain = [x.lower() for x in table.names[:2]] + named[2:] == ["tx", "rx", *_DEPTHS[2:width]]
    if only_depths and width in (3, 4) and (plain or unnamed):
        return _DEPTHS[:width]
    if named == list(_SPACE[:6]) and _times_follow_distance(table.values):
        table.warn(
            "it labels its columns Sx Sy Sz Rx Ry Rz, which leaves no travel time. Their values "
            "fit a 2D survey, and were read as source x, depth, receiver x, depth, time, sigma. "
            f"Pass columns={_PLANE} to confirm that."
        )
        return _PLANE
    check_unnamed(table)
    assumed, remedy = (_PLANE if width < 7 else _SPACE)[:width], "say what they hold with columns="
    names, usual = ", ".join(table.names), ", ".join(assumed)
    if not 5 <= width <= 8:
        raise table.error(f"it has {width} columns, where a survey has 5 to 8; {remedy}", 0)
    if any(role not in (None, wanted) for role, wanted in zip(named, assumed, strict=True)):
        raise table.error(f"it names its columns {names}, where {usual} were expected; {remedy}")
    if not _is_plausible(table.values, assumed):
        raise table.error(f"its columns do not look like {usual}; {remedy}", 0)
    if not are_placeholders(x for x, role in zip(table.names, named, strict=True) if not role):
        table.warn(f"the columns {names} were taken for {usual}; pass columns= to confirm that")
    return assumed


def _parts(rows: np.ndarray, ndim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distances, times and sigmas (if any) of the complete rows, taken by position."""
    rows = with_gaps(rows, MISSING_CODES)
    rows = rows[~np.isnan(rows).any(axis=1)]
    distances = np.linalg.norm(rows[:, :ndim] - rows[:, ndim : 2 * ndim], axis=1)
    return distances, rows[:, 2 * ndim], rows[:, 2 * ndim + 1 :]


def _is_plausible(rows: np.ndarray, assumed: Sequence[str]) -> bool:
    """Whether the values could be a survey with the `assumed` columns.

    They are not if, for example, the first column numbers the rays, or 3D sensors have no times.
    """
    distances, times, sigma = _parts(rows, 3 if "sz" in assumed else 2)
    moving = (distances > 0) & (times > 0)
    odd = (sigma <= 0) | (sigma > times[:, None])
    if 2 * moving.sum() < len(times) or 2 * odd.sum() > len(times):
        return False
    if not moving.any():
        return True
    # In real ground, the fastest tenth of the rays is never ten times as fast as the slowest.
    slow, fast = np.quantile(np.log(distances[moving]) - np.log(times[moving]), [0.1, 0.9])
    numbered = len(rows) > 3 and np.array_equal(rows[:, 0], rows[0, 0] + np.arange(len(rows)))
    return bool(fast - slow < np.log(10)) and not (numbered and len(assumed) == 7)


def _times_follow_distance(rows: np.ndarray) -> bool:
    """Whether, read as a 2D survey, the times grow with the distance and exceed their sigma."""
    distances, times, sigma = _parts(rows, 2)
    if len(times) < 2 or not np.all((sigma > 0) & (sigma < times[:, None])):
        return False
    with np.errstate(all="ignore"):
        return bool(np.corrcoef(distances, times)[0, 1] > 0.5)
