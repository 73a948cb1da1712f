"""Dissimilarities between patterns."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError

from . import transforms
from .database import Database, Frame

DistanceLike: TypeAlias = str | Callable[[np.ndarray, np.ndarray], float]

# These distances are Euclidean between the transformed patterns.
_TRANSFORMS: dict[str, Callable[[np.ndarray, Frame], np.ndarray]] = {
    "proximity": transforms.proximity,
    "chamfer": transforms.chamfer,
    "euclidean": lambda indicators, _: indicators.astype(float),
    "radon": transforms.radon,
    "hough": transforms.hough,
    "filtersim": transforms.filter_scores,
}
NAMES = (*_TRANSFORMS, "hausdorff", "modified-hausdorff")


class Distance(NamedTuple):
    """A distance, by name or as a user's function, between the patterns of one database."""

    kind: DistanceLike
    frame: Frame
    categories: tuple[int, ...]
    objects: np.ndarray  # the codes whose indicators are compared

    @classmethod
    def on(cls, database: Database, kind: DistanceLike) -> "Distance":
        if not callable(kind):
            checks.choice("distance, unless it is a function of two patterns,", kind, NAMES)
        if kind in ("radon", "hough"):
            database.frame.require_plane(f"distance={kind!r}", "use 'proximity'")
        objects = np.arange(len(database.categories))
        if len(objects) == 2:
            # The rarer category is the object, so that it does not matter which has which label.
            share = np.average(database.patterns.mean(axis=1), weights=database.counts)
            objects = objects[[int(share <= 0.5)]]
        return cls(kind, database.frame, database.categories, objects)

    @property
    def euclidean(self) -> bool:
        return isinstance(self.kind, str) and self.kind in _TRANSFORMS

    def indicators(self, patterns: np.ndarray) -> np.ndarray:
        """`[pattern, object, cell]`."""
        return patterns[:, None] == self.objects[:, None]

    def features(self, patterns: np.ndarray) -> np.ndarray:
        """Points whose Euclidean distances are the patterns', if the distance is `euclidean`."""
        transform = _TRANSFORMS[str(self.kind)]
        return transform(self.indicators(patterns), self.frame).reshape(len(patterns), -1)

    def squared(self, these: np.ndarray, those: np.ndarray) -> np.ndarray:
        """The squared distance from each of these patterns to each of those."""
        if callable(self.kind):
            return self._own(self.kind, these, those) ** 2
        if self.kind not in NAMES:
            raise InputError(
                "this classification used a distance function of your own, which a saved file "
                "cannot hold; classify again to place new patterns"
            )
        if self.euclidean:
            return squared_distances(self.features(these), self.features(those))
        directed = _farthest if self.kind == "hausdorff" else _mean
        total = np.zeros((len(these), len(those)))
        for code in self.objects:
            a, b = these == code, those == code
            to_a, to_b = (transforms.exact_distances(x, self.frame) for x in (a, b))
            total += np.maximum(directed(a, to_b), directed(b, to_a).T) ** 2
        return total

    def _own(self, function: Callable, these: np.ndarray, those: np.ndarray) -> np.ndarray:
        labels = np.array(self.categories, float)
        first, second = (self.frame.pictures(labels[x], np.nan) for x in (these, those))
        found = checks.floats("the distance", [[function(a, b) for b in second] for a in first])
        if found.ndim != 2:
            raise InputError(f"distance must return one number; got shape {found.shape[2:]}")
        bad = found[~(np.isfinite(found) & (found >= 0))]
        if bad.size:
            raise InputError(f"distance must return a finite number, zero or more; got {bad[0]}")
        return found


def squared_distances(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    found = these @ (-2 * those.T)
    found += np.sum(these**2, axis=1)[:, None]
    found += np.sum(those**2, axis=1)
    return np.maximum(found, 0, out=found)


def _mean(objects: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """The mean of each distance map over each object; 0 over an empty one."""
    return objects @ maps.T / np.maximum(objects.sum(axis=1, keepdims=True), 1)


def _farthest(objects: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """The maximum of each distance map over each object; 0 over an empty one."""
    by_cell = np.ascontiguousarray(maps.T, np.float32)
    return np.array([by_cell[cells].max(axis=0, initial=0) for cells in objects], float)
