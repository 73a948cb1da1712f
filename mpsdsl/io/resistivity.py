"""Read the four-electrode readings of a resistivity survey."""

import os
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.atomic import PathLike
from mpsdsl.io.columns.rows import check_rows, rows_with, stated_roles
from mpsdsl.io.formats.field_data import res2dinv, unified
from mpsdsl.io.text import units
from mpsdsl.io.text.electrodes import names_readings, role_and_unit
from mpsdsl.io.text.table import Table
from mpsdsl.likelihoods.resistivity.survey import ResistivitySurvey, half_space, highest

from . import detect
from .opening import opened
from .points import read_points
from .raster import MISSING_CODES, with_gaps
from .source import LIMIT

Columns = dict[str, np.ndarray]
_UNITS = {"mv": 1e-3, "ma": 1e-3, "uv": 1e-6, "µv": 1e-6, "kohm": 1e3, "%": 0.01, **units.METRES}


def read_resistivity(
    path: PathLike,
    *,
    columns: Sequence[str | None] | None = None,
    electrodes: Any = None,
    decimal: Literal[".", ","] | None = None,
    member: str | None = None,
    limit: int = LIMIT,
) -> ResistivitySurvey:
    """Read the unified format of pyGIMLi and BERT, a Res2DInv file or a table, for `Resistivity`.

    A table has the electrodes' coordinates `ax`, `az`, `bx` and so on, with gaps for B or N at
    infinity; or their numbers `a`, `b`, `m` and `n`. Beside them stand the apparent resistivity
    `rhoa`, the resistance `r`, or `u` and `i`; and perhaps `k`, the relative `err` and `valid`.
    Readings that are invalid or negative are left out with a warning. Lengths become metres.

    Args:
        columns: those names for a table's columns, if it has others; None skips one.
        electrodes: for a table that numbers them from 1, with 0 at infinity: their spacing along
            x, rows of their coordinates, or a file of those.
        decimal, member, limit: as for `read_image`.

    Examples:
        >>> np.savetxt("line.csv", [[0, 6, 2, 4, 31.5]], header="ax bx mx nx rhoa", comments="")
        >>> mps.read_resistivity("line.csv")
        ResistivitySurvey(1 readings, 4 electrodes)
    """
    with opened(path, member, limit, decimal) as sources:
        source, name, level = sources[0], detect.expect(sources, "resistivity"), None
        if name == "Res2DInv":
            positions, level, found, rows = res2dinv.read(source)
            return _survey(Table(source, [], rows), positions, found, level)
        if name == "BERT":
            sensors, rows, names = unified.read(source, "abmn", "#a b m n rhoa err")
            table, electrodes = Table(source, names, rows), _section_or_area(sensors)
        else:
            check_rows(table := detect.any_table(source, name))
        found = _columns(table, table.names if columns is None else stated_roles(table, columns))
        return _survey(table, _positions(table, found, electrodes), found, level)


def _section_or_area(sensors: np.ndarray) -> np.ndarray:
    """With z all zero, y is either the elevation or the second axis of level ground."""
    section = unified.as_section(sensors)
    lines = len(highest(section)) < len(section) and sensors[:, 1].max() > 0
    return sensors if lines else section


def _columns(table: Table, names: Sequence[str | None]) -> Columns:
    """By role, in metres, volts and amperes."""
    if not names_readings([name or "" for name in names]):
        raise table.source.error(
            "its columns do not name the electrodes and a resistivity or a resistance; say what "
            'each holds, as in columns=("ax", "bx", "mx", "nx", "rhoa", "err")'
        )
    found: Columns = {}
    for index, name in enumerate(names):
        role, unit = role_and_unit(name or "")
        # Syscal's M is a chargeability, and follows the electrodes.
        if role is None or (role in found and role == "m"):
            continue
        if role in found:
            raise table.source.error(f"two columns hold {role!r}; skip one with columns=")
        unit = unit or (table.units[index].strip("([])").lower() if table.units else "")
        unit = units.spelled(unit) or unit
        values = with_gaps(table.rows.column(index), MISSING_CODES) * _UNITS.get(unit, 1)
        if role == "err" and unit not in ("", "-", "%"):
            raise table.source.error(f"its errors are in {unit!r}; give them as fractions or in %")
        found[role + "x" * (role in "abmn" and unit in units.METRES)] = values
    return found


