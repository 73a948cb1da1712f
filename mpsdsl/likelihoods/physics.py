"""From a property of each cell to the data that it would give, and linear stand-ins for that."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import ndimage, sparse

from mpsdsl.core.model.meter import Meter, Simulator
from mpsdsl.core.model.tracker import Domain, Tracker

from .linear_tracker import Columns, columns_on, track_linear
from .noise import Noise, error_covariance

# Tangents are averaged over one in this many of the fields.
AVERAGED = 4


class Linearisation(NamedTuple):
    """`physics(field) ≈ matrix @ scaled(field) + constant`, with an error's `covariance`."""

    matrix: Any  # [datum, cell], dense or sparse
    constant: np.ndarray | float = 0.0
    covariance: np.ndarray | None = None
    # A function of each cell's property, in which the physics is more nearly linear.
    scaled: Callable[[np.ndarray], np.ndarray] = np.asarray


class Physics(abc.ABC):
    """A `field` is a property of each cell of the grid, flat, such as the slowness."""

    # Rough nanoseconds for one prediction.
    cost: float = 2e5
    # Whether its `tracker` is exact and linear. If not, it defines `linearise`.
    linear: ClassVar[bool] = False
    # Whether `linearise` can follow a single field.
    relinearises: ClassVar[bool] = False
    # How many fields `linearise` needs, and how many of those should be draws from the prior.
    pilots_needed: ClassVar[int] = 64
    prior_draws_needed: ClassVar[int] = 0
    # The most entries of a sparse matrix whose pattern changes with the field.
    most_entries: int | None = None
    # What counts the calls of a simulator.
    meter: Meter | None = None

    @abc.abstractmethod
    def predict_all(self, fields: np.ndarray) -> np.ndarray:
        """`[field, datum]`, with NaN for a field that has no data."""

    def predict(self, field: np.ndarray) -> np.ndarray:
        return self.predict_all(field[None])[0]

    def linearise(self, fields: np.ndarray) -> Linearisation:
        """The stand-in for fields like `fields[field, cell]`."""
        raise NotImplementedError

    def tangent(self, field: np.ndarray) -> Any:
        """`[datum, cell]`: the exact slopes at one field, dense or sparse."""
        raise NotImplementedError

    def by_code(self, values: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The data of one image, and `[datum, code]` their slopes in the facies' `values`."""
        if self.linear:
            slopes = self.predict_all(1.0 * (codes == np.arange(len(values))[:, None])).T
            return slopes @ values, slopes
        step = 1e-4 * (np.ptp(values) or np.abs(values).max() or 1)
        nearby = values + step * np.eye(len(values) + 1, len(values), -1)
        here, *there = self.predict_all(nearby[:, codes])
        return here, np.transpose(there - here) / step

    def tracker(
        self, domain: Domain, values: np.ndarray, observed: np.ndarray, noise: Noise
    ) -> Tracker | None:
        """What the compiled loop runs until the term is linearised. By default a tangent."""
        return None


class FixedOperator(Physics):
    """Data that are a sparse `matrix[datum, cell]` times the field."""

    linear = True
    _columns: Columns | None = None

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix = matrix

    def predict_all(self, fields: np.ndarray) -> np.ndarray:
        return np.array([self.matrix @ field for field in fields])

    def tangent(self, field: np.ndarray) -> sparse.csr_array:
        return self.matrix

    def tracker(
        self, domain: Domain, values: np.ndarray, observed: np.ndarray, noise: Noise
    ) -> Tracker:
        self._columns = self._columns or columns_on(self.matrix, domain)
        return track_linear(self._columns, values, observed, noise)


def mean_of(matrices: Any) -> Any:
    return sum(matrices[1:], matrices[0]) * (1 / len(matrices))


def with_errors(matrix: Any, left_out: np.ndarray) -> Linearisation:
    """With the mean and the covariance of what it has `left_out[field, datum]`, where known."""
    left_out = left_out[np.isfinite(left_out).all(axis=1)]
    covariance = error_covariance(left_out) if len(left_out) > 1 else None
    return Linearisation(matrix, left_out.sum(axis=0) / max(len(left_out), 1), covariance)


class Simulated(Physics):
    """A function whose calls are costly and counted.

    It is for fields of this `shape`, and data whose noise is about `sigma[datum]`.
    """

    meter: Meter

    def __init__(self, simulator: Simulator, shape: tuple[int, ...], sigma: np.ndarray) -> None:
        self.simulator, self.shape, self.sigma, self.meter = simulator, shape, sigma, Meter()

    def predict_all(self, fields: np.ndarray) -> np.ndarray:
        return np.array(self.meter.data(self.simulator, fields))


def smoothed(
    fields: np.ndarray, shape: tuple[int, ...], width: float, edge: str = "constant"
) -> np.ndarray:
    """Flat fields under a Gaussian filter of this `width` in cells."""
    widths = [0, *[width] * len(shape)]
    blurred = ndimage.gaussian_filter(fields.reshape(-1, *shape), widths, mode=edge)
    return blurred.reshape(fields.shape)


def blotches(shape: tuple[int, ...], values: np.ndarray, count: int) -> np.ndarray:
    """`[field, cell]`: fixed fields with a few bodies of each of `values`, to try physics on."""
    noise = np.random.default_rng(0).normal(size=(count, np.prod(shape)))
    ranks = smoothed(noise, shape, max(shape) / 30, "reflect").argsort().argsort()
    return np.sort(values)[ranks * len(values) // ranks.shape[1]]
