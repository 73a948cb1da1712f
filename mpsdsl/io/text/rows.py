"""The numbers in the body of a text file.

NumPy parses plain numbers. pandas would not read the rest: GSLIB's wrapped rows and the remarks
after them, or a table whose decimal mark has to be found, as in "1.500,5" and "1,250".
"""

import collections
import dataclasses
import itertools
import re
from collections.abc import Iterator

import numpy as np

from mpsdsl.core.errors import FormatError
from mpsdsl.io.source import Source

from . import notation

SAMPLE = 60  # the number of lines that are examined to find the separator
_BLOCK = 2**20  # characters parsed at a time, which bounds the memory beyond the result


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Body:
    """The part of a file that holds the values, and the line on which it starts."""

    source: Source
    text: str
    first_line: int

    def lines(self) -> Iterator[tuple[int, str]]:
        for number, line, _ in notation.numbered_lines(self.text, self.first_line):
            if not notation.is_comment(line):
                yield number, line

    def sample(self) -> list[str]:
        return [line for _, line in itertools.islice(self.lines(), SAMPLE)]

    def line_of(self, row: int) -> int:
        return next(itertools.islice(self.lines(), row, None), (self.last_line,))[0]

    @property
    def last_line(self) -> int:
        return max(self.first_line + self.text.rstrip().count("\n") - (not self.text.strip()), 1)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Rows:
    """A parsed table.

    Attributes:
        values: `[row, column]`, with NaN for cells that are empty or hold text.
        texts: for each column that has any text, all its cells.
        lines_each: how many lines a row takes.
    """

    body: Body
    values: np.ndarray
    texts: dict[int, list[str]] = dataclasses.field(default_factory=dict)
    lines_each: int = 1

    def line_of(self, row: int) -> int:
        return self.body.line_of(int(row) * self.lines_each)

    def error(self, cause: str, row: int | None = None) -> FormatError:
        return self.body.source.error(cause, None if row is None else self.line_of(row))

    def refuse(self, bad: np.ndarray, cause: str) -> None:
        """Raise an error at the first row that is `bad`, if there is one."""
        if bad.any():
            raise self.error(cause, int(bad.argmax()))

    def column(self, index: int) -> np.ndarray:
        """The numbers of a column. Text in it is an error, which other columns may have freely."""
        for row, cell in enumerate(self.texts.get(index, ())):
            if np.isnan(self.values[row, index]) and not notation.is_gap(cell):
                raise self.error(f"expected a number in column {index + 1}; got {cell[:40]!r}", row)
        return self.values[:, index]

    def words(self, index: int) -> list[str]:
        """The cells of a column as text, with "" where they are empty."""
        if index in self.texts:
            return [
                " ".join(cell.replace(notation.HASH, "#").split()) for cell in self.texts[index]
            ]
        return ["" if np.isnan(x) else f"{x:.15g}" for x in self.values[:, index].tolist()]

    def as_written(self, index: int) -> list[str]:
        """As `words`, but a name such as "12E3" or "1.10" is not taken for the number it spells."""
        words = self.words(index)
        fractional = index not in self.texts and any("." in word for word in words)
        if index in self.texts or not (fractional or re.search(r"\d[deDE]\d", self.body.text)):
            return words
        separator = notation.find_separator(self.body.sample(), self.values.shape[1])
        cells = [notation.split(x, separator)[index : index + 1] for _, x in self.body.lines()]
        if len(cells) != len(words) or not all(cells):
            return words
        name = r"\d+[deDE.]\d+" if fractional else r"\d+[deDE]\d+"
        return [
            x if re.fullmatch(name, x) else word for (x,), word in zip(cells, words, strict=True)
        ]

    def is_text(self, index: int) -> bool:
        """Whether most of the column's filled cells hold text."""
        if index not in self.texts:
            return False
        numbers = self.values[:, index]
        cells = zip(self.texts[index], np.isnan(numbers).tolist(), strict=True)
        # A number far below zero is most likely a code for a gap.
        return sum(nan and not notation.is_gap(x) for x, nan in cells) > int(np.sum(numbers > -999))


