"""Classical multidimensional scaling (MDS) of weighted patterns."""

from typing import NamedTuple

import numpy as np

from mpsdsl.core.errors import InputError

from .database import batches, representatives
from .distances import Distance

# Eigenvalues below this share of the largest are rounding error.
_NEGLIGIBLE = 1e-9
_MOST_DIMENSIONS = 100
# The correlation is taken over all pairs of at most this many landmarks.
_PROBES = 700


class Axes(NamedTuple):
    """An affine map to principal coordinates, the widest first."""

    mean: np.ndarray
    matrix: np.ndarray

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return (rows - self.mean) @ self.matrix

    def first(self, count: int) -> "Axes":
        return Axes(self.mean, self.matrix[:, :count])


def gram_axes(gram: np.ndarray, weights: np.ndarray, most: int) -> Axes:
    """Principal axes of points known by their inner products. The map takes rows of `gram`.

    With −½ of the squared distances this is classical MDS, and with a kernel it is kernel PCA.
    A weight acts as that many copies of its point.
    """
    shares = weights / weights.sum()
    mean, root = shares @ gram, np.sqrt(shares)
    centred = gram - mean - mean[:, None] + mean @ shares
    variances, vectors = _leading(root[:, None] * centred * root, most)
    return Axes(mean, root[:, None] * vectors / np.sqrt(variances))


def feature_axes(features: np.ndarray, weights: np.ndarray, most: int) -> Axes:
    """The same for explicit points, where it is PCA. The map takes rows of `features`."""
    mean = np.average(features, axis=0, weights=weights)
    scaled = (features - mean) * np.sqrt(weights / weights.sum())[:, None]
    if scaled.shape[1] <= len(scaled):
        return Axes(mean, _leading(scaled.T @ scaled, most)[1])
    variances, vectors = _leading(scaled @ scaled.T, most)
    return Axes(mean, scaled.T @ vectors / np.sqrt(variances))


def _leading(matrix: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy import linalg

    values, vectors = linalg.eigh(matrix, driver="evd")
    kept = np.flatnonzero(values > max(_NEGLIGIBLE * values[-1], 1e-24))[::-1][:most]
    vectors = vectors[:, kept]
    # The sign of an eigenvector is the solver's choice, and a seed should not depend on that.
    return values[kept], vectors * np.where(np.sum(vectors**3, axis=0) < 0, -1, 1)


class Embedding(NamedTuple):
    """Places any pattern in the MDS space of the landmarks."""

    distance: Distance
    landmarks: np.ndarray
    axes: Axes
    correlations: np.ndarray  # [dimensions − 1]: of the distances there with the true ones

    def __call__(self, patterns: np.ndarray) -> np.ndarray:
        return np.vstack([self.axes(self._rows(part)) for part in batches(patterns)])

    def _rows(self, patterns: np.ndarray) -> np.ndarray:
        if self.distance.euclidean:
            return self.distance.features(patterns)
        return -0.5 * self.distance.squared(patterns, self.landmarks)


def embed(
    distance: Distance,
    landmarks: np.ndarray,
    weights: np.ndarray,
    dimensions: int | None,
    correlation: float,
    generator: np.random.Generator,
) -> Embedding:
    """MDS in `dimensions`, or else in the fewest that reach `correlation` or come closest to it."""
    most = max(_MOST_DIMENSIONS, dimensions or 0)
    # Common patterns weigh most in the correlation, so they must be among the probes.
    probes, probe_weights = representatives(weights, _PROBES, generator)
    if distance.euclidean:
        rows = distance.features(landmarks)
        axes = feature_axes(rows, weights, most)
        squared = distance.squared(landmarks[probes], landmarks[probes])
    else:
        rows = -0.5 * _checked(distance.squared(landmarks, landmarks))
        axes = gram_axes(rows, weights, most)
        squared = -2 * rows[np.ix_(probes, probes)]
    if not axes.matrix.size:
        raise InputError(
            f"under distance={distance.kind!r} all patterns of the training image are alike; "
            "use another distance or template, or a smaller skip"
        )
    curve = _correlations(axes(rows[probes]), np.sqrt(squared), probe_weights)
    enough = 1 + int(np.argmax(curve >= min(correlation, curve.max()) - 1e-12))
    return Embedding(distance, landmarks, axes.first(dimensions or enough), curve)


def _checked(squared: np.ndarray) -> np.ndarray:
    slack = 1e-6 * squared.max()
    if np.abs(squared - squared.T).max() > slack or squared.diagonal().max() > slack:
        raise InputError(
            "distance must give the same for (a, b) as for (b, a), and zero for (a, a); "
            "average the two directions, or turn a similarity into a distance"
        )
    return squared


def _correlations(points: np.ndarray, distances: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Pearson's correlation over the pairs of windows, using the first 1, 2, ... coordinates."""
    first, second = np.triu_indices(len(points))
    # Among the w copies of one pattern there are w (w − 1) / 2 pairs, at distance 0.
    pairs = weights[first] * np.where(first == second, (weights[first] - 1) / 2, weights[second])
    pairs /= pairs.sum()
    true = distances[first, second] - pairs @ distances[first, second]
    squared, curve = np.zeros(len(pairs)), []
    for column in points.T:
        squared += (column[first] - column[second]) ** 2
        found = np.sqrt(squared)
        found -= pairs @ found
        spread = np.sqrt((pairs @ found**2) * (pairs @ true**2))
        # If all true distances are equal, the full space is the only one known to be faithful.
        curve.append(pairs @ (found * true) / spread if spread > 1e-20 else 0.0)
    if pairs @ true**2 <= 1e-20:
        curve[-1] = 1.0
    return np.minimum(curve, 1.0)
