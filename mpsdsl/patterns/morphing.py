"""Morphing: one pattern from a weighted mean of the Radon transforms of several."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import GAP, Image, decode, encode
from mpsdsl.patterns.space.transforms import angles, single_cells

# Up to this many cells, the transform and its inverse are applied as one matrix.
_MOST_TABULATED = 400


def morph(patterns: ArrayLike, weights: ArrayLike) -> np.ndarray:
    """A pattern between the given ones. 2D only.

    The weighted mean of their Radon transforms is inverted by filtered back-projection, and cut
    so that each label has the weighted mean of its numbers of cells. A weight of 1 returns that
    pattern.

    A cell takes only a label that one of the patterns has there. A single cell may come loose on
    the way from one to another.

    Args:
        patterns: labels `[pattern, y, x]`. A cell that is NaN in any is NaN in the result.
        weights: one for each pattern, zero or more; or rows of them, for as many results.

    Examples:
        >>> int(mps.patterns.morph([np.tri(6), np.tri(6, k=-2)], [0.4, 0.6]).sum())
        14
    """
    values, fractions = checks.floats("patterns", patterns), checks.finite("weights", weights)
    if values.ndim != 3:
        raise InputError(
            f"morphing is 2D only: patterns must be [pattern, y, x]; got shape {values.shape}"
        )
    if fractions.ndim not in (1, 2) or fractions.shape[-1] != len(values) or not fractions.size:
        raise InputError(
            f"weights has shape {fractions.shape}; give one for each of the {len(values)} patterns"
        )
    if np.any(fractions < 0) or np.any(fractions.sum(axis=-1) == 0):
        raise InputError(f"weights must be zero or more, and not all zero; got {weights!r:.60}")
    categories, mask = Image(values).categories, ~np.isnan(values).any(axis=0)
    rows = np.atleast_2d(fractions / fractions.sum(axis=-1, keepdims=True))
    parents = encode(values[:, mask], categories)
    codes = np.full((len(rows), *mask.shape), GAP, np.uint8)
    codes[:, mask] = blend(parents[None], rows, mask, len(categories))
    return decode(codes, categories).reshape(*fractions.shape[:-1], *mask.shape)


def blend(parents: np.ndarray, weights: np.ndarray, mask: np.ndarray, count: int) -> np.ndarray:
    """Codes `[child, cell]`, from `parents[child, parent, cell]` and weights that sum to 1."""
    indicators = parents[..., None, :] == np.arange(count)[:, None]
    means = np.sum(weights[:, :, None, None] * indicators, axis=1)
    # Both transforms are linear, so the mean may be taken first.
    fields = _there_and_back(means, mask)
    # Back-projection rings. A cell never takes a category that none of its parents has there.
    fields -= 10 * (means == 0)
    return _cut(fields, _whole_numbers(means.sum(axis=2)))


def _there_and_back(rows: np.ndarray, mask: np.ndarray) -> np.ndarray:
    if mask.size <= _MOST_TABULATED:
        return rows @ _round_trip_matrix(mask.shape)[mask][:, mask]
    pictures = np.zeros((rows[..., 0].size, *mask.shape))
    pictures[:, mask] = rows.reshape(len(pictures), -1)
    return np.reshape([_round_trip(picture)[mask] for picture in pictures], rows.shape)


@functools.cache
def _round_trip_matrix(shape: tuple[int, ...]) -> np.ndarray:
    return np.reshape([_round_trip(cell) for cell in single_cells(shape)], (*shape, *shape))


def _round_trip(picture: np.ndarray) -> np.ndarray:
    from skimage import transform

    theta, side = angles(picture.shape), max(picture.shape)
    sinogram = transform.radon(picture, theta, circle=False)
    # The bare ramp filter rings, and leaves teeth along a straight boundary.
    square = transform.iradon(sinogram, theta, output_size=side, circle=False, filter_name="cosine")
    return square[tuple(slice(side // 2 - n // 2, side // 2 - n // 2 + n) for n in picture.shape)]


def _whole_numbers(amounts: np.ndarray) -> np.ndarray:
    """Each row rounded so that it keeps its sum: the largest fractions go up."""
    floors = np.floor(amounts + 1e-9)
    spare = np.round(np.sum(amounts - floors, axis=1, keepdims=True))
    return floors + (_ranks(amounts - floors) < spare)


def _cut(fields: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Give each category its amount of cells: those where its field most exceeds the others'."""
    children, count, cells = fields.shape
    codes = np.full((children, cells), count - 1, np.uint8)
    for code in range(count - 1):
        lead = fields[:, code] - fields[:, code + 1 :].max(axis=1)
        lead[codes < code] = -np.inf
        codes[_ranks(lead) < amounts[:, code, None]] = code
    return codes


def _ranks(rows: np.ndarray) -> np.ndarray:
    """0 for the largest of each row. Rounding error does not decide ties."""
    return np.argsort(np.argsort(-rows.round(9), axis=1, kind="stable"), axis=1)
