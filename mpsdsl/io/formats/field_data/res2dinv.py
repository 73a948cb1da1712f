"""Res2DInv's profiles: a header of single numbers, a row for each reading, and the topography."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.rows import Rows

from .unified import body_of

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
_LISTED = {4: [0, 1, 2, 3], 3: [0, 2, 3], 2: [0, 2]}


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
    head = list(itertools.takewhile(lambda words: len(words) == 1, numbers[1:]))
    return 4 <= len(head) < len(numbers) - 1 and lines[:2] == numbers[:2] and len(lines[0]) == 1


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source, self.lines = source, list(_lines(source.text))[::-1]

    def heading(self, pattern: str) -> bool:
        """Skip the next line if it starts so."""
        found = bool(self.lines) and bool(re.match(pattern, " ".join(self.lines[-1][1]).lower()))
        del self.lines[len(self.lines) - found :]
        return found

    def row(self, what: str, least: int = 1) -> list[float]:
        if not self.lines:
            raise self.source.error(f"it ends before {what}, so it is cut short")
        self.line, words = self.lines.pop()
        values = [x for x in map(notation.loose_number, words) if x is not None]
        if len(values) < max(least, len(words)):
            raise self.source.error(f"expected {what}; got {' '.join(words)[:60]!r}", self.line)
        return values

    def flag(self, what: str, options: range) -> int:
        if (value := self.row(what)[0]) not in options:
            raise self.source.error(f"expected {what}; got {value:g}", self.line)
        return int(value)


def read(source: Source) -> tuple[np.ndarray, np.ndarray | None, dict[str, np.ndarray], Rows]:
    """Positions `[row, electrode, axis]`, those that gave the geometric factors, and the values."""
    file = _Reader(source)
    spacing = file.row("the electrodes' spacing")[0]
    array = file.flag("the type of array", range(1, 100))
    if array not in (*_ARRAYS, _GENERAL):
        cause = f"arrays of type {array} are not read; export a general array (11) or BERT's format"
        raise source.error(cause, file.line)
    if array == _GENERAL:
        file.row("the subtype of the array")
    measured = file.heading("type of meas") or array == _GENERAL
    kind = "r" if measured and file.flag("0, or 1 for resistances", range(2)) else "rhoa"
    count = file.flag("the count of readings", range(1, min(source.limit, len(source.text))))
    location = file.flag("the type of x-location", range(3))
    polarised = file.flag("the flag for induced polarisation", range(20)) > 0
    del file.lines[len(file.lines) - 3 * polarised :]
    if errors := file.heading("error"):
        file.heading("type of err")
        file.flag("0, for errors in the data's unit", range(1))

    positions, values, lines = np.full((count, 4, 2), np.nan), np.empty((count, 2)), []
    for i in range(count):
        row = file.row(f"reading {i + 1} of {count}")
        general = array == _GENERAL and row[0] in _LISTED
        start = 1 + 2 * int(row[0]) if general else 2 + (array in (3, 6, 7))
        if len(row) <= start + errors * (1 + polarised) or general != (array == _GENERAL):
            raise source.error(f"this is no complete reading, of the {count} announced", file.line)
        if general:
            positions[i, _LISTED[int(row[0])]] = np.reshape(row[1:start], (-1, 2))
        else:
            places = _placed(array, location == 1, *row[:start])
            positions[i] = np.transpose([places, 0 * places])
        values[i] = row[start], row[start + errors * (1 + polarised)]
        lines.append((file.line, "0"))
    if (
        file.lines
        and len(file.lines[-1][1]) > 2
        and any(map(notation.loose_number, file.lines[-1][1]))
    ):
        raise source.error(f"there are more than the {count} readings announced", file.lines[-1][0])
    if array != _GENERAL and spacing > 0:  # n and the midpoints are printed with few digits
        steps = (positions[..., 0] - (first := np.nanmin(positions[..., 0]))) / spacing
        near = np.abs(steps - steps.round()) < 0.1
        positions[near, 0] = first + spacing * steps.round()[near]
    columns = {kind: values[:, 0]}
    if errors:
        columns["err"] = values[:, 1] / np.where(values[:, 0] == 0, np.nan, np.abs(values[:, 0]))
    along = array != _GENERAL or location == 2
    level = positions * [1, 0] if along else None
    return _draped(file, positions, along), level, columns, Rows(body_of(source, lines), values)


def _placed(array: int, middle: bool, x: float, spacing: float, n: float = 1) -> np.ndarray:
    """`x` is the middle of the array, or its left end."""
    constant, multiple = _ARRAYS[array]
    places = np.sign(n) * spacing * (constant + np.multiply(multiple, abs(n)))
    return (
        x
        + places
        - (np.nanmin(places) + np.nanmax(places) if middle else 2 * np.nanmin(places)) / 2
    )


def _draped(file: _Reader, positions: np.ndarray, along: bool) -> np.ndarray:
    """On the topography, given whether x is measured `along` the surface."""
    file.heading("topo")
    listed = bool(file.lines) and notation.is_number(file.lines[-1][1][0])
    if kind := listed and file.flag("the flag for topography", range(3)):
        count = file.flag("the count of topography points", range(1, len(file.lines)))
        x, z = np.transpose(sorted(file.row("a point's x and z", 2)[:2] for _ in range(count)))
    else:
        known = ~np.isnan(positions[..., 0])
        x, z = np.unique(positions[known], axis=0).T
        if not along or len(np.unique(x)) < len(x):
            return positions
    if kind == 1:
        level, surface = (
            x,
            x[0] + np.cumsum(np.hypot(np.diff(x, prepend=x[0]), np.diff(z, prepend=z[0]))),
        )
    else:
        runs = np.diff(x, prepend=x[0]) ** 2 - np.diff(z, prepend=z[0]) ** 2
        if runs.min() < 0:
            raise file.source.error("its topography rises by more than the distance along it")
        level, surface = x[0] + np.cumsum(np.sqrt(runs)), x
    given, known = positions[..., 0], surface if along else level
    return np.stack(
        [given + np.interp(given, known, level - known), np.interp(given, known, z)], -1
    )
