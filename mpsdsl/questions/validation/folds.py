"""Which rows each fold fits, and which it leaves out."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError

_FOLDS = 5


class Fold(NamedTuple):
    fitted: np.ndarray
    left_out: np.ndarray


def folds_of(cv: Any, groups: np.ndarray, rng: np.random.Generator) -> list[Fold]:
    """From a count, or from pairs of row indices. `groups` run from 0."""
    if isinstance(cv, str) or not np.iterable(cv):
        return _dealt(cv, groups, rng)
    folds = [_checked(number, pair, len(groups)) for number, pair in enumerate(cv)]
    if not folds:
        raise InputError("cv is empty; give a count, or pairs of (fitted rows, left-out rows)")
    return folds


def split_by(splitter: Any, term: Any, observed: np.ndarray, groups: Any) -> list[Any]:
    """The pairs from `split(X, y, groups)`. X holds the rows' points, or else their numbers."""
    points, count = getattr(term, "points", ()), len(observed)
    rows = points if np.shape(points)[:1] == (count,) else np.arange(count)[:, None]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The groups parameter is ignored")
        try:
            return list(splitter.split(rows, np.nan_to_num(observed, nan=-1), groups))
        except ValueError as error:
            raise InputError(f"cv={splitter!r:.60} cannot split these rows: {error}") from error


def _dealt(cv: Any, groups: np.ndarray, rng: np.random.Generator) -> list[Fold]:
    available = groups.max() + 1
    count = int(np.clip(available, 2, _FOLDS)) if cv is None else checks.whole("cv", cv, 2)
    if count > available:
        raise InputError(
            f"{count} folds need {count} groups of rows, and the data have {available}, since a "
            "whole well, or both directions of a ray, is left out together; lower cv=, or pass "
            "groups= with a number for each row"
        )
    # Folds of equal size share their compiled code, so each group joins the smallest fold so far.
    sizes, order = np.bincount(groups), rng.permutation(available)
    fold_of, filled = np.empty(available, int), np.zeros(count, int)
    for group in order[np.argsort(-sizes[order], kind="stable")]:
        fold_of[group] = filled.argmin()
        filled[fold_of[group]] += sizes[group]
    fold_of = fold_of[groups]
    return [Fold(np.flatnonzero(fold_of != k), np.flatnonzero(fold_of == k)) for k in range(count)]


def _checked(number: int, pair: Any, rows: int) -> Fold:
    try:
        fold = Fold(*(np.unique(np.arange(rows)[np.asarray(part)]) for part in pair))
    except (IndexError, TypeError, ValueError):
        fold = None
    if fold is None or not all(map(len, fold)):
        raise InputError(
            f"fold {number} of cv must be a pair (fitted rows, left-out rows), each with at least "
            f"one index from 0 to {rows - 1}; got {pair!r:.80}"
        )
    if len(both := np.intersect1d(*fold)):
        raise InputError(
            f"fold {number} of cv both fits and leaves out row {checks.listing(both)}, which "
            "would flatter the score"
        )
    return fold
