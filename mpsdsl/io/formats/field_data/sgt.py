"""pyGIMLi's travel times: a list of sensors, then rows that number them from 1."""

import re

import numpy as np

from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.rows import Body, Rows, read_rows
from mpsdsl.io.text.table import Table

_ALIASES = {"shot": "s", "geophone": "g", "time": "t", "error": "err"}
_Line = tuple[int, str]


def _tokens(line: str) -> list[str]:
    """The names on a comment line, which may carry units as in `t/ms`."""
    words = re.findall(r'[^\s,;#"]+', line.lower()) if line.lstrip(' \t"').startswith("#") else []
    return [_ALIASES.get(word, word) for word in words]


def _names_data(line: str) -> bool:
    return {"s", "g"} <= set(_tokens(line))


def is_sgt(source: Source) -> bool:
    comments = re.finditer(r"#.*", source.text[: 2**22])
    return any(_names_data(comment[0][:200]) for comment in comments)


def read(source: Source) -> Table:
    """A table with the columns sx, sy, (sz,) rx, ry, (rz,) time and perhaps sigma."""
    lines = [(number, line) for number, line, _ in notation.numbered_lines(source.text)]
    start = next((i for i, (_, line) in enumerate(lines) if _count(line) is not None), len(lines))
    comments, sensor_rows, lines = _block(source, lines[start:], "sensors")
    sensors = _sensors(sensor_rows, comments)
    comments, rows, lines = _block(source, lines, "data")
    extra = next((item for item in lines if not notation.is_comment(item[1])), None)
    # A count of topography points may follow.
    if extra and _count(extra[1]) is None:
        raise source.error(f"there are more than the {len(rows.values)} rows announced", extra[0])
    header = next((_tokens(line) for line in comments if _names_data(line)), [])
    names = [token.partition("/")[0] for token in header]
    if len(names) != rows.values.shape[1] or "t" not in names:
        raise source.error(
            f"the rows have {rows.values.shape[1]} columns, and need a line above them that names "
            f"each, such as '#s g t err'; got {' '.join(header)[:60]!r}",
            rows.line_of(0),
        )
    data = {name: rows.column(index) for index, name in enumerate(names)}
    units = dict(token.partition("/")[::2] for token in header)
    valid = data.get("valid", np.ones(len(rows.values))) != 0
    ends = [_look_up(rows, sensors, data[end], valid) for end in "sg"]
    columns = [*ends, data["t"] * _seconds(source, units["t"])]
    roles = [end + axis for end in "sr" for axis in "xyz"[: sensors.shape[1]]] + ["time"]
    # pyGIMLi writes zeros where no error was set.
    if "err" in data and data["err"][valid].any():
        relative = units["err"] == "%"
        columns.append(
            data["err"] * (columns[2] / 100 if relative else _seconds(source, units["err"]))
        )
        roles.append("sigma")
    if not valid.any():
        raise source.error("every row is marked as not valid", rows.line_of(0))
    kept = {number for (number, _), keep in zip(rows.body.lines(), valid, strict=True) if keep}
    body = _body(source, [item for item in rows.body.lines() if item[0] in kept])
    return Table(source, roles, Rows(body, np.column_stack(columns)[valid]))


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
    body = _body(source, [lines[index] for index in live[1 : count + 1]])
    rows = read_rows(body, notation.find_separator(body.sample()))
    return [line for _, line in lines[: live[1]]], rows, lines[live[count] + 1 :]


def _body(source: Source, lines: list[_Line]) -> Body:
    """These lines without their comments, each still at its own line number."""
    by_number, first = dict(lines), lines[0][0]
    texts = (by_number.get(n, "").partition("#")[0] for n in range(first, lines[-1][0] + 1))
    whole = source.text.endswith("\n") or lines[-1][0] <= source.text.count("\n")
    return Body(source, "\n".join(texts) + "\n" * whole, first)


def _sensors(rows: Rows, comments: list[str]) -> np.ndarray:
    """pyGIMLi gives a section three coordinates, with zeros in either z or y."""
    width = rows.values.shape[1]
    headers = ([token.partition("/")[0] for token in _tokens(line)] for line in comments)
    names = next((h for h in headers if len(h) == width and "x" in h), list("xyz")[:width])
    axes = {axis: rows.column(names.index(axis)) for axis in "xyz" if axis in names}
    if len(axes) == 3:
        for flat in "zy":
            if not axes[flat].any():
                del axes[flat]
                break
    if len(axes) < 2 or len(names) != width:
        raise rows.body.source.error(
            f"expected two or three coordinates of a sensor; got {width}", rows.line_of(0)
        )
    return np.column_stack(list(axes.values()))


def _look_up(rows: Rows, sensors: np.ndarray, numbers: np.ndarray, valid: np.ndarray) -> np.ndarray:
    known = np.isin(numbers, np.arange(len(sensors)) + 1)
    if (bad := np.flatnonzero(valid & ~known)).size:
        raise rows.body.source.error(
            f"there is no sensor {numbers[bad[0]]:g}; they are numbered from 1 to {len(sensors)}",
            rows.line_of(bad[0]),
        )
    return sensors[np.where(known, numbers, 1).astype(int) - 1]


def _seconds(source: Source, unit: str) -> float:
    """The format's times are in seconds, unless a name says `/ms`."""
    factors = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
    if unit not in factors:
        raise source.error(f"the unit {unit[:20]!r} is none of s, ms, us and ns")
    return factors[unit]
