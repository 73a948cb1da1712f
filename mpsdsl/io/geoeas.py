"""The Geo-EAS table that GSLIB grids, point sets and SIPPI surveys share."""

import dataclasses
import io
import os
from pathlib import Path

import numpy as np

from ..core.errors import FormatError

PathLike = str | os.PathLike[str]

# What SGeMS, MPSlib, DeeSse and ESRI write for "no value". GSLIB writes anything beyond ±1e21.
_MISSING = (-9966699, -997799, -999, -9999999, -9999)


@dataclasses.dataclass(frozen=True, eq=False)
class GeoEas:
    title: str
    names: list[str]
    rows: np.ndarray  # [row, variable], with NaN for missing values


def read_geoeas(path: PathLike) -> GeoEas:
    """A title line, the number of variables, a line for each name, and then the values."""
    lines = io.StringIO(_text(path), newline=None)
    title, second = lines.readline().strip(), lines.readline().split()
    if not second or not second[0].isdecimal() or int(second[0]) == 0:
        raise FormatError(
            f"{path}, line 2: expected the number of variables of a GSLIB (Geo-EAS) file; "
            f"got {' '.join(second)[:40]!r}"
        )
    count = int(second[0])
    names: list[str] = []
    while len(names) < count and (line := lines.readline()):
        names.append(line.strip())
    values = _numbers(path, lines.read(), first_line=3 + count)
    if values.size == 0 or values.size % count:
        raise FormatError(
            f"{path} is cut short: its {values.size} values do not fill rows of {count} variables"
        )
    values[np.isin(values, _MISSING) | (np.abs(values) >= 1e21)] = np.nan
    return GeoEas(title, names, values.reshape(-1, count))


def read_bytes(path: PathLike) -> bytes:
    try:
        return Path(path).read_bytes()
    except (OSError, TypeError) as error:
        cause = getattr(error, "strerror", None) or "it is no path"
        raise FormatError(f"cannot read {path}: {cause}") from error


def _text(path: PathLike) -> str:
    raw = read_bytes(path)
    if raw.startswith((b"\xff\xfe", b"\xfe\xff")):
        return raw.decode("utf-16", errors="replace")
    if b"\0" in raw[:4096]:
        raise FormatError(f"{path} is a binary file; expected GSLIB (Geo-EAS) text")
    # Only titles and names can hold other than ASCII, so a wrong guess changes no value.
    return raw.decode("utf-8-sig", errors="replace")


def _numbers(path: PathLike, text: str, first_line: int) -> np.ndarray:
    try:
        return _parse(text)
    except ValueError:
        for number, line in enumerate(text.split("\n"), first_line):
            try:
                _parse(line)
            except ValueError:
                raise FormatError(
                    f"{path}, line {number}: expected numbers with decimal points, separated by "
                    f"spaces; got {line.strip()[:40]!r}"
                ) from None
        raise


def _parse(text: str) -> np.ndarray:
    # Fortran writes exponents with D.
    return np.array(text.replace("D", "e").replace("d", "e").split(), dtype=float)
