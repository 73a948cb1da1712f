"""The unified format of pyGIMLi and BERT: a list of sensors, then rows that number them from 1."""

import re

import numpy as np

from mpsdsl.io.source import Source
from mpsdsl.io.text import notation, units
from mpsdsl.io.text.rows import Body, Rows, read_rows

_ALIASES = {"shot": "s", "geophone": "g", "time": "t", "error": "err"}
_ALIASES |= {"c1": "a", "c2": "b", "p1": "m", "p2": "n"}
_OTHER_MARKS = "//|^[%!]"  # of a comment, beside "#"
_Line = tuple[int, str]


def _tokens(line: str) -> list[str]:
    """The names on a comment line, which may carry units as in `t/ms`, or `t(ms)`."""
    line = re.sub(r"\s*[(\[](\S{1,8})[)\]]", r"/\1", line.lower())
    words = re.findall(r'[^\s,;#"]+', line) if line.lstrip(' \t"').startswith("#") else []
    parts = (word.partition("/") for word in words)
    return [_ALIASES.get(name, name) + slash + unit for name, slash, unit in parts]


def has_columns(source: Source, names: str) -> bool:
    """Whether a comment names the columns with these letters."""
    comments = re.finditer(rf"(?:#|{_OTHER_MARKS})(.*)", source.text[: 2**22], re.MULTILINE)
    return any(set(names) <= set(_tokens(f"#{comment[1][:200]}")) for comment in comments)


def read(source: Source, names: str, example: str) -> tuple[np.ndarray, Rows, list[str]]:
    """The sensors, the rows, and their columns, which include the letters `names`."""
    text = re.sub(_OTHER_MARKS, "#", source.text, flags=re.MULTILINE)
    lines = [(number, line) for number, line, _ in notation.numbered_lines(text)]
    start = next((i for i, (_, line) in enumerate(lines) if _count(line) is not None), len(lines))
    comments, sensor_rows, lines = _block(source, lines[start:], "sensors")
    sensors = _sensors(sensor_rows, comments)
    comments, rows, lines = _block(source, lines, "data")
    extra = next((item for item in lines if not notation.is_comment(item[1])), None)
    # A count of topography points may follow.
    if extra and _count(extra[1]) is None:
        raise source.error(f"there are more than the {len(rows.values)} rows announced", extra[0])
    header = next((x for x in map(_tokens, comments) if set(names[:2]) <= set(x)), [])
    named = {token.partition("/")[0] for token in header}
    if len(header) != rows.values.shape[1] or not set(names) <= named:
        raise source.error(
            f"the rows have {rows.values.shape[1]} columns, and need a line above them that names "
            f"each, such as '{example}'; got {' '.join(header)[:60]!r}",
            rows.line_of(0),
        )
    return sensors, rows, header


def is_bert(source: Source) -> bool:
    """Resistivities. A plain table may have the same names, but no count above its first row."""
    lines = (line for _, line, _ in notation.numbered_lines(source.text[:4096]))
    return has_columns(source, "abmn") and any(_count(line) is not None for line in lines)


def _count(line: str) -> int | None:
    words = notation.header_words(line.partition("#")[0])
    lone = words and not any(map(notation.is_number, words[1:]))
    return int(words[0]) if lone and re.fullmatch(r"[0-9]{1,30}", words[0]) else None


def _block(source: Source, lines: list[_Line], what: str) -> tuple[list[str], Rows, list[_Line]]:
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
    body = body_of(source, [lines[index] for index in live[1 : count + 1]])
    rows = read_rows(body, notation.find_separator(body.sample()))
    return [line for _, line in lines[: live[1]]], rows, lines[live[count] + 1 :]


def body_of(source: Source, lines: list[_Line]) -> Body:
    """These lines without their comments, each still at its own line number."""
    by_number, first = dict(lines), lines[0][0]
    texts = (by_number.get(n, "").partition("#")[0] for n in range(first, lines[-1][0] + 1))
    whole = source.text.endswith("\n") or lines[-1][0] <= source.text.count("\n")
    return Body(source, "\n".join(texts) + "\n" * whole, first)


def _sensors(rows: Rows, comments: list[str]) -> np.ndarray:
    """In metres."""
    width = rows.values.shape[1]
    headers = (dict(token.partition("/")[::2] for token in _tokens(line)) for line in comments)
    unnamed = dict.fromkeys("xyz"[:width], "")
    names = next((h for h in headers if len(h) == width and "x" in h), unnamed)
    axes = {
        axis: rows.column(list(names).index(axis))
        * factor(rows.body.source, names[axis], units.METRES)
        for axis in "xyz"
        if axis in names
    }
    if len(axes) < 2 or len(names) != width:
        raise rows.body.source.error(
            f"expected two or three coordinates of a sensor; got {width}", rows.line_of(0)
        )
    return np.column_stack(list(axes.values()))


def as_section(sensors: np.ndarray) -> np.ndarray:
    """pyGIMLi gives a section three coordinates, with z or y all zero."""
    flat = [axis for axis in (2, 1) if sensors.shape[1] == 3 and not sensors[:, axis].any()]
    return np.delete(sensors, flat[:1], axis=1)


def look_up(rows: Rows, sensors: np.ndarray, numbers: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The sensors that the `valid` rows name, and NaN in the others."""
    known = np.isin(numbers, np.arange(len(sensors)) + 1)
    if (bad := np.flatnonzero(valid & ~known)).size:
        raise rows.body.source.error(
            f"there is no sensor {numbers[bad[0]]:g}; they are numbered from 1 to {len(sensors)}",
            rows.line_of(bad[0]),
        )
    return np.where(valid[:, None], sensors[np.where(known, numbers, 1).astype(int) - 1], np.nan)


def factor(source: Source, unit: str, factors: dict[str, float]) -> float:
    """What converts a column to seconds or metres, which it is in unless its name says `/ms`."""
    if unit and units.spelled(unit) not in factors:
        raise source.error(f"the unit {unit[:20]!r} is none of {', '.join(factors)}")
    return factors[str(units.spelled(unit))] if unit else 1.0
