"""Read surveys of travel times."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.atomic import PathLike
from mpsdsl.core.errors import InputError
from mpsdsl.io.columns.declared import Columns
from mpsdsl.io.columns.lengths import Length, alike, checked_unit, common_unit
from mpsdsl.io.columns.rows import check_rows, check_unnamed, rows_with, stated_roles
from mpsdsl.io.formats.field_data import matlab, unified
from mpsdsl.io.text import kinds, units
from mpsdsl.io.text.names import are_placeholders, is_relative, vertical_of
from mpsdsl.io.text.table import Table

from . import detect
from .opening import opened
from .raster import MISSING_CODES, with_gaps
from .source import LIMIT, Source

_PLANE = ("sx", "sy", "rx", "ry", "time", "sigma")
_SPACE = ("sx", "sy", "sz", "rx", "ry", "rz", "time", "sigma")
_UPRIGHT = ("sx", "sz", "rx", "rz", "time", "sigma")
_DEPTHS = ("sz", "rz", "time", "sigma")
# A relative error of this size or more is too large to be surely a fraction.
_LARGEST_FRACTION = 0.5


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """Travel times, in the units of the file they came from. `a + b` joins two surveys.

    Attributes:
        sources, receivers: one row of (x, y) or (x, y, z) for each time.
        sigma: each time's standard deviation in the same unit, or None if the file has none.
        covariance: the whole noise covariance, `diag(sigma²)` included, or None if the file
            has no correlated errors.
        unused: the columns of the file that were not used.
    """

    sources: np.ndarray
    receivers: np.ndarray
    times: np.ndarray
    sigma: np.ndarray | None = None
    covariance: np.ndarray | None = None
    unused: tuple[str, ...] = ()

    def __add__(self, other: "Survey") -> "Survey":
        """Both surveys as one. Their errors are taken to be independent of each other."""
        if not isinstance(other, Survey):
            return NotImplemented
        pair = self, other
        if len({(x.sources.shape[1], x.sigma is None, x.covariance is None) for x in pair}) > 1:
            raise InputError(
                "the surveys cannot be joined, since they differ in their dimension or in whether "
                "they have sigma or a covariance; give each its own Tomography, and add those"
            )
        covariance = None
        if self.covariance is not None and other.covariance is not None:
            zeros = np.zeros((len(self.times), len(other.times)))
            covariance = np.block([[self.covariance, zeros], [zeros.T, other.covariance]])
        names = ["sources", "receivers", "times"] + ([] if self.sigma is None else ["sigma"])
        joined = {name: np.concatenate([getattr(x, name) for x in pair]) for name in names}
        unused = tuple(dict.fromkeys(self.unused + other.unused))
        return Survey(**joined, covariance=covariance, unused=unused)

    def __repr__(self) -> str:
        unused = f"; not used: {', '.join(self.unused)}" if self.unused else ""
        return f"Survey({len(self.times)} rays in {self.sources.shape[1]}D{unused})"


def read_traveltimes(
    path: PathLike,
    *,
    columns: Sequence[str | None] | None = None,
    boreholes: ArrayLike | None = None,
    unit: str | None = None,
    decimal: Literal[".", ","] | None = None,
    member: str | None = None,
    limit: int = LIMIT,
) -> Survey:
    """Read a pyGIMLi `.sgt` file, a SIPPI `.mat` file, or a Geo-EAS, CSV or .npy table.

    A table's columns are found by their names. Unnamed ones are source, receiver, time and
    perhaps sigma: five or six columns in 2D, seven or eight in 3D. Failed picks, whose time is
    missing, zero or negative, are left out with a warning. Rows marked as not valid are left out.

    - **pyGIMLi.** The sensors are followed by rows under `#s g t`, and perhaps `err` and `valid`.
      The survey is 2D if z, or else y, is 0 throughout, and negative depths stay negative. `t/ms`
      is converted to seconds, `z/mm` to metres, and `err/%` to a time.
    - **SIPPI.** A `.mat` file up to version 7 has `S`, `R` and `d_obs`. The times are `d_obs − dt`,
      for the rays in `i_use`. The covariance is `CD`, or else `Ct` plus `Cd`, for which `d_std` or
      `d_var` may stand. SIPPI's 2D tables are labelled `Sx Sy Sz Rx Ry Rz`. They are read as 2D,
      with a warning, if their values bear that out, and are otherwise refused.
    - **Tables.** An error that is relative, or in another unit than the times, is converted to
      theirs. A depth for one sensor and an elevation for the other are refused.

    Args:
        columns: what each column of a table holds, if it is laid out otherwise. The names are
            "sx", "sy", "sz", "rx", "ry", "rz", "time", "sigma" and "valid"; None skips a column.
            Sigma is then read as it stands, whatever unit its name states.
        boreholes: for a table that has only the sensors' depths, the position of the sources'
            borehole and that of the receivers'. Each is x for a 2D survey, or (x, y) for a 3D one.
        unit: the unit of length of the result, and of every coordinate whose unit is not stated.
            By default the file's own, or metres if its columns differ.
        decimal, member, limit: as for `read_image`.

    Examples:
        >>> np.savetxt("picks.txt", [[0, 1, 10, 3, 0.005]], header="sx sz rx rz t", comments="")
        >>> mps.read_traveltimes("picks.txt").receivers.tolist()
        [[10.0, 3.0]]
    """
    unit, places = checked_unit(unit), None if boreholes is None else _places(boreholes)
    with opened(path, member, limit, decimal) as sources:
        source, name = sources[0], detect.expect(sources, "survey")
        if name in ("SIPPI MATLAB", "pyGIMLi") and (columns is not None or places is not None):
            option = "boreholes" if columns is None else "columns"
            raise InputError(f"{option}= is for tables, and {path} is a {name} file; leave it out")
        if name == "SIPPI MATLAB":
            return _from_matlab(source)
        if name == "pyGIMLi":
            return _from_sgt(source, unit or "m")
        table = detect.any_table(source, name)
        check_rows(table)
        roles = _roles(table, places is not None) if columns is None else _stated(table, columns)
        return _from_table(Columns(table, kinds.PICKS, roles), places, unit, columns is not None)


def _places(boreholes: ArrayLike) -> np.ndarray:
    """`[(sources, receivers), axis]`."""
    places = checks.finite("boreholes", boreholes)
    if places.shape not in ((2,), (2, 1), (2, 2)):
        raise InputError(
            "boreholes must be the positions of the sources' and the receivers' borehole, as in "
            f"(0, 12.5) or ((0, 0), (10, 7.5)); got {boreholes!r:.60}"
        )
    return places.reshape(2, -1)


def _from_matlab(source: Source) -> Survey:
    """SIPPI's noise has the mean `dt`, and the covariance `CD`, or else `Ct` plus `Cd`."""
    arrays = matlab.read(source)
    sources, receivers, observed = arrays["S"], arrays["R"], arrays["d_obs"]
    used = np.ones(len(observed), bool)
    if "i_use" in arrays:
        used = np.isin(np.arange(len(observed)) + 1, arrays["i_use"])
    kept = used & _are_picks(observed, sources, receivers)
    if not kept.any():
        raise source.error("d_obs has no time above zero")
    if np.any(used & ~kept):
        rows = checks.listing(np.flatnonzero(used & ~kept), 20)
        source.warn(f"rays without a time above zero were left out: row {rows}, counting from 0")
    arrays = {
        name: array[np.ix_(kept, kept)] if name in matlab.COVARIANCES else array[kept]
        for name, array in arrays.items()
        if name != "i_use"
    }
    for name, array in arrays.items():
        if not np.all(np.abs(array) < 1e100):
            raise source.error(f"{name} has values that are NaN or infinite")
    # The variances of the measurements themselves, from each variable that states them.
    own = {"Cd": np.diag(arrays["Cd"])} if "Cd" in arrays else {}
    own |= {x: arrays[x] ** power for x, power in (("d_std", 2), ("d_var", 1)) if x in arrays}
    name, variances = next(iter(own.items()), ("", None))
    if variances is not None and variances.min() < 0:
        raise source.error(f"{name} has a negative variance")
    if differing := [x for x in own if not np.allclose(own[x], own[name], rtol=1e-6, atol=0)]:
        source.warn(f"{name} and {differing[0]} give different noise; {name} was used")
    sigma = None if variances is None else arrays[name] if name == "d_std" else np.sqrt(variances)
    parts = [arrays[x] for x in ("Ct", "Cd") if x in arrays]
    if parts and variances is not None and "Cd" not in arrays:
        parts.append(np.diag(variances))
    covariance = arrays.get("CD", np.sum(parts, axis=0) if parts else None)
    return Survey(
        arrays["S"], arrays["R"], arrays["d_obs"] - arrays.get("dt", 0), sigma, covariance
    )


