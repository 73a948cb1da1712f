"""The tables of docs/benchmarks.md, as the scripts wrote them."""

import re
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs/benchmarks.md"
# What stands between two such marks is written by a script: "<!-- inversion.py bent -->".
_SECTION = r"(<!-- ({}) -->\n)(.*?)(<!-- end -->)"


def commands(page):
    """The scripts, each with any part, that have tables in the page."""
    return [x[2] for x in re.finditer(_SECTION.format(r"\w+\.py ?\w*"), page, re.DOTALL)]


def replaced(page, mark, text):
    found = _section(page, mark)
    return f"{page[: found.end(1)]}\n{text}{page[found.start(4) :]}"


def _section(page, mark):
    if found := re.search(_SECTION.format(re.escape(mark)), page, re.DOTALL):
        return found
    raise LookupError(f"{PAGE.name} has no <!-- {mark} -->")


class Tables:
    """One command's tables. `tables[row, column]` is the first number in that cell."""

    def __init__(self, page, command):
        found, self.command, self._columns = _section(page, command), command, {}
        heading = re.findall(r"^#+ (.+)", page[: found.start()], re.MULTILINE)[-1]
        self.anchor = re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-"))
        for table in re.findall(r"(?:^\|.*\n)+", found[3], re.MULTILINE):
            header, _, *rows = ([x.strip() for x in y.split("|")[1:-1]] for y in table.splitlines())
            for row in rows:
                for column, cell in zip(header[1:], row[1:], strict=True):
                    if number := re.match(r"[-+]?[\d.]+(e[-+]\d+)?", cell):
                        self._columns.setdefault(column, {}).setdefault(row[0], float(number[0]))

    def column(self, name):
        """`{row: number}`."""
        if name not in self._columns:
            raise LookupError(f"the tables of {self.command} have no column {name!r}")
        return self._columns[name]

    def __getitem__(self, key):
        row, column = key
        if row not in self.column(column):
            raise LookupError(f"the tables of {self.command} have no {column!r} for {row!r}")
        return self.column(column)[row]
