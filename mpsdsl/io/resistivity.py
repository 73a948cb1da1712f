"""Read the four-electrode readings of a resistivity survey."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.atomic import PathLike
from mpsdsl.core.errors import InputError
from mpsdsl.likelihoods.resistivity.survey import ResistivitySurvey, half_space, highest

from . import detect
from .columns.declared import Columns
from .electrodes import placed
from .formats import instruments, res2dinv, unified
from .formats.res2dinv import LARGEST_ERROR, Readings
from .opening import opened
from .source import LIMIT, Source
from .text import kinds

# Relief and burial change a geometric factor by less than this ratio.
_MOST_DISAGREEMENT = 3
# The model of the errors is fitted to at most this many groups of pairs, of similar resistance.
_MOST_GROUPS = 10
# Each of several groups has at least this many pairs.
_GROUP_SIZE = 10
# The median size of the difference of two normal errors, in their standard deviations.
_MEDIAN_DIFFERENCE = 0.954


def read_resistivity(
    path: PathLike,
    *,
    columns: Sequence[str | None] | None = None,
    electrodes: Any = None,
    reciprocals: bool = False,
    decimal: Literal[".", ","] | None = None,
    member: str | None = None,
    limit: int = LIMIT,
) -> ResistivitySurvey:
    """Read a pyGIMLi, BERT, Res2DInv, Syscal, ABEM or SuperSting file, or a table of readings.

    A table has the electrodes' coordinates `ax`, `az`, `bx` and so on, with gaps for B or N at
    infinity; or their numbers `a`, `b`, `m` and `n`. Beside them stand the apparent resistivity
    `rhoa`, the resistance `r`, or `u` and `i`; and perhaps `k`, `err` and `valid`. An error is a
    fraction, unless its unit is %, Ω or Ωm. Stated units are converted to metres and ohms.

    Readings that are invalid or negative are left out with a warning. Print the result to see the
    columns that were not used.

    Args:
        columns: those names for a table's columns, if it has others; None skips one. A name may
            state a unit, as in "u (mV)". For Res2DInv it names the values after the positions.
        electrodes: for a table that numbers them from 1, with 0 at infinity: their spacing along
            x, rows of their coordinates, or a file of those, which may have a column of labels.
        reciprocals: merge each reading with its repeats and reciprocals, and take the errors from
            the differences, in place of the file's own.
        decimal, member, limit: as for `read_image`.

    Examples:
        >>> np.savetxt("line.csv", [[0, 6, 2, 4, 31.5]], header="ax bx mx nx rhoa", comments="")
        >>> mps.read_resistivity("line.csv")
        ResistivitySurvey(1 readings, 4 electrodes)
    """
    with opened(path, member, limit, decimal) as sources:
        source, name = sources[0], detect.expect(sources, "resistivity")
        if electrodes is not None and name in ("Res2DInv", "BERT"):
            raise InputError(
                f"{path} gives the electrodes' positions itself; leave out electrodes="
            )
        if name == "Res2DInv":
            readings = res2dinv.read(source, columns)
        elif name == "BERT":
            sensors, table = unified.read(source, kinds.BERT, "abmn")
            readings = _readings(Columns(table, kinds.BERT, columns), _section_or_area(sensors))
        elif name in ("Syscal", "ABEM", "SuperSting"):
            found = Columns(instruments.read(source, name), kinds.READINGS, columns)
            readings = _readings(found, electrodes)
            if electrodes is None:
                readings = readings._replace(positions=_line_or_area(readings.positions, found))
        else:
            table = detect.table_in(sources, "resistivity")
            readings = _readings(Columns(table, kinds.READINGS, columns), electrodes)
        if reciprocals:
            readings = readings._replace(error=None)
        survey, factors = _survey(source, readings)
        return _merged(source, survey, factors) if reciprocals else survey


def _section_or_area(sensors: np.ndarray) -> np.ndarray:
    """With z all zero, y is either the elevation or the second axis of level ground."""
    section = unified.as_section(sensors)
    lines = len(highest(section)) < len(section) and sensors[:, 1].max() > 0
    return sensors if lines else section


def _line_or_area(positions: np.ndarray, found: Columns) -> np.ndarray:
    """An instrument's y lies on the map, and is the same for all electrodes of a line."""
    if "ay" not in found:
        return positions
    if "az" not in found:
        positions = np.dstack([positions, 0 * positions[..., 0]])
    across = positions[..., 1]
    return positions if len(np.unique(across[~np.isnan(across)])) > 1 else positions[..., ::2]


