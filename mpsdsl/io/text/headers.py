"""Find the titles, names and units above a table: in Geo-EAS (GSLIB) files, or delimited text."""

import dataclasses
import itertools
import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpsdsl.io.source import Source

from . import notation, units
from .kinds import AXES, is_a, is_identifier, log_role, names_columns, role_of
from .table import SAMPLE, Body, Table, read_rows, read_values

_MOST_TITLES = 30
_OTHER_UNIT = re.compile(
    r"[(\[].*[)\]]|[-1]?|deg(rees)?|°|code|text|unitless|none|[km]?(ohm|Ω).*|[mµu][va]|(?-i:[VA])"
    r"|(m[23²³]|l|ft[3³]|mv)/\w+|gpm",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r'[\s,;"]*(grand )?(totals?|sum|mean|average|min|max|count):?"?([,;\t]| +[-\d])', re.IGNORECASE
)
# A line that may be the row of a well such as "#1" or "#A".
_HASHED = re.compile(r'^[ \t"]*#(?!N/A)( ?\d|[^\W_]).*', re.MULTILINE)


class Header(NamedTuple):
    """What stands above the values of a table.

    Attributes:
        titles: the lines above the names or the count of variables, each with its number.
        names: of the columns.
        count_line: in a Geo-EAS file, the line that counts the variables, with its number.
    """

    titles: list[tuple[int, str]]
    names: list[str]
    body: Body
    count_line: tuple[int, str] | None = None


def read_table(source: Source, *, of_wells: bool = False) -> Table:
    """If it is known to be `of_wells`, a row such as "#A,0,4" is kept for the caller to judge."""
    header = geoeas_header(source)
    return read_columns(header) if header else _delimited(source, of_wells)


def read_columns(header: Header) -> Table:
    """The body of a file that states how many variables it has."""
    titles, names, body, count_line = header
    if len(names) == 1:
        if not len(values := read_values(body)):
            raise body.source.error("it has no values, so it is cut short", body.last_line)
        return Table(
            body.separated(1), names, values[:, None], titles=titles, count_line=count_line
        )
    # A spreadsheet puts quotes and empty cells around whole rows.
    inner = {line.strip(): notation.bare(line).split() for line in body.sample()}
    if all(
        line.endswith(('"', ",", ";")) and len(row) == notation.count_numbers(row) == len(names)
        for line, row in inner.items()
    ):
        text = "\n".join(map(notation.bare, body.text.split("\n")))
        body = dataclasses.replace(body, text=text)
    body = _with_hashed_wells(body, names, of_wells=False)
    return read_rows(body, names, titles=titles, count_line=count_line)


def _with_hashed_wells(body: Body, names: Sequence[str], *, of_wells: bool) -> Body:
    """The body in which the row of a well such as "#1" is no comment, below a column of wells.

    A row that was commented out looks the same, but then the live ones start with bare numbers, or
    include its well.
    """
    if "#" not in body.text or not (hashed := [x[0] for x in _HASHED.finditer(body.text)]):
        return body
    separator = notation.find_separator(hashed[:SAMPLE])
    lines = [line for _, line in body.lines()] if of_wells else body.sample()
    live = [notation.split(line, separator) for line in lines]
    names = names or next((x for x in live[:_MOST_TITLES] if x[1:] and is_identifier(x[0])), ())
    width = len(names) or statistics.mode(len(notation.split(x, separator)) for x in hashed)
    wells = {row[0] for row in live if len(row) == width and notation.count_numbers(row)}
    numbered, named = any(map(notation.is_number, wells)), names and is_identifier(names[0])

    def is_row(line: str) -> bool:
        first, *cells = notation.split(line, separator)
        numbers = notation.count_numbers(cells)
        if not numbers or (len(cells) + 1 != width and numbers < len(cells)):
            return False
        if not first[1:2].isalpha():
            return not numbered and bool(wells or named)
        new = first[1:] not in wells if of_wells else not wells
        return new and bool(names) and is_a(names[0], "well")

    return dataclasses.replace(body, uncommented={*filter(is_row, hashed)})


