"""The unified format of pyGIMLi and BERT: a list of sensors, then rows that number them from 1."""

import dataclasses
import itertools
import re

import numpy as np

from mpsdsl.io.columns.declared import Columns
from mpsdsl.io.source import Source
from mpsdsl.io.text import kinds, notation, units
from mpsdsl.io.text.table import Body, Table, read_rows

# What may start a comment, beside "#".
_OTHER_MARKS = "//|^[%!]"
# The columns of readings that have no line of names.
_UNNAMED = ["a", "b", "m", "n", "rhoa", "err"]
_Line = tuple[int, str]


def _tokens(line: str) -> list[str]:
    """The names on a comment line, which may carry units as in `t/ms`, or `t(ms)`."""
    line = re.sub(r"\s*[(\[](\S{1,12})[)\]]", r"/\1", line)
    line = re.sub(r"(?i)\s(position\s)?for each.*", "", line)
    return re.findall(r'[^\s,;#"]+', line) if line.lstrip(' \t"').startswith("#") else []


def _names(tokens: list[str], kind: kinds.Kind, roles: str) -> bool:
    """Whether the tokens name the columns whose keys are these letters."""
    names = [token.partition("/")[0].lower() for token in tokens]
    return all(any(re.fullmatch(kind[role].names, x) for x in names) for role in roles)


def _has_columns(source: Source, kind: kinds.Kind, roles: str) -> bool:
    text = source.text[: 2**22] if any(mark in source.text for mark in "#/%!") else ""
    comments = re.finditer(rf"(?:#|{_OTHER_MARKS})(.*)", text, re.MULTILINE)
    return any(_names(_tokens(f"#{comment[1][:200]}"), kind, roles) for comment in comments)


def is_sgt(source: Source) -> bool:
    return _has_columns(source, kinds.SGT, "sg")


def is_bert(source: Source) -> bool:
    """Resistivities. A plain table may have the same names, but no count above its first row."""
    head = [line for _, line, _ in notation.numbered_lines(source.text[:4096])]
    live = [line for line in head if not notation.is_comment(line)]
    if _has_columns(source, kinds.BERT, "abmn"):
        return any(_count(line) is not None for line in live)
    # Without names, only the two counts and the widths of the rows below them tell.
    if len(live) < 2 or not (count := _count(live[0])) or _width(live[1]) not in (2, 3):
        return False
    lines = (line for _, line in Body(source, source.text[: 2**22], 1).lines())
    after = list(itertools.islice(lines, min(count, 2**22) + 1, min(count, 2**22) + 3))
    return len(after) == 2 and bool(_count(after[0])) and _width(after[1]) in (5, 6)


def _width(line: str) -> int:
    words = notation.header_words(line.partition("#")[0])
    return len(words) if all(map(notation.is_number, words)) else 0


def read(source: Source, kind: kinds.Kind, roles: str) -> tuple[np.ndarray, Table]:
    """The sensors in metres, and the rows, whose columns number them under the keys `roles`."""
    text = re.sub(_OTHER_MARKS, "#", source.text, flags=re.MULTILINE)
    lines = [(number, line) for number, line, _ in notation.numbered_lines(text)]
    start = next((i for i, (_, line) in enumerate(lines) if _count(line) is not None), len(lines))
    comments, sensor_rows, lines = _block(source, lines[start:], "sensors")
    sensors = _points(sensor_rows, comments)
    comments, rows, lines = _block(source, lines, "data")
    extra = next((item for item in lines if not notation.is_comment(item[1])), None)
    if extra and _count(extra[1]) is None:
        raise source.error(f"there are more than the {len(rows.values)} rows announced", extra[0])
    if extra and _count(extra[1]):
        _check_topography(sensors, _block(source, lines, "topography points")[1])
    width = rows.values.shape[1]
    unnamed = _UNNAMED[:width] if kind is kinds.BERT else []
    header = next((x for x in map(_tokens, comments) if _names(x, kind, roles)), unnamed)
    if len(header) != width:
        raise rows.error(
            f"the rows have {width} columns, and need a line above them that names each, such as "
            f"'#s g t err' or '#a b m n rhoa err'; got {' '.join(header)[:60]!r}",
            0,
        )
    return sensors, dataclasses.replace(rows, names=header)


