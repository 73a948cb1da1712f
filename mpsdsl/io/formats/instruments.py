"""The text that resistivity meters export: IRIS Syscal, ABEM Terrameter and AGI SuperSting.

Each becomes a table under the names of `kinds.READINGS`.
"""

import dataclasses
import re

from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.headers import read_table
from mpsdsl.io.text.table import Table, cell_table

# Syscal's Spa.1 to Spa.12.
_SPACINGS = [electrode + axis for axis in "xyz" for electrode in "abmn"]
# Syscal's names of arrays and its times of day hold spaces, though spaces may part the columns.
_SPACED_CELL = re.compile(
    r"^[ \t]*[a-z][a-z /-]*[a-z](?= +-?\d)|\d+/\d+/\d+ \d+:\d+:\d+( [AP]M)?", re.I | re.M
)
# SuperSting's first columns. The settings that follow them vary from row to row.
_STING = [
    *("record", "mode", "date", "time", "V/I", "repeat deviation", "output current", "rhoa"),
    *("command file", *(electrode + axis for electrode in "abmn" for axis in "xyz")),
]


def syscal_names(source: Source) -> re.Match[str] | None:
    return re.search(r"(?im)^(?=.*\bSpa\.?1\b)(?=.*\bSpa\.?3\b)", source.text[: 2**15])


def abem_names(source: Source) -> re.Match[str] | None:
    return re.search(r"(?im)^(?=.*\bA\(x\))(?=.*\bM\(x\))", source.text[: 2**15])


def is_supersting(source: Source) -> bool:
    return bool(re.match(r"(?i)\W*Advanced\sGeosciences.*Sting", source.text[:1000]))


def read(source: Source, name: str) -> Table:
    if name == "SuperSting":
        return _supersting(source)
    # A Terrameter writes its settings above the names, and a log below a rule.
    found = syscal_names(source) or abem_names(source)
    start = found.start() if found else 0
    text = "\n" * source.text.count("\n", 0, start) + source.text[start:].partition("\n---")[0]
    if name == "Syscal":
        text = _SPACED_CELL.sub(lambda cell: cell[0].strip(" ").replace(" ", "_"), text)
    table = read_table(dataclasses.replace(source, data=f"{text}\n".encode()))
    return dataclasses.replace(table, names=[*map(_renamed, table.names)])


def _renamed(name: str) -> str:
    name = re.sub(r"(?i)^([abmn])\(([xyz])\)", r"\1\2", name)
    return re.sub(r"(?i)^spa\.?(1[0-2]|[1-9])\b", lambda x: _SPACINGS[int(x[1]) - 1], name)


def _supersting(source: Source) -> Table:
    rows = {}
    for number, line, _ in notation.numbered_lines(source.text):
        cells = notation.split(line, ",")
        if cells[0].isdecimal() and cells[1:]:
            rows[number] = cells[: len(_STING)]
            if len(cells) < len(_STING) or any("=" in cell for cell in rows[number]):
                raise source.error(
                    "this SuperSting record lacks x, y and z of its four electrodes, so it is cut "
                    "short or in an older layout; export the survey for Res2DInv",
                    number,
                )
    count = re.search(r"(?i)Records:\s*(\d+)", source.text[:1000])
    unit = re.search(r"(?i)Unit:\s*(\w+)", source.text[:1000])
    if not rows or not unit:
        raise source.error("it is a SuperSting file without its line 'Unit:' or without records")
    if count and len(rows) < int(count[1]):
        source.warn(f"it announces {count[1]} records but has {len(rows)}, so it may be cut short")
    stated = {"V/I": "ohm", "rhoa": f"ohm {unit[1]}"} | dict.fromkeys(_SPACINGS, unit[1])
    return cell_table(source, _STING, rows, units=[stated.get(name, "") for name in _STING])
