"""The cells in the body of a text file, as numbers and words.

pandas splits a table, unless it has only plain numbers, which NumPy parses faster. pandas takes
neither Fortran's wrapped rows nor a decimal mark that has to be found, as in "1.500,5" and "1,250".
"""

import contextlib
import dataclasses
import io
import itertools
import re
import statistics
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import FormatError
from mpsdsl.io.source import Source

from . import notation

SAMPLE = 60  # the number of lines that are examined to find the separator
_NAMED = 20  # the most lines that a warning lists
_BLOCK = 2**20  # characters parsed at a time, which bounds the memory beyond the result
_END = "\ue000"  # a cell that shows where a row ends, since pandas pads one that is cut short


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Body:
    """The part of a file that holds the values, and the line on which it starts.

    Attributes:
        separator: that of the cells, or "" if it is yet to be found.
        uncommented: the lines that are rows, although they start as comments do.
    """

    source: Source
    text: str
    first_line: int
    separator: str = ""
    uncommented: Collection[str] = ()

    @classmethod
    def of_lines(cls, source: Source, lines: Mapping[int, str], separator: str = "") -> "Body":
        """These rows, each still at the number of its line."""
        first, last = min(lines, default=1), max(lines, default=1)
        text = "\n".join(lines.get(number, "") for number in range(first, last + 1))
        whole = source.text.endswith("\n") or last <= source.text.count("\n")
        return cls(source, text + "\n" if whole else text, first, separator, {*lines.values()})

    def is_row(self, line: str) -> bool:
        comment = notation.is_comment(line) and line not in self.uncommented
        return not (comment or notation.is_blank(line))

    def lines(self) -> Iterator[tuple[int, str]]:
        numbered = notation.numbered_lines(self.text, self.first_line)
        return ((number, line) for number, line, _ in numbered if self.is_row(line))

    def sample(self) -> list[str]:
        return [line for _, line in itertools.islice(self.lines(), SAMPLE)]

    def line_of(self, row: int) -> int:
        return next(itertools.islice(self.lines(), row, None), (self.last_line,))[0]

    @property
    def last_line(self) -> int:
        return max(self.first_line + self.text.rstrip().count("\n") - (not self.text.strip()), 1)

    def separated(self, width: int | None) -> "Body":
        """With its separator, given the number of cells in a row if that is known."""
        separator = self.separator or notation.find_separator(self.sample(), width)
        return dataclasses.replace(self, separator=separator)

    def cell_error(self, cause: str, cell: str) -> FormatError:
        """An error on the first line that has this cell."""
        found = (at for at, line in self.lines() if cell in notation.split(line, self.separator))
        return self.source.error(cause, next(found, None))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Table:
    """A file's columns.

    Attributes:
        names: with an empty string for each column that the file does not name.
        values: `[row, column]`, with NaN for cells that are empty or hold text.
        texts: for each column that has any text, all its cells.
        starts: if rows are wrapped, the line of the body on which each starts.
        titles: the lines above the names or the count of variables, each with its number.
        count_line: in a Geo-EAS file, the line that counts the variables, with its number.
        units, descriptions: by column, if the file states them apart from the names.
        coded: whether its facies are codes, among which numbers and words may both occur.
    """

    body: Body
    names: list[str]
    values: np.ndarray
    texts: dict[int, list[str]] = dataclasses.field(default_factory=dict)
    starts: np.ndarray | None = None
    titles: Sequence[tuple[int, str]] = ()
    count_line: tuple[int, str] | None = None
    units: Sequence[str] = ()
    descriptions: Sequence[str] = ()
    coded: bool = False

    @property
    def source(self) -> Source:
        return self.body.source

    def line_of(self, row: int) -> int:
        return self.body.line_of(int(row if self.starts is None else self.starts[row]))

    def error(self, cause: str, row: int | None = None) -> FormatError:
        return self.source.error(cause, None if row is None else self.line_of(row))

    def warn(self, cause: str, row: int | None = None) -> None:
        self.source.warn(cause, None if row is None else self.line_of(row))

    def refuse(self, bad: np.ndarray, cause: str) -> None:
        """Raise an error at the first row that is `bad`, if there is one."""
        if bad.any():
            raise self.error(cause, int(bad.argmax()))

    def rows_with(self, values: np.ndarray, what: str, among: Any = True) -> np.ndarray:
        """Which of the rows `among` have a value. A warning names the others."""
        kept = among & (values != "" if values.dtype.kind == "U" else ~np.isnan(values))
        if not kept.any():
            raise self.error(f"no row has a {what}", 0)
        if len(absent := np.flatnonzero(among & ~kept)):
            lines = checks.listing(map(self.line_of, absent[:_NAMED]), _NAMED)
            self.warn(
                f"{len(absent)} of {len(values)} rows have no {what} and were left out: "
                f"line {lines}{', ...' if len(absent) > _NAMED else ''}"
            )
        return kept

    def title(self, index: int) -> str:
        """What messages call a column."""
        return repr(self.names[index]) if self.names[index] else f"column {index + 1}"

    def listing(self, columns: Iterable[int] | None = None, most: int = 12) -> str:
        columns = range(len(self.names)) if columns is None else columns
        return checks.listing(map(self.title, columns), most)

    def unit_below(self, index: int) -> str:
        """What the row of units has for a column, unless it says that there is none."""
        unit = self.units[index].strip("([])") if self.units else ""
        return "" if unit in ("-", "1") else unit

    def description(self, index: int) -> str:
        return self.descriptions[index] if self.descriptions else ""

    def column(self, index: int) -> np.ndarray:
        """The numbers of a column. Text in it is an error, which other columns may have freely."""
        for row, cell in enumerate(self.texts.get(index, ())):
            if np.isnan(self.values[row, index]) and not notation.is_gap(cell):
                raise self.error(f"expected a number in column {index + 1}; got {cell[:40]!r}", row)
        return self.values[:, index]

    def words(self, index: int) -> list[str]:
        """The cells of a column as text, with "" where they are empty."""
        if index in self.texts:
            return [" ".join(cell.split()) for cell in self.texts[index]]
        return ["" if np.isnan(x) else f"{x:.15g}" for x in self.values[:, index].tolist()]

    def as_written(self, index: int) -> list[str]:
        """As `words`, but a name such as "12E3" or "1.10" is not taken for the number it spells."""
        words = self.words(index)
        if index in self.texts or not self.body.separator:
            return words
        name = r"\d+[deDE.]\d+" if any("." in word for word in words) else r"\d+[deDE]\d+"
        if "." not in name and not re.search(r"\d[deDE]\d", self.body.text):
            return words
        every = _cells(self.body, len(self.names), self.starts is not None)[0]
        cells = map(str.strip, every[:, index])
        return [x if re.fullmatch(name, x) else word for x, word in zip(cells, words, strict=True)]

    def is_text(self, index: int) -> bool:
        """Whether most of the column's filled cells hold text."""
        if index not in self.texts:
            return False
        numbers = self.values[:, index]
        cells = zip(self.texts[index], np.isnan(numbers).tolist(), strict=True)
        # A number far below zero is most likely a code for a gap.
        return sum(nan and not notation.is_gap(x) for x, nan in cells) > int(np.sum(numbers > -999))

    def with_constants(self, constants: Sequence[tuple[str, str, str]]) -> "Table":
        """The table with a column for each (name, unit, value) that a header gives all rows."""
        (count, width), texts = self.values.shape, dict(self.texts)
        numbers = [None if name == "well" else notation.loose_number(x) for name, _, x in constants]
        texts |= {width + i: [x[2]] * count for i, x in enumerate(constants) if numbers[i] is None}
        return dataclasses.replace(
            self,
            names=self.names + [name for name, _, _ in constants],
            values=np.hstack([self.values, np.tile(np.array(numbers, float), (count, 1))]),
            texts=texts,
            units=[*(self.units or [""] * width), *(unit for _, unit, _ in constants)],
            descriptions=self.descriptions and [*self.descriptions, *[""] * len(constants)],
        )


