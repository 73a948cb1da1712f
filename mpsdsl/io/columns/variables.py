"""Which columns of a table hold the data, and their values as numbers or names."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids import facies
from mpsdsl.io.raster import MISSING_CODES, with_gaps
from mpsdsl.io.text import notation
from mpsdsl.io.text.kinds import facies_rank, is_a, is_identifier
from mpsdsl.io.text.names import read_legend
from mpsdsl.io.text.table import Table


def facies_columns(table: Table, among: Sequence[int]) -> list[int]:
    """The columns whose names, or else descriptions, say most clearly that they are the facies."""
    ranks = {i: facies_rank(table.names[i], table.description(i)) for i in among}
    return [i for i in among if ranks[i] and ranks[i] == max(ranks.values())]


def default_variables(table: Table, among: Sequence[int]) -> list[int]:
    """The columns to keep if the user names none: the names of the facies, or else all numbers."""
    names, is_text = table.names, table.is_text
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
        f"it is not clear which of the columns {table.listing(among)} "
        "holds the facies, if any does; choose one with variable="
    )


class Vocabulary:
    """What the cells of a variable stand for, by a user's `missing=` and `lithologies=`.

    Attributes:
        codes, words: those that stand for a gap. Words alone leave the usual codes in force.
        lithologies: the facies of each word or code, by its `_key`.
    """

    def __init__(self, missing: Any = None, lithologies: Any = None) -> None:
        items = [] if missing is None else np.array(missing, object).ravel().tolist()
        words = [x for x in items if isinstance(x, str) and not notation.is_number(x)]
        codes = checks.floats("missing", [x for x in items if x not in words]).tolist()
        self.codes = MISSING_CODES if missing is None or (words and not codes) else codes
        self.words = {word.strip().casefold() for word in words}
        self.lithologies: dict[str, checks.Facies | None] = {}
        if lithologies is None:
            return
        checks.instance("lithologies", lithologies, Mapping, '{"fine sand": "sand", "fill": None}')
        for word, meant in lithologies.items():
            meant = None if meant is None else checks.facies(f"lithologies[{word!r}]", meant)
            if self.lithologies.setdefault(_key(word), meant) != meant:
                raise InputError(f"lithologies gives {word!r} two facies; keep one")
        if len({type(meant) for meant in self.lithologies.values() if meant is not None}) != 1:
            raise InputError("lithologies must give either labels or names of facies, beside None")

    def values(self, table: Table, index: int) -> np.ndarray:
        """A column as numbers with NaN in the gaps, or as names with "" in the gaps."""
        numbers = with_gaps(table.values[:, index], self.codes)
        if index not in table.texts:
            return numbers
        cells, inverse = np.unique(table.words(index), return_inverse=True)
        text = np.array([self._says_something(x) and not notation.is_number(x) for x in cells])
        worded, counted = text[inverse], ~np.isnan(numbers)
        if not worded.any():
            return numbers
        if worded.sum() < counted.sum() and not table.coded:
            row = int(worded.argmax())
            raise table.error(
                f"expected a number in column {index + 1}; got {str(cells[inverse[row]])[:40]!r}. "
                "If that marks a gap, list it in missing=",
                row,
            )
        return np.where(worded | counted, cells[inverse], "")

    def _says_something(self, word: str) -> bool:
        """A dash or a question mark is no name."""
        gap = notation.is_gap(word) or word.casefold() in self.words
        return bool(re.search(r"\w", word)) and not gap

    def translated(self, table: Table, index: int, among: np.ndarray) -> tuple[np.ndarray, ...]:
        """The `values` after any lithologies, and those of the rows `among` that are wanted."""
        if not self.lithologies:
            return self.values(table, index), among
        words, inverse = np.unique(table.words(index), return_inverse=True)
        targets = [meant for meant in self.lithologies.values() if meant is not None]
        known = {
            _key(meant): meant for meant in targets if isinstance(meant, str)
        } | self.lithologies
        legend = read_legend([table.names[index], table.description(index)], ())
        known = {_key(k): known[_key(x)] for k, x in legend.items() if _key(x) in known} | known
        keys, gaps = [*map(_key, words.tolist())], {*map(_key, self.codes)}
        left = [
            i for i in np.unique(inverse[among]) if keys[i] not in known and keys[i] not in gaps
        ]
        if listed := [repr(str(words[i])) for i in left if self._says_something(keys[i])]:
            cause = f"lithologies= has no entry for {checks.listing(listed, 50)}"
            raise table.error(f"{cause}; give each a facies, or None")
        gap = "" if isinstance(targets[0], str) else np.nan
        values = np.array([gap if known.get(key) is None else known[key] for key in keys])
        wanted = np.array([known.get(key, gap) is not None for key in keys])
        return values[inverse], among & wanted[inverse]

    def names(self, table: Table, index: int, kept: np.ndarray) -> facies.Names:
        """What a column's labels stand for, from a legend or from a column of names beside it."""
        numbers = checks.snapped(with_gaps(table.values[kept, index], self.codes))
        known = ~np.isnan(numbers)
        if not known.any() or np.any(numbers[known] % 1) or np.abs(numbers[known]).max() >= 2**31:
            return {}
        labels, above = numbers[known].astype(np.int64), "\n".join(x for _, x in table.titles)
        texts = table.names[index], table.description(index), above
        if names := read_legend(texts, np.unique(labels).tolist()):
            return names
        for other in facies_columns(table, [*filter(table.is_text, table.texts)]):
            words = self.values(table, other)[kept][known]
            pairs = {(k, x) for k, x in zip(labels.tolist(), words.tolist(), strict=True) if x}
            one_to_one = (
                len(pairs) == len(dict(pairs)) == len({str(x).casefold() for _, x in pairs})
            )
            if words.dtype.kind == "U" and one_to_one:
                return facies.checked(dict(pairs))
        return {}


def _key(word: Any) -> str:
    number = notation.to_number(str(word))
    return facies.folded(str(word)) if number is None or np.isnan(number) else f"{number:.15g}"
