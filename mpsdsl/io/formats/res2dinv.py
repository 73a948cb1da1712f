"""Res2DInv's profiles: a header of single numbers, a row for each reading, and the topography."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.table import Body, Table

# A relative error of this size or more is no fraction.
LARGEST_ERROR = 0.5
# The type of array that lists each electrode's position.
_GENERAL = 11
# For each array: where A, B, M and N lie, in spacings, as a constant and a multiple of n.
_ARRAYS: dict[int, tuple[list[float], list[int] | int]] = {
    1: ([0, 3, 1, 2], 0),  # Wenner
    2: ([0, np.nan, 1, np.nan], 0),  # pole-pole
    3: ([1, 0, 1, 2], [0, 0, 1, 1]),  # dipole-dipole
    4: ([1, 0, 2, 3], 0),  # Wenner beta
    5: ([0, 2, 1, 3], 0),  # Wenner gamma
    6: ([0, np.nan, 0, 1], [0, 0, 1, 1]),  # pole-dipole, which a negative n reverses
    7: ([0, 1, 0, 1], [0, 2, 1, 1]),  # Wenner-Schlumberger
}
# Which of A, B, M and N a general array's row lists, by their count.
_LISTED = {4: [0, 1, 2, 3], 3: [0, 2, 3], 2: [0, 2]}


class Readings(NamedTuple):
    """What a file says of each reading, in metres and ohms.

    Attributes:
        positions: `[row, electrode, axis]`, with NaN at infinity.
        error_unit: "%", "ohm", "ohm m", or "" for a fraction.
        level: the positions from which the file's geometric factors came, if they differ.
    """

    table: Table
    positions: np.ndarray
    apparent: np.ndarray | None
    resistances: np.ndarray | None
    factors: np.ndarray | None
    error: np.ndarray | None
    error_unit: str
    level: np.ndarray | None = None
    unused: tuple[str, ...] = ()


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    """The words of each line below the title, which may be empty."""
    for number, line, _ in notation.numbered_lines(text):
        if number > 1 and not notation.is_comment(line) and not re.match(r";\s*[^\d\s;]", line):
            # Commas part the values, unless they stand between digits in words that spaces part.
            spaced = number == 2 or re.search(r"\d[\s;]+[-\d]", line)
            yield number, re.findall(r'[^\s;"]*[^\s;",]' if spaced else r'[^\s,;"]+', line)


def is_res2dinv(source: Source) -> bool:
    """Whether five lines hold a single number or a heading, and rows of values follow."""
    lines = [words for _, words in itertools.islice(_lines(source.text[:8192]), 20)]
    numbers = [x for x in lines if x and all(map(notation.is_number, x))]
    if any(" ".join(words).lower().startswith("remote electrode") for words in lines[2:4]):
        return lines[:2] == numbers[:2]
    head = list(itertools.takewhile(lambda words: len(words) == 1, numbers[1:]))
    return 4 <= len(head) < len(numbers) - 1 and lines[:2] == numbers[:2] and len(lines[0]) == 1


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source, self.lines = source, list(_lines(source.text))[::-1]
        self.resistances: bool | None = None
        self.straight: bool | None = None
        self.remotes: dict[int, list[float]] = {}
        self.exact = False

    def heading(self, pattern: str) -> bool:
        """Skip the next line if it starts so."""
        found = bool(self.lines) and bool(re.match(pattern, " ".join(self.lines[-1][1]).lower()))
        del self.lines[len(self.lines) - found :]
        return found

    def has_number(self) -> bool:
        return bool(self.lines) and any(map(notation.is_number, self.lines[-1][1][:1]))

    def row(self, what: str, least: int = 1) -> list[float]:
        if not self.lines:
            raise self.source.error(f"it ends before {what}, so it is cut short")
        self.line, words = self.lines.pop()
        values = [x for x in map(notation.loose_number, words) if x is not None]
        if len(values) < max(least, len(words)) or np.isinf(values).any():
            raise self.source.error(f"expected {what}; got {' '.join(words)[:60]!r}", self.line)
        return values

    def flag(self, what: str, options: range) -> int:
        if (value := self.row(what)[0]) not in options:
            raise self.source.error(f"expected {what}; got {value:g}", self.line)
        return int(value)

    def read_options(self) -> None:
        """Note what the headings among the header's numbers say."""
        while True:
            if self.heading("type of (meas|data)"):
                self.resistances = bool(self.flag("0, or 1 for resistances", range(2)))
            elif self.heading("type of geom"):
                self.straight = bool(self.flag("0 or 1 for the geometric factor", range(2)))
            elif (current := self.heading("c2 remote")) or self.heading("p2 remote"):
                self.remotes[1 if current else 3] = self.row("a remote electrode's x and y", 2)
            elif self.heading("exact geom"):
                self.exact = True
            elif not self.heading("remote electrode|approx"):
                return


