"""The syntax of an Eclipse deck: keywords, each with numbers up to a slash.

A geometry has millions of numbers, so they are parsed a block at a time from the file's one text.
"""

import contextlib
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpsdsl.io.source import Source
from mpsdsl.io.text import notation, units

SIZES = ("SPECGRID", "DIMENS")
_SECTIONS = ("RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE")
_SKIPS = ("SKIP", "SKIP100", "SKIP300")
CONTROLS = (
    *(*_SECTIONS, *_SKIPS, "ENDSKIP", "END", "ENDINC", "ENDBOX", "ECHO", "NOECHO"),
    *("INCLUDE", "GRIDUNIT", "MAPUNITS"),
)
# Comments, and the separators and quotes that a spreadsheet adds.
_IGNORED = re.compile(r'--.*|[;"]|,(?!\d)')
_KEYWORD = re.compile(
    r'^[ \t;",]*(?!nan\b)(GRIDUNIT\b|MAPUNITS\b|[a-z](?:(?!--)[\w+-]){0,63}'
    r'(?=[ \t;",]*(?:$|--)|[ \t;",]+[-+.\d]))',
    re.IGNORECASE | re.MULTILINE,
)
_END = re.compile(r"(^|[\s\d])/[ \t]*$", re.MULTILINE)
_BLOCK = 2**19  # characters


def is_deck(source: Source) -> bool:
    head, tail = (_IGNORED.sub(" ", x) for x in (source.text[: 2**16], source.text[-(2**16) :]))
    sized = any(word.upper() in SIZES for word in _KEYWORD.findall(head))
    return sized or bool(_KEYWORD.match(head.lstrip()) and _END.search(tail))


class Entry(NamedTuple):
    """Where a keyword stands, and the offsets of the text under it."""

    line: int
    section: str
    start: int
    end: int


class Deck:
    """The keywords that a simulator would heed."""

    def __init__(self, source: Source) -> None:
        self.source, self.entries, text = source, dict[str, Entry](), source.text
        matches = list(_KEYWORD.finditer(text))
        line, counted, section, skipping, previous = 1, 0, "", False, ""
        for match, end in zip(
            matches, [*(m.start() for m in matches[1:]), len(text)], strict=False
        ):
            line, counted = line + text.count("\n", counted, match.start()), match.start()
            keyword = match[1].upper()
            if skipping or keyword in _SKIPS:
                skipping = keyword != "ENDSKIP"
            elif previous in ("GRIDUNIT", "MAPUNITS", "TITLE") and not self.head(previous).strip():
                # This word is what the last keyword says.
                self.entries[previous] = self.entries[previous]._replace(end=end)
            elif keyword in ("END", "ENDINC"):
                break
            else:
                section, previous = keyword if keyword in _SECTIONS else section, keyword
                # As in the simulator, a keyword that is given again replaces the earlier one.
                self.entries[keyword] = Entry(line, section, match.end(), end)

    def head(self, keyword: str) -> str:
        """The start of the text under a keyword."""
        return next((text for text, _ in self._texts(keyword) if text.strip()), "")[:1000]

    def unit(self, keyword: str) -> str | None:
        word = re.search(r"\w+", self.head(keyword)) if keyword in self.entries else None
        if word and units.spelled(word[0]) not in units.LENGTHS:
            cause = f"{keyword} has the unknown unit {word[0]!r}; expected METRES, FEET or CM"
            raise self.source.error(cause, self.entries[keyword].line)
        return units.spelled(word[0]) if word else None

    def numbers(self, keyword: str) -> np.ndarray:
        """The values, where "3*1" stands for three ones, and "3*" for three gaps."""
        return np.concatenate([np.repeat(*run) for run in self._runs(keyword, 1)])

    def ranges(self, keyword: str, parts: int, length: int) -> np.ndarray:
        """`[part, (least, most)]` for each `length` values; empty unless they fill the `parts`."""
        found, done = dict[int, np.ndarray](), 0
        # ZCORN has eight values for each cell.
        for values, counts in self._runs(keyword, 8):
            ends = done + np.cumsum(counts)
            starts, done = ends - counts, done + int(counts.sum())
            if not len(ends) or done > parts * length:
                continue
            for part in range(int(starts[0]) // length, -(-done // length)):
                first = np.searchsorted(ends, part * length, "right")
                some = values[first : np.searchsorted(starts, (part + 1) * length)]
                some = np.append(some, found.get(part, ()))
                found[part] = np.array([some.min(), some.max()])
        return np.reshape(list(found.values()) if done == parts * length else [], (-1, 2))

    def _texts(self, keyword: str) -> Iterator[tuple[str, bool]]:
        """Blocks of the text up to the slash, each with whether the slash has come."""
        _, _, start, end = self.entries[keyword]
        while start < end:
            stop = self.source.text.find("\n", start + _BLOCK, end) + 1 or end
            block, start = self.source.text[start:stop], stop
            if any(mark in block for mark in ("--", ";", '"', ",")):
                block = _IGNORED.sub(" ", block)
            text, slash, _ = block.partition("/")
            yield text, bool(slash)
            if slash:
                return

    def _runs(self, keyword: str, per_cell: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each block, its values and how often each is repeated."""
        line, total, closed = self.entries[keyword].line, 0, False
        for text, closed in self._texts(keyword):  # noqa: B007
            # A lone comma between digits is a decimal mark, and several in a word are separators.
            words = (text.replace(",", " ") if re.search(r",\S*,", text) else text).split()
            parsed = {word: self._repeated(word, keyword) for word in set(words)}
            pairs = list(map(parsed.__getitem__, words))
            counts = [count for count, _ in pairs]
            total += sum(counts)
            self.source.check_claim(total // per_cell, line=line)
            yield np.array([value for _, value in pairs], float), np.array(counts, int)
        if not closed:
            raise self.source.error(f"{keyword} has no closing slash, so it is cut short", line)

    def _repeated(self, word: str, keyword: str) -> tuple[int, float]:
        with contextlib.suppress(ValueError):
            if "_" not in word:
                return 1, float(word)
        count, star, value = word.rpartition("*")
        number = notation.loose_number(value)
        if number is None or (star and not re.fullmatch("[0-9]{1,18}", count)):
            cause = f"expected a number under {keyword}; got {word[:40]!r}"
            raise self.source.error(cause, self.entries[keyword].line)
        return int(count or 1), number
