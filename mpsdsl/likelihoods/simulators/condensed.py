"""Many data that repeat one another, as the few combinations of them that an image can change.

The particles and their stand-ins cost the square or the cube of the number of data. A combination
that is left out only loses information, and energies and fits are still those of all the data.
"""

import dataclasses

import numpy as np

from mpsdsl.core.grids.grid import cell_sizes
from mpsdsl.core.grids.variation import Variation
from mpsdsl.likelihoods.components import rough_variation
from mpsdsl.likelihoods.measurement import Measurement
from mpsdsl.likelihoods.noise import NoiseModel

from .jacobian import Jacobian

# Fewer data are cheap as they are.
_FEW_DATA = 300
# The combinations are found from this many images.
_IMAGES = 4
# Those are kept that a field with the facies' variance, correlated over this many cells, changes by
# a third of the noise.
_REACH = 3


class Redundant(Jacobian):
    """Physics whose data repeat one another, as the readings of a few electrodes do."""


def condenses(term: Measurement) -> bool:
    return isinstance(term.physics, Redundant) and term.size > _FEW_DATA and term.noise.fixed


def condensed(term: Measurement, images: np.ndarray) -> Measurement:
    """For images like these."""
    physics, grid = term.physics, term.domain.grid
    assert isinstance(physics, Jacobian)
    fields = term.values[images.reshape(len(images), -1)]
    whitener, ones = term.gaussian.whiten(np.eye(term.size)), np.ones(term.size)
    effects = (whitener @ x for x in physics.slopes(fields[:_IMAGES]))
    variation = Variation(grid, _REACH * cell_sizes(grid), rough=True)
    patterns = rough_variation(effects, variation, fields.std(), ones).basis
    weights = np.linalg.qr(patterns)[0].T @ whitener
    return dataclasses.replace(
        term,
        physics=_Combined(physics, weights),
        noise=NoiseModel(len(weights), 1, None),
        observed=weights @ term.observed,
        whole=term,
        _tangent=[],
    )


class _Combined(Jacobian):
    """It shares the calls of the `whole` physics, and the results that those remember."""

    def __init__(self, whole: Jacobian, weights: np.ndarray) -> None:
        def derivative(field: np.ndarray) -> np.ndarray:
            return weights @ whole.derivative(field)

        super().__init__(whole.simulator, derivative, whole.shape, np.ones(len(weights)))
        self.meter, self.weights = whole.meter, weights

    def predict_all(self, fields: np.ndarray) -> np.ndarray:
        return super().predict_all(fields) @ self.weights.T