def array_table(source: Source, array: np.ndarray, names: Sequence[str] = ()) -> Table:
    """A 2D array as a table, in which row `i` counts as line `i + 1`."""
    if array.ndim != 2 or array.size == 0:
        raise source.error(f"expected an array with a row for each datum; got shape {array.shape}")
    body = Body(source, "0\n" * len(array), 1)
    return Table(body, [*names] or [""] * array.shape[1], array.astype(float))


def cell_table(source: Source, names: list[str], rows: Mapping[int, Any], **fields: Any) -> Table:
    """A table of cells that another reader has split, given the number of each row's line."""
    # The space shows that the last number is whole.
    lines = {number: notation.joined(cells, ",") + " " for number, cells in rows.items()}
    return read_rows(Body.of_lines(source, lines, ","), names, **fields)


def read_values(body: Body) -> np.ndarray:
    """All numbers in order, however many stand on a line."""
    _check_last_number(body := body.separated(1))
    if body.separator == " " and (values := _plain(body, flat=True)) is not None:
        return values
    lines = body.text.split("\n")
    filled = {x: x.rstrip(f' \t"{body.separator}') for x in dict.fromkeys(lines) if body.is_row(x)}
    cells = {line: notation.split(start, body.separator) for line, start in filled.items()}
    numbers = _numbers(body, dict.fromkeys(itertools.chain.from_iterable(cells.values())))
    if text := next((cell for cell, number in numbers.items() if number is None), None):
        raise body.cell_error(f"expected a number; got {text[:40]!r}", text)
    return np.fromiter((numbers[cell] for line in lines for cell in cells.get(line, ())), float)


