"""Data terms as tables of rows, and the base of those that construct a `Measurement`."""

import abc
import copy
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.model.term import BuiltIn, CategoryClaim
from mpsdsl.core.model.tracker import Domain
from mpsdsl.core.parameters import Numbers, is_distribution

from .heavy_tails import robust_weights
from .measurement import Measurement
from .noise import NoiseModel
from .properties import claim_of

# From an image's codes on the grid, and the term's own unknowns by name, to a number for each row.
Predictor = Callable[[np.ndarray, Mapping[str, Any]], np.ndarray]


class Rows(BuiltIn):
    """A term with a row for each datum. The rows of a map are its entries that are not NaN.

    Only `term[rows]` is public. The library also asks for `_groups`, whose length is the number of
    rows, and for `_observed` and `_predictor`, which give one number a row. For wells those are
    labels. For probabilities they are that of the first label given, and whether a draw has it.
    """

    # Without this, NumPy and `list` would take a term for a sequence of its rows.
    __iter__ = None

    def __getitem__(self, rows: Any) -> Self:
        """The same term with only these rows: indices, a slice or a mask."""
        count = len(self._groups())
        try:
            chosen = np.atleast_1d(np.arange(count)[rows])
        except (IndexError, TypeError, ValueError) as error:
            raise InputError(
                f"rows must be indices, a slice or a mask for the {count} rows of {self!r}: {error}"
            ) from None
        if chosen.ndim != 1 or not chosen.size:
            raise InputError(f"rows must be a flat choice of at least one row of {self!r}")
        if len(np.unique(chosen)) < len(chosen):
            raise InputError("rows names a row twice, which would count its datum twice")
        return self._subset(chosen)

    @abc.abstractmethod
    def _subset(self, rows: np.ndarray) -> Self:
        """With these distinct rows, in this order. A map keeps its shape, with NaN elsewhere."""

    @abc.abstractmethod
    def _groups(self) -> np.ndarray:
        """An integer for each row. Rows that give each other away, as a well's do, share one."""

    @abc.abstractmethod
    def _observed(self, domain: Domain) -> np.ndarray:
        """Each row's datum. It is NaN for a well that allows several labels."""

    @abc.abstractmethod
    def _predictor(self, domain: Domain, fitted: np.ndarray | None = None) -> Predictor:
        """What predicts every row for a draw, with NaN for rows outside the active cells.

        Unknowns that are not named take their medians. Errors that many rows share, such as a
        sensor's delay, are estimated from the rows with the indices `fitted`, if those are given.
        """

    def _as_measured(self, data: np.ndarray) -> np.ndarray:
        """Observed or predicted data on the scale on which the noise adds to them."""
        return data

    def _replaced(self, **fields: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(fields)
        return changed


def groups_of(keys: np.ndarray) -> np.ndarray:
    """A number for each distinct row of `keys`."""
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def groups_of_pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A number for each pair of points, in either order: by reciprocity they give one datum."""
    return groups_of(np.sort(groups_of(np.r_[first, second]).reshape(2, -1), axis=0).T)


def only_entries(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """With NaN for all but these `rows` of the entries that are not NaN."""
    kept, some = np.flatnonzero(~np.isnan(array))[rows], np.full(array.shape, np.nan)
    some.flat[kept] = array.flat[kept]
    return some


class DataTerm(Rows):
    """A kind of data has a `_noise`, and constructs a `Measurement`."""

    _noise: NoiseModel
    # The fields that have a row for each datum. The last holds the data themselves.
    _by_row: ClassVar[tuple[str, ...]] = ()
    # The field that holds the facies' values.
    _valued: ClassVar[str] = "_value"
    _vertical: ClassVar[str] = ""

    @abc.abstractmethod
    def _measurement(self, domain: Domain) -> Measurement:
        """Check the term against the domain, and describe it there."""

    def _category_claim(self) -> CategoryClaim:
        return claim_of(getattr(self, self._valued))._replace(vertical=self._vertical)

    def _observed(self, domain: Domain) -> np.ndarray:
        return getattr(self, self._by_row[-1])

    def _subset(self, rows: np.ndarray) -> Self:
        arrays = {name: getattr(self, name)[rows] for name in self._by_row}
        return self._replaced(**arrays, _noise=self._noise.of_rows(rows))

    def _groups(self) -> np.ndarray:
        return np.arange(len(self._noise.typical.sigma))

    def _predictor(self, domain: Domain, fitted: np.ndarray | None = None) -> Predictor:
        term = self._measurement(domain)

        def predict(codes: np.ndarray, numbers: Numbers) -> np.ndarray:
            data = np.full(len(self._noise.typical.sigma), np.nan)
            data[term.rows] = predicted(term, fitted, codes, numbers)
            return data

        return predict


class MapTerm(DataTerm):
    """Its data are one array, whose rows are the entries that are not NaN."""

    def _observed(self, domain: Domain) -> np.ndarray:
        data = super()._observed(domain)
        return data[~np.isnan(data)]

    def _subset(self, rows: np.ndarray) -> Self:
        arrays = {name: only_entries(getattr(self, name), rows) for name in self._by_row}
        return self._replaced(**arrays, _noise=self._noise.of_rows(np.sort(rows)))


class RelativeTerm(DataTerm):
    """Data with a relative error, whose measurement holds their natural logs."""

    def _as_measured(self, data: np.ndarray) -> np.ndarray:
        return np.log(data)

    def _predictor(self, domain: Domain, fitted: np.ndarray | None = None) -> Predictor:
        logs = super()._predictor(domain, fitted)
        return lambda *draw: np.exp(logs(*draw))


def relative_noise(count: int, error: Any, kind: str) -> NoiseModel:
    if not is_distribution(error) and np.min(checks.vector("error", error)) <= 0:
        raise InputError("error must be above zero: a fraction, such as 0.02 for 2%")
    return NoiseModel(count, error, None, kind)


def predicted(
    term: Measurement, fitted: np.ndarray | None, codes: np.ndarray, numbers: Numbers
) -> np.ndarray:
    """With the noise's components, as the residuals of the `fitted` rows suggest them."""
    term = term.at(term.normal_of(numbers))
    data, numbers = term.predict(codes), term.numbers
    if fitted is None or not term.noise.components:
        return data
    noise, residuals = term.noise.of_rows(fitted), term.observed[fitted] - data[fitted]
    weights = robust_weights(noise, residuals, numbers)
    return data + term.noise.basis(numbers) @ noise.coefficients(residuals, numbers, weights)