def _positions(table: Table, found: Columns, electrodes: Any) -> np.ndarray:
    """`[row, electrode, axis]`, with NaN at infinity."""
    absent = np.full(len(table.rows.values), np.nan)
    if "a" in found and "ax" not in found:
        numbers = np.transpose([found.get(x, absent) for x in "abmn"])
        if electrodes is not None:
            valid = found.get("valid", absent) != 0
            listed, used = _listed(electrodes, numbers), valid & (np.nan_to_num(numbers.T) != 0)
            ends = zip(numbers.T, used, strict=True)
            return np.stack([unified.look_up(table.rows, listed, *end) for end in ends], axis=1)
        given = np.unique(numbers[np.isfinite(numbers)])
        if not np.any(given % 1) and 1 in np.diff(given):
            raise table.source.error(
                "a, b, m and n may be the electrodes' numbers or their places; pass electrodes= "
                "with their spacing or coordinates, or else name the columns ax, bx, mx and nx"
            )
        found = {f"{x}x": column for x, column in zip("abmn", numbers.T, strict=True)}
    axes = [axis for axis in "xyz" if f"a{axis}" in found]
    positions = np.array([[found.get(x + axis, absent) for axis in axes] for x in "abmn"])
    if len(axes) == 1:
        positions = np.pad(positions, [(0, 0), (0, 1), (0, 0)])
    positions = positions.transpose(2, 0, 1)
    far = ~np.isfinite(positions[..., :1])
    if (bad := np.flatnonzero((~far & ~np.isfinite(positions)).any(axis=(1, 2)))).size:
        raise table.source.error("an electrode lacks a coordinate", table.rows.line_of(bad[0]))
    # Only B and N stand at infinity. A gap in A or M is a fault, which voids the reading.
    return np.where(far | far[:, :1] | far[:, 2:3], np.nan, positions)


def _listed(electrodes: Any, numbers: np.ndarray) -> np.ndarray:
    if isinstance(electrodes, str | os.PathLike):
        return read_points(electrodes).points
    if np.ndim(electrodes):
        return checks.points("electrodes", electrodes)
    count = int(np.clip(np.nanmax(numbers), 1, 10**5))
    return np.outer(np.arange(count), [checks.positive("electrodes", electrodes), 0])


def _numbered(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct electrodes, and each reading's."""
    known, readings = ~np.isnan(positions[..., 0]), np.full(positions.shape[:2], -1)
    points, numbers = np.unique(positions[known].round(6), axis=0, return_inverse=True)
    readings[known] = numbers.ravel()
    return points, readings


def _factors(table: Table, positions: np.ndarray) -> np.ndarray:
    """Of a half-space. Above boreholes its surface is at 0, or else at the highest electrode."""
    if np.isnan(positions).all():
        raise table.source.error("no row has a valid reading", table.rows.line_of(0))
    points, readings = _numbered(positions)
    checks.fits_memory("the electrodes' distances", 40 * len(points) ** 2, "check their columns")
    depths = (max(points[:, -1].max(), 0) - points[:, -1]) * (len(highest(points)) < len(points))
    return 1 / half_space(points, depths, readings)


def _survey(
    table: Table, positions: np.ndarray, found: Columns, level: np.ndarray | None
) -> ResistivitySurvey:
    """`level` has the positions from which the file's geometric factors came, if they differ."""
    valid = found.get("valid", 1) != 0
    # pyGIMLi writes zeros in the columns that were never set.
    found = {role: x for role, x in found.items() if np.nan_to_num(x).any()}
    usual = _factors(table, positions if level is None else level)
    stated = found.get("k", usual)
    with np.errstate(all="ignore"):
        resistances = found.get("r", found.get("u", np.nan) / found.get("i", np.nan))
        apparent, error = found.get("rhoa", stated * resistances), found.get("err")
        factors = np.abs(stated) * np.sign(usual)
        good = valid & (apparent > 0) & np.isfinite(apparent / factors + factors)
    good &= True if error is None else np.isfinite(error) & (error > 0)
    what = "valid reading above zero"
    kept = rows_with(table, np.where(good, 1, np.nan), what, np.ones(len(good), bool))
    if error is not None and np.median(error := error[kept]) >= 0.5:
        raise table.source.error(
            f"its errors are about {np.median(error):.3g}, too large for fractions; if they are "
            "per cent, name the column err/%"
        )
    own = "k" in found or "rhoa" not in found or level is not None
    points, readings = _numbered(positions[kept])
    return ResistivitySurvey(
        points, readings, apparent[kept], error, factors[kept] if own else None
    )
