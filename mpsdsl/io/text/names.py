"""The names of facies and of variables, as files and users give them."""

import json
import re
from collections.abc import Iterable, Sequence

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids import facies
from mpsdsl.io.source import Source

from . import notation

_OURS = re.compile(r"facies names (\{.*\})")
_NUMBER = r"(?<![\w.])(-?\d{1,9})\s*[=:]\s*"
_ENTRY = re.compile(rf"{_NUMBER}([^\W\d_][^,;|=:()\[\]\n]*?)\s*(?=[,;|()\[\]\n]|{_NUMBER}|$)")


def write_legend(names: facies.Names) -> str:
    """One line of ASCII that `read_legend` gives back exactly, or "" if there are no names."""
    return f"facies names {json.dumps(names)}" if names else ""


def read_legend(texts: Iterable[str], labels: Iterable[int]) -> facies.Names:
    """The names in the first text that has some: our own, or as in "0=shale, 1=sand".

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


def choose_variable(source: Source, names: Sequence[str], variable: object) -> int:
    """The index that `variable=` stands for. Letter case matters only where it must."""
    if isinstance(variable, str):
        exact = [i for i, name in enumerate(names) if name == variable]
        folded = [i for i, name in enumerate(names) if name.casefold() == variable.casefold()]
        if len(exact or folded) == 1:
            return (exact or folded)[0]
    elif variable is None:
        if len(names) == 1:
            return 0
    elif (index := checks.whole("variable", variable, least=0)) < len(names):
        return index
    raise source.error(
        f"it has the variables {checks.listing(map(repr, names))}; choose one with variable=, "
        f"by name or index; got {variable!r}"
    )


def as_text(name: str) -> str:
    """A name on one line, with an apostrophe before what could pass for a formula or a number."""
    line = " ".join("".join(c if c.isprintable() else " " for c in name).split())
    line = re.sub(r'([,; ]"*)(?=[=@])|([,;] ?"*)(?=[-+])', r"\g<0>'", line)
    return line if line[:1].isalpha() and not notation.is_number(line) else f"'{line}"
