"""Secondary variables: maps that are known over the training images and over the grid alike."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError, warn
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.grids.image import GAP, check_shape

from .knots import dithered, quantile_knots

# A knot needs about this many training cells to learn from. One map has at most this many knots.
_CELLS_A_KNOT, _MOST_KNOTS = 4000, 10
# The grid's values may pass the training images' range by this fraction of it without a warning.
_LEEWAY = 0.02
_FORM = (
    "secondary must be (map over the training image, map over the grid), or a list of such pairs"
)


class Secondary(NamedTuple):
    over_training: list[np.ndarray]  # for each training image, in the shape of its volume
    over_grid: np.ndarray


def secondary_maps(given: Any, volumes: Sequence[np.ndarray], grid: Grid) -> list[Secondary]:
    if given is None:
        return []
    if not isinstance(given, tuple | list) or not len(given):
        raise InputError(f"{_FORM}; got {type(given).__name__}")
    pairs: Any = given
    if len(given) == 2 and _is_one_map(given[1], grid):
        pairs = [given]
    elif isinstance(given, tuple) and len(given) == 2 and not isinstance(given[1], tuple):
        several = all(np.iterable(x) for x in given) and len(given[0]) == len(given[1])
        pairs = list(zip(*given, strict=True)) if several else [given]
    if any(not isinstance(pair, tuple | list) or len(pair) != 2 for pair in pairs):
        raise InputError(_FORM)
    return [_checked(training, site, volumes, grid) for training, site in pairs]


def _is_one_map(value: Any, grid: Grid) -> bool:
    if isinstance(value, tuple | list):
        return all(np.ndim(x) == grid.ndim - 1 for x in value)
    return np.ndim(value) <= grid.ndim


def _checked(training: Any, site: Any, volumes: Sequence[np.ndarray], grid: Grid) -> Secondary:
    over_grid = checks.floats("secondary", getattr(site, "values", site))
    if over_grid.ndim:
        check_shape("secondary's map over the grid", over_grid, grid)
    listed = isinstance(training, tuple | list) or len(volumes) > 1
    each = list(training) if listed and np.iterable(training) else [training]
    each = each if len(each) == len(volumes) else [training]
    if len(each) != len(volumes):
        raise InputError(
            f"secondary needs a map or a number for each of the {len(volumes)} training images, "
            "as in secondary=([0, 1], over_grid)"
        )
    maps = []
    for one, codes in zip(each, volumes, strict=True):
        values = checks.floats("secondary", getattr(one, "values", one))
        if values.ndim and values.squeeze().shape != codes.squeeze().shape:
            raise InputError(
                f"secondary's map over the training image has shape {values.shape}, but that image "
                f"has {codes.squeeze().shape}; the map over the grid comes second"
            )
        values = values.reshape(codes.shape) if values.ndim else values
        maps.append(np.where(codes == GAP, np.nan, values))
    if any(np.isinf(x).any() or np.isnan(x).all() for x in (*maps, over_grid)):
        raise InputError("secondary must be finite")
    low, high = min(map(np.nanmin, maps)), max(map(np.nanmax, maps))
    if low == high:
        raise InputError(f"secondary is {low:g} all over the training image, so it tells nothing")
    beyond = np.abs(over_grid - (low + high) / 2) > (0.5 + _LEEWAY) * (high - low)
    if beyond.any():
        warn(
            f"secondary lies outside its range over the training image ({low:.3g} to {high:.3g}) "
            f"in {100 * beyond.mean():.3g}% of the grid, where it spans "
            f"{np.nanmin(over_grid):.3g} to {np.nanmax(over_grid):.3g}. Those cells get the "
            "geology of the nearest end of that range; check that both maps are in the same units."
        )
    return Secondary(maps, over_grid)


def secondary_knots(maps: Sequence[Secondary], coarsening: float) -> list[np.ndarray]:
    found = []
    for secondary in maps:
        values = np.concatenate([x[~np.isnan(x)] for x in secondary.over_training])
        count = min((len(values) / _CELLS_A_KNOT) ** (1 / len(maps)), _MOST_KNOTS)
        found.append(quantile_knots(values, max(2, round(max(count, 4) / coarsening))))
    return found


def training_knots(secondary: Secondary, knots: np.ndarray) -> list[np.ndarray]:
    """For each training image, each cell's knot; GAP where the map has no value."""
    rng = np.random.default_rng(1)
    return [
        np.where(np.isnan(x), np.uint8(GAP), dithered(np.nan_to_num(x), knots, rng))
        for x in secondary.over_training
    ]
