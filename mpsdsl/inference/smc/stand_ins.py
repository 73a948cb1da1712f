"""Linear, Gaussian stand-ins for the data that are neither, so that they can guide particles.

A stand-in is made from some images: at first draws from the prior, and then the particles that the
last stand-in guided. So it comes to fit where the posterior lies.
"""

import functools

import numpy as np

from mpsdsl.core.model.data_model import DataModel
from mpsdsl.likelihoods.noise import Noise, NoiseModel

# The unknowns get this many updates for each image, from their typical state.
_UPDATES = 3


class StandIn:
    """For the term whose data model was `earlier`, among `images`."""

    def __init__(self, earlier: DataModel, images: np.ndarray, rng: np.random.Generator) -> None:
        images, self.states = images[: earlier.pilots_needed], [earlier]
        if earlier.has_unknowns:
            self.states = [_updated(earlier, codes, rng) for codes in images[:32]]
        self.data, self.model = earlier.linearised(images, self.states)

    @functools.cached_property
    def noise(self) -> Noise:
        covariance, size = self.data.covariance, len(self.data.observed)
        return NoiseModel(
            size, *((np.sqrt(covariance), None) if covariance.ndim == 1 else (None, covariance))
        ).typical

    def log_ratio(self, codes: np.ndarray, rng: np.random.Generator) -> float:
        """The log of the true likelihood of an image over the stand-in's exp(−energy)."""
        residuals = self.data.observed - self.data.matrix @ self.data.values[codes.ravel()]
        return self.model.log_marginal(codes, self.states, rng) + self.noise.energy(residuals)


def _updated(model: DataModel, codes: np.ndarray, rng: np.random.Generator) -> DataModel:
    for _ in range(1 if model.relinearises else _UPDATES):
        model = model.redrawn(codes, 1, rng)
    return model