def _delimited(source: Source, of_wells: bool) -> Table:
    text = _without_summary(source, notation.with_cells_unbroken(source.text))
    whole = _with_hashed_wells(Body(source, text, 1), (), of_wells=of_wells)
    head = list(itertools.islice(notation.numbered_lines(text), 4 * SAMPLE))
    live = {number: line for number, line, _ in head if whole.is_row(line)}
    separator = notation.find_separator([*live.values()][len(live) // 2 :][:SAMPLE])
    cells = {number: notation.split(line, separator) for number, line in live.items()}
    if not any(map(notation.count_numbers, cells.values())):
        cause = "it has no rows of numbers" if head else "it is empty"
        raise source.error(cause, head[-1][0] if head else 1)
    first = _first_row(cells)
    above = [item for item in head if item[0] < first]
    # A row that is commented out above the first live one must not pass for the names.
    while above and _is_disabled(above[-1][1], separator):
        above.pop()
    offset, line = (above[-1][2], above[-1][0] + 1 + above[-1][1].count("\v")) if above else (0, 1)
    table = read_rows(Body(source, text[offset:], line, separator, whole.uncommented))
    titles = [(number, notation.bare(line)) for number, line, _ in above]
    width, stated = len(table.names), list[str]()
    for index, (_, text, _) in reversed(list(enumerate(above))):
        higher = above[index - 1][1] if index else ""
        found = _units(text, separator, width, below=higher)
        if not (found and width > 1) and (names := _names(text, table)):
            stated = stated or _units(higher, separator, width)
            _check_empty(table, names[:width], names[width:])
            names = names[:width]
            return dataclasses.replace(table, names=names, titles=titles[:index], units=stated)
        stated = stated or found
    return dataclasses.replace(table, titles=titles)


def _check_empty(table: Table, filled: list[str], empty: list[str]) -> None:
    """Without a last column that is empty throughout, points in 3D would pass for some in 2D."""
    axes = {role_of(name, AXES) for name in filled if empty} - {None}
    for name in empty:
        if (axis := role_of(name, AXES)) == "x" and axes and "x" not in axes:
            raise table.error(f"the column {name!r} is empty; fill it in, or delete it", 0)
        if len(axes) == 2 and (axis == "y" or (axis and axes == {"x", "y"})):
            table.warn(f"the column {name!r} is empty, and was left out")


def _is_disabled(line: str, separator: str) -> bool:
    """Whether a comment looks like a row of values: mostly numbers, and at least two."""
    cells = notation.split(line.lstrip("#%!/ "), separator) if notation.is_comment(line) else []
    return notation.count_numbers(cells) >= max(2, len(cells) / 2)


def _is_unit(cell: str) -> bool:
    return bool(_OTHER_UNIT.fullmatch(cell) or units.spelled(cell))


def _names(line: str, table: Table) -> list[str] | None:
    """The names on a line, if it has one for each column and is no row of units."""
    line, width, separator = line.lstrip("#%! "), len(table.names), table.body.separator
    ways = [notation.split(line, mark) for mark in (separator, ",", ";", "\t") if mark != " "]
    ways.append(re.split(r"\t+", line.strip()))
    line = notation.bare(line)
    if separator == " " or not any(mark in line for mark in ",;\t"):
        with_units = re.findall(r'(?:"[^"]*"|\S+)(?:\s[(\[][^)\]]*[)\]])?', line)
        ways += [[name.strip('"') for name in with_units], re.split(r"\s{2,}", line.strip())]
    for names in ways:
        while len(names) > width and not names[-1]:
            names.pop()
        # R leaves its column of row numbers without a name.
        counted = np.array_equal(table.values[:, 0], np.arange(len(table.values)) + 1)
        if len(names) == width - 1 > 1 and counted:
            names.insert(0, "")
        # Named columns at the end may be empty in every row.
        fits = width <= len(names) <= len(notation.split(table.body.sample()[0], separator))
        titled = width > 1 and sum(map(bool, names)) == 1
        if fits and not titled and (width == 1 or not all(map(_is_unit, names))):
            return [" ".join(name.split()) for name in names]
    return None


def geoeas_header(source: Source) -> Header | None:
    """Titles, the number of variables, and a line for each name; or None if it is not so."""
    text = source.text
    head = list(itertools.islice(notation.numbered_lines(text), _MOST_TITLES))
    for index, (number, line, end) in enumerate(head):
        if sum(_is_row(title) for _, title, _ in head[:index]) > 2:
            return None  # titles may hold a size or a date, but these are the rows of a table
        count = _count(line)
        if count is None:
            continue
        below = notation.numbered_lines(text[end:], number + 1)
        nearby = itertools.islice(below, count + _MOST_TITLES)
        named = list(itertools.takewhile(lambda item: not _is_row(item[1]), nearby))
        if len(named) > count:
            named = [item for item in named if not notation.is_comment(item[1])]
        titles = [(at, notation.bare(title)) for at, title, _ in head[:index]]
        names = [notation.bare(name) for _, name, _ in named]
        sized = index == 1 and re.fullmatch(r"\d+\s+\d+\s+\d+[-+.,\deE\s]*", titles[0][1])
        alone = notation.bare(line).isdecimal()
        if not alone and names and notation.is_number((notation.header_words(names[0]) or [""])[0]):
            return None  # these are rows such as "1,sand" and "2,clay"
        # Lines beyond the announced names are rows that hold text.
        if len(names) == count or (len(names) > count and alone and (index == 1 or count > 1)):
            last, _, offset = named[count - 1]
            body = Body(source, text[end + offset :], last + 1)
            return Header(titles, names[:count], body, (number, line))
        if sized and alone and not names and count < 1000:
            # The names are blank or are numbers.
            *names, rest = (text[end:] + "\n" * count).split("\n", count)
            return Header(titles, names, Body(source, rest, number + count + 1), (number, line))
        if index == 1 and alone and len(names) < count and _lists_names(names):
            raise source.error(
                f"it announces {count} variables but names {len(names)}; mend the count, unless "
                "the file is cut short",
                number,
            )
    return None


def _count(line: str) -> int | None:
    """The number of variables, which a grid's geometry or a remark may follow."""
    words = notation.header_words(line)
    if words and re.fullmatch(r"[0-9]{1,7}", words[0]) and int(words[0]) > 0:
        numbers = list(itertools.takewhile(notation.is_number, words))
        if len(numbers) in (1, 4, 10, 11) and all(map(str.isdecimal, numbers[:4])):
            return int(words[0])
    return None


def _is_row(line: str) -> bool:
    words = re.findall(r'[^\s,;"|]+', line[:500])
    numbers = notation.count_numbers(words)
    return not notation.is_comment(line) and (numbers == len(words) or numbers >= 3)


def _lists_names(lines: list[str]) -> bool:
    """Whether these are names a line each, and not one row of names."""
    return len(lines) > 1 or (len(lines) == 1 and len(notation.header_words(lines[0])) == 1)


def _units(line: str, separator: str, width: int, below: str = "") -> list[str]:
    """A cell for each column, if the line is a row of units. It stands `below` another line."""
    cells = notation.split(line.lstrip("#! "), separator)
    # Without separators, a short row leaves open which columns have no unit.
    if not cells or (len(cells) != width and separator == " "):
        return []
    labelled = re.fullmatch(r"units?:?", cells[0], re.IGNORECASE) and not any(map(log_role, cells))
    # Between the names and the values, units that we do not know are still units.
    above = notation.split(below, separator)
    between = len(above) == len(cells) == width and any(map(log_role, above))
    between &= not (notation.is_comment(line) or any(map(log_role, cells)) or names_columns(line))
    unit_among = any(units.spelled(cell) for cell in cells)
    if labelled and (between or unit_among):
        cells[0] = ""
    elif not all(map(_is_unit, cells)) and not (between and (unit_among or "" in cells)):
        return []
    return (cells + [""] * width)[:width]


def _first_row(cells: dict[int, list[str]]) -> int:
    """The line on which the values start, given the cells of each line."""
    counts = {line: notation.count_numbers(row) for line, row in cells.items()}
    numeric = [line for line, count in counts.items() if count]
    usual = statistics.median_high(counts[line] for line in numeric)
    width = statistics.median_high(len(cells[line]) for line in numeric)
    full = [line for line in numeric if counts[line] >= usual]
    # The values start below a line that names coordinates, unless full rows come before that line.
    limit = next((line for line in full if len(cells[line]) == width), full[0])
    for line, row in cells.items():
        if line >= limit or counts[line] or len(row) != width:
            continue
        if names_columns(" ".join(row)) or {"from", "to"} <= set(map(log_role, row)):
            return next(below for below in numeric if below > line)
    # A row with one bad cell has too many numbers to be passed over as a title.
    titles = [
        line
        for line, row in cells.items()
        if line < full[0] and 2 * counts[line] <= usual and counts[line] < sum(map(bool, row))
    ]
    return next(line for line in cells if line > max(titles, default=0))


def _without_summary(source: Source, text: str) -> str:
    """The text without last rows such as "Total" or "Mean"."""
    above, _, last = text.rstrip(" \t\n,;").rpartition("\n")
    if not above or not _SUMMARY.match(last):
        return text
    source.warn("this row sums up the others, and was left out", above.count("\n") + 2)
    return _without_summary(source, above + "\n")


def check_unnamed(table: Table) -> None:
    """Refuse to take columns by position if the line above them seems to name them."""
    if table.titles and not any(table.names) and names_columns(table.titles[-1][1]):
        raise table.source.error(
            f"the names on this line do not match the {len(table.names)} columns below; "
            "say what each holds with columns=",
            table.titles[-1][0],
        )


def with_rows_checked(table: Table) -> Table:
    """The table, unless rows of it are cut off or commented out, or its last one holds totals."""
    line, title = table.titles[-1] if table.titles else (0, "")
    if title.isdecimal() and len(title) < 30 and len(table.values) < int(title):
        raise table.source.error(
            f"the title announces {title} rows but there are {len(table.values)}; the file is cut "
            "short, or the title needs mending",
            line,
        )
    body, values = table.body, np.clip(table.values, -1e100, 1e100)
    filled = ~np.isnan(values[-1])
    sums = np.nansum(values[:-1, filled], axis=0)
    totalled = len(values) > 3 and np.count_nonzero(sums) > 2
    if totalled and np.allclose(values[-1, filled], sums, rtol=1e-9, atol=0):
        raise table.error(
            "this row holds the sums of those above; delete it, or move it up if it is a datum",
            len(values) - 1,
        )
    # A comment may be the row of a well whose name starts with "#".
    if "#" in body.text and (
        0 in table.texts or (table.names[0] and is_identifier(table.names[0]))
    ):
        numbers = max(np.sum(~np.isnan(values[:, 1:]).all(axis=0)), 1)
        for number, text, _ in notation.numbered_lines(body.text, body.first_line):
            cells = [] if body.is_row(text) else notation.split(text, body.separator)
            if len(cells) == len(table.names) and notation.count_numbers(cells) >= numbers:
                cause = "this row starts as a comment does, and was left out"
                table.source.warn(f"{cause}; delete the # to read it", number)
    return table