def read(source: Source, columns: Sequence[str | None] | None) -> Readings:
    file = _Reader(source)
    spacing = file.row("the electrodes' spacing")[0]
    array = file.flag("the type of array", range(1, 100))
    if array not in (*_ARRAYS, _GENERAL):
        cause = f"arrays of type {array} are not read; export a general array (11) or BERT's format"
        raise source.error(cause, file.line)
    if array == _GENERAL:
        file.row("the subtype of the array")
    file.read_options()
    if array == _GENERAL and file.resistances is None:
        file.resistances = bool(file.flag("0, or 1 for resistances", range(2)))
    flags = []
    for what, choices in (
        ("the count of readings", range(1, min(source.limit, len(source.text)))),
        ("the type of x-location", range(3)),
        ("the flag for induced polarisation", range(20)),
    ):
        file.read_options()
        flags.append(file.flag(what, choices))
    count, location, polarised = flags
    if polarised:
        del file.lines[-3:]
    if errors := file.heading("error"):
        file.heading("type of err")
        file.flag("0, for errors in the data's unit", range(1))
    # The datum, perhaps its chargeability, and perhaps its error.
    width = 1 + errors + (errors and polarised > 0)
    positions, rows = _rows(file, array, count, location == 1, width)
    if array != _GENERAL and spacing > 0:  # n and the midpoints are printed with few digits
        steps = (positions[..., 0] - (first := np.nanmin(positions[..., 0]))) / spacing
        near = np.abs(steps - steps.round()) < 0.1
        positions[near, 0] = first + spacing * steps.round()[near]
    along = array != _GENERAL or location == 2
    draped = _draped(file, positions, along)
    if file.straight is None:
        level = positions * [1, 0] if along else None
    else:
        level = None if file.straight else draped * [1, 0]
    values = rows.values
    if file.remotes and (file.resistances or not file.exact):
        values = values * _as_at_infinity(positions, file.remotes)[:, None]
    error = _error_column(rows, columns, errors)
    return Readings(
        rows,
        draped,
        None if file.resistances else values[:, 0],
        values[:, 0] if file.resistances else None,
        None,
        None if error is None else values[:, error],
        "ohm" if file.resistances else "ohm m",
        level,
        ("the chargeability",) if polarised else (),
    )


def _rows(
    file: _Reader, array: int, count: int, middle: bool, width: int
) -> tuple[np.ndarray, Table]:
    """The positions, and the first `width` values after them."""
    source = file.source
    positions, values, lines = np.full((count, 4, 2), np.nan), np.empty((count, width)), {}
    for i in range(count):
        row = file.row(f"reading {i + 1} of {count}")
        general = array == _GENERAL and row[0] in _LISTED
        start = 1 + 2 * int(row[0]) if general else 2 + (array in (3, 6, 7))
        if len(row) < start + width or general != (array == _GENERAL):
            raise source.error(f"this is no complete reading, of the {count} announced", file.line)
        if general:
            positions[i, _LISTED[int(row[0])]] = np.reshape(row[1:start], (-1, 2))
        else:
            places = _placed(array, middle, *row[:start])
            positions[i] = np.transpose([places, 0 * places])
        values[i] = row[start : start + width]
        lines[file.line] = "0"
    number, words = file.lines[-1] if file.lines else (0, [])
    if len(words) > 2 and any(map(notation.loose_number, words)):
        raise source.error(f"there are more than the {count} readings announced", number)
    return positions, Table(Body.of_lines(source, lines), [""] * width, values)


