"""Ground investigations in AGS4, through python-ags4: the strata, locations and directions."""

import dataclasses
import io
import re
from typing import Any

from mpsdsl.core import extras
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.table import Table, cell_table

_GROUP = re.compile(r'^[ \t]*"?GROUP"?[ \t]*([,;\t])[ \t]*"?\w{4}"?[,;\s]*^[ \t]*"?HEADING\b', re.M)
# The national grid, or else the site's own.
_PLACES = (("LOCA_NATE", "LOCA_NATN", "LOCA_GL"), ("LOCA_LOCX", "LOCA_LOCY", "LOCA_LOCZ"))
# The first of these that is filled in holds the facies, unless the user chooses another.
_FACIES = ("GEOL_LEG", "GEOL_GEOL", "GEOL_GEO2", "GEOL_DESC")
_Group = dict[str, list[Any]]


def is_ags(source: Source) -> bool:
    return bool(_GROUP.search(source.text[: 2**16]))


def read(source: Source) -> list[Table]:
    """The log, then the collars and the deviation survey if it has them."""
    library = extras.require("python_ags4.AGS4", "ags", f"{source.name}: reading AGS4")
    with source.decoding("AGS4", logger="python_ags4.AGS4"):
        groups = library.AGS4_to_dict(io.StringIO(_regular(source)), get_line_numbers=True)[0]
    geology, places, holes = (groups.get(name, {}) for name in ("GEOL", "LOCA", "HORN"))
    ends = {"LOCA_ID": "well", "GEOL_TOP": "top depth", "GEOL_BASE": "base depth"}
    if not all(_filled(geology, key) for key in ends):
        raise source.error(f"it has no strata: the group GEOL needs {', '.join(ends)}")
    others = {key: key for key in geology if key.startswith("GEOL_") and key not in ends}
    log = _table(source, geology, ends | others)
    usual = next((key for key in _FACIES if _filled(geology, key)), None)
    descriptions = ["lithology" if name == usual else "" for name in log.names]
    tables = [dataclasses.replace(log, descriptions=descriptions, coded=True)]
    if keys := next((keys for keys in _PLACES if _filled(places, keys[0])), None):
        level = [key for key in (keys[2], "LOCA_GL", "LOCA_LOCZ") if _filled(places, key)]
        names = zip((*keys[:2], *level), ("x", "y", "collar elevation"), strict=False)
        columns = {key: f"{name} ({key})" for key, name in names}
        tables.append(_table(source, places, {"LOCA_ID": "well"} | columns))
    if _filled(holes, "HORN_INCL"):
        angles = {"HORN_TOP": "from", "HORN_BASE": "to", "HORN_ORNT": "azimuth"}
        angles["HORN_INCL"] = "dip (positive down)"
        tables.append(_table(source, holes, {"LOCA_ID": "well"} | angles))
    return tables


def _regular(source: Source) -> str:
    """The groups that we use, as the standard has them, whatever a spreadsheet has made of them."""
    separator = match[1] if (match := _GROUP.search(source.text)) else ","
    lines, width, used = list[str](), 0, False
    for line in notation.with_cells_unbroken(source.text).split("\n"):
        number = len(lines) + 1
        cells = [] if notation.is_blank(line) else notation.split(line.strip(), separator)
        kind = cells[0] if cells else ""
        used = cells[1:2] in (["LOCA"], ["GEOL"], ["HORN"]) if kind == "GROUP" else used
        width = sum(map(bool, cells)) if kind in ("GROUP", "HEADING") else width
        if used and cells[1:] and kind not in ("GROUP", "HEADING", "UNIT", "TYPE", "DATA"):
            raise source.error(f"expected DATA at the start of this row; got {kind[:40]!r}", number)
        cells = cells if any(cells[width:]) else cells[:width]
        # The library ends a group at a blank line, and passes over a line that it does not know.
        lines.append(notation.joined(cells, ",") if used and cells else "-")
        lines += ["-"] * line.count("\v")
    return "\n".join(lines)


def _rows(group: _Group, kind: str) -> list[int]:
    return [row for row, word in enumerate(group.get("HEADING", ())) if word == kind]


def _filled(group: _Group, key: str) -> bool:
    return key in group and any(group[key][row] for row in _rows(group, "DATA"))


def _table(source: Source, group: _Group, names: dict[str, str]) -> Table:
    """The group's headings that are keys of `names`, under the names that our readers know."""
    keys = [key for key in names if key in group]
    rows = {group["line_number"][i]: [group[key][i] for key in keys] for i in _rows(group, "DATA")}
    units = [group[key][row] for row in _rows(group, "UNIT")[:1] for key in keys]
    return cell_table(source, [names[key] for key in keys], rows, units=units)
