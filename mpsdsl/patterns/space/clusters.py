"""k-means, in the MDS space or in kernel space, and the choice of k."""

from typing import NamedTuple

import numpy as np

from .database import batches, representatives
from .distances import squared_distances
from .kernel_space import KernelSpace

CRITERIA = ("kmdl", "silhouette", "calinski-harabasz")
# Restarts and the search for k use the first number of patterns; the last run uses the second.
_SEARCHED, _REFINED = 3000, 50_000
_RESTARTS, _SEARCH_RESTARTS = 10, 3


class Partition(NamedTuple):
    """Gives each point of the MDS space the class of the nearest centre."""

    space: KernelSpace | None
    centres: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        lifted = (_lift(self.space, part) for part in batches(points))
        return np.hstack([squared_distances(x, self.centres).argmin(axis=1) for x in lifted])


def _lift(space: KernelSpace | None, points: np.ndarray) -> np.ndarray:
    return points if space is None else space(points)


def distinguishable(points: np.ndarray) -> int:
    """How many of the points differ by more than rounding error."""
    return len(np.unique(np.round(points / np.abs(points).max(), 6) + 0.0, axis=0))


def partition(
    points: np.ndarray,
    counts: np.ndarray,
    space: KernelSpace | None,
    k: int,
    generator: np.random.Generator,
    thorough: bool,
) -> Partition:
    """Weighted k-means. On the coordinates of kernel PCA, that is kernel k-means.

    Unless `thorough`, it is one run on a sample.
    """
    rows, weights = representatives(counts, max(_SEARCHED, 10 * k), generator)
    restarts = _RESTARTS if thorough else 1
    centres, _ = _k_means(_lift(space, points[rows]), weights, k, generator, restarts)
    if thorough and len(rows) < len(points):
        rows, weights = representatives(counts, max(_REFINED, 10 * k), generator)
        centres, _ = _k_means(_lift(space, points[rows]), weights, k, generator, 1, centres)
    return Partition(space, centres)


def _k_means(
    points: np.ndarray,
    weights: np.ndarray,
    k: int,
    generator: np.random.Generator,
    restarts: int,
    start: np.ndarray | str = "k-means++",
) -> tuple[np.ndarray, np.ndarray]:
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    means = KMeans(k, init=start, n_init=restarts, random_state=generator.integers(2**31))
    # Threads would add their sums in no fixed order, and a seed would not repeat.
    with threadpool_limits(1, "openmp"):
        means.fit(points, sample_weight=weights)
    return means.cluster_centers_, means.labels_


class Trials:
    """A partition for each number of clusters up to `most`, from which a criterion chooses."""

    def __init__(
        self,
        points: np.ndarray,
        counts: np.ndarray,
        space: KernelSpace | None,
        most: int,
        generator: np.random.Generator,
    ) -> None:
        rows, self.weights = representatives(counts, _SEARCHED, generator)
        self.dimensions, self.points = points.shape[1], _lift(space, points[rows])
        self.unique = counts[rows] == 1
        self.beyond = np.zeros(len(rows)) if space is None else space.remainders(points[rows])
        self.labels = {
            k: _k_means(self.points, self.weights, k, generator, _SEARCH_RESTARTS)[1]
            for k in range(1, min(most, distinguishable(points[rows])) + 1)
        }

    def best(self, criterion: str) -> tuple[int, dict[int, float]]:
        """The number of clusters, and the criterion's value for each number that has one."""
        if criterion == "kmdl":
            beyond = self.beyond + _resolution(self.points, self.unique)
            scores = {
                k: kmdl(self.points, beyond, self.weights, labels, self.dimensions)
                for k, labels in self.labels.items()
            }
            return min(scores, key=scores.__getitem__), scores
        scores = self._indices(criterion)
        return max(scores, key=scores.__getitem__, default=len(self.labels)), scores

    def _indices(self, criterion: str) -> dict[int, float]:
        from sklearn import metrics

        # These two take no weights, so they see windows: all, or an even sample.
        ends = np.cumsum(self.weights)
        size = min(round(ends[-1]), _SEARCHED)
        windows = np.searchsorted(ends, (np.arange(size) + 0.5) * ends[-1] / size)
        sample = self.points[windows]
        found = {k: x[windows] for k, x in self.labels.items() if 1 < len(set(x[windows])) < size}
        if criterion == "calinski-harabasz":
            return {k: _calinski_harabasz(sample, labels) for k, labels in found.items()}
        apart = metrics.pairwise_distances(sample)
        return {
            k: float(metrics.silhouette_score(apart, labels, metric="precomputed"))
            for k, labels in found.items()
        }


def _calinski_harabasz(points: np.ndarray, labels: np.ndarray) -> float:
    from sklearn import metrics

    # scikit-learn gives 1 where the clusters have no spread, though no partition is better.
    score = metrics.calinski_harabasz_score(points, labels)
    return np.inf if score == 1.0 else float(score)


def kmdl(
    points: np.ndarray,
    beyond: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    dimensions: int,
) -> float:
    """−Σ n log(n² / Sᵈ) + k (d² + 3d + 2) log(N) / 2, as in the paper's appendix B.

    A cluster's S d is its mean squared distance from its centre. `beyond` is the part of each
    point's squared distance that its coordinates leave out.
    """
    d, total = dimensions, 0.0
    for label in np.unique(labels):
        inside, n = labels == label, weights[labels == label].sum()
        centred = points[inside] - weights[inside] @ points[inside] / n
        spread = weights[inside] @ (np.sum(centred**2, axis=1) + beyond[inside]) / n
        total += n * (d * np.log(spread / d) - 2 * np.log(n))
        total += (d**2 + 3 * d + 2) * np.log(weights.sum()) / 2
    return float(total)


def _resolution(points: np.ndarray, unique: np.ndarray) -> float:
    """The mean squared distance from a pattern that occurs once to its nearest neighbour.

    Copies of one pattern have no spread, and a cluster of them would make KMDL minus infinity.
    So each point counts as blurred by the gaps that chance leaves between patterns.
    """
    squared = squared_distances(points, points)
    least = 1e-6 * squared.max()
    np.fill_diagonal(squared, np.inf)
    return float(max(squared[unique].min(axis=1).mean() if unique.any() else 0, least))
