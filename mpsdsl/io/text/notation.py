"""How a text file spells its numbers and separates them."""

import csv
import functools
import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

_NO_VALUE = frozenset(("", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "null", "none"))
_PLAIN = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|inf(inity)?)")
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(\.[0-9]+)([-+][0-9]{3})$")
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{other}'\u2019 \xa0\u202f\u2009])\d{{3}}(\1\d{{3}})*([{mark}]\d+)?"
    )
    for mark, other in (".,", ",.")
}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_QUOTED = re.compile(r'"[^"]*"')
_QUOTED_CELL = re.compile(r'(?<![^\n,;\t])"(?:[^"]|""){0,4000}"(?![^\n,;\t])')
_WORD = re.compile(r'"[^"]*"|\S+')
_BLANK = re.compile(r'[\s,;"]*')
# A spreadsheet's #N/A or #DIV/0! starts no comment.
_COMMENT = re.compile(r'[\s"]*(#(?!N/A\b|[A-Z/0]+[!?])|%|!|//|```)')


def to_number(cell: str, mark: str = ".") -> float | None:
    """The value of a cell whose decimal mark is `mark`: NaN if it has none, None if it is text."""
    cell = cell.strip().lower().replace("\N{MINUS SIGN}", "-")
    if cell in _NO_VALUE:
        return np.nan
    if grouped := _GROUPED[mark].fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    elif mark == "," and ("." in cell or cell.endswith(",")):
        return None
    cell = _BARE_EXPONENT.sub(r"\1e\2", cell.replace(mark, ".").replace("d", "e"))
    return float(cell) if _PLAIN.fullmatch(cell) else None


def loose_number(cell: str) -> float | None:
    """The value of a cell with either decimal mark, for headers."""
    if "," in cell and _EITHER_WAY.fullmatch(cell):
        return to_number(cell, ",")
    return to_number(cell, ",") if (value := to_number(cell)) is None else value


@functools.lru_cache(2**12)  # the search for a header asks about the same cells many times
def is_number(cell: str) -> bool:
    return bool(cell.strip()) and loose_number(cell) is not None


def is_gap(cell: str) -> bool:
    """Whether a cell is empty or says that it has no value, as "NA" does."""
    return cell.strip().lower() in _NO_VALUE


def is_blank(line: str) -> bool:
    """Whether a line is empty but for separators, which is how spreadsheets save an empty row."""
    return bool(_BLANK.fullmatch(line))


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def numbered_lines(text: str, first: int = 1) -> Iterator[tuple[int, str, int]]:
    """For each line that is not blank: its number, its text, and the offset of the next line."""
    start, number = 0, first
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        line = text[start:end].removesuffix("\n")
        if not is_blank(line):
            yield number, line, end
        # A vertical tab stands for a line break within a quoted cell.
        start, number = end, number + 1 + line.count("\v")


def with_cells_unbroken(text: str) -> str:
    """The text with a vertical tab for each line break within a quoted cell."""
    return _QUOTED_CELL.sub(lambda x: x[0].replace("\n", "\v"), text) if '"' in text else text


def bare(line: str) -> str:
    """A header line without the quotes and empty cells that a spreadsheet puts around it."""
    line = line.strip().rstrip(",; \t")
    return line[1:-1].strip() if _QUOTED.fullmatch(line) else line


def header_words(line: str) -> list[str]:
    """The words of a header line, in which a lone comma between digits may be a decimal mark."""
    words = re.findall(r'[^\s;"]+', bare(line))
    if len(words) == 1 or any(word.count(",") > 1 or word[-1] == "," for word in words):
        return re.findall(r'[^\s;",]+', line)
    return words


def leading_numbers(line: str) -> list[float]:
    """Those that start a header line, with whole ones as integers."""
    numbers = itertools.takewhile(lambda x: x is not None, map(loose_number, header_words(line)))
    return [int(x) if x.is_integer() else x for x in numbers if x is not None]


def split(line: str, separator: str = " ") -> list[str]:
    """The cells of one line. A space separates them at any white space."""
    if separator == " ":
        line = without_remark(line)
        return [word.strip('"') for word in _WORD.findall(line)] if '"' in line else line.split()
    if '"' not in line or len(line) > csv.field_size_limit():
        return [cell.strip().strip('"') for cell in line.split(separator)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def without_remark(line: str) -> str:
    return re.sub(r"\s#(\s.*|[a-z].*)?$", "", line.strip()) if "#" in line else line


def count_numbers(cells: Iterable[str]) -> int:
    return sum(map(is_number, cells))


def joined(cells: Iterable[str], separator: str) -> str:
    """The line that `split` takes apart into these cells."""
    words = (" ".join(cell.split()).replace('"', '""') for cell in cells)
    return separator.join(x if not x or _PLAIN.fullmatch(x) else f'"{x}"' for x in words)


def find_separator(lines: list[str], width: int | None = None) -> str:
    """The separator of a sample of rows, which have `width` cells if that is known."""
    unquoted = [_QUOTED.sub("0", line[:2000]) for line in lines]

    def in_most(mark: str) -> bool:
        return 2 * sum(mark in line for line in unquoted) >= max(len(lines), 1)

    def numbers(separator: str) -> int:
        return sum(is_number(cell) for line in unquoted for cell in split(line, separator))

    if in_most(";") and numbers(";") >= numbers(",") / 2:
        return ";"
    if in_most("\t") and _tabs_separate(lines, width):
        return "\t"
    if in_most(",") and numbers(",") > numbers(" "):
        lone_decimals = width == 1 and all(is_number(line) for line in unquoted)
        return " " if lone_decimals else ","
    return "|" if in_most("|") else " "


def _tabs_separate(lines: list[str], width: int | None) -> bool:
    """Whether each tab ends a cell. If tabs only align the columns, two in a row count as one."""
    rows = [split(line, "\t") for line in lines]
    rows = [row for row in rows if any(map(is_number, row))]
    cells = {cell for row in rows for cell in row if cell and not is_number(cell)}
    if any(all(is_number(word.rstrip(",")) for word in cell.split()) for cell in cells):
        return False
    if cells or any(len(cell.split()) > 1 for row in rows for cell in row):
        return True
    if len({len(row) for row in rows}) > 1 or width == 1:
        return False
    if width is not None:
        return any(sum(map(bool, row)) != width for row in rows)
    adjacent = any(left and right for row in rows for left, right in itertools.pairwise(row))
    return adjacent and any(row[0] for row in rows)


def find_mark(cells: Iterable[str], separator: str) -> tuple[str, str, str]:
    """The decimal mark of a table; and a cell that leaves it in doubt, with the reason, or ""."""
    proofs, unsure, thousands = dict[str, str](), dict[str, str](), False
    for cell in (cell for cell in cells if "," in cell or "." in cell):
        if _EITHER_WAY.fullmatch(cell):
            unsure.setdefault("," if "," in cell else ".", cell)
        elif marks := [mark for mark in ".," if to_number(cell, mark) is not None]:
            proofs.setdefault(marks[0], cell)
            thousands |= cell.count(",") + cell.count(".") > 1
    if len(proofs) == 2:
        return ".", proofs[","], f"has a decimal comma, but {proofs['.']!r} has a decimal point"
    # Between semicolons or spaces, the comma of 1,250 is a decimal mark.
    mark = next(iter(proofs), "," if "," in unsure and separator in "; " else ".")
    doubtful = "" if thousands else unsure.get("." if mark == "," else ",", "")
    reason = 'may have decimals or thousands; name the decimal mark with decimal="," or "."'
    return mark, doubtful, reason
