"""The forward operators: from a property of each cell to the data that it would give."""

import abc
import math
from typing import ClassVar

import numpy as np
from scipy import ndimage, sparse

# For a regression, fields are smoothed until they have about this many degrees of freedom an image.
_BLOCKS_AN_IMAGE = 0.5


class Physics(abc.ABC):
    """A `field` is a property of each cell of the grid, flat, such as the slowness."""

    # Rough nanoseconds for one prediction.
    cost: float = 2e5
    linear: ClassVar[bool] = False

    @abc.abstractmethod
    def matrix(self, field: np.ndarray) -> sparse.csr_array:
        """`[datum, cell]`. It gives the data for this field, and nearly so for similar ones."""

    def predict(self, fields: np.ndarray) -> np.ndarray:
        """`[field, datum]`."""
        return np.array([self.matrix(field) @ field for field in fields])


class FixedMatrix(Physics):
    linear = True

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix

    def matrix(self, field: np.ndarray) -> sparse.csr_array:
        return self._matrix


def regression(
    fields: np.ndarray, predicted: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A linear stand-in for physics that gave `predicted[field, datum]` for these `fields`.

    It is a ridge regression on smoothed fields. Returns the matrix, the constant, and the errors
    `[field, datum]` of predicting each field from the others, by which the ridge is chosen too.
    """
    shape = fields.shape[1:]
    cells_a_block = max(math.prod(shape) / (_BLOCKS_AN_IMAGE * len(fields)), 1)
    width = [0] + [cells_a_block ** (1 / len(shape)) / 2] * len(shape)
    smooth = ndimage.gaussian_filter(fields - fields.mean(axis=0), width, mode="constant")
    smooth, centred = smooth.reshape(len(fields), -1), predicted - predicted.mean(axis=0)
    sizes, directions = np.linalg.eigh(smooth @ smooth.T)
    sizes, trials = sizes.clip(0), []
    for ridge in (sizes.mean() + 1e-12) * np.geomspace(1e-3, 1e3, 13):
        dual = directions @ (directions.T @ centred / (sizes + ridge)[:, None])
        leverage = directions**2 @ (sizes / (sizes + ridge)) + 1 / len(fields)
        trials.append((ridge * dual / (1 - leverage).clip(1e-9)[:, None], dual))
    errors, dual = min(trials, key=lambda trial: np.log(trial[0].var(axis=0) + 1e-300).sum())
    rows = ndimage.gaussian_filter((dual.T @ smooth).reshape(-1, *shape), width, mode="constant")
    matrix = rows.reshape(len(rows), -1)
    return matrix, predicted.mean(axis=0) - matrix @ fields.mean(axis=0).ravel(), errors
