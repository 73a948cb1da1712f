"""The feature space of a Gaussian kernel: mapping points into it, drawing there, and pre-images."""

from typing import NamedTuple

import numpy as np

from .database import batches
from .distances import squared_distances
from .scaling import Axes, gram_axes

_COMPONENTS = 100
_PRE_IMAGE_STEPS = 12


class KernelSpace(NamedTuple):
    """Kernel PCA of weighted points, under K(x, y) = exp(−‖x − y‖² / 2σ²)."""

    points: np.ndarray
    shares: np.ndarray
    sigma: float
    axes: Axes

    @classmethod
    def around(cls, points: np.ndarray, weights: np.ndarray, sigma: float) -> "KernelSpace":
        axes = gram_axes(_gaussian(points, points, sigma), weights, _COMPONENTS)
        return cls(points, weights / weights.sum(), sigma, axes)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Coordinates along the principal axes."""
        return np.vstack([self.axes(self._kernel(part)) for part in batches(points)])

    def remainders(self, points: np.ndarray) -> np.ndarray:
        """The squared distance of each point's image from the span of the axes."""
        kernel = self._kernel(points)
        from_mean = 1 - 2 * kernel @ self.shares + self.axes.mean @ self.shares
        return np.maximum(from_mean - np.sum(self.axes(kernel) ** 2, axis=1), 0)

    def draw(self, n: int, generator: np.random.Generator) -> np.ndarray:
        """Coordinates from the Gaussian that has the mean and covariance of the points' images.

        On principal axes the covariance is diagonal, so its Cholesky factor is a scaling.
        """
        deviations = np.sqrt(self.shares @ self(self.points) ** 2)
        return generator.standard_normal((n, len(deviations))) * deviations

    def pre_images(self, coordinates: np.ndarray) -> np.ndarray:
        """For each row, the point whose image lies nearest to it."""
        return np.vstack([self._climb(part) for part in batches(coordinates)])

    def _climb(self, coordinates: np.ndarray) -> np.ndarray:
        """The target is Σ c φ(x), so the pre-image z maximises Σ c K(z, x).

        At a maximum, z is the mean of the x weighted by c K(z, x). That is iterated from the best
        x. Since some c are negative it may overshoot, so a step that does not gain is halved.
        """
        expansion = self.shares + coordinates @ self.axes.matrix.T
        best = self.points[np.argmax(expansion @ self._kernel(self.points), axis=1)]
        pulls = expansion * self._kernel(best)
        step = np.ones((len(best), 1))
        for _ in range(_PRE_IMAGE_STEPS):
            height = pulls.sum(axis=1, keepdims=True)
            slope = pulls @ self.points - height * best
            trial = best + step * slope / np.maximum(np.abs(height), 1e-12)
            trial_pulls = expansion * self._kernel(trial)
            gains = trial_pulls.sum(axis=1) > height[:, 0]
            best[gains], pulls[gains] = trial[gains], trial_pulls[gains]
            step[~gains] /= 2
        return best

    def _kernel(self, points: np.ndarray) -> np.ndarray:
        return _gaussian(points, self.points, self.sigma)


def _gaussian(these: np.ndarray, those: np.ndarray, sigma: float) -> np.ndarray:
    exponents = squared_distances(these, those)
    exponents *= -0.5 / sigma**2
    return np.exp(exponents, out=exponents)


def radius(points: np.ndarray, weights: np.ndarray) -> float:
    """The root-mean-square distance from the centroid."""
    centred = points - np.average(points, axis=0, weights=weights)
    return float(np.sqrt(np.average(np.sum(centred**2, axis=1), weights=weights)))


def local_width(points: np.ndarray) -> float:
    """A σ that resolves a cloud of n points: twice the distance to the √n-th nearest of them."""
    rank = min(int(np.sqrt(len(points))), len(points) - 1)
    squared = np.partition(squared_distances(points, points), rank, axis=1)[:, rank]
    return max(2 * float(np.sqrt(np.mean(squared))), 1e-6)
