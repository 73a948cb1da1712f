"""The maps over a run's grid, from the flags of `arguments._geology`."""

import argparse
import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.grids.image import Image
from mpsdsl.io.images import read_map

from .files import given


def number_or_map(text: str, grid: Grid, options: argparse.Namespace) -> Any:
    with contextlib.suppress(ValueError):
        return float(text)
    return read_map(text, grid=grid, **given(options, "decimal", "limit"))


def geology_from(
    options: argparse.Namespace, grid: Grid, training: Sequence[Image]
) -> dict[str, Any]:
    """The arguments `angle`, `scale`, `secondary` and `active`."""
    found: dict[str, Any] = {}
    for name, words in given(options, "angle", "scale").items():
        parts = tuple(_range(name, word) or number_or_map(word, grid, options) for word in words)
        found[name] = parts if parts[1:] else parts[0]
    for words in options.secondary or ():
        grids = [*(image.grid for image in training), grid]
        if len(words) != len(grids):
            raise InputError(
                f"--secondary takes {len(grids)} maps or numbers here: one for each training "
                f"image, then one for the grid; got {len(words)}"
            )
        maps = [number_or_map(*pair, options) for pair in zip(words, grids, strict=True)]
        found.setdefault("secondary", []).append((maps[:-1], maps[-1]))
    if options.active:
        found["active"] = np.nan_to_num(number_or_map(options.active, grid, options)) != 0
    return found


def _range(name: str, text: str) -> Any:
    """For LOW:HIGH an even distribution, which for a scale is even in the logarithm."""
    from scipy import stats

    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        return None
    if not low < high:
        raise InputError(f"--{name} takes a range as LOW:HIGH; got {text}")
    return stats.loguniform(low, high) if name == "scale" else stats.uniform(low, high - low)


def by_plane(options: argparse.Namespace, training: Sequence[Image]) -> Any:
    """The training images, as sections if --planes says so."""
    if not options.planes:
        return training
    if len(options.planes) != len(training):
        raise InputError(f"--planes needs a plane for each of the {len(training)} training images")
    pairs = list(zip(options.planes, training, strict=True))
    return {plane: [x for own, x in pairs if own == plane] for plane in options.planes}
