"""What `reconstruct` returns."""

import dataclasses

import numpy as np

from .ensemble import Ensemble


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class MeasurementModel:
    """How, at one scale, a block's measurement M relates to its shares of grey and of the phase.

    Attributes:
        grey, phase, measured: G, W and M of some blocks of the training images.
        slope, variance: the linear model, M − W = slope · G, and the variance about it.
        density: the non-parametric model: the probability `[grey cells in the block, residual]`
            of each of `residuals` M − W. None at the scales that use the linear model.
    """

    grey: np.ndarray
    phase: np.ndarray
    measured: np.ndarray
    slope: float
    variance: float
    residuals: np.ndarray
    density: np.ndarray | None

    def __repr__(self) -> str:
        kind = "linear" if self.density is None else "non-parametric"
        return f"MeasurementModel({kind}, slope={self.slope:.3f}, variance={self.variance:.2g})"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Scale:
    """One scale of a reconstruction.

    Attributes:
        size: the side of its cells, in cells of the result.
        values: 1 where a cell is all phase, 0 where it has none, and 0.5 where it is grey.
        annealed: the share of the cells that were not frozen.
        energies: the weighted energies of its model's terms at the end.
        measurement: None without a scan, and at the finest scale, which needs no model of it.
    """

    size: int
    values: np.ndarray
    annealed: float
    energies: dict[str, float]
    measurement: MeasurementModel | None

    def __repr__(self) -> str:
        grey = np.mean(self.values == 0.5)
        return f"Scale(size={self.size}, annealed {self.annealed:.0%}, left grey {grey:.0%})"


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reconstruction(Ensemble):
    """An `Ensemble` with the `scales` of its first realization, coarsest first."""

    scales: tuple[Scale, ...]
