"""What a word on the command line stands for: a facies, a number, a range or a map."""

import argparse
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import mpsdsl as mps
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid

from .files import given

# These arguments are often unsure by orders of magnitude, so a range is even in their logarithm.
_LOGARITHMIC = {"sigma", "error", "conductivity", "resistivity", "wavelet_scale", "scale"}


def facies_in(words: Iterable[str]) -> list[int | str]:
    return [int(word) if re.fullmatch("-?[0-9]+", word) else word for word in words]


def by_facies(what: str, words: Sequence[str]) -> dict[int | str, str]:
    """The text for each facies, from words of the form FACIES=TEXT."""
    keys, _, texts = zip(*(word.partition("=") for word in words), strict=True)
    found = dict(zip(facies_in(keys), texts, strict=True))
    if len(found) < len(words) or "" in (*keys, *texts):
        raise InputError(f"{what} takes each facies once, as FACIES=VALUE; got {' '.join(words)}")
    return found


def number_or_range(argument: str, text: str) -> Any:
    """A number, or for LOW:HIGH a distribution over that range. None if the text is neither."""
    from scipy import stats

    try:
        if ":" not in text:
            return float(text)
        low, high = map(float, text.split(":"))
    except ValueError:
        return None
    if not low < high:
        raise InputError(f"{argument} takes a range as LOW:HIGH; got {text}")
    if argument not in _LOGARITHMIC:
        return stats.uniform(low, high - low)
    if low <= 0:
        raise InputError(f"a range of {argument} must lie above zero; got {text}")
    return stats.loguniform(low, high)


def map_in(path: str | Path, grid: Grid, options: argparse.Namespace) -> np.ndarray:
    return mps.read_map(path, grid=grid, **given(options, "decimal", "limit"))


def number_or_map(argument: str, text: str, grid: Grid, options: argparse.Namespace) -> Any:
    number = number_or_range(argument, text)
    return map_in(text, grid, options) if number is None else number