def read_rows(
    body: Body, names: Sequence[str] = (), wrapped: bool | None = None, **fields: Any
) -> Table:
    """A table whose rows have a cell for each name, or else as many as most of them have.

    Args:
        wrapped: whether a row may go on in the next line. By default only if all do so alike.
        fields: further ones of the `Table`.
    """
    _check_last_number(body := body.separated(len(names) or None))
    values = _plain(body, flat=False)
    if values is not None and len(names) in (0, values.shape[1]):
        return Table(body, [*names] or [""] * values.shape[1], values, **fields)
    import pandas as pd

    cells, starts = _cells(body, len(names), wrapped)
    codes, distinct = pd.factorize(cells.ravel())
    numbers, codes = [*_numbers(body, distinct.tolist()).values()], codes.reshape(cells.shape)
    worded = np.array([number is None for number in numbers])[codes].any(axis=0)
    texts = {index: cells[:, index].tolist() for index in np.flatnonzero(worded).tolist()}
    values = np.array(numbers, float)[codes]
    return Table(body, [*names] or [""] * cells.shape[1], values, texts, starts, **fields)


def _plain(body: Body, *, flat: bool) -> np.ndarray | None:
    """The values through NumPy's parser, or None if any cell is not a plain number."""
    text, start, parts, separator = body.text, 0, [], body.separator.strip(" ") or None
    if body.source.decimal == "," or "_" in text:
        return None
    try:
        while start < len(text):
            end = text.find("\n", start + _BLOCK) + 1 or len(text)
            block, start = text[start:end].replace("D", "e").replace("d", "e"), end
            if block.strip():
                lines = [block.replace("\n", " ")] if flat else block.split("\n")
                parts.append(np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2))
        return np.concatenate(parts, axis=None if flat else 0)
    except ValueError:
        return None


def _numbers(body: Body, cells: Collection[str]) -> dict[str, float | None]:
    """The value of each distinct cell, or None if it is text."""
    if not (mark := body.source.decimal):
        mark, doubtful, reason = notation.find_mark(map(str.strip, cells), body.separator)
        if doubtful:
            raise body.cell_error(f"{doubtful!r} {reason}", doubtful)
    return {cell: notation.to_number(cell, mark) for cell in cells}


