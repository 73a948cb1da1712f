"""The classes of a training image's patterns, and what can be done with them."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import size_text
from mpsdsl.core.grids.image import GAP, decode
from mpsdsl.patterns.space.clusters import Partition
from mpsdsl.patterns.space.database import Database, batches
from mpsdsl.patterns.space.scaling import Embedding
from mpsdsl.patterns.space.transforms import proximity

from .generating import PatternGenerator


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Classification:
    """What `classify` returns. Classes are numbered from 0, the commonest first.

    Windows are listed image by image, in the order of their centres in the array. A pattern is an
    array `[y, x]` or `[z, y, x]` of the template's cells with the stride taken out, and NaN where
    the template has none.

    Attributes:
        criterion: what chose the number of clusters; None if it was given.
        scores: the criterion's value for each number tried.
        seed: repeats the run, also when none was given.
    """

    _database: Database
    _embedding: Embedding
    _partition: Partition
    _points: np.ndarray  # [distinct pattern, dimension]
    _classes: np.ndarray  # [distinct pattern]
    criterion: str | None
    scores: dict[int, float]
    seed: int

    @property
    def categories(self) -> tuple[int, ...]:
        return self._database.categories

    @property
    def labels(self) -> np.ndarray:
        """The class of each window."""
        return self._classes[self._database.pattern_of]

    @property
    def patterns(self) -> np.ndarray:
        """The pattern of each window."""
        return self._pictures(self._database.patterns)[self._database.pattern_of]

    @property
    def coordinates(self) -> np.ndarray:
        """`[window, dimension]`: each pattern's point in the MDS space."""
        return self._points[self._database.pattern_of]

    @property
    def correlation(self) -> float:
        """Between the patterns' distances and those of their `coordinates`."""
        return float(self._embedding.correlations[self._points.shape[1] - 1])

    @property
    def sizes(self) -> np.ndarray:
        """The number of windows in each class."""
        return np.bincount(self._classes, self._database.counts).astype(int)

    @property
    def prototypes(self) -> np.ndarray:
        """`[class, y, x]`: the share of a class's windows in which a cell has the higher label.

        With more than two categories, `[class, category, y, x]`.
        """
        shares = self._shares[:, 1] if len(self.categories) == 2 else self._shares
        return self._database.frame.pictures(shares.copy(), np.nan)

    @property
    def sharpness(self) -> float:
        """The mean of |2v − 1| over the prototypes v: 1 if each class holds a single pattern.

        For L categories it is the mean of (L max v − 1) / (L − 1).
        """
        return float(self._sharpness.mean())

    @property
    def weighted_sharpness(self) -> float:
        """The same, with each class weighted by its size."""
        return float(np.average(self._sharpness, weights=self.sizes))

    @property
    def proximity_sharpness(self) -> float:
        """`sharpness`, for the class means of the patterns' proximity transforms."""
        return float(self._proximity_sharpness.mean())

    @property
    def weighted_proximity_sharpness(self) -> float:
        return float(np.average(self._proximity_sharpness, weights=self.sizes))

    def cluster_image(self, index: int = 0) -> np.ndarray:
        """Training image `index`, with each window's class at its centre and NaN elsewhere."""
        shapes = self._database.shapes
        index = _below("index", index, len(shapes), "training images")
        ends = np.cumsum([np.prod(shape) for shape in shapes])
        cells = np.full(ends[-1], np.nan)
        cells[self._database.centres] = self.labels
        return np.split(cells, ends)[index].reshape(shapes[index])

    def predict(self, patterns: ArrayLike) -> np.ndarray:
        """The class of each of `patterns`, which need not occur in the training image."""
        rows = self._database.frame.rows("patterns", patterns, self.categories)
        if np.any(rows == GAP):
            raise InputError("patterns has unknown (NaN) cells; use nearest() for a data event")
        flat = rows.reshape(-1, rows.shape[-1])
        found = self._partition(self._embedding(flat)) if len(flat) else np.empty(0, int)
        return found.reshape(rows.shape[:-1])

    def nearest(self, event: ArrayLike) -> int:
        """The class whose prototype is nearest to a data event, over the cells that are not NaN.

        Of classes that tie, the commonest.
        """
        row = self._database.frame.rows("event", event, self.categories)
        if row.ndim != 1:
            raise InputError(f"event must be one pattern; got shape {np.shape(event)}")
        indicators = row == np.arange(len(self.categories))[:, None]
        return int(np.sum((self._shares - indicators) ** 2 * (row != GAP), axis=(1, 2)).argmin())

    def generate(
        self, cluster: int, n: int = 1, seed: int | None = None, *, unseen: bool = True
    ) -> np.ndarray:
        """`n` new patterns `[n, y, x]` like those of a class. 2D only.

        Each is a Gaussian draw in the class's kernel space, taken back to the MDS space, where the
        three nearest patterns are morphed into one.

        Args:
            unseen: draw again when the result occurs in the training image. If the class yields
                too few others, such patterns fill the last places.
        """
        cluster = _below("cluster", cluster, len(self), "classes")
        n, generator = checks.whole("n", n), np.random.default_rng(checks.seeds(seed))
        source = self._generator(cluster)
        if unseen:
            return self._pictures(
                source.generate_unseen(n, self._database.patterns, generator).patterns
            )
        return self._pictures(source.generate(n, generator).patterns)

    def _generator(self, cluster: int) -> PatternGenerator:
        members, database = self._classes == cluster, self._database
        return PatternGenerator(
            database.frame,
            len(self.categories),
            database.patterns[members],
            self._points[members],
            database.counts[members],
        )

    def _pictures(self, rows: np.ndarray) -> np.ndarray:
        return decode(self._database.frame.pictures(rows, np.uint8(GAP)), self.categories)

    def _class_means(self, transform: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """`[class, ...]`: the mean over each class's windows of a transform of their patterns."""
        patterns, counts = self._database.patterns, self._database.counts
        means = []
        for cluster, size in enumerate(self.sizes):
            parts = batches(np.flatnonzero(self._classes == cluster))
            means.append(
                sum(np.tensordot(counts[x], transform(patterns[x]), 1) for x in parts) / size
            )
        return np.array(means)

    @functools.cached_property
    def _shares(self) -> np.ndarray:
        """`[class, category, cell]`."""
        codes = np.arange(len(self.categories))[:, None]
        return self._class_means(lambda rows: rows[:, None] == codes)

    @property
    def _sharpness(self) -> np.ndarray:
        # For two categories this is |2v − 1|.
        count = len(self.categories)
        return (count * self._shares.max(axis=1).mean(axis=1) - 1) / (count - 1)

    @functools.cached_property
    def _proximities(self) -> np.ndarray:
        """`[class, object, cell]`."""
        distance = self._embedding.distance
        return self._class_means(lambda rows: proximity(distance.indicators(rows), distance.frame))

    @property
    def _proximity_sharpness(self) -> np.ndarray:
        return np.abs(2 * self._proximities - 1).mean(axis=(1, 2))

    def __len__(self) -> int:
        return len(self._partition.centres)

    def __repr__(self) -> str:
        return (
            f"{len(self)} classes of {self.sizes.sum():,} patterns "
            f"({size_text(self._database.frame.mask.shape)}, {len(self._classes):,} distinct); "
            f"{self._points.shape[1]} dimensions, correlation {self.correlation:.4f}; "
            f"sharpness {self.sharpness:.3f}, weighted {self.weighted_sharpness:.3f}"
        )


def _below(name: str, value: int, count: int, things: str) -> int:
    if checks.whole(name, value, least=0) >= count:
        raise InputError(f"{name} must be below {count}, the number of {things}; got {value}")
    return int(value)
