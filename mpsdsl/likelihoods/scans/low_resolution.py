"""A coarse scan: the share of one label in each block of cells."""

from typing import Any

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import size_text
from mpsdsl.core.model.term import CategoryClaim
from mpsdsl.core.model.tracker import Domain
from mpsdsl.likelihoods.data_term import MapTerm
from mpsdsl.likelihoods.measurement import Measurement
from mpsdsl.likelihoods.noise import NoiseModel
from mpsdsl.likelihoods.physics import FixedOperator
from mpsdsl.likelihoods.properties import Properties

from .ternary import check_shares


class LowResolution(MapTerm):
    """The misfit ½ Σ ((share − measurement) / sigma)² over blocks of `factor` cells a side.

    Blocks start at the grid's corner. Where they do not divide the grid, the measurement may
    leave the last cells out, or have a last block that is cut short. A block's share is that among
    its active cells.

    Args:
        measurement: each block's share of `phase`, from 0 to 1 but for noise; NaN if missing.
        phase: the label that is measured.
        sigma: the noise's standard deviation, one for all blocks or an array like `measurement`.
            A frozen SciPy distribution makes it unknown.
        noise: `"student-t"` for noise with heavy tails.
    """

    measurement: np.ndarray
    factor: int = eqx.field(static=True)
    phase: int | str = eqx.field(static=True)
    _by_row = ("measurement",)

    def __init__(
        self,
        measurement: ArrayLike,
        *,
        factor: int,
        phase: int | str = 1,
        sigma: Any = 0.01,
        noise: str = "gaussian",
    ) -> None:
        self.measurement = checks.measurements("measurement", measurement)
        self.factor, self.phase = checks.whole("factor", factor), checks.facies("phase", phase)
        self._noise = NoiseModel.of_cells(self.measurement, sigma, noise)
        check_shares(self.measurement, self._noise.typical.sigma.max())

    def _category_claim(self) -> CategoryClaim:
        return CategoryClaim((self.phase,))

    def _measurement(self, domain: Domain) -> Measurement:
        shape, blocks = domain.grid.shape, self.measurement.shape
        if len(blocks) != len(shape) or any(
            abs(count * self.factor - n) >= self.factor
            for count, n in zip(blocks, shape, strict=True)
        ):
            covered = tuple(count * self.factor for count in blocks)
            raise InputError(
                f"a measurement of shape {blocks} with factor={self.factor} covers "
                f"{size_text(covered)}, but the grid has {size_text(shape)}; mend one of the three"
            )
        phase = domain.label("phase", self.phase)
        properties = Properties.of(
            "value", {k: float(k == phase) for k in domain.categories}, domain
        )
        matrix, data = block_means(self.measurement, self.factor, shape)
        rows = np.ones(len(data), bool)
        if domain.active is not None:
            parts = matrix @ domain.active.ravel()
            matrix = matrix[rows := parts > 0] @ sparse.diags_array(domain.active.ravel() * 1.0)
            matrix = sparse.diags_array(1 / parts[rows]) @ matrix
        noise, physics = self._noise.of_rows(rows), FixedOperator(matrix)
        return Measurement(domain, properties, physics, noise, data[rows], rows=rows)

    def __repr__(self) -> str:
        return f"LowResolution(<{size_text(self.measurement.shape)}>, factor={self.factor})"


def block_of(measurement: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    """For each cell, the number of its block among those that are measured, or −1."""
    known = ~np.isnan(measurement)
    numbers = np.where(known, np.cumsum(known, dtype=np.int32).reshape(known.shape) - 1, -1)
    numbers = np.pad(numbers, (0, 1), constant_values=-1)
    return numbers[np.ix_(*(np.arange(n) // factor for n in shape))].ravel()


def block_means(
    measurement: np.ndarray, factor: int, shape: tuple[int, ...]
) -> tuple[sparse.csr_array, np.ndarray]:
    """The matrix that averages each measured block, and those blocks' measurements."""
    data, blocks = measurement[~np.isnan(measurement)], block_of(measurement, factor, shape)
    rows, starts = blocks[blocks >= 0], np.append(0, np.cumsum(blocks >= 0))
    entries = 1 / np.bincount(rows)[rows], rows, starts
    return sparse.csc_array(entries, shape=(len(data), len(blocks))).tocsr(), data
