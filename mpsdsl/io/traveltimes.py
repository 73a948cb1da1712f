"""Read crosshole surveys in SIPPI's two formats."""

import dataclasses
import io
import warnings
from collections.abc import Sequence

import numpy as np
from scipy.io import loadmat

from ..core.errors import FormatError, InputError, MpsWarning
from .geoeas import PathLike, read_bytes, read_geoeas

_PLANE = ("sx", "sy", "rx", "ry", "time", "sigma")
_SPACE = ("sx", "sy", "sz", "rx", "ry", "rz", "time", "sigma")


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


def read_traveltimes(path: PathLike, *, columns: Sequence[str | None] | None = None) -> Survey:
    """Read a SIPPI `.mat` file (`S`, `R`, `d_obs`, `d_std`, `Ct`) or a Geo-EAS table.

    A table holds source, receiver, time and perhaps sigma, in that order: five or six columns
    in 2D, seven or eight in 3D.

    Args:
        columns: what each column of a table holds, if it is laid out otherwise. The names are
            "sx", "sy", "sz", "rx", "ry", "rz", "time" and "sigma"; None skips a column.
    """
    raw = read_bytes(path)
    if not raw.startswith(b"MATLAB"):
        return _from_table(path, columns)
    if columns is not None:
        raise InputError(f"columns= is for tables, and {path} is a MATLAB file; leave it out")
    return _from_matlab(path, raw)


def _from_matlab(path: PathLike, raw: bytes) -> Survey:
    try:
        contents = loadmat(io.BytesIO(raw))
        arrays = {
            name: np.asarray(contents[name], float)
            for name in ("S", "R", "d_obs", "d_std", "Ct")
            if name in contents
        }
    except Exception as error:  # SciPy raises all sorts for a damaged file
        raise FormatError(
            f"{path} cannot be read as a MATLAB file up to version 7 ({error}); save it with -v7"
        ) from error
    if lacking := [name for name in ("S", "R", "d_obs") if name not in arrays]:
        raise FormatError(f"{path} lacks {' and '.join(lacking)}; a survey needs S, R and d_obs")
    n = arrays["d_obs"].size
    allowed = {"S": [(n, 2), (n, 3)], "R": [arrays["S"].shape], "Ct": [(n, n)]}
    for name, array in arrays.items():
        if array.shape not in allowed.get(name, [(n, 1), (1, n), (1, 1)]):
            raise FormatError(
                f"{path}: {name} has shape {array.shape}, which does not suit {n} times"
            )
    sigma = np.broadcast_to(arrays["d_std"].ravel(), n).copy() if "d_std" in arrays else None
    covariance = arrays.get("Ct")
    if covariance is not None and sigma is not None:
        covariance = covariance + np.diag(sigma**2)
    return Survey(arrays["S"], arrays["R"], arrays["d_obs"].ravel(), sigma, covariance)


def _from_table(path: PathLike, columns: Sequence[str | None] | None) -> Survey:
    table = read_geoeas(path)
    width = len(table.names)
    if columns is None:
        if not 5 <= width <= 8:
            raise FormatError(f"{path} has {width} columns; say what they hold with columns=")
        columns = (_PLANE if width < 7 else _SPACE)[:width]
        _check_names(path, [name.lower() for name in table.names], table.rows, columns)
    named = [name.lower() for name in columns if isinstance(name, str)]
    needed = (_SPACE if "sz" in named else _PLANE)[:-1]
    if len(columns) != width or sorted(named) not in (sorted(needed), sorted((*needed, "sigma"))):
        raise InputError(
            f"columns must name each of the {width} columns of {path}, and include "
            f"{', '.join(needed)} once each; got {columns!r}"
        )
    data = {str(name).lower(): column for name, column in zip(columns, table.rows.T, strict=True)}
    axes = "xyz" if "sz" in data else "xy"
    sources, receivers = (np.column_stack([data[end + axis] for axis in axes]) for end in "sr")
    return Survey(sources, receivers, data["time"], data.get("sigma"))


def _check_names(
    path: PathLike, names: list[str], rows: np.ndarray, assumed: Sequence[str | None]
) -> None:
    """Refuse a header that contradicts the assumed order, but for the slip in SIPPI's 2D files."""
    roles = [name[0] if name in _SPACE[:6] else name for name in names]
    expected = [str(name)[0] if name in _SPACE[:6] else name for name in assumed]
    known = ("s", "r", "time", "sigma")
    if all(
        role == wanted or role not in known for role, wanted in zip(roles, expected, strict=True)
    ):
        return
    if names == list(_SPACE[:6]) and _times_follow_distance(rows):
        warnings.warn(
            f"{path} labels its columns Sx Sy Sz Rx Ry Rz, which leaves no travel time. Their "
            "values fit a 2D survey, and were read as source x, depth, receiver x, depth, time, "
            f"sigma. Pass columns={_PLANE} to confirm that.",
            MpsWarning,
            stacklevel=4,
        )
        return
    raise FormatError(
        f"{path} names its columns {', '.join(names)}, where {', '.join(map(str, assumed))} were "
        "expected; say what they hold with columns="
    )


def _times_follow_distance(rows: np.ndarray) -> bool:
    distances, times, sigma = np.hypot(*(rows[:, :2] - rows[:, 2:4]).T), rows[:, 4], rows[:, 5]
    if not np.all((sigma > 0) & (sigma < times)) or np.ptp(distances) == 0 or np.ptp(times) == 0:
        return False
    return bool(np.corrcoef(distances, times)[0, 1] > 0.5)
