"""Names of facies. A name may stand wherever a label does, once an image or a model defines it.

Images, models and results hold their names as `{label: name}`. Terms keep what the user wrote,
labels or names, and look the names up when a model binds them. Letter case never matters.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError, warn

Names: TypeAlias = dict[int, str]
# What a user may pass as `names=`.
GivenNames: TypeAlias = Mapping[int, str] | Mapping[str, int] | Sequence[str]


class HashableNames(dict[int, str]):
    """For a static field of a term, which JAX must be able to hash."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))


class Heading(str):
    """The name of a facies as it stands above one of a table's `columns` of probabilities.

    Only a model knows whether its facies are called so. If none is, the columns count in order.
    """

    columns: tuple[str, ...]

    @classmethod
    def among(cls, word: str, columns: tuple[str, ...]) -> "Heading":
        heading = cls(word)
        heading.columns = columns
        return heading

    def __str__(self) -> str:
        return self  # so that `str(heading)` keeps the columns


def checked(names: GivenNames | None, categories: Sequence[int] | None = None) -> Names:
    """A user's `names=` as `{label: name}`. A list names the `categories` in rising order."""
    if names is None:
        return {}
    if isinstance(names, Mapping):
        pairs: list[Any] = [(v, k) if isinstance(k, str) else (k, v) for k, v in names.items()]
    else:
        listed = [] if isinstance(names, str) or not np.iterable(names) else list(names)
        labels = range(len(listed)) if categories is None else categories
        if not listed or isinstance(names, set | frozenset) or len(listed) != len(labels):
            raise InputError(
                'names must map labels to names, as in {0: "shale", 1: "sand"}, or list a name '
                f"for each of the categories {tuple(labels)}; got {names!r:.60}"
            )
        pairs = list(zip(labels, listed, strict=True))
    if not all(isinstance(name, str) and name.strip() for _, name in pairs):
        raise InputError(f'names must pair labels with words, as in {{1: "sand"}}; got {names!r}')
    found = {checks.label("a label in names", label): _tidy(name) for label, name in pairs}
    if len({name.casefold() for name in found.values()}) < len(pairs):
        raise InputError(f"names must use each label and each name once; got {names!r}")
    return dict(sorted(found.items()))


def of_categories(names: Names, categories: Sequence[int]) -> Names:
    """The names of these categories. A project's list may name more facies than one image has."""
    unnamed = [label for label in categories if label not in names]
    if unnamed and (unused := [label for label in names if label not in categories]):
        raise InputError(
            f"names has the label {checks.listing(unused)}, but the categories are "
            f"{tuple(categories)}, so {checks.listing(unnamed)} would have no name; use the same "
            "labels throughout"
        )
    return {label: name for label, name in names.items() if label in categories}


def merged(sources: Iterable[tuple[str, Mapping[int, str]]]) -> Names:
    """The names from all `(what to call the source, its names)`, which must not contradict."""
    seen: dict[int, tuple[str, str]] = {}
    for source, names in sources:
        for label, name in names.items():
            for other, (other_source, other_name) in seen.items():
                if (label == other) != (name.casefold() == other_name.casefold()):
                    raise InputError(
                        f"the names of the facies disagree: {other_source} has {other} for "
                        f"{other_name!r}, but {source} has {label} for {name!r}; use the same "
                        "labels and names throughout, by passing the same names= to each"
                    )
            seen.setdefault(label, (source, name))
    return {label: seen[label][1] for label in sorted(seen)}


def label_of(what: str, facies: Any, names: Names) -> int:
    """The label that a label or a name stands for. `what` is the argument that held it."""
    facies = checks.facies(what, facies)
    if isinstance(facies, int):
        return facies
    if (label := find(facies, names)) is not None:
        return label
    if isinstance(facies, Heading) and all(find(x, names) is None for x in facies.columns):
        warn(
            f"no facies is called {checks.listing(map(repr, facies.columns))}, so these columns "
            "were taken for the labels 0, 1 and so on; name the facies, or list the columns' "
            "labels, as in probabilities([1, 0])"
        )
        return facies.columns.index(facies)
    if not names:
        raise InputError(
            f"{what} has the name {facies!r}, but the facies have no names yet; pass them as "
            f"names={{1: {facies!r}, ...}} to read_image, Image or Model"
        )
    known = checks.listing((f"{name!r} ({label})" for label, name in names.items()), 20)
    raise InputError(f"{what} has the name {facies!r}, which is not among the facies {known}")


def find(word: str, names: Names) -> int | None:
    """The label that has this name. Failing that, "fine_sand" finds "fine sand"."""
    for key in (folded, lambda name: re.sub("[ _]", "", folded(name))):
        if len(found := [label for label, name in names.items() if key(name) == key(word)]) == 1:
            return found[0]
    return None


def folded(name: str) -> str:
    """A name as it is compared."""
    return _tidy(name).casefold()


def numbered(words: Iterable[str]) -> Names:
    """Labels from 0 for the distinct words, in alphabetical order."""
    distinct = {_tidy(word).casefold(): _tidy(word) for word in sorted(set(words), reverse=True)}
    return dict(enumerate(distinct[key] for key in sorted(distinct) if key))


def from_words(what: str, words: np.ndarray, names: Names) -> np.ndarray:
    """An array of names as labels, with NaN for a blank."""
    distinct, index = np.unique(words, return_inverse=True)
    labels = [label_of(what, word, names) if word.strip() else np.nan for word in distinct.tolist()]
    return np.array(labels, float)[index].reshape(words.shape)


def describe(label: int, names: Names) -> str:
    """A label for a summary or a legend: "1", or "1 (sand)" if it has a name."""
    return f"{label} ({names[label]})" if label in names else str(label)


def _tidy(name: str) -> str:
    # Some systems store "è" as an "e" followed by its accent.
    return unicodedata.normalize("NFC", " ".join(name.split()))
