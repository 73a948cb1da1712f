"""Which columns of a table hold the data, and their values as numbers or names."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids import facies
from mpsdsl.io.raster import MISSING_CODES, with_gaps
from mpsdsl.io.text import legends, notation
from mpsdsl.io.text.kinds import is_a
from mpsdsl.io.text.names import facies_rank, is_identifier
from mpsdsl.io.text.table import Table


class Missing(NamedTuple):
    """The numbers and the words, in lower case, that stand for a gap."""

    codes: Sequence[float] = MISSING_CODES
    words: frozenset[str] = frozenset()

    @classmethod
    def given(cls, missing: Any) -> "Missing":
        """From a user's `missing=`. Words alone leave the usual codes in force."""
        if missing is None:
            return cls()
        items = np.array(missing, object).ravel().tolist()
        words = [x for x in items if isinstance(x, str) and not notation.is_number(x)]
        codes = checks.floats("missing", [x for x in items if x not in words]).tolist()
        folded = frozenset(word.strip().casefold() for word in words)
        return cls(MISSING_CODES if words and not codes else codes, folded)


def facies_columns(table: Table, among: Sequence[int]) -> list[int]:
    """The columns whose names, or else descriptions, say most clearly that they are the facies."""
    ranks = {i: facies_rank(table.names[i], table.description(i)) for i in among}
    return [i for i in among if ranks[i] and ranks[i] == max(ranks.values())]


def default_variables(table: Table, among: Sequence[int]) -> list[int]:
    """The columns to keep if the user names none: the names of the facies, or else all numbers."""
    names, is_text = table.names, table.rows.is_text
    telling = [i for i in among if not (any(names) and is_identifier(names[i]))]
    marked = facies_columns(table, telling)
    numeric = [i for i in telling if not is_text(i)]
    worded = [i for i in telling if is_text(i) and not is_a(names[i], "remark")]
    if marked and all(map(is_text, marked)):
        worded, numeric = marked, []
    if numeric:
        # Text in the first column is most likely the well's name.
        if not marked and (passed := [names[i] for i in worded if i and names[i]]):
            table.warn(
                f"the column {checks.listing(map(repr, passed))} holds text and was left out; if "
                "it names the facies, choose it with variable="
            )
        return numeric
    if len(worded) == 1:
        return worded
    if not worded and (counted := [i for i in among if not is_text(i)]):
        return counted
    raise table.error(
        f"it is not clear which of the columns {checks.listing(repr(names[i]) for i in among)} "
        "holds the facies, if any does; choose one with variable="
    )


def values_of(table: Table, index: int, missing: Missing) -> np.ndarray:
    """A column as numbers with NaN in the gaps, or as names with "" in the gaps."""
    numbers = with_gaps(table.rows.values[:, index], missing.codes)
    if index not in table.rows.texts:
        return numbers
    cells, inverse = np.unique(table.rows.words(index), return_inverse=True)
    # A dash or a question mark is no name.
    meant = [bool(re.search(r"\w", x)) and x.casefold() not in missing.words for x in cells]
    text = np.array([not notation.is_number(x) for x in cells]) & meant
    worded, counted = text[inverse], ~np.isnan(numbers)
    if not worded.any():
        return numbers
    if worded.sum() < counted.sum() and not table.coded:
        row = int(worded.argmax())
        raise table.error(
            f"expected a number in column {index + 1}; got {str(cells[inverse[row]])[:40]!r}. If "
            "that marks a gap, list it in missing=",
            row,
        )
    return np.where(worded | counted, cells[inverse], "")


def lithologies_given(lithologies: Any) -> dict[str, checks.Facies | None] | None:
    """A user's `lithologies=`, with its keys as they are compared."""
    if lithologies is None:
        return None
    checks.instance("lithologies", lithologies, Mapping, '{"fine sand": "sand", "fill": None}')
    found: dict[str, checks.Facies | None] = {}
    for word, meant in lithologies.items():
        meant = None if meant is None else checks.facies(f"lithologies[{word!r}]", meant)
        if found.setdefault(_key(word), meant) != meant:
            raise InputError(f"lithologies gives {word!r} two facies; keep one")
    if len({type(meant) for meant in found.values() if meant is not None}) != 1:
        raise InputError("lithologies must give either labels or names of facies, beside None")
    return found


def _key(word: Any) -> str:
    number = notation.to_number(str(word))
    return facies.folded(str(word)) if number is None or np.isnan(number) else f"{number:.15g}"


def translated(
    table: Table,
    index: int,
    among: np.ndarray,
    missing: Missing,
    lithologies: dict[str, checks.Facies | None],
) -> tuple[np.ndarray, np.ndarray]:
    """As `values_of`, with each word's or code's facies; and which rows were given none."""
    words, inverse = np.unique(table.rows.words(index), return_inverse=True)
    targets = [meant for meant in lithologies.values() if meant is not None]
    known = {_key(meant): meant for meant in targets if isinstance(meant, str)} | lithologies
    legend = legends.read([table.names[index], table.description(index)], ())
    known = {_key(k): known[_key(x)] for k, x in legend.items() if _key(x) in known} | known
    gaps = {"", *missing.words, *map(_key, missing.codes)}
    keys = [_key(word) for word in words.tolist()]
    left = [
        repr(str(words[i]))
        for i in np.unique(inverse[among])
        if keys[i] not in known and keys[i] not in gaps
        if re.search(r"\w", keys[i]) and not notation.is_gap(keys[i])
    ]
    if left:
        raise table.error(
            f"lithologies= has no entry for {checks.listing(left, 50)}; give each a facies, or None"
        )
    gap = "" if isinstance(targets[0], str) else np.nan
    values = np.array([gap if known.get(key) is None else known[key] for key in keys])
    return values[inverse], np.array([known.get(key, gap) is None for key in keys])[inverse]


def facies_names(table: Table, index: int, kept: np.ndarray, missing: Missing) -> facies.Names:
    """What the labels in a column stand for, from a legend or from a column of names beside it."""
    numbers = table.rows.values[kept, index]
    numbers = checks.snapped(with_gaps(numbers, missing.codes)) if len(numbers) else numbers
    known = ~np.isnan(numbers)
    if not known.any() or np.any(numbers[known] % 1) or np.abs(numbers[known]).max() >= 2**31:
        return {}
    labels = numbers[known].astype(np.int64)
    above = "\n".join(title for _, title in table.titles)
    texts = table.names[index], table.description(index), above
    if names := legends.read(texts, np.unique(labels).tolist()):
        return names
    for other in facies_columns(table, [i for i in table.rows.texts if table.rows.is_text(i)]):
        words = values_of(table, other, missing)[kept][known]
        pairs = {(k, x) for k, x in zip(labels.tolist(), words.tolist(), strict=True) if x}
        one_to_one = len(pairs) == len(dict(pairs)) == len({str(x).casefold() for _, x in pairs})
        if words.dtype.kind == "U" and one_to_one:
            return facies.checked(dict(pairs))
    return {}