def _readings(found: Columns, electrodes: Any) -> Readings:
    source, bert = found.table.source, found.kind is kinds.BERT
    if not kinds.names_readings([role or "" for role in found.roles]):
        raise source.error(
            "its columns do not name the electrodes and a resistivity or a resistance; say what "
            'each holds, as in columns=("ax", "bx", "mx", "nx", "rhoa", "err")'
        )
    valid = found.valid()
    positions, signs, length = placed(found, electrodes, valid)
    values = {}
    for role in ("rhoa", "r", "k", *(("u", "i") if "u" in found and "i" in found else ())):
        # pyGIMLi writes zeros in the columns that were never set.
        if role in found and np.nan_to_num(numbers := found.converted(role)[0]).any():
            values[role] = numbers
    if "r" not in values and {"u", "i"} <= values.keys():
        if not bert and bool(found.unit("u")) != bool(found.unit("i")):
            raise source.error("only one of its voltage and current states a unit; add the other")
        with np.errstate(all="ignore"):
            values["r"] = values["u"] / values["i"]
    if not values.keys() & {"rhoa", "r"}:
        raise source.error("it has no resistivity, no resistance, and no voltage with its current")
    if length != "m" and "k" in values and not found.unit("k"):
        raise source.error(
            f"its positions are in {length}, but k states no unit; call it 'k (m)' or "
            f"'k ({length})', in the file or in columns="
        )
    if length == "ft" and "rhoa" in values and not found.unit("rhoa"):
        source.warn("its positions are in ft, and rhoa, which states no unit, was taken for ohm m")
    error, error_unit = _errors(found)
    return Readings(
        found.table,
        np.where(valid[:, None, None], positions, np.nan),
        values.get("rhoa"),
        values["r"] * signs if "r" in values else None,
        values["k"] * signs if "k" in values else None,
        error,
        error_unit,
        unused=found.unused(),
    )


def _errors(found: Columns) -> tuple[np.ndarray | None, str]:
    role = "err" if "err" in found else "std"
    if role not in found:
        return None, ""
    error, unit = found.converted(role)
    if role == "std" and not unit:
        raise found.table.error(
            "its standard deviation may be a fraction or have the readings' unit; call it 'err', "
            "'err (%)', 'err (ohm)' or 'err (ohm m)', in the file or in columns="
        )
    return error if np.nan_to_num(error).any() else None, unit