def _check_topography(sensors: np.ndarray, topography: Table) -> None:
    """Its x may be measured along the ground or across the map, so it cannot place the sensors."""
    levels, heights = as_section(sensors)[:, -1], as_section(topography.values)[:, -1]
    if not np.ptp(levels) and np.any(heights != levels[0]):
        raise topography.error(
            "its sensors lie level, but a topography follows its data; give each sensor its true "
            "x and elevation in the list at the top",
            0,
        )


def _count(line: str) -> int | None:
    words = notation.header_words(line.partition("#")[0])
    lone = words and not any(map(notation.is_number, words[1:]))
    return int(words[0]) if lone and re.fullmatch(r"[0-9]{1,30}", words[0]) else None


def _block(source: Source, lines: list[_Line], what: str) -> tuple[list[str], Table, list[_Line]]:
    """A count and as many rows: the comments above the rows, the rows, and the lines left."""
    live = [index for index, (_, line) in enumerate(lines) if not notation.is_comment(line)]
    if not live:
        last = source.text.rstrip().count("\n") + 1
        raise source.error(f"it ends before the count of {what}, so it is cut short", last)
    number, line = lines[live[0]]
    count = _count(line)
    if not count:
        raise source.error(f"expected the count of {what}; got {line.strip()[:40]!r}", number)
    source.check_claim(count, what, number)
    if len(live) <= count:
        raise source.error(
            f"it announces {count} {what} but has {len(live) - 1}, so it is cut short", number
        )
    texts = {lines[i][0]: lines[i][1].partition("#")[0] for i in live[1 : count + 1]}
    rows = read_rows(Body.of_lines(source, texts))
    return [line for _, line in lines[: live[1]]], rows, lines[live[count] + 1 :]


def _points(rows: Table, comments: list[str]) -> np.ndarray:
    width = len(rows.names)
    headers = (x for x in map(_tokens, comments) if _names(x, kinds.SENSORS, "x"))
    names = next((x for x in headers if len(x) == width), [*"xyz"[:width]])
    found = Columns(dataclasses.replace(rows, names=names), kinds.SENSORS)
    if len(names) != width or width < 2 or None in found.roles:
        raise rows.error(
            f"expected two or three coordinates of a sensor; got {width} columns, called "
            f"{' '.join(names)[:60]!r}",
            0,
        )
    # −999 is a place like any other here.
    axes = [(rows.column(found.index(x)), found.unit(x) or "m") for x in "xyz" if x in found]
    return np.column_stack([values * units.ratio(unit, "m") for values, unit in axes])


def as_section(sensors: np.ndarray) -> np.ndarray:
    """pyGIMLi gives a section three coordinates, with z or y all zero."""
    flat = [axis for axis in (2, 1) if sensors.shape[1] == 3 and not sensors[:, axis].any()]
    return np.delete(sensors, flat[:1], axis=1)


def look_up(
    rows: Table,
    sensors: np.ndarray,
    numbers: np.ndarray,
    valid: np.ndarray,
    labels: np.ndarray | None = None,
) -> np.ndarray:
    """The sensors that the `valid` rows name, and NaN in the others. `labels` must rise."""
    labels = np.arange(len(sensors)) + 1 if labels is None else labels
    known = np.isin(numbers, labels)
    if (bad := np.flatnonzero(valid & ~known)).size:
        raise rows.error(
            f"there is no sensor {numbers[bad[0]]:g}; they are numbered from {labels[0]:g} to "
            f"{labels[-1]:g}",
            bad[0],
        )
    found = sensors[np.where(known, np.searchsorted(labels, numbers), 0)]
    return np.where(valid[:, None], found, np.nan)
