"""A user's own physics as a data model, for an unknown sigma and for particles.

Nothing is known of the function, so its linear stand-in is a regression on its earlier results.
"""

from collections.abc import Callable, Sequence
from typing import Any, Self

import equinox as eqx
import numpy as np
from scipy import sparse

from mpsdsl.core.model.data_model import DataModel, Latent, Linearisation
from mpsdsl.core.model.tracker import Domain, Tracker

from .linear_tracker import columns_on, track_linear
from .measured import Measured, error_covariance, plus
from .measurement import Measurement
from .noise import NoiseModel
from .physics import Physics, regression

# A regression needs at least this many images for which the function has a result.
_LEAST_POSSIBLE = 16
# The regression's error is taken to be this much larger than measured, since a stand-in that is
# too sure would keep the particles from images that the function itself allows.
_CAUTION = 1.5


class _UserPhysics(Physics):
    """Here a field holds the codes themselves, on the term's domain."""

    def __init__(self, tracker: Any, shape: tuple[int, ...]) -> None:
        self.tracker, self.shape, self.cost = tracker, shape, Physics.cost + tracker.cost()[0]

    def matrix(self, field: np.ndarray) -> sparse.csr_array:
        raise TypeError("a user's function has no matrix of its own")

    def predict(self, fields: np.ndarray) -> np.ndarray:
        return np.array([self.tracker.data_fit(x.reshape(self.shape)).predicted for x in fields])


class _UserData(Measured):
    """The loop calls the function itself, unless a stand-in has taken the place of the columns."""

    # Fitted to its own particles alone, a regression would shut out the images that they lack.
    pilots_needed, prior_draws_needed = 512, 96

    def __init__(self, term: Measurement, latent: Latent, stand_in: Tracker | None = None) -> None:
        super().__init__(term, latent, stand_in)
        self.approximate, self.relinearises = stand_in is not None, False

    def tracker(self) -> Tracker:
        own = self.term.physics.tracker  # type: ignore[attr-defined]
        return self._columns or eqx.tree_at(lambda x: x.arrays._noise, own, self.noise)

    def _predict(self, codes: np.ndarray) -> np.ndarray:
        return self.term.physics.predict(codes[None])[0]

    def _residuals(self, codes: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        residuals = self.term.observed - self._predict(codes)
        return lambda _: residuals

    def linearised(self, images: np.ndarray, states: Sequence[Self]) -> tuple[Linearisation, Self]:
        term, typical = self.term, self._typical(states)
        predicted = term.physics.predict(images)
        possible = np.isfinite(predicted).all(axis=1)
        images, predicted = images[possible], predicted[possible]
        if len(images) < _LEAST_POSSIBLE:
            nothing = sparse.csr_array((len(term.observed), term.domain.size))
            physics = Linearisation(nothing, term.observed)
        else:
            values = _leading_property(images, predicted / typical.noise.sigma, len(self.values))
            matrix, constant, left_out = regression(values[images], predicted)
            errors = [_CAUTION * error_covariance(left_out)]
            physics = Linearisation(sparse.csr_array(matrix), constant, errors, values)
        data = typical.linear_data(physics)
        noise = NoiseModel(len(data.observed), None, plus(data.covariance, [0])).typical  # type: ignore[list-item]
        columns = columns_on(data.matrix, term.domain)
        stand_in = track_linear(columns, data.values, data.observed, noise)
        return physics, type(self)(term, typical.latent, stand_in)


def _leading_property(images: np.ndarray, predicted: np.ndarray, categories: int) -> np.ndarray:
    """The one number for each category that the data vary with most."""
    centred = predicted - predicted.mean(axis=0)
    flat = images.reshape(len(images), -1)
    covariances = np.array([((flat == code).T @ centred).ravel() for code in range(categories)])
    shares = np.bincount(flat.ravel(), minlength=categories) + 1.0
    leading = np.linalg.eigh(covariances @ covariances.T / np.sqrt(np.outer(shares, shares)))[1][
        :, -1
    ]
    return leading / np.sqrt(shares / shares.sum())


def user_data_model(
    domain: Domain, tracker: Tracker, observed: np.ndarray, noise: NoiseModel
) -> DataModel:
    values = [float(code) for code in range(len(domain.categories))]
    term = Measurement(domain, _UserPhysics(tracker, domain.shape), observed, noise, values)
    return _UserData(term, term.first_latent())
