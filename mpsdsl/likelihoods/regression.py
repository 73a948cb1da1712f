"""A simulator of which nothing is known, whose stand-in is a regression on its own results."""

import math

import numpy as np
from scipy import interpolate, sparse

from mpsdsl.core.model.data_model import Linearisation
from mpsdsl.core.model.operators import Matrix, Operator

from .noise import error_covariance
from .simulated import Simulated, smoothed

# Fields are smoothed until they have about this many degrees of freedom for each result.
_BLOCKS_A_FIELD = 0.5
# A regression needs at least this many fields that have a result.
_LEAST_POSSIBLE = 16
# The regression's error is taken to be this much larger than measured, since a stand-in that is
# too sure would keep the particles from images that the physics itself allows.
_CAUTION = 1.5


class Regression(Simulated):
    # Fitted to its own particles alone, a regression would shut out the images that they lack.
    pilots_needed, prior_draws_needed = 512, 96

    def linearise(self, fields: np.ndarray) -> Linearisation:
        predicted = self.predict_all(fields)
        possible = np.isfinite(predicted).all(axis=1)
        if possible.sum() < _LEAST_POSSIBLE:
            return Linearisation(Matrix(sparse.csr_array((len(self.sigma), fields.shape[1]))))
        fields, predicted, scale = fields[possible], predicted[possible], None
        if len(values := np.unique(fields)) > 2:
            leading = _leading_property(fields, values, predicted / self.sigma)
            scale = interpolate.make_interp_spline(values, leading, 1)
            fields = scale(fields)
        operator, errors = _ridge(fields, predicted - predicted.mean(axis=0), self.shape)
        constant = predicted.mean(axis=0) - operator.apply(fields.mean(axis=0))
        return Linearisation(operator, constant, _CAUTION * error_covariance(errors), scale)


class _Smoothed(Operator):
    """`weights[datum, cell]` times the field under a Gaussian filter."""

    def __init__(self, weights: np.ndarray, grid: tuple[int, ...], width: float) -> None:
        self.weights, self.shape, self.grid, self.width = weights, weights.shape, grid, width

    def apply(self, fields: np.ndarray) -> np.ndarray:
        return smoothed(fields, self.grid, self.width) @ self.weights.T

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return smoothed(data @ self.weights, self.grid, self.width)


def _ridge(
    fields: np.ndarray, centred: np.ndarray, shape: tuple[int, ...]
) -> tuple[Operator, np.ndarray]:
    """Also the errors of predicting each field's data from the others, which choose the ridge."""
    width = max(math.prod(shape) / (_BLOCKS_A_FIELD * len(fields)), 1) ** (1 / len(shape)) / 2
    smooth = smoothed(fields - fields.mean(axis=0), shape, width)
    sizes, directions = np.linalg.eigh(smooth @ smooth.T)
    sizes, trials = sizes.clip(0), []
    for ridge in (sizes.mean() or 1) * np.geomspace(1e-3, 1e3, 13):
        dual = directions @ (directions.T @ centred / (sizes + ridge)[:, None])
        leverage = directions**2 @ (sizes / (sizes + ridge)) + 1 / len(fields)
        trials.append((ridge * dual / (1 - leverage).clip(1e-9)[:, None], dual))
    errors, dual = min(trials, key=lambda trial: np.log(trial[0].var(axis=0) + 1e-300).sum())
    return _Smoothed(dual.T @ smooth, shape, width), errors


def _leading_property(fields: np.ndarray, values: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """The one number for each of the fields' `values` that the data vary with most."""
    centred = predicted - predicted.mean(axis=0)
    covariances = np.array([((fields == x).T @ centred).ravel() for x in values])
    roots = np.sqrt([np.mean(fields == x) for x in values])
    return np.linalg.eigh(covariances @ covariances.T / np.outer(roots, roots))[1][:, -1] / roots
