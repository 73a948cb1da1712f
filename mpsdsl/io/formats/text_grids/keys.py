"""A header that is a list of keys and values, as in ESRI ASCII and geone text."""

import itertools
import re
from collections.abc import Collection

from mpsdsl.io.source import Source
from mpsdsl.io.text import notation

_MOST_LINES = 200
_ENTRY = re.compile(r'[\s"]*(#?)[\s"]*([a-z_]+)[\s=:;,"]+(\S.*)', re.IGNORECASE)


class Keys:
    """The lines of a header that start with `marker` and one of `keys`.

    Attributes:
        entries: for each key, the number of its line and its value.
        end: the number and the offset of the line after the last entry.
    """

    def __init__(self, source: Source, keys: Collection[str], marker: str) -> None:
        self.source = source
        self.entries: dict[str, tuple[int, str]] = {}
        self.end = (1, 0)
        head = itertools.islice(notation.numbered_lines(source.text), _MOST_LINES)
        for number, line, end in head:
            match = _ENTRY.match(line[:200])
            if match and match[1] == marker and (key := match[2].lower()) in keys:
                value = notation.bare(match[3].split("#")[0]).strip('"')
                if self.entries.setdefault(key, (number, value))[1] != value:
                    raise source.error(f"{key.upper()} is given twice", number)
                self.end = (number + 1, end)
            elif self.entries and re.match(r'[\s"]*[-+.\d]', line):
                break  # the values have begun, and any notes below them are not the header

    def number(self, *keys: str, default: float | None = None) -> float:
        """The value of the first of `keys` that the header has."""
        for key in keys:
            if key in self.entries:
                line, text = self.entries[key]
                value = notation.loose_number(text)
                if value is None or not text:
                    cause = f"expected a number for {key.upper()}; got {text[:40]!r}"
                    raise self.source.error(cause, line)
                return int(value) if value.is_integer() else value
        if default is None:
            raise self.source.error(f"the header lacks {keys[0].upper()}", self.end[0])
        return default
