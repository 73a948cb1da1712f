"""Wells as RMS exports them: a header, a line for each log, then rows of x, y, TVDSS and logs."""

import itertools
import re

from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.kinds import log_role
from mpsdsl.io.text.names import write_legend
from mpsdsl.io.text.table import Body, Table, read_rows

_NUMBER = r"[-+]?[\d.,]+(?:e[-+]?\d+)?"
# The version, the kind of well, its name with x, y and perhaps its datum, and the number of logs.
_HEADER = re.compile(
    rf"^1[.,]0\n[^\W\d].*\n(?P<well>\S.*?)(?P<head>(?: {_NUMBER}){{2,3}})\n(?P<count>\d{{1,4}})\n"
    r"\S+ (DISC|UNK|CONT|\S+ (lin|log))\b",
    re.IGNORECASE | re.MULTILINE,
)


def _header(source: Source) -> tuple[re.Match[str] | None, list[tuple[int, str, int]]]:
    """The match, and the lines from the first log's on."""
    lines = notation.numbered_lines(source.text)
    live = [x for x in itertools.islice(lines, 1000) if not notation.is_comment(x[1])]
    text = "\n".join(" ".join(line[:200].split()) for _, line, _ in live[:10])
    match = _HEADER.search(text)
    return match, live[text.count("\n", 0, match.start()) + 4 :] if match else []


def is_rms(source: Source) -> bool:
    return _header(source)[0] is not None


def read(source: Source) -> Table:
    match, lines = _header(source)
    assert match is not None
    count = int(match["count"])
    logs = [notation.split(line) for _, line, _ in lines[:count]]
    if not count or len(lines) <= count or not all(log[1:] for log in logs):
        raise source.error(f"expected {count} logs and then rows, so it may be cut short")
    body = Body(source, source.text[lines[count - 1][2] :], lines[count - 1][0] + 1)
    # Each row has its position, so logs of depth or direction must not place it again.
    names = [f"{log[0]} log" if log_role(log[0]) else log[0] for log in logs]
    legends = ["", "", "", *map(_legend, logs)]
    table = read_rows(body, ["X", "Y", "TVDSS", *names], descriptions=legends)
    datum = [("collar elevation (RKB)", "", x) for x in match["head"].split()[2:]]
    return table.with_constants([("well", "", match["well"].strip('"')), *datum])


def _legend(log: list[str]) -> str:
    """A discrete log lists its labels, each followed by a name of one or more words."""
    pairs = re.findall(r"(?<!\S)(-?\d{1,9}) (\S.*?)(?= -?\d+ \S|$)", " ".join(log[2:]))
    return write_legend({int(k): name for k, name in pairs}) if log[1].upper() == "DISC" else ""
