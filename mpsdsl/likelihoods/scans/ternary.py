"""Binary images in coarse cells, each of which is all phase, has none of it, or is grey."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mpsdsl.core.errors import InputError

REST, PHASE, GREY = 0, 1, 2
# Each image is coarsened from several corners, until there are this many cells to learn from.
_ENOUGH_CELLS, _MOST_CORNERS = 200_000, 4
# In a section, a square this many times as wide as a cube meets walls as often. It is the ratio of
# their mean widths.
_SQUARE_FOR_CUBE = 1.5


class Coarse(NamedTuple):
    """A training image in cells of some size."""

    states: np.ndarray  # REST, PHASE or GREY; NaN where it has a gap
    shares: np.ndarray  # of the phase
    training_weights: np.ndarray


def block_mean(values: np.ndarray, size: int) -> np.ndarray:
    """Cells beyond the last whole block are left out."""
    for axis, n in enumerate(values.shape):
        whole = np.moveaxis(values, axis, 0)[: n - n % size]
        values = np.moveaxis(whole.reshape(n // size, size, *whole.shape[1:]).mean(axis=1), 0, axis)
    return values


def coarsen(
    images: Sequence[np.ndarray], training_weights: Sequence[np.ndarray], size: int, as_cubes: bool
) -> list[Coarse]:
    """In cells of `size`. With `as_cubes`, 2D images stand for sections of a coarse volume."""
    ndim, cells = images[0].ndim, sum(image.size for image in images) / size ** images[0].ndim
    corners = min(int(np.ceil((_ENOUGH_CELLS / cells) ** (1 / ndim))), size, _MOST_CORNERS)
    coarse = []
    for number, (image, weights) in enumerate(zip(images, training_weights, strict=True)):
        low = high = image
        if as_cubes and size > 1:
            low, high = _widened(image, (_SQUARE_FOR_CUBE - 1) * (size - 1), number)
        for corner in itertools.product(np.arange(corners) * size // corners, repeat=ndim):
            part = tuple(slice(start, None) for start in corner)
            shares = block_mean(image[part], size)
            least = shares if low is image else block_mean(low[part], size)
            most = shares if high is image else block_mean(high[part], size)
            states = np.where(most == 0, REST, np.where(least == 1, PHASE, GREY))
            states = np.where(np.isnan(shares), np.nan, states)
            coarse.append(Coarse(states, shares, block_mean(weights[part], size)))
    return coarse


def _widened(image: np.ndarray, cells: float, number: int) -> tuple[np.ndarray, np.ndarray]:
    """The minimum and the maximum over a box that is `cells` wider than one cell.

    A fraction of a cell is rounded up along one axis, which alternates with the image's `number`.
    """
    sides = 1 + np.floor(cells + np.array([0.25, 0.75])[:: (-1) ** number]).astype(int)
    known = np.nan_to_num(image)
    return ndimage.minimum_filter(known, sides), ndimage.maximum_filter(known, sides)


def check_shares(measurement: np.ndarray, sigma: float) -> None:
    low, high = np.nanmin(measurement), np.nanmax(measurement)
    slack = 0.5 + 4 * min(sigma, 0.25)
    if low < -slack or high > 1 + slack:
        likely = "percent by 100" if high <= 100 + 20 * slack else "grey values by 255 or 65535"
        raise InputError(
            f"measurement runs from {low:.3g} to {high:.3g}, but must be shares between 0 and 1; "
            f"divide {likely}, and check that high values mean more of the phase"
        )
