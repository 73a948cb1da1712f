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

from . import detect
from .columns.declared import Columns, Length
from .columns.picks import pick_columns
from .formats import matlab, unified
from .opening import opened
from .source import LIMIT, Source
from .text import units
from .text.kinds import PICKS, SGT, role_and_unit, role_of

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
            Sigma is then read as it stands, unless its name here has a unit, as in "sigma (us)".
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
    unit, places = units.checked(unit), None if boreholes is None else _places(boreholes)
    with opened(path, member, limit, decimal) as sources:
        source, name = sources[0], detect.expect(sources, "survey")
        if name in ("SIPPI MATLAB", "pyGIMLi") and (columns is not None or places is not None):
            option = "boreholes" if columns is None else "columns"
            raise InputError(f"{option}= is for tables, and {path} is a {name} file; leave it out")
        if name == "SIPPI MATLAB":
            return _from_matlab(source)
        if name == "pyGIMLi":
            return _from_sgt(source, unit or "m")
        table = detect.table_in(sources, "survey")
        return _from_table(
            pick_columns(table, columns, only_depths=places is not None), places, unit
        )


def _places(boreholes: ArrayLike) -> np.ndarray:
    """`[(sources, receivers), axis]`."""
    places = checks.finite("boreholes", boreholes)
    if places.shape not in ((2,), (2, 1), (2, 2)):
        raise InputError(
            "boreholes must be the positions of the sources' and the receivers' borehole, as in "
            f"(0, 12.5) or ((0, 0), (10, 7.5)); got {boreholes!r:.60}"
        )
    return places.reshape(2, -1)


def _are_picks(times: np.ndarray, sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """Programs write 0 or −1 for a failed pick. Only a ray of no length may take no time."""
    return np.isfinite(times) & ((times > 0) | (times == 0) & np.all(sources == receivers, axis=1))


def _from_matlab(source: Source) -> Survey:
    arrays = matlab.read(source)
    used, observed = arrays.pop("i_use"), arrays["d_obs"]
    if not (kept := used & _are_picks(observed, arrays["S"], arrays["R"])).any():
        raise source.error("d_obs has no time above zero")
    if np.any(used & ~kept):
        rows = checks.listing(np.flatnonzero(used & ~kept), 20)
        source.warn(f"rays without a time above zero were left out: row {rows}, counting from 0")
    arrays = matlab.of_rays(source, arrays, kept)
    times = arrays["d_obs"] - arrays.get("dt", 0)
    return Survey(arrays["S"], arrays["R"], times, *matlab.noise(source, arrays))


def _from_sgt(source: Source, unit: str) -> Survey:
    sensors, table = unified.read(source, SGT, "sg")
    sensors, found = unified.as_section(sensors) * units.ratio("m", unit), Columns(table, SGT)
    if "time" not in found:
        raise table.error("its rows need a column of times, called t", 0)
    valid, times = found.valid(), found.converted("time")[0]
    ends = [unified.look_up(table, sensors, found.numbers(end), valid) for end in "sg"]
    table.refuse(valid & ~np.isfinite(np.hstack(ends)).all(axis=1), "a coordinate is missing")
    picks = np.where(_are_picks(times, *ends), times, np.nan)
    kept, sigma = table.rows_with(picks, "travel time above zero", valid), None
    # pyGIMLi writes zeros where no error was set.
    if _has_sigma(found, kept) and found.numbers("sigma")[kept].any():
        sigma, own = found.converted("sigma")
        sigma = (sigma * times / 100 if own == "%" else sigma)[kept]
    return Survey(ends[0][kept], ends[1][kept], times[kept], sigma, unused=found.unused())


def _from_table(found: Columns, boreholes: np.ndarray | None, unit: str | None) -> Survey:
    table, times = found.table, found.numbers("time")
    axes = [[found.index(end + x) for x in "xyz" if end + x in found] for end in "sr"]
    if (len(axes[0]) == 1) != (boreholes is not None):
        raise table.error(
            "it gives the sensors' depths but not the boreholes' positions; pass those of the "
            "sources and of the receivers, as in boreholes=(0, 12.5)"
            if boreholes is None
            else "it gives the sensors' positions itself, so leave out boreholes="
        )
    # A ray between two boreholes always has a length.
    ends = [table.values[:, end] for end in axes]
    picks = np.where(_are_picks(times, *ends) if boreholes is None else times > 0, times, np.nan)
    kept = table.rows_with(picks, "travel time above zero", found.valid())
    given = [] if boreholes is None else [Length(boreholes, "boreholes=")]
    ends = found.points(*axes, kept=kept, unit=unit, beside=given)[0]
    if boreholes is not None:
        ends = [np.c_[np.tile(x, (len(z), 1)), z] for x, z in zip(boreholes, ends, strict=True)]
    sigma = _sigma(found, times[kept], kept) if _has_sigma(found, kept) else None
    return Survey(ends[0], ends[1], times[kept], sigma, unused=found.unused())


def _has_sigma(found: Columns, kept: np.ndarray) -> bool:
    if "sigma" not in found or (gaps := np.isnan(found.numbers("sigma")))[kept].all():
        return False
    found.table.refuse(gaps & kept, "this ray has no sigma, but others do")
    return True


def _sigma(found: Columns, times: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The kept rows' standard deviations in the unit of the times."""
    table, index, sigma = found.table, found.index("sigma"), found.numbers("sigma")[kept]
    name, title = table.names[index].lower(), table.title(index)
    as_stated = found.stated and not role_and_unit(found.names[index], PICKS)[1]
    if re.search("%|percent|pct", name) or found.known_unit(index, ["%"]) == "%":
        own, wanted, factor = "%", "", times / 100
    elif re.search(r"relative|fraction|(\b|_)rel(\b|_|err)", name):
        own, wanted, factor = "", "", times
        if sigma.max() >= _LARGEST_FRACTION and not as_stated:
            raise table.error(
                f"{title} is relative, but reaches {sigma.max():g}, so it may be a fraction or a "
                "percentage; add (%) to its name, or pass columns= to read it as it stands"
            )
    else:
        own, wanted = (_time_unit(found, role, as_stated) for role in ("sigma", "time"))
        factor = np.array(units.factor(own, wanted) or 1 if own and wanted else 1)
    if as_stated and np.any(factor != 1):
        table.warn(
            f"{title} is not in the unit of the times, and with columns= it is read as it "
            "stands; convert it, or leave out columns="
        )
    elif not as_stated and own not in ("", "%") and not wanted:
        table.warn(
            f"{title} is in {own}, and the times, whose unit is not stated, were taken to be so "
            "too; state it as in 'time (ms)', or pass columns= to confirm that"
        )
    elif not as_stated and np.all(factor == 1) and np.median(sigma) > np.median(times):
        table.warn(
            f"{title} is larger than the times, so it may be in another unit; state both units "
            "in the names, as in 'time (ms)' and 'error (us)'"
        )
    return sigma if as_stated else sigma * factor


def _time_unit(found: Columns, role: str, as_stated: bool) -> str:
    """An unknown unit does no harm if nothing is converted, or on a name such as "Rz" for sigma."""
    index = found.index(role)
    named = role_of(found.names[index], PICKS) == role
    return found.unit(role) if named and not as_stated else found.known_unit(index, ["s"])
