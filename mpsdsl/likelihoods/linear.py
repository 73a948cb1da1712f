"""Data that are linear in a physical property of the cells."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.model.tracker import Domain

from .data_term import DataTerm
from .measurement import Measurement
from .noise import NoiseModel
from .physics import FixedOperator
from .properties import Properties, Values, optional_values


class Linear(DataTerm):
    """The misfit ½ rᵀ C⁻¹ r, where `r = matrix @ value[image].ravel() − data`.

    With `sigma`, a step touches only the data that see a changed cell. With `covariance`, it takes
    time in proportion to the number of data, and the inverse is stored in full.

    Args:
        matrix: dense or SciPy sparse, one row a datum and one column a cell, x fastest. A dense
            one may also have the shape `(data, *grid.shape)`.
        data: the observations.
        value: the property of each label, as `{label: value}`. By default, the label itself.
        sigma: the noise's standard deviation, one for all data or one each.
        covariance: the noise's full covariance C, in place of `sigma`.
        noise: `"student-t"` for noise with heavy tails, which wild data then hardly affect.

    A frozen SciPy distribution in place of a value or of `sigma` makes it unknown. Terms that
    get the same `value=` object share its unknowns.
    """

    _matrix: Any
    _data: np.ndarray
    _value: Values | None
    _cell_shape: tuple[int, ...] = eqx.field(static=True)
    _by_row = "_matrix", "_data"

    def __init__(
        self,
        matrix: Any,
        data: ArrayLike,
        *,
        value: Mapping[Any, Any] | None = None,
        sigma: Any = None,
        covariance: ArrayLike | None = None,
        noise: str = "gaussian",
    ) -> None:
        self._data = checks.vector("data", data)
        matrix = matrix if sparse.issparse(matrix) else checks.finite("matrix", matrix)
        if matrix.ndim < 2 or matrix.shape[0] != len(self._data):
            raise InputError(
                f"matrix must have one row for each of the {len(self._data)} data; "
                f"got shape {matrix.shape}"
            )
        self._cell_shape = tuple(matrix.shape[1:])
        self._matrix = sparse.csr_array(matrix.reshape(len(self._data), -1), dtype=float, copy=True)
        if not np.isfinite(self._matrix.data).all():
            raise InputError("matrix holds NaN or infinite entries; mend them")
        self._noise = NoiseModel(len(self._data), sigma, covariance, noise)
        self._value = optional_values(value)

    def _measurement(self, domain: Domain) -> Measurement:
        grid = domain.grid
        if self._cell_shape not in ((grid.size,), grid.shape):
            raise InputError(
                f"matrix must have one column for each of the {grid.size} cells of the grid, whose "
                f"shape is {grid.shape}; its rows have shape {self._cell_shape}"
            )
        if domain.active is not None:
            seeing = np.flatnonzero(abs(self._matrix) @ ~domain.active.ravel())
            if seeing.size:
                raise InputError(
                    f"matrix gives weight to inactive cells in row {checks.listing(seeing)}; "
                    "subtract their part from the data, and set their columns to zero"
                )
        properties = Properties.of("value", self._value, domain)
        return Measurement(domain, properties, FixedOperator(self._matrix), self._noise, self._data)

    def __repr__(self) -> str:
        return f"Linear(<{len(self._data)} data>)"
