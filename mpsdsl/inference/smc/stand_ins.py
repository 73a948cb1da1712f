"""Linear, Gaussian stand-ins for the data that are neither, so that they can guide particles.

A stand-in is made from some images: at first draws from the prior, and then the particles that the
last stand-in guided. So it comes to fit where the posterior lies.
"""

import dataclasses
import functools
from typing import Self

import numpy as np

from mpsdsl.core.model.data_model import DataModel, Linearisation
from mpsdsl.core.model.tracker import LinearData
from mpsdsl.likelihoods.noise import Noise

# The unknowns are drawn for this many images. Far from the mode, a sweep about halves the distance.
_STATES, _SWEEPS = 24, 12
# They have settled when a round shifts them by less than this fraction of their scatter.
_SETTLED = 0.4


@dataclasses.dataclass(frozen=True, eq=False)
class StandIn:
    """For a term in the state `model`."""

    model: DataModel
    physics: Linearisation
    settled: bool = True

    @classmethod
    def among(
        cls,
        images: np.ndarray,
        earlier: DataModel,
        prior_draws: np.ndarray,
        rng: np.random.Generator | None,
        error: np.ndarray | None = None,
    ) -> Self:
        """With the unknowns that `images` suggest, whose own stand-in had this `error`.

        Without `rng` they stay as they are. That suits draws from the prior, which fit the data so
        badly that they would suggest great noise and no contrast between the facies.
        """
        images, states = images[: earlier.pilots_needed], [earlier]
        if earlier.has_unknowns and rng:
            # A simulator's stand-in may err by many times the noise, which is no fault of sigma.
            wider = earlier.with_error(error) if earlier.meter and error is not None else earlier
            some = images[: min(_STATES, len(images) // 4) if earlier.meter else _STATES]
            states = [wider.redrawn(x, 1, rng, _SWEEPS) for x in some]
        if rng and (count := earlier.prior_draws_needed * len(images) // earlier.pilots_needed):
            images = np.concatenate([images[:-count], prior_draws[:count]])
        physics, model = earlier.linearised(images, states)
        scatter = np.std([state.latent.normal for state in states], axis=0)
        shift = np.abs(model.latent.normal - earlier.latent.normal)
        return cls(model, physics, bool(np.all(shift < _SETTLED * scatter)))

    def at(self, normal: np.ndarray) -> Self:
        """With other values of the unknowns."""
        return dataclasses.replace(self, model=self.model.at(normal))

    @functools.cached_property
    def data(self) -> LinearData:
        return self.model.linear_data(self.physics)

    @functools.cached_property
    def noise(self) -> Noise:
        return Noise.of(self.data.covariance)

    def excess(self, codes: np.ndarray) -> float:
        """How much worse an image fits under the true physics, with the stand-in's wide noise."""
        true = self.noise.energy(self.model.data_fit(codes).residuals)
        return np.inf if np.isnan(true) else true - self._energy(codes)

    def _energy(self, codes: np.ndarray) -> float:
        data = self.data
        return self.noise.energy(data.observed - data.matrix @ data.values[codes.ravel()])

    def log_ratio(self, codes: np.ndarray, rng: np.random.Generator) -> float:
        """The log of the true likelihood of an image over the stand-in's exp(−energy)."""
        return self.model.log_marginal(codes, rng) + self._energy(codes) + self.data.rest
