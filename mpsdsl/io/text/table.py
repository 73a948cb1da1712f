"""Tables of named columns: Geo-EAS (GSLIB) files, and text separated as spreadsheets do."""

import dataclasses
import itertools
import re
import statistics
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import FormatError
from mpsdsl.io.source import Source

from . import notation, units
from .kinds import is_a, names_columns
from .names import is_identifier, log_role
from .rows import SAMPLE, Body, Rows, read_rows, read_values

_MOST_TITLES = 30
_OTHER_UNIT = re.compile(
    r"[(\[].*[)\]]|[-1]?|deg(rees)?|°|code|text|unitless|none|[km]?(ohm|Ω).*|[mµu][va]|(?-i:[VA])"
    r"|(m[23²³]|l|ft[3³]|mv)/\w+|gpm",
    re.IGNORECASE,
)
_HASHED_NUMBER = re.compile(r'^([ \t"]*)#(?= ?\d)(.*)', re.MULTILINE)
_HASHED_WORD = re.compile(r'^([ \t"]*)#(?!N/A)([^\W\d_].*)', re.MULTILINE)
_SUMMARY = re.compile(
    r'[\s,;"]*(grand )?(totals?|sum|mean|average|min|max|count):?"?([,;\t]| +[-\d])', re.IGNORECASE
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Header:
    """What stands above the values of a table.

    Attributes:
        titles: the lines above the names or the count of variables, each with its number.
        names: of the columns, or None if the file gives none.
        count_line: in a Geo-EAS file, the line that counts the variables, with its number.
    """

    titles: list[tuple[int, str]]
    names: list[str] | None
    body: Body
    count_line: tuple[int, str] | None = None


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Table:
    """A file's columns.

    Attributes:
        names: with an empty string for each column that the file does not name.
        titles, count_line: as in `Header`.
        units, descriptions: for each column, if the file states them apart from the names.
        coded: whether its facies are codes, among which numbers and words may both occur.
    """

    source: Source
    names: list[str]
    rows: Rows
    titles: list[tuple[int, str]] = dataclasses.field(default_factory=list)
    count_line: tuple[int, str] | None = None
    units: list[str] = dataclasses.field(default_factory=list)
    descriptions: list[str] = dataclasses.field(default_factory=list)
    coded: bool = False

    def error(self, cause: str, row: int | None = None) -> FormatError:
        return self.rows.error(cause, row)

    def warn(self, cause: str, row: int | None = None) -> None:
        self.source.warn(cause, None if row is None else self.rows.line_of(row))

    def title(self, index: int) -> str:
        """What messages call a column."""
        return repr(self.names[index]) if self.names[index] else f"column {index + 1}"

    def listing(self, columns: Iterable[int], most: int = 6) -> str:
        return checks.listing(map(self.title, columns), most)

    def unit_below(self, index: int) -> str:
        """What the row of units has for a column."""
        return self.units[index].strip("([])") if self.units else ""

    def unit(self, index: int) -> str | None:
        """The column's unit of length or time, or "%", from the row of units or from its name."""
        below, name = self.unit_below(index), self.names[index]
        return units.spelled(below) or units.in_name(f"({below})") or units.in_name(name)

    def with_constants(self, constants: Sequence[tuple[str, str, str]]) -> "Table":
        """The table with a column for each (name, unit, value) that a header gives all rows."""
        (count, width), texts = self.rows.values.shape, dict(self.rows.texts)
        numbers = [
            None if is_a(name, "well") else notation.loose_number(x) for name, _, x in constants
        ]
        texts |= {width + i: [x[2]] * count for i, x in enumerate(constants) if numbers[i] is None}
        values = np.hstack([self.rows.values, np.tile(np.array(numbers, float), (count, 1))])
        return dataclasses.replace(
            self,
            names=self.names + [name for name, _, _ in constants],
            rows=dataclasses.replace(self.rows, values=values, texts=texts),
            units=(self.units or [""] * width) + [unit for _, unit, _ in constants],
            descriptions=(self.descriptions or [""] * width) + [""] * len(constants),
        )

    def description(self, index: int) -> str:
        return self.descriptions[index] if self.descriptions else ""


def read_table(source: Source, *, of_wells: bool = False) -> Table:
    """If it is known to be `of_wells`, a row such as "#A,0,4" is kept for the caller to judge."""
    header = geoeas_header(source)
    return read_columns(header) if header else _delimited(source, of_wells)


def cell_table(
    source: Source, names: list[str], rows: Mapping[int, Sequence[str]], units: list[str]
) -> Table:
    """A table of cells that another reader has split, given the number of each row's line."""
    first = min(rows, default=1)
    lines = (notation.joined(rows.get(n, ()), ",") for n in range(first, max(rows, default=1) + 1))
    body = Body(source, re.sub('(?m)^"#', f'"{notation.HASH}', "\n".join(lines)) + "\n", first)
    return Table(source, names, read_rows(body, ",", len(names)), units=units)


def array_table(source: Source, array: np.ndarray) -> Table:
    """A 2D array as a table, in which row `i` counts as line `i + 1`."""
    if array.ndim != 2 or array.size == 0:
        raise source.error(f"expected an array with a row for each datum; got shape {array.shape}")
    body = Body(source, "0\n" * len(array), 1)
    return Table(source, [""] * array.shape[1], Rows(body, array.astype(float)))


def read_columns(header: Header) -> Table:
    """The body of a file that states how many variables it has."""
    body, names = header.body, header.names or [""]
    if len(names) == 1:
        rows = Rows(body, read_values(body)[:, None])
        if not len(rows.values):
            raise body.source.error("it has no values, so it is cut short", body.last_line)
    else:
        body = _unwrapped(body, len(names))
        body = dataclasses.replace(body, text=_with_numbered_wells(body.text, names[0]))
        rows = read_rows(body, notation.find_separator(body.sample(), len(names)), len(names))
    return Table(body.source, names, rows, header.titles, header.count_line)


def _unwrapped(body: Body, width: int) -> Body:
    """The body without the quotes and empty cells that a spreadsheet adds around whole rows."""
    inner = {line.strip(): notation.bare(line).split() for line in body.sample()}
    wrapped = all(line.endswith(('"', ",", ";")) for line in inner)
    if wrapped and all(
        len(row) == width and all(map(notation.is_number, row)) for row in inner.values()
    ):
        return dataclasses.replace(body, text="\n".join(map(notation.bare, body.text.split("\n"))))
    return body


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
    numbers = sum(map(notation.is_number, words))
    return not notation.is_comment(line) and (numbers == len(words) or numbers >= 3)


def _lists_names(lines: list[str]) -> bool:
    """Whether these are names a line each, and not one row of names."""
    return len(lines) > 1 or (len(lines) == 1 and len(notation.header_words(lines[0])) == 1)


def _delimited(source: Source, of_wells: bool) -> Table:
    text = notation.with_cells_unbroken(source.text)
    text = _with_lettered_wells(_with_numbered_wells(_without_summary(source, text)), of_wells)
    head = list(itertools.islice(notation.numbered_lines(text), 4 * SAMPLE))
    live = [item for item in head if not notation.is_comment(item[1])]
    separator = notation.find_separator([line for _, line, _ in live[len(live) // 2 :][:SAMPLE]])
    if not any(
        notation.is_number(c) for _, line, _ in live for c in notation.split(line, separator)
    ):
        cause = "it has no rows of numbers" if head else "it is empty"
        raise source.error(cause, head[-1][0] if head else 1)
    first = _first_row({number: notation.split(line, separator) for number, line, _ in live})
    # A row that is commented out above the first live one must not pass for the names.
    while (before := [x for x in head if x[0] < first]) and _is_disabled(before[-1][1], separator):
        first = before[-1][0]
    above = [item for item in head if item[0] < first]
    offset, line = (above[-1][2], above[-1][0] + 1 + above[-1][1].count("\v")) if above else (0, 1)
    rows = read_rows(Body(source, text[offset:], line), separator)
    titles = [(number, notation.bare(line)) for number, line, _ in above]
    width, stated = rows.values.shape[1], list[str]()
    for index, (_, text, _) in reversed(list(enumerate(above))):
        higher = above[index - 1][1] if index else ""
        found = _units(text, separator, width, below=higher)
        if not (found and width > 1) and (names := _names(text, separator, rows)):
            stated = stated or _units(higher, separator, width)
            return Table(source, names, rows, titles[:index], units=stated)
        stated = stated or found
    return Table(source, [""] * width, rows, titles)


def _with_lettered_wells(text: str, even_among_others: bool) -> str:
    """The text with `notation.HASH` for the "#" of a well such as "#A", below a column of wells.

    A row that was commented out looks the same, but then its well mostly has live rows too.
    """
    if not (hashed := _HASHED_WORD.findall(text) if "#" in text else []):
        return text
    separator = notation.find_separator([rest for _, rest in hashed[:SAMPLE]])
    lines = (x for _, x, _ in notation.numbered_lines(text) if not notation.is_comment(x))
    rows = [notation.split(line, separator) for line in lines]
    header = next((row for row in rows[:_MOST_TITLES] if row[1:] and is_a(row[0], "well")), [])
    live = {row[0] for row in rows if len(row) == len(header) and any(map(notation.is_number, row))}

    def protected(match: re.Match[str]) -> str:
        cells = notation.split(match[1] + match[2], separator)
        is_row = len(cells) == len(header) and any(map(notation.is_number, cells[1:]))
        return (
            f"{match[1]}{notation.HASH}{match[2]}" if is_row and cells[0] not in live else match[0]
        )

    return _HASHED_WORD.sub(protected, text) if even_among_others or not live else text


def _with_numbered_wells(text: str, first_name: str | None = None) -> str:
    """The text with `notation.HASH` for the "#" that starts the row of a well such as "#1".

    Among rows that start with a bare number, such a line is a row that was commented out.
    """
    if "#" not in text or not (hashed := _HASHED_NUMBER.findall(text)):
        return text
    hashed = [f"{start}{notation.HASH}{rest}" for start, rest in hashed]
    separator = notation.find_separator(hashed[:SAMPLE])
    lines = (x for _, x, _ in notation.numbered_lines(text) if not notation.is_comment(x))
    live = [notation.split(line, separator) for line in itertools.islice(lines, SAMPLE)]
    width = statistics.mode(len(notation.split(line, separator)) for line in hashed)
    starts = [row[0] for row in live if len(row) == width and any(map(notation.is_number, row))]
    headings = [first_name] if first_name else [row[0] for row in live if len(row) == width]
    named = (
        not any(map(notation.is_number, starts)) if starts else any(map(is_identifier, headings))
    )

    def protected(match: re.Match[str]) -> str:
        line = f"{match[1]}{notation.HASH}{match[2]}"
        cells = notation.split(line, separator)
        is_row = len(cells) == width > 1 and any(map(notation.is_number, cells[1:]))
        return line if is_row else match[0]

    return _HASHED_NUMBER.sub(protected, text) if named else text


def _is_disabled(line: str, separator: str | None) -> bool:
    """Whether a comment looks like a row of values: mostly numbers, and at least two."""
    cells = notation.split(line.lstrip("#%!/ "), separator) if notation.is_comment(line) else []
    return sum(map(notation.is_number, cells)) >= max(2, len(cells) / 2)


def _is_unit(cell: str) -> bool:
    return bool(_OTHER_UNIT.fullmatch(cell) or units.spelled(cell))


def _units(line: str, separator: str | None, width: int, below: str = "") -> list[str]:
    """A cell for each column, if the line is a row of units. It stands `below` another line."""
    cells = notation.split(line.lstrip("#! "), separator)
    # Without separators, a short row leaves open which columns have no unit.
    if not cells or (len(cells) != width and separator is None):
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
    counts = {line: sum(map(notation.is_number, row)) for line, row in cells.items()}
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


def _names(line: str, separator: str | None, rows: Rows) -> list[str] | None:
    """The names on a line, if it has one for each column and is no row of units."""
    line, width = line.lstrip("#%! "), rows.values.shape[1]
    ways = [notation.split(line, mark) for mark in (separator, ",", ";", "\t") if mark]
    ways.append(re.split(r"\t+", line.strip()))
    line = notation.bare(line)
    if separator is None or not any(mark in line for mark in ",;\t"):
        with_units = re.findall(r'(?:"[^"]*"|\S+)(?:\s[(\[][^)\]]*[)\]])?', line)
        ways += [[name.strip('"') for name in with_units], re.split(r"\s{2,}", line.strip())]
    for names in ways:
        while len(names) > width and not names[-1]:
            names.pop()
        # R leaves its column of row numbers without a name.
        counted = np.array_equal(rows.values[:, 0], np.arange(len(rows.values)) + 1)
        if len(names) == width - 1 > 1 and counted:
            names.insert(0, "")
        # Named columns at the end may be empty in every row.
        padded = separator and len(names) == len(notation.split(rows.body.sample()[0], separator))
        fits = len(names) == width or (padded and len(names) > width)
        titled = width > 1 and sum(map(bool, names)) == 1
        if fits and not titled and (width == 1 or not all(map(_is_unit, names))):
            return [" ".join(name.split()) for name in names[:width]]
    return None
