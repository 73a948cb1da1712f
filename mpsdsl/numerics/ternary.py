"""What training images look like from afar: cells of the phase, of the rest, or grey for both."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

REST, PHASE, GREY = 0, 1, 2
# Each image is coarsened from several corners, until there are this many cells to learn from.
_ENOUGH_CELLS, _MOST_CORNERS = 200_000, 4
_MOST_CELLS = 3_000_000
# A cube meets a boundary as often as a square does whose side is this much longer: their mean
# widths are in that ratio.
_CUBE_TO_SQUARE = 1.5


class Coarse(NamedTuple):
    """A training image in cells of some size."""

    states: np.ndarray  # REST, PHASE or GREY; NaN where it has a gap
    shares: np.ndarray  # of the phase
    emphasis: np.ndarray


def block_mean(values: np.ndarray, size: int) -> np.ndarray:
    """Cells beyond the last whole block are left out."""
    for axis, n in enumerate(values.shape):
        whole = np.moveaxis(values, axis, 0)[: n - n % size]
        values = np.moveaxis(whole.reshape(n // size, size, *whole.shape[1:]).mean(axis=1), 0, axis)
    return values


def affordable(images: list[np.ndarray], factor: int) -> list[np.ndarray]:
    """Of very large images, the middle parts. They hold enough to learn from."""
    ratio = (_MOST_CELLS / sum(image.size for image in images)) ** (1 / images[0].ndim)

    def middle(n: int) -> slice:
        length = min(n, max(int(ratio * n), 6 * factor))
        return slice((n - length) // 2, (n + length) // 2)

    return [image[tuple(map(middle, image.shape))] for image in images]


def coarsen(
    images: Sequence[np.ndarray], emphasis: Sequence[np.ndarray], size: int, as_cubes: bool
) -> list[Coarse]:
    """In cells of `size`. With `as_cubes`, 2D images stand for sections of a coarse volume."""
    ndim, cells = images[0].ndim, sum(image.size for image in images) / size ** images[0].ndim
    corners = min(int(np.ceil((_ENOUGH_CELLS / cells) ** (1 / ndim))), size, _MOST_CORNERS)
    coarse = []
    for number, (image, weights) in enumerate(zip(images, emphasis, strict=True)):
        low = high = image
        if as_cubes and size > 1:
            # Whole cells only, so a fraction of a cell is added to that share of the images.
            low, high = _widened(image, (_CUBE_TO_SQUARE - 1) * (size - 1), number)
        for corner in itertools.product(np.arange(corners) * size // corners, repeat=ndim):
            part = tuple(slice(start, None) for start in corner)
            shares = block_mean(image[part], size)
            least, most = (
                (shares, shares)
                if low is image
                else (block_mean(x[part], size) for x in (low, high))
            )
            states = np.where(most == 0, REST, np.where(least == 1, PHASE, GREY))
            states = np.where(np.isnan(shares), np.nan, states)
            coarse.append(Coarse(states, shares, block_mean(weights[part], size)))
    return coarse


def _widened(image: np.ndarray, cells: float, number: int) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most within `cells` more along each axis."""
    sides = 1 + np.floor(cells + np.array([0.25, 0.75])[:: (-1) ** number]).astype(int)
    known = np.nan_to_num(image)
    return ndimage.minimum_filter(known, sides), ndimage.maximum_filter(known, sides)
