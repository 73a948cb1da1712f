"""Many data that repeat one another, as the few combinations of them that an image can change.

The particles and their stand-ins cost the square or the cube of the number of data. A combination
that is left out only loses information, and energies and fits are still those of all the data.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from mpsdsl.core.grids.grid import cell_sizes
from mpsdsl.core.model.data_model import Linearisation
from mpsdsl.core.results.data_fit import DataFit

from .jacobian import Jacobian
from .measured import Measured
from .measurement import Measurement
from .noise import NoiseModel
from .variability import rough_basis

# Fewer data are cheap as they are. The combinations are found from this many images.
_FEW_DATA, _IMAGES = 300, 4
# Those are kept that a field with the facies' variance, correlated over this many cells, changes by
# a third of the noise.
_REACH = 3


class Condensing(Measured):
    """For physics with a Jacobian. Its stand-ins are `Condensed`, if the noise is known."""

    def linearised(self, images: np.ndarray, states: Sequence[Any]) -> tuple[Linearisation, Any]:
        term, grid = self.term, self.term.domain.grid
        if self.size <= _FEW_DATA or not term.noise.fixed:
            return super().linearised(images, states)
        physics = cast(Jacobian, term.physics)
        fields = self.values[images.reshape(len(images), -1)]
        whitener, ones = self.noise.whiten(np.eye(self.size)), np.ones(self.size)
        slopes = physics.meter.call(physics.derivative, fields[:_IMAGES], "jacobians")
        effects = (fields.std() * whitener @ x for x in slopes)
        patterns = rough_basis(effects, grid, _REACH * cell_sizes(grid), ones)
        weights = np.linalg.qr(patterns)[0].T @ whitener
        parts = _Combined(physics, weights), NoiseModel(len(weights), 1, None)
        few = _Combinations(
            term.domain, term.properties, *parts, weights @ term.observed, whole=self
        )
        return Condensed(few, self.latent).linearised(images, states)


@dataclasses.dataclass(frozen=True, eq=False)
class _Combinations(Measurement):
    whole: Any = None


class Condensed(Measured):
    term: _Combinations

    @functools.cached_property
    def _whole(self) -> Measured:
        return self.term.whole.at(self.latent.normal)

    def whole_fit(self, codes: np.ndarray) -> DataFit:
        return self._whole.data_fit(codes)

    def log_marginal(self, codes: np.ndarray, rng: np.random.Generator) -> float:
        return self._whole.log_marginal(codes, rng)


class _Combined(Jacobian):
    """It shares the calls of the `whole` physics, and the results that those remember."""

    def __init__(self, whole: Jacobian, weights: np.ndarray) -> None:
        def derivative(field: np.ndarray) -> np.ndarray:
            return weights @ whole.derivative(field)

        super().__init__(whole.simulator, derivative, whole.shape, np.ones(len(weights)))
        self.meter, self.weights = whole.meter, weights

    def predict_all(self, fields: np.ndarray) -> np.ndarray:
        return super().predict_all(fields) @ self.weights.T