def _are_picks(times: np.ndarray, sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """Programs write 0 or −1 for a failed pick. Only a ray of no length may take no time."""
    return np.isfinite(times) & ((times > 0) | (times == 0) & np.all(sources == receivers, axis=1))


def _from_sgt(source: Source, unit: str) -> Survey:
    sensors, table = unified.read(source, kinds.SGT, "sg")
    sensors, found = unified.as_section(sensors) * units.ratio("m", unit), Columns(table, kinds.SGT)
    if "time" not in found:
        raise table.error("its rows need a column of times, called t", 0)
    valid, times = found.valid(), found.converted("time")[0]
    ends = [unified.look_up(table.rows, sensors, found.numbers(end), valid) for end in "sg"]
    table.rows.refuse(valid & ~np.isfinite(np.hstack(ends)).all(axis=1), "a coordinate is missing")
    picks = np.where(_are_picks(times, *ends), times, np.nan)
    kept, sigma = rows_with(table.rows, picks, "travel time above zero", valid), None
    # pyGIMLi writes zeros where no error was set.
    if "sigma" in found and np.nan_to_num(found.numbers("sigma")[kept]).any():
        sigma, own = found.converted("sigma")
        sigma = _complete_sigma(table, sigma * times / 100 if own == "%" else sigma, kept)
    return Survey(ends[0][kept], ends[1][kept], times[kept], sigma, unused=found.unused())


def _from_table(
    found: Columns, boreholes: np.ndarray | None, unit: str | None, stated: bool
) -> Survey:
    table = found.table
    ends = [[found.index(end + x) for x in "xyz" if end + x in found] for end in "sr"]
    if (len(ends[0]) == 1) != (boreholes is not None):
        raise table.error(
            "it gives the sensors' depths but not the boreholes' positions; pass those of the "
            "sources and of the receivers, as in boreholes=(0, 12.5)"
            if boreholes is None
            else "it gives the sensors' positions itself, so leave out boreholes="
        )
    if not stated:
        _check_vertical(table, ends[0][-1], ends[1][-1])
    times = found.numbers("time")
    # A ray between two boreholes always has a length.
    sources, receivers = (table.rows.values[:, end] for end in ends)
    picked = _are_picks(times, sources, receivers) if boreholes is None else times > 0
    valid = found.valid()
    kept = rows_with(table.rows, np.where(picked, times, np.nan), "travel time above zero", valid)
    across, down = ends[0][:-1] + ends[1][:-1], [ends[0][-1], ends[1][-1]]
    lengths = alike(table, across, kept) + alike(table, down, kept)
    given = [] if boreholes is None else [Length(boreholes, "boreholes=")]
    unit = common_unit(table.source, given + lengths, unit, strict=bool(given))
    converted = {i: length.to(unit) for i, length in zip(across + down, lengths, strict=True)}
    sources, receivers = (np.column_stack([converted[i] for i in end]) for end in ends)
    if boreholes is not None:
        sources, receivers = (
            np.column_stack([np.tile(place, (len(depths), 1)), depths])
            for place, depths in zip(boreholes, (sources, receivers), strict=True)
        )
    sigma = _sigma(found, times, kept, stated) if "sigma" in found else None
    return Survey(sources, receivers, times[kept], sigma, unused=found.unused())


def _check_vertical(table: Table, *columns: int) -> None:
    names = [table.names[index] for index in columns]
    kinds = set(map(vertical_of, names))
    if "elevation" in kinds and kinds & {"depth", "tvd"}:
        raise table.error(
            f"{names[0]!r} and {names[1]!r} count in opposite directions, from levels that the "
            "file does not give; make both depths or both elevations, or pass columns= to take "
            "them as they stand"
        )


def _complete_sigma(table: Table, sigma: np.ndarray, kept: np.ndarray) -> np.ndarray:
    table.rows.refuse(np.isnan(sigma) & kept, "this ray has no sigma, but others do")
    return sigma[kept]


def _sigma(found: Columns, times: np.ndarray, kept: np.ndarray, stated: bool) -> np.ndarray | None:
    """The kept rows' standard deviations in the unit of the times, or None if there are none."""
    table, source, timed = found.table, found.table.source, found.index("time")
    if np.isnan((sigma := found.numbers("sigma"))[kept]).all():
        return None
    sigma, times = _complete_sigma(table, sigma, kept), times[kept]
    name = table.names[found.index("sigma")]
    own, wanted = (_time_unit(found, role, stated) for role in ("sigma", "time"))
    factor: np.ndarray | float | None = None
    if own == "%":
        factor = times / 100
    elif is_relative(name):
        if sigma.max() >= _LARGEST_FRACTION and not stated:
            raise source.error(
                f"{name!r} is relative, but reaches {sigma.max():g}, so it may be a fraction or a "
                "percentage; add (%) to its name, or pass columns= to read it as it stands"
            )
        factor = times
    elif own and wanted and own != wanted:
        factor = units.factor(own, wanted)
    if stated:
        if factor is not None:
            source.warn(
                f"{name!r} is not in the unit of the times, and with columns= it is read as it "
                "stands; convert it, or leave out columns="
            )
        return sigma
    if factor is None and own and not wanted:
        source.warn(
            f"{name!r} is in {own}, and the times, whose unit is not stated, were taken to be so "
            f"too; state it as in '{table.names[timed]} (ms)', or pass columns= to confirm that"
        )
    elif factor is None and np.median(sigma) > np.median(times):
        source.warn(
            f"{name!r} is larger than the times, so it may be in another unit; state both units "
            "in the names, as in 'time (ms)' and 'error (us)'"
        )
    return sigma if factor is None else sigma * factor


def _time_unit(found: Columns, role: str, stated: bool) -> str | None:
    """With `columns=` nothing is converted, so an unknown unit does no harm."""
    index = found.index(role)
    name = found.table.names[index]
    if re.search("%|percent|pct", name.lower()):
        return "%"
    unit = found.table.unit(index)
    if unit in (*units.TIMES, "%"):
        return unit
    # A name such as "Sz" for sigma has the unit of what it was mistaken for.
    named = kinds.role_and_unit(name, kinds.PICKS)[0] == role
    return found.unit(role) if named and not stated and not is_relative(name) else None


def _is_complete(roles: Sequence[str | None]) -> bool:
    named = sorted(role for role in roles if role and role != "valid")
    layouts = (_PLANE, _UPRIGHT, _SPACE, _DEPTHS)
    return any(named in (sorted(layout), sorted(layout[:-1])) for layout in layouts)


def _stated(table: Table, columns: Sequence[str | None]) -> list[str]:
    roles = [role.lower() for role in stated_roles(table, columns)]
    if not _is_complete(roles):
        raise InputError(
            f"columns must include {', '.join((_SPACE if 'sz' in roles else _PLANE)[:-1])} once "
            f"each, and perhaps sigma, with None for the others; got {columns!r}"
        )
    return roles


def _roles(table: Table, only_depths: bool) -> Sequence[str | None]:
    """What each column holds: by the names if they suffice, or else by the usual order."""
    source, width, rows = table.source, len(table.names), table.rows.values
    named = kinds.roles_of(table.names, kinds.PICKS)
    if named.count("valid") > 1:
        raise source.error("several columns mark rows as valid or not; choose one with columns=")
    if _is_complete(named):
        _check_flags(table)
        return named
    # Beside boreholes=, columns called just "Tx" and "Rx" can only be the two depths.
    timed = named[2:] in (["time"], ["time", "sigma"])
    plain = timed and [name.lower() for name in table.names[:2]] == ["tx", "rx"]
    if only_depths and width in (3, 4) and (plain or are_placeholders(table.names)):
        return _DEPTHS[:width]
    if named == list(_SPACE[:6]) and _times_follow_distance(rows):
        source.warn(
            "it labels its columns Sx Sy Sz Rx Ry Rz, which leaves no travel time. Their values "
            "fit a 2D survey, and were read as source x, depth, receiver x, depth, time, sigma. "
            f"Pass columns={_PLANE} to confirm that."
        )
        return _PLANE
    check_unnamed(table)
    assumed = (_PLANE if width < 7 else _SPACE)[:width]
    if not 5 <= width <= 8:
        raise table.error(
            f"it has {width} columns, where a survey has 5 to 8; say what they hold with columns=",
            0,
        )
    if any(role not in (None, wanted) for role, wanted in zip(named, assumed, strict=True)):
        raise source.error(
            f"it names its columns {', '.join(table.names)}, where {', '.join(assumed)} were "
            "expected; say what they hold with columns="
        )
    if not _is_plausible(rows, assumed):
        raise table.error(
            f"its columns do not look like {', '.join(assumed)}; say what they hold with columns=",
            0,
        )
    if not are_placeholders(x for x, role in zip(table.names, named, strict=True) if not role):
        source.warn(
            f"the columns {', '.join(table.names)} were taken for {', '.join(assumed)}; "
            "pass columns= to confirm or change that"
        )
    return assumed


def _check_flags(table: Table) -> None:
    """Warn of a column that may strike rows out, but does not say whether 0 is good or bad."""
    for name, values in zip(table.names, table.rows.values.T, strict=True):
        some_zeros = 0 < np.sum(values == 0) < len(values)
        if some_zeros and re.fullmatch("flag|qc|quality|status|weight", name.lower()):
            table.warn(
                f"the column {name!r} was not used; if its zeros mark rows to leave out, call it "
                '"valid" in the file or in columns='
            )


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
