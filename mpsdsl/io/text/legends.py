"""The names of facies on a line of a file's header."""

import json
import re
from collections.abc import Iterable

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids import facies

_OURS = re.compile(r"facies names (\{.*\})")
_NUMBER = r"(?<![\w.])(-?\d{1,9})\s*[=:]\s*"
_ENTRY = re.compile(rf"{_NUMBER}([^\W\d_][^,;|=:()\[\]\n]*?)\s*(?=[,;|()\[\]\n]|{_NUMBER}|$)")


def write(names: facies.Names) -> str:
    """One line of ASCII that `read` gives back exactly, or "" if there are no names."""
    return f"facies names {json.dumps(names)}" if names else ""


def read(texts: Iterable[str], labels: Iterable[int]) -> facies.Names:
    """The names in the first text that has some, from `write` or as in "0=shale, 1=sand".

    Any remark may look like the second kind, so that counts only if it names all the `labels`.
    """
    present = set(labels)
    for text in texts:
        try:
            if ours := _OURS.search(text):
                return facies.checked({int(k): name for k, name in json.loads(ours[1]).items()})
            entries = [(int(match[1]), match[2]) for match in _ENTRY.finditer(text[:10_000])]
            if len(entries) == len(dict(entries)) > 1 and present <= dict(entries).keys():
                return facies.checked(dict(entries))
        except (InputError, ValueError):
            continue
    return {}