def _numbered(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct electrodes, and each reading's."""
    known, readings = ~np.isnan(positions[..., 0]), np.full(positions.shape[:2], -1)
    points, numbers = np.unique(positions[known].round(6), axis=0, return_inverse=True)
    readings[known] = numbers.ravel()
    return points, readings


def _half_space_factors(positions: np.ndarray) -> np.ndarray:
    """Above boreholes the surface is at 0, or else at the highest electrode."""
    points, readings = _numbered(positions)
    checks.fits_memory("the electrodes' distances", 40 * len(points) ** 2, "check their columns")
    depths = (max(points[:, -1].max(), 0) - points[:, -1]) * (len(highest(points)) < len(points))
    return 1 / half_space(points, depths, readings)


def _stated_factors(source: Source, readings: Readings, usual: np.ndarray) -> np.ndarray | None:
    """Those that the file gives or implies, unless they are the `usual` ones."""
    if readings.factors is not None or readings.apparent is None or readings.resistances is None:
        return readings.factors
    implied = readings.apparent / readings.resistances
    ratios = np.abs(implied / usual)
    ratio = np.median(ratios[np.isfinite(ratios)]) if np.isfinite(ratios).any() else 1
    if not 1 / _MOST_DISAGREEMENT < ratio < _MOST_DISAGREEMENT:
        source.warn(
            f"its resistivities are {ratio:.3g} times what its resistances and positions give, "
            "and were used; check the units and the spacing"
        )
        return None
    # An instrument's factors are mostly those of level ground, whatever the elevations.
    heights = readings.positions[..., -1]
    return implied if np.nanmax(heights) > np.nanmin(heights) else None


@np.errstate(all="ignore")
def _survey(source: Source, readings: Readings) -> tuple[ResistivitySurvey, np.ndarray]:
    """The usable readings, and their geometric factors."""
    table, level, error = readings.table, readings.level, readings.error
    if np.isnan(readings.positions).all():
        raise table.error("no row has a valid reading", 0)
    usual = _half_space_factors(readings.positions if level is None else level)
    stated = _stated_factors(source, readings, usual)
    used = usual if stated is None else stated
    apparent = used * readings.resistances if readings.apparent is None else readings.apparent
    factors = np.abs(used) * np.sign(usual)
    good = np.isfinite(apparent / factors + factors)
    if 2 * (negative := np.sum(apparent[good] < 0)) > good.sum():
        raise source.error(
            f"the sign of {negative} of its {good.sum()} readings opposes the geometric factor, so "
            "their resistivities are negative; swap M and N with columns=, or negate the readings"
        )
    good &= apparent > 0
    if error is not None:
        scale = {"": 1, "%": 100, "ohm": np.abs(apparent / factors), "ohm m": np.abs(apparent)}
        error = error / scale[readings.error_unit]
        good &= np.isfinite(error) & (error > 0)
    kept = table.rows_with(np.where(good, 1, np.nan), "valid reading above zero")
    if error is not None and np.median(error := error[kept]) >= LARGEST_ERROR:
        raise source.error(
            f"its errors are about {np.median(error):.3g}, too large for fractions; if they are "
            "per cent, name the column err/%"
        )
    own = stated is not None or readings.apparent is None or level is not None
    points, numbers = _numbered(readings.positions[kept])
    survey = ResistivitySurvey(
        points, numbers, apparent[kept], error, factors[kept] if own else None, readings.unused
    )
    return survey, factors[kept]


def _merged(source: Source, survey: ResistivitySurvey, factors: np.ndarray) -> ResistivitySurvey:
    """The mean of each set of repeated and reciprocal readings, with errors from their differences.

    The relative error is `a + b / resistance`, or half of a pair's own difference if that is more.
    """
    from scipy.optimize import nnls

    dipoles = np.sort(survey.readings.reshape(-1, 2, 2), axis=2) @ [len(survey.electrodes) + 1, 1]
    _, first, group = np.unique(np.sort(dipoles), axis=0, return_index=True, return_inverse=True)
    group, resistances = group.ravel(), np.abs(survey.apparent / factors)
    side = 1 * (dipoles[:, 0] > dipoles[:, 1])
    counts, sums = np.zeros((2, len(first), 2))
    np.add.at(counts, (group, side), 1)
    np.add.at(sums, (group, side), resistances)
    paired, sides = counts.all(axis=1), sums / counts.clip(1)
    means = sides.sum(axis=1) / np.count_nonzero(counts, axis=1)
    differences = np.where(paired, np.ptp(sides, axis=1) / means, 0)
    if not paired.any() or not np.median(differences[paired]):
        raise source.error(
            "it has no reciprocal readings that differ, so they give no errors; leave out "
            "reciprocals="
        )
    pairs = np.flatnonzero(paired)[np.argsort(means[paired])]
    parts = np.array_split(pairs, np.clip(len(pairs) // _GROUP_SIZE, 1, _MOST_GROUPS))
    sizes, spreads = np.array([(np.median(means[x]), np.median(differences[x])) for x in parts]).T
    if len(parts) > 1:
        relative, absolute = nnls(np.c_[np.ones(len(parts)), 1 / sizes], spreads)[0]
    else:
        relative, absolute = spreads[0], 0
    error = np.maximum((relative + absolute / means) / _MEDIAN_DIFFERENCE, differences / 2)
    order = np.argsort(first)
    rows = first[order]
    return ResistivitySurvey(
        survey.electrodes,
        survey.readings[rows],
        means[order] * np.abs(factors[rows]),
        error[order],
        None if survey.factors is None else factors[rows],
        survey.unused,
    )
