"""Transforms of patterns. Each takes indicators `[..., cell]` and gives features `[..., n]`."""

import functools
import itertools
import math

import numpy as np

from .database import Frame


def chamfer(indicators: np.ndarray, frame: Frame) -> np.ndarray:
    """Each cell's distance to the object, in cells, by the chamfer 3-4 (in 3D, 3-4-5) algorithm.

    Where there is no object, it is the template's diagonal.
    """
    shape, far = frame.mask.shape, 30_000
    objects = frame.pictures(indicators, False).reshape(-1, *shape)
    # With the patterns along the last axis, one step of a sweep serves them all.
    thirds = np.full((*(n + 2 for n in shape), len(objects)), far, np.int16)
    inside = thirds[(slice(1, -1),) * len(shape)]
    inside[np.moveaxis(objects, 0, -1)] = 0
    steps = list(itertools.product((-1, 0, 1), repeat=len(shape)))
    earlier = [(step, 2 + sum(map(abs, step))) for step in steps[: len(steps) // 2]]
    for view in (thirds, thirds[(slice(None, None, -1),) * len(shape)]):
        for cell in itertools.product(*(range(1, n + 1) for n in shape)):
            for step, length in earlier:
                neighbour = tuple(c + s for c, s in zip(cell, step, strict=True))
                np.minimum(view[cell], view[neighbour] + length, out=view[cell])
    found = inside[frame.mask].T.reshape(indicators.shape)
    return np.where(found < far, found / 3, diagonal(frame))


def proximity(indicators: np.ndarray, frame: Frame) -> np.ndarray:
    """The distance transform, normalised and inverted: 1 on the object, 0 farthest from it."""
    distances = chamfer(indicators, frame)
    return 1 - distances / np.maximum(distances.max(axis=-1, keepdims=True), 1)


def exact_distances(indicators: np.ndarray, frame: Frame) -> np.ndarray:
    """As `chamfer`, but Euclidean."""
    from scipy import ndimage

    objects = frame.pictures(indicators, False).reshape(-1, *frame.mask.shape)
    if not objects.any():
        return np.full(indicators.shape, diagonal(frame))
    # Stacked this far apart, no pattern sees the object of another.
    spacing = [diagonal(frame) + 1] + [1] * frame.mask.ndim
    distances = ndimage.distance_transform_edt(~objects, sampling=spacing)
    return np.minimum(distances[:, frame.mask], diagonal(frame)).reshape(indicators.shape)


def diagonal(frame: Frame) -> float:
    return max(1.0, float(np.linalg.norm(np.array(frame.mask.shape) - 1)))


def radon(indicators: np.ndarray, frame: Frame) -> np.ndarray:
    return indicators @ _radon_matrix(frame.mask.shape)[frame.mask]


def hough(indicators: np.ndarray, frame: Frame) -> np.ndarray:
    return indicators @ _hough_matrix(frame.mask.shape)[frame.mask]


def filter_scores(indicators: np.ndarray, frame: Frame) -> np.ndarray:
    """FilterSim's mean, gradient and curvature along each axis, each scaled to a range of 1."""
    half = (np.array(frame.mask.shape) - 1) / 2
    along = (np.argwhere(frame.mask) - half) / np.maximum(half, 0.5)
    filters = np.hstack([1 - np.abs(along), along, 2 * np.abs(along) - 1])
    return indicators @ (filters / np.maximum(np.abs(filters).sum(axis=0), 1))


def angles(shape: tuple[int, ...]) -> np.ndarray:
    """Enough directions, in degrees, to tell all patterns of this shape apart."""
    return np.linspace(0, 180, 2 * max(shape), endpoint=False)


def single_cells(shape: tuple[int, ...]) -> np.ndarray:
    """The pictures that have one cell set. A linear transform is known by what it does to them."""
    return np.eye(math.prod(shape)).reshape(-1, *shape)


@functools.cache
def _radon_matrix(shape: tuple[int, ...]) -> np.ndarray:
    from skimage import transform

    rows = [transform.radon(cell, angles(shape), circle=False) for cell in single_cells(shape)]
    return np.reshape(rows, (*shape, -1))


@functools.cache
def _hough_matrix(shape: tuple[int, ...]) -> np.ndarray:
    from skimage import transform

    theta = np.radians(angles(shape) - 90)
    rows = [transform.hough_line(cell, theta)[0] for cell in single_cells(shape)]
    return np.reshape(rows, (*shape, -1)).astype(float)
