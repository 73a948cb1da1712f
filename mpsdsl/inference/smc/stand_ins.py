"""Linear, Gaussian stand-ins for the data that are neither, so that they can guide particles.

A stand-in is made from some images: at first draws from the prior, and then the particles that the
last stand-in guided. So it comes to fit where the posterior lies.
"""

import functools

import numpy as np

from mpsdsl.core.model.data_model import DataModel
from mpsdsl.likelihoods.noise import Noise, NoiseModel

# The unknowns are drawn for this many images. Far from the mode, a sweep about halves the distance.
_STATES, _SWEEPS = 24, 12
# They have settled when a round shifts them by less than this fraction of their scatter.
_SETTLED = 0.4


class StandIn:
    """For the term whose data model was `earlier`, among `images`.

    Without `rng` the unknowns stay as they are. That suits draws from the prior, which fit the data
    so badly that they would suggest great noise and no contrast between the facies.
    """

    def __init__(
        self,
        earlier: DataModel,
        images: np.ndarray,
        prior_draws: np.ndarray,
        rng: np.random.Generator | None,
    ) -> None:
        images, self.states, self.settled = images[: earlier.pilots_needed], [earlier], True
        if earlier.has_unknowns and rng:
            self.states = [earlier.redrawn(x, 1, rng, _SWEEPS) for x in images[:_STATES]]
        if rng and (count := earlier.prior_draws_needed):
            images = np.concatenate([images[:-count], prior_draws[:count]])
        self.data, self.model = earlier.linearised(images, self.states)
        if earlier.names:
            scatter = np.std([state.latent.normal for state in self.states], axis=0)
            shift = np.abs(self.model.latent.normal - earlier.latent.normal)
            self.settled = bool(np.all(shift < _SETTLED * scatter))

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
