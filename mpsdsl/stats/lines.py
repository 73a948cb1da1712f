"""Measures of single cells, and of pairs and runs along an axis."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError, warn
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.image import Image, as_image
from mpsdsl.core.grids.point_set import PointSet
from mpsdsl.core.results.ensemble import Ensemble

from .draws import of_each_draw


def proportions(image: Image | Ensemble | PointSet | ArrayLike) -> dict[Any, float]:
    """The share of each label, over all draws if it is an ensemble.

    Wells count by the length of their intervals, or by their samples. Their shares go by the labels
    or the names that they hold.

    Examples:
        >>> mps.stats.proportions([[1, 1, 0, 1]])
        {0: 0.25, 1: 0.75}
    """
    if isinstance(image, PointSet):
        return _along_wells(image._only_facies())
    if isinstance(image, Ensemble):
        return {label: float(np.nanmean(image.probability(label))) for label in image.categories}
    image = as_image(image)
    known = image.values[~np.isnan(image.values)]
    return {label: float(np.mean(known == label)) for label in image.categories}


def _along_wells(wells: PointSet) -> dict[Any, float]:
    weights = np.ones(len(wells))
    if wells.intervals is not None:
        weights = np.linalg.norm(wells.intervals[:, 1] - wells.intervals[:, 0], axis=1)
    if not weights.any() or (wells.values.dtype.kind == "f" and np.any(wells.values % 1)):
        raise InputError("the points must hold facies, and their intervals must have some length")
    totals: dict[Any, float] = {}
    spellings: dict[str, Any] = {}
    for value, weight in zip(
        wells.values.tolist(), (weights / weights.sum()).tolist(), strict=True
    ):
        key = spellings.setdefault(str(value).casefold(), value)
        totals[key] = totals.get(key, 0.0) + weight
    return {key: totals[key] for key in checks.several_facies("the facies", totals)}


@of_each_draw
def two_point(
    image: Image | ArrayLike, label: int | str, axis: str = "x", lags: int = 32
) -> np.ndarray:
    """For each lag from 0 to `lags`, the probability that two cells that far apart have `label`.

    Examples:
        >>> mps.stats.two_point([[1, 1, 0]], label=1, lags=2)[1:].tolist()
        [0.5, 0.0]
    """
    mask, known = indicator(image, label, axis)
    return by_lag(lags, len(mask), lambda a, b: (mask[a] & mask[b], known[a] & known[b]))


@of_each_draw
def variogram(
    image: Image | ArrayLike, label: int | str, axis: str = "x", lags: int = 32
) -> np.ndarray:
    """For each lag from 0 to `lags`, half the probability that just one of a pair has `label`.

    Examples:
        >>> mps.stats.variogram([[1, 1, 0]], label=1, lags=2).tolist()
        [0.0, 0.25, 0.5]
    """
    mask, known = indicator(image, label, axis)
    return by_lag(lags, len(mask), lambda a, b: (mask[a] != mask[b], known[a] & known[b])) / 2


@functools.partial(of_each_draw, join=np.concatenate)
def chord_lengths(image: Image | ArrayLike, label: int | str, axis: str = "x") -> np.ndarray:
    """The length of every run of `label`, those cut by an edge or a gap included.

    Examples:
        >>> mps.stats.chord_lengths([[1, 1, 0, 1]], label=1).tolist()
        [2, 1]
    """
    lines = np.moveaxis(indicator(image, label, axis)[0], 0, -1)
    edges = np.diff(lines.astype(np.int8), prepend=0, append=0).ravel()
    return np.flatnonzero(edges < 0) - np.flatnonzero(edges > 0)


def indicator(
    image: Image | ArrayLike, label: int | str, axis: str | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Where the image has `label`, and where it has any; with `axis` first, if one is given."""
    image = as_image(image)
    values, label = image.values, facies.label_of("label", label, image.names)
    if label not in image.categories:
        present = checks.listing(facies.describe(one, image.names) for one in image.categories)
        warn(f"the image has no label {label}; its labels are {present}, so pass one as label=")
    if axis is not None:
        names = ("x", "y", "z")[: values.ndim]
        values = np.moveaxis(values, -1 - names.index(checks.choice("axis", axis, names)), 0)
    return values == label, ~np.isnan(values)


def by_lag(
    lags: int, length: int, pairs: Callable[[slice, slice], tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    """The share of the pairs that hit, given `pairs(heads, tails) -> (hit, counted)`; or NaN."""
    checks.fits_memory(f"lags={lags}", 16 * checks.whole("lags", lags, least=0), "lower lags=")
    fractions = np.full(lags + 1, np.nan)
    for lag in range(min(len(fractions), length)):
        hit, counted = pairs(slice(lag, None), slice(length - lag))
        if total := np.count_nonzero(counted):
            fractions[lag] = np.count_nonzero(hit & counted) / total
    return fractions
