"""Sort an image's numbers into classes, and recognise pictures that need such sorting."""

from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import MOST_CATEGORIES, MOST_UNDECLARED_CATEGORIES

from .raster import punched
from .source import Source


def check_bins(threshold: Any, bins: Any) -> int | list[float] | None:
    """The edges between the classes, or how many classes of equal width there are to be."""
    if threshold is not None:
        if bins is not None:
            raise InputError("give threshold= or bins=, not both")
        return [checks.number("threshold", threshold)]
    if bins is None:
        return None
    if not np.iterable(bins):
        chosen: int | list[float] = checks.whole("bins", bins, least=2)
    else:
        chosen = checks.vector("bins", bins).tolist()
        if np.any(np.diff(chosen) <= 0):
            raise InputError(f"bins must be edges in rising order, or a count; got {bins!r:.60}")
    if (chosen if isinstance(chosen, int) else len(chosen) + 1) > MOST_CATEGORIES:
        raise InputError(f"bins makes more than {MOST_CATEGORIES} categories; use fewer")
    return chosen


def classify(source: Source, values: np.ndarray, bins: int | list[float]) -> np.ndarray:
    """For each value, how many edges it reaches. Gaps stay gaps."""
    gaps = np.isnan(values)
    if gaps.all():
        return values
    least, most = float(np.nanmin(values)), float(np.nanmax(values))
    edges = np.linspace(least, most, bins + 1)[1:-1].tolist() if isinstance(bins, int) else bins
    # Counted in bytes, since `numpy.digitize` would take eight for each cell of a large scan.
    labels = np.zeros(values.shape, np.uint8)
    with np.errstate(over="ignore"):
        for edge in edges:
            labels += values >= edge
    if not any(least < edge <= most for edge in edges):
        source.warn(
            f"its values span {least:g} to {most:g}, so threshold= or bins= puts all in one class"
        )
    return punched(labels, gaps)


def check_crisp(
    source: Source, values: np.ndarray, levels: tuple[int, ...], coloured: bool
) -> None:
    """Refuse an anti-aliased picture: one with several levels that occur only along edges.

    A level is solid if a fair share of its pixels lie in blocks of 2×2 of that level.
    """
    if len(levels) < 5 or (not coloured and levels[-1] - levels[0] < MOST_UNDECLARED_CATEGORIES):
        return
    layers = values.reshape(-1, *values.shape[-2:])
    layer = layers[len(layers) // 2]
    corner = layer[:-1, :-1]
    flat = (corner == layer[1:, :-1]) & (corner == layer[:-1, 1:]) & (corner == layer[1:, 1:])
    counts = np.array([np.sum(corner == level) for level in levels])
    solid = np.array([np.sum(flat & (corner == level)) for level in levels]) > counts / 5
    thin = ~solid & (counts > 0)
    if thin.sum() >= 3 and solid.sum() >= 2 and counts[solid].sum() > counts[thin].sum():
        raise source.error(
            f"the picture has {len(levels)} levels, of which {thin.sum()} occur only along edges, "
            "so it looks anti-aliased; sort it into categories with threshold= or bins=, or list "
            "them with categories="
        )
