"""Read surveys of travel times."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.atomic import PathLike
from mpsdsl.core.errors import InputError
from mpsdsl.io.text.names import is_placeholder, survey_role, time_unit
from mpsdsl.io.text.table import Table

from . import detect
from .columns.rows import check_rows, check_unnamed, coordinates, rows_with, stated_roles
from .formats.field_data import matlab
from .opening import opened
from .raster import MISSING_CODES, with_gaps
from .source import LIMIT, Source

_PLANE = ("sx", "sy", "rx", "ry", "time", "sigma")
_SPACE = ("sx", "sy", "sz", "rx", "ry", "rz", "time", "sigma")
_UPRIGHT = ("sx", "sz", "rx", "rz", "time", "sigma")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """Travel times, in the units of the file they came from.

    Attributes:
        sources, receivers: one row of (x, y) or (x, y, z) for each time.
        sigma: each time's standard deviation, or None if the file has none.
        covariance: the whole noise covariance, `diag(sigma²)` included, or None if the file
            has no correlated errors.
    """

    sources: np.ndarray
    receivers: np.ndarray
    times: np.ndarray
    sigma: np.ndarray | None = None
    covariance: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"Survey({len(self.times)} rays in {self.sources.shape[1]}D)"


def read_traveltimes(
    path: PathLike,
    *,
    columns: Sequence[str | None] | None = None,
    decimal: Literal[".", ","] | None = None,
    member: str | None = None,
    limit: int = LIMIT,
) -> Survey:
    """Read a pyGIMLi `.sgt` file, a SIPPI `.mat` file, or a Geo-EAS, CSV or .npy table.

    A table's columns are found by their names. Unnamed ones are source, receiver, time and
    perhaps sigma: five or six columns in 2D, seven or eight in 3D. Rays without a time are left
    out with a warning.

    Args:
        columns: what each column of a table holds, if it is laid out otherwise. The names are
            "sx", "sy", "sz", "rx", "ry", "rz", "time" and "sigma"; None skips a column.
        decimal, member, limit: as for `read_image`.

    Examples:
        >>> np.savetxt("picks.txt", [[0, 1, 10, 3, 0.005]], header="sx sz rx rz t", comments="")
        >>> mps.read_traveltimes("picks.txt").receivers.tolist()
        [[10.0, 3.0]]
    """
    with opened(path, member, limit, decimal) as sources:
        source, name = sources[0], detect.expect(sources, "survey")
        if columns is not None and name in ("SIPPI MATLAB", "pyGIMLi"):
            raise InputError(f"columns= is for tables, and {path} is a {name} file; leave it out")
        if name == "SIPPI MATLAB":
            return _from_matlab(source)
        table = detect.any_table(source, name)
        check_rows(table)
        return _from_table(table, _roles(table) if columns is None else _stated(table, columns))


def _from_matlab(source: Source) -> Survey:
    arrays = matlab.read(source)
    times = arrays.pop("d_obs").ravel()
    kept = ~np.isnan(times)
    if not kept.any():
        raise source.error("d_obs has no time")
    if not kept.all():
        source.warn(
            f"rays without a time were left out: row {checks.listing(np.flatnonzero(~kept))}"
        )
    if "d_std" in arrays:
        arrays["d_std"] = np.broadcast_to(arrays["d_std"].ravel(), len(times))
    arrays = {name: array[kept] for name, array in (arrays | {"d_obs": times}).items()}
    if "Ct" in arrays:
        arrays["Ct"] = arrays["Ct"][:, kept]
    for name, array in arrays.items():
        if not np.all(np.abs(array) < 1e100):
            raise source.error(f"{name} has values that are NaN or infinite")
    sigma, covariance = arrays.get("d_std"), arrays.get("Ct")
    if covariance is not None and sigma is not None:
        covariance = covariance + np.diag(sigma**2)
    return Survey(arrays["S"], arrays["R"], arrays["d_obs"], sigma, covariance)


def _from_table(table: Table, roles: Sequence[str | None]) -> Survey:
    def measured(role: str) -> np.ndarray:
        return with_gaps(table.rows.column(roles.index(role)), MISSING_CODES)

    times = measured("time")
    kept = rows_with(table, times, "travel time")
    sources, receivers = (
        coordinates(table, [roles.index(end + a) for a in "xyz" if end + a in roles], kept)
        for end in "sr"
    )
    sigma = measured("sigma") if "sigma" in roles else None
    if sigma is None or np.isnan(sigma).all():
        return Survey(sources, receivers, times[kept])
    if (bad := np.flatnonzero(np.isnan(sigma) & kept)).size:
        raise table.source.error("this ray has no sigma, but others do", table.rows.line_of(bad[0]))
    return Survey(sources, receivers, times[kept], sigma[kept])


def _is_complete(roles: Sequence[str | None]) -> bool:
    named = sorted(role for role in roles if role)
    layouts = (_PLANE, _UPRIGHT, _SPACE)
    return any(named in (sorted(layout), sorted(layout[:-1])) for layout in layouts)


def _stated(table: Table, columns: Sequence[str | None]) -> list[str | None]:
    roles = [role and role.lower() for role in stated_roles(table, columns)]
    if not _is_complete(roles):
        raise InputError(
            f"columns must include {', '.join((_SPACE if 'sz' in roles else _PLANE)[:-1])} once "
            f"each, and perhaps sigma, with None for the others; got {columns!r}"
        )
    return roles


def _roles(table: Table) -> Sequence[str | None]:
    """By name if the names suffice, and else by position if nothing speaks against that."""
    source, width, rows = table.source, len(table.names), table.rows.values
    named = [survey_role(name) for name in table.names]
    if _is_complete(named):
        _check_sigma_unit(table, named)
        return named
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
        raise source.error(
            f"it has {width} columns, where a survey has 5 to 8; say what they hold with columns=",
            table.rows.line_of(0),
        )
    if any(role not in (None, wanted) for role, wanted in zip(named, assumed, strict=True)):
        raise source.error(
            f"it names its columns {', '.join(table.names)}, where {', '.join(assumed)} were "
            "expected; say what they hold with columns="
        )
    if not _is_plausible(rows, assumed):
        raise source.error(
            f"its columns do not look like {', '.join(assumed)}; say what they hold with columns=",
            table.rows.line_of(0),
        )
    if not all(role or is_placeholder(name) for role, name in zip(named, table.names, strict=True)):
        source.warn(
            f"the columns {', '.join(table.names)} were taken for {', '.join(assumed)}; "
            "pass columns= to confirm or change that"
        )
    return assumed


def _check_sigma_unit(table: Table, roles: list[str | None]) -> None:
    if "sigma" in roles:
        time, sigma = (table.names[roles.index(role)] for role in ("time", "sigma"))
        if time_unit(sigma) == "%" or len({time_unit(time), time_unit(sigma)} - {None}) > 1:
            raise table.source.error(
                f"the column {sigma!r} is not in the unit of {time!r}; pass columns= to read it "
                "as it is, and convert it"
            )


def _parts(rows: np.ndarray, ndim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distances, times and sigmas (if any) of the complete rows, taken by position."""
    rows = with_gaps(rows, MISSING_CODES)
    rows = rows[~np.isnan(rows).any(axis=1)]
    distances = np.linalg.norm(rows[:, :ndim] - rows[:, ndim : 2 * ndim], axis=1)
    return distances, rows[:, 2 * ndim], rows[:, 2 * ndim + 1 :]


def _is_plausible(rows: np.ndarray, assumed: Sequence[str]) -> bool:
    """Catches a leading column of ray numbers, and sensors in 3D without times."""
    distances, times, sigma = _parts(rows, 3 if "sz" in assumed else 2)
    moving = (distances > 0) & (times > 0)
    if 2 * moving.sum() < len(times) or 2 * np.sum((sigma <= 0) | (sigma > times[:, None])) > len(
        times
    ):
        return False
    if not moving.any():
        return True
    # In no ground do a tenth of the rays run ten times as fast as another tenth.
    slow, fast = np.quantile(np.log(distances[moving]) - np.log(times[moving]), [0.1, 0.9])
    numbered = len(rows) > 3 and np.array_equal(rows[:, 0], rows[0, 0] + np.arange(len(rows)))
    return bool(fast - slow < np.log(10)) and not (numbered and len(assumed) == 7)


def _times_follow_distance(rows: np.ndarray) -> bool:
    distances, times, sigma = _parts(rows, 2)
    if len(times) < 2 or not np.all((sigma > 0) & (sigma < times[:, None])):
        return False
    with np.errstate(all="ignore"):
        return bool(np.corrcoef(distances, times)[0, 1] > 0.5)