def _error_column(rows: Table, columns: Sequence[str | None] | None, errors: bool) -> int | None:
    """Programs differ on whether the error comes before the chargeability or after it."""
    source, values = rows.source, rows.values
    remedy = 'columns=("rhoa", "err", None, None) or columns=("rhoa", None, "err", None)'
    if columns is not None:
        if values.shape[1] < 3 or "err" not in list(columns)[1:3]:
            raise InputError(
                f"for Res2DInv, columns= only tells errors from chargeabilities, as in {remedy}; "
                f"{source.name} needs both for that"
            )
        return list(columns).index("err")
    if values.shape[1] < 3:
        return 1 if errors else None
    small = values < LARGEST_ERROR * np.abs(values[:, :1])
    possible = [i for i in (1, 2) if values[:, i].min() >= 0 and small[:, i].mean() > 0.5]
    if len(possible) != 1:
        raise rows.error(
            f"its errors may come before its chargeabilities or after them; say which by {remedy}",
            0,
        )
    return possible[0]


@np.errstate(all="ignore")
def _as_at_infinity(positions: np.ndarray, remotes: dict[int, list[float]]) -> np.ndarray:
    """How much more uniform ground would give if the remote electrodes lay at infinity."""

    def response(points: np.ndarray) -> np.ndarray:
        inverse = 1 / np.linalg.norm(points[:, :2, None] - points[:, None, 2:], axis=-1)
        return np.nansum(inverse * [[1, -1], [-1, 1]], axis=(1, 2))

    ideal = positions * [1, 0]
    true = ideal.copy()
    for electrode, place in remotes.items():
        true[np.isnan(true[:, electrode, 0]), electrode] = place[:2]
    return response(ideal) / response(true)


def _placed(array: int, middle: bool, x: float, spacing: float, n: float = 1) -> np.ndarray:
    """`x` is the middle of the array, or its left end."""
    constant, multiple = _ARRAYS[array]
    places = np.sign(n) * spacing * (constant + np.multiply(multiple, abs(n)))
    low, high = np.nanmin(places), np.nanmax(places)
    return x + places - ((low + high) / 2 if middle else low)


def _draped(file: _Reader, positions: np.ndarray, along: bool) -> np.ndarray:
    """On the topography, given whether x is measured `along` the surface."""
    file.heading("topo")
    anchor = 0
    if kind := file.has_number() and file.flag("the flag for topography", range(3)):
        count = file.flag("the count of topography points", range(1, len(file.lines) + 1))
        points = [file.row("a point's x and z", 2)[:2] for _ in range(count)]
        first = file.has_number() and file.flag("the first electrode's point", range(count + 1))
        x, z = np.transpose(sorted(points))
        anchor = sorted(points).index(points[max(first, 1) - 1])
    else:
        known = ~np.isnan(positions[..., 0])
        x, z = np.unique(positions[known], axis=0).T
        if not along or len(np.unique(x)) < len(x):
            return positions
    steps, rises = np.diff(x, prepend=x[0]), np.diff(z, prepend=z[0])
    squares = steps**2 + rises**2 if kind == 1 else steps**2 - rises**2
    if squares.min() < 0:
        raise file.source.error("its topography rises by more than the distance along it")
    # Distances across the map and along the ground agree at the first electrode's point.
    other = np.cumsum(np.sqrt(squares))
    other += x[anchor] - other[anchor]
    level, surface = (x, other) if kind == 1 else (other, x)
    given, known = positions[..., 0], surface if along else level
    return np.stack(
        [given + np.interp(given, known, level - known), np.interp(given, known, z)], -1
    )
