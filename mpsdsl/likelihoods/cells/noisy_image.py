"""A noisy measurement of every cell."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mpsdsl.core import checks
from mpsdsl.core.grids.image import check_shape
from mpsdsl.core.loops.primitives import Table
from mpsdsl.core.model.tracker import Domain, LinearData, Tracker
from mpsdsl.likelihoods.data_term import MapTerm
from mpsdsl.likelihoods.measurement import Measurement
from mpsdsl.likelihoods.noise import Noise, NoiseModel
from mpsdsl.likelihoods.physics import FixedOperator
from mpsdsl.likelihoods.properties import Properties, Values, optional_values

from .energies import CellEnergies


class NoisyImage(MapTerm):
    """The misfit ½ Σ ((observed − value[label]) / sigma)² over the cells.

    Args:
        observed: a number for each cell of the grid, or NaN where there is none.
        value: what each label would measure without noise. By default, the label itself.
        sigma: the noise's standard deviation, one for all cells or an array like `observed`.
        noise: `"student-t"` for noise with heavy tails.

    A frozen SciPy distribution in place of a value or of `sigma` makes it unknown.
    """

    observed: np.ndarray
    _noise: NoiseModel
    _value: Values | None
    _by_row = ("observed",)

    def __init__(
        self,
        observed: ArrayLike,
        *,
        value: Mapping[Any, Any] | None = None,
        sigma: Any,
        noise: str = "gaussian",
    ) -> None:
        self.observed = checks.measurements("observed", observed)
        self._noise = NoiseModel.of_cells(self.observed, sigma, noise)
        self._value = optional_values(value)

    def _measurement(self, domain: Domain) -> Measurement:
        check_shape("observed", self.observed, domain.grid)
        properties, known = Properties.of("value", self._value, domain), self._known(domain)
        noise = self._noise.of_rows(rows := known[~np.isnan(self.observed)])
        cells = sparse.eye_array(domain.grid.size, format="csr")[np.flatnonzero(known)]
        physics = FixedOperator(cells) if properties.claims or not noise.fixed else _InCells(cells)
        return Measurement(domain, properties, physics, noise, self.observed[known], rows=rows)

    def _known(self, domain: Domain) -> np.ndarray:
        return ~np.isnan(self.observed) & (True if domain.active is None else domain.active)

    def __repr__(self) -> str:
        return f"NoisyImage(<{len(self._noise.typical.sigma)} cells>)"


class _InCells(FixedOperator):
    """Without unknowns, the misfit is a fixed table for each cell, which the moves can use."""

    def tracker(
        self, domain: Domain, values: np.ndarray, observed: np.ndarray, noise: Noise
    ) -> Tracker:
        seen = domain.parents().ravel()[self.matrix.indices]
        return _NoisyCells(seen, observed, values, noise, domain)


class _NoisyCells(CellEnergies):
    seen: Table  # [datum]: its cell
    observed: Table
    values: Table
    noise: Noise
    has_data: ClassVar[bool] = True

    def __init__(
        self,
        seen: np.ndarray,
        observed: np.ndarray,
        values: np.ndarray,
        noise: Noise,
        domain: Domain,
    ) -> None:
        self.seen, self.observed, self.values, self.noise = seen, observed, values, noise
        cells, index = np.unique(seen, return_inverse=True)
        sums = [np.bincount(index, ((observed - value) / noise.sigma) ** 2 / 2) for value in values]
        super().__init__(cells, np.transpose(sums), domain.size)

    def linear_data(self) -> list[LinearData]:
        rows = np.arange(len(self.seen))
        cells = sparse.csr_array(
            (np.ones(len(rows)), (rows, self.seen)), (len(rows), len(self.row_of))
        )
        return [LinearData(cells, self.values, self.observed, self.noise.covariance())]

    def log_constant(self) -> float:
        return self.noise.log_constant()