def read_values(body: Body) -> np.ndarray:
    """All numbers in order, however many stand on a line."""
    separator = notation.find_separator(body.sample(), width=1)
    _check_last_number(body, separator)
    if (values := _quickly(body, separator, flat=True)) is not None:
        return values
    lines, cells, numbers = _carefully(body, separator)
    parsed = {}
    for line, row in cells.items():
        if text := next((cell for cell in row if numbers[cell] is None), None):
            cause = f"expected a number; got {text[:40]!r}"
            raise body.source.error(cause, body.line_of(lines.index(line)))
        parsed[line] = [numbers[cell] for cell in row[: _filled(row)]]
    return np.fromiter(itertools.chain.from_iterable(map(parsed.__getitem__, lines)), float)


def read_rows(body: Body, separator: str | None, width: int | None = None) -> Rows:
    """A table whose rows all have `width` cells, or else as many as most of them have."""
    _check_last_number(body, separator)
    values = _quickly(body, separator, flat=False)
    if values is not None and width in (None, values.shape[1]):
        return Rows(body, values)
    lines, cells, numbers = _carefully(body, separator)
    if not lines:
        raise body.source.error("it has no rows of values, so it is cut short", body.last_line)
    if width and separator is None:
        # GSLIB reads as many numbers as it needs, so remarks may follow them.
        remarked = (
            line for line, row in cells.items() if row[width:] and numbers[row[width]] is None
        )
        cells |= {line: cells[line][:width] for line in remarked}
    rows = [cells[line] for line in lines]
    each = _lines_each(rows, width) if width else 1
    if each > 1:
        rows = [list(itertools.chain(*rows[i : i + each])) for i in range(0, len(rows), each)]
    if width is None:
        usual = collections.Counter(map(len, rows)).most_common(1)[0][0]
        width = min(usual, max(map(_filled, rows)))
    worded: set[int] = set()
    for index, row in enumerate(rows):
        if not _filled(row) <= width <= len(row):
            last = index == len(rows) - 1
            short = ", so the file is cut short" if last and len(row) < width else ""
            raise body.source.error(
                f"expected {width} values; got {max(_filled(row), min(len(row), width - 1))} in "
                f"{lines[index * each].strip()[:60]!r}{short}",
                body.line_of(index * each),
            )
        worded.update(column for column, cell in enumerate(row) if numbers[cell] is None)
    texts = {column: [row[column] for row in rows] for column in sorted(worded)}
    values = np.array([[numbers[cell] for cell in row[:width]] for row in rows], float)
    return Rows(body, values, texts, each)


def _quickly(body: Body, separator: str | None, *, flat: bool) -> np.ndarray | None:
    """The values through NumPy's fast parser, or None if any cell is not a plain number."""
    text, start, parts = body.text, 0, []
    if body.source.decimal == "," or "_" in text or (flat and separator):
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


def _carefully(
    body: Body, separator: str | None
) -> tuple[list[str], dict[str, list[str]], dict[str, float | None]]:
    """The lines, the cells of each distinct line, and each distinct cell's value (None if text)."""
    every = body.text.split("\n")
    cells = {
        line: notation.split(line, separator)
        for line in dict.fromkeys(every)
        if not notation.is_blank(line) and not notation.is_comment(line)
    }
    lines = [line for line in every if line in cells]
    distinct = dict.fromkeys(itertools.chain.from_iterable(cells.values()))
    mark, doubt = notation.find_mark(body.source, distinct, separator)
    if doubt:
        row = next(index for index, line in enumerate(lines) if doubt[0] in cells[line])
        raise body.source.error(f"{doubt[0]!r} {doubt[1]}", body.line_of(row))
    return lines, cells, {cell: notation.to_number(cell, mark) for cell in distinct}


def _filled(row: list[str]) -> int:
    """The length of a row without the empty cells at its end."""
    length = len(row)
    while length and not row[length - 1]:
        length -= 1
    return length


def _lines_each(rows: list[list[str]], width: int) -> int:
    """How many lines a row takes. Fortran wraps long rows, and wraps each in the same way."""
    lengths = [len(row) for row in rows]
    totals = list(itertools.accumulate(lengths[:width]))
    each = totals.index(width) + 1 if width in totals else 1
    return each if lengths == lengths[:each] * (len(rows) // each) else 1


def _check_last_number(body: Body, separator: str | None) -> None:
    """Warn if the file ends in the first digits of a number that other rows end in.

    A file that is cut within its last number still has the right count of values.
    """
    if not body.text or body.text[-1].isspace():
        return
    tail = (notation.split(line, separator) for line in body.text[-_BLOCK // 16 :].split("\n")[1:])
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
