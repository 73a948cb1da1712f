"""From a property of each cell to the data that it would give, and linear stand-ins for that."""

import abc
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from mpsdsl.core.model.data_model import Linearisation
from mpsdsl.core.model.meter import Meter
from mpsdsl.core.model.operators import Matrix, Operator
from mpsdsl.core.model.tracker import Domain, Tracker

from .noise import Noise, error_covariance

# Tangents are averaged over one in this many of the fields.
_AVERAGED = 4


class Physics(abc.ABC):
    """A `field` is a property of each cell of the grid, flat, such as the slowness."""

    # Rough nanoseconds for one prediction.
    cost: float = 2e5
    # Whether `linearise` is exact, and whether it can follow a single field.
    linear: ClassVar[bool] = False
    relinearises: ClassVar[bool] = False
    # How many fields `linearise` needs, and how many of those should be draws from the prior.
    pilots_needed: ClassVar[int] = 64
    prior_draws_needed: ClassVar[int] = 0
    # The most entries of a sparse operator whose pattern changes with the field.
    most_entries: int | None = None
    # What counts the calls of a simulator.
    meter: Meter | None = None

    @abc.abstractmethod
    def predict(self, field: np.ndarray) -> np.ndarray:
        """The data, with NaN if the field has none."""

    def predict_all(self, fields: np.ndarray) -> np.ndarray:
        """`[field, datum]`."""
        return np.array([self.predict(field) for field in fields])

    @abc.abstractmethod
    def linearise(self, fields: np.ndarray) -> Linearisation:
        """The stand-in for fields like `fields[field, cell]`."""

    def by_code(self, values: np.ndarray, codes: np.ndarray) -> Linearisation:
        """The data of one image as a linear function of its facies' values, near `values`."""
        step = 1e-4 * (np.ptp(values) or np.abs(values).max() or 1)
        nearby = values + step * np.eye(len(values) + 1, len(values), -1)
        here, *there = self.predict_all(nearby[:, codes])
        slopes = np.transpose(there - here) / step
        return Linearisation(Matrix(slopes), here - slopes @ values)

    def tracker(
        self, domain: Domain, values: np.ndarray, observed: np.ndarray, noise: Noise
    ) -> Tracker | None:
        """What the compiled loop runs until the term is linearised. By default a tangent."""
        return None


class FixedOperator(Physics):
    linear = True

    def __init__(self, operator: Operator | sparse.csr_array) -> None:
        self.operator = operator if isinstance(operator, Operator) else Matrix(operator)

    def predict(self, field: np.ndarray) -> np.ndarray:
        return self.operator.apply(field)

    def linearise(self, fields: np.ndarray) -> Linearisation:
        return Linearisation(self.operator)

    def by_code(self, values: np.ndarray, codes: np.ndarray) -> Linearisation:
        return summed_by_code(self.operator, codes, len(values))


class Rays(Physics):
    """Data that are sums along paths, which the field itself decides."""

    relinearises = True

    @abc.abstractmethod
    def lengths(self, field: np.ndarray) -> sparse.csr_array:
        """`[datum, cell]`. It gives the data for this field, and nearly so for similar ones."""

    def linearise(self, fields: np.ndarray) -> Linearisation:
        if len(fields) == 1:
            return Linearisation(Matrix(self.lengths(fields[0])))
        operator = mean_of([self.lengths(field) for field in some_of(fields)])
        return with_errors(operator, self.predict_all(fields) - operator.apply(fields))

    def by_code(self, values: np.ndarray, codes: np.ndarray) -> Linearisation:
        # A small change of the values hardly moves a first arrival's ray (Fermat's principle).
        return summed_by_code(Matrix(self.lengths(values[codes])), codes, len(values))


def summed_by_code(operator: Operator, codes: np.ndarray, count: int) -> Linearisation:
    return Linearisation(Matrix(operator.apply(1.0 * (codes == np.arange(count)[:, None])).T))


def some_of(fields: np.ndarray) -> np.ndarray:
    return fields[::_AVERAGED]


def mean_of(matrices: Any, factor: float = 1.0) -> Matrix:
    return Matrix(sum(matrices[1:], matrices[0]) * (factor / len(matrices)))


def with_errors(operator: Operator, left_out: np.ndarray) -> Linearisation:
    """With the mean and the covariance of what it has `left_out[field, datum]`, where known."""
    left_out = left_out[np.isfinite(left_out).all(axis=1)]
    covariance = error_covariance(left_out) if len(left_out) > 1 else None
    return Linearisation(operator, left_out.sum(axis=0) / max(len(left_out), 1), covariance)