def _split(body: Body, least: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`[line, cell]`, and how many cells each line has without its last empty ones and with them.

    Each distinct line is split once. One that is longer than most keeps at `least` so many cells.
    """
    import pandas as pd

    order, distinct = pd.factorize(np.array(body.text.split("\n"), object))
    live, mark = np.array([*map(body.is_row, distinct)]), body.separator
    if not (lines := distinct[live].tolist()):
        raise body.source.error("it has no rows of values, so it is cut short", body.last_line)
    if mark == " ":
        lines = [" ".join(notation.without_remark(line).split()) for line in lines]
    starts = [line.rstrip(f" \t{mark}") for line in lines]
    order = (np.cumsum(live) - 1)[order[live[order]]]
    marks = np.array([line.count(mark) for line in lines])
    # One long line must not widen all the others.
    most = int(min(marks.max() + 1, max(np.median(marks[order]) + 1, least)))
    body.source.check_claim(len(order) * most)
    cells = _parsed(body, starts, most + 2)
    ends = cells == _END
    cells[ends], whole = "", ends.any(axis=1)
    filled = cells.shape[1] - whole * (cells != "")[:, ::-1].argmax(axis=1)
    lengths = np.where(whole, ends.argmax(axis=1), filled) + marks - [x.count(mark) for x in starts]
    return cells[order], filled[order], lengths[order]


def _parsed(body: Body, lines: list[str], width: int) -> np.ndarray:
    """The first `width` cells of each line, with `_END` after its last."""
    import pandas as pd

    text = f"{body.separator}{_END}\n".join([body.separator.join("0" * width), *lines, ""])
    options = {"dtype": object, "na_filter": False, "skipinitialspace": True, "index_col": False}
    with contextlib.suppress(pd.errors.ParserError):
        frame = pd.read_csv(io.StringIO(text), sep=body.separator, usecols=range(width), **options)
        if len(frame) == len(lines):
            return frame.to_numpy(copy=True)
    line = next((number for number, x in body.lines() if x.count('"') % 2), None)
    raise body.source.error("a quote is not closed; close it or delete it", line)


def _cells(body: Body, width: int, wrapped: bool | None) -> tuple[np.ndarray, np.ndarray | None]:
    """`[row, column]`, and the `starts` of a `Table`. A `width` of 0 is that of most rows."""
    cells, filled, lengths = _split(body, width)
    if body.separator == " " and 0 < width < filled.max():
        # GSLIB reads as many numbers as it needs, so remarks may follow them.
        remarked = [notation.loose_number(x) is None for x in cells[filled > width, width]]
        filled[np.flatnonzero(filled > width)[remarked]] = width
        lengths = np.where(filled == width, width, lengths)
    if width and wrapped is not False and lengths.min() < width:
        ends = np.cumsum(lengths)
        starts = np.flatnonzero((ends - lengths) % width == 0)
        alike = lengths.max() < width and np.ptp(np.diff(starts, append=len(ends))) == 0
        if (wrapped or alike) and len(starts) * width == ends[-1]:
            return cells[np.arange(cells.shape[1]) < lengths[:, None]].reshape(-1, width), starts
    width = width or min(statistics.mode(lengths.tolist()), filled.max())
    for row in np.flatnonzero((filled > width) | (lengths < width))[:1]:
        number, line = next(itertools.islice(body.lines(), row, None))
        count = len(notation.split(line, body.separator))
        short = ", so the file is cut short" if row == len(cells) - 1 and count < width else ""
        cause = f"expected {width} values; got {count} in {line.strip()[:60]!r}{short}"
        raise body.source.error(cause, number)
    return cells[:, :width], None


def _check_last_number(body: Body) -> None:
    """Warn if the file ends in the first digits of a number that other rows end in.

    A file that is cut within its last number still has the right count of values.
    """
    if not body.text or body.text[-1].isspace():
        return
    tail = (notation.split(x, body.separator) for x in body.text[-_BLOCK // 16 :].split("\n")[1:])
    ends = [row[-1] for row in tail if row]
    if len(ends) < 4 or ends[-1] in ends[:-1] or not notation.is_number(ends[-1]):
        return
    *others, last = ends
    longer = [end for end in others if end.startswith(last)]
    if any(notation.loose_number(end) != notation.loose_number(last) for end in longer):
        body.source.warn(
            f"it ends in {last!r} with no line break, where other rows have {longer[0]!r}, so it "
            "may be cut short; if it is whole, end it with a line break",
            body.last_line,
        )
