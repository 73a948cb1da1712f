"""The classified patterns of one lattice, and the search among them for a data event."""

import itertools
from collections.abc import Sequence

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.template import Template
from mpsdsl.patterns.space.database import Database, scan

from .classification import Classification
from .classifying import Settings, classify_database

_CLASSES, _LANDMARKS = 40, 500
# Windows are sampled so that their indicators are no more than about this many numbers.
_MOST_WINDOWS, _MOST_INDICATORS = 60_000, 20_000_000
# With fewer windows than this for each cell of the box, pasting repeats a few pieces.
_WINDOWS_A_CELL = 8
# A pattern that costs this much more than another is drawn e times less often.
_TEMPERATURE = 0.2


def classify_lattice(
    images: Sequence[np.ndarray], categories: int, spacing: np.ndarray, offsets: np.ndarray
) -> Classification:
    """The classes of the box that holds `offsets`, on a lattice. Axes are as arrays index."""
    database = _scan_box(images, categories, spacing, offsets // spacing)
    if len(database.patterns) < 2:
        raise InputError(
            "the training image has only one pattern to paste; use a larger image, fewer levels, "
            "or method='sequential'"
        )
    # The classes are an index of the training image, so they do not change with the seed.
    settings = Settings(_CLASSES, landmarks=_LANDMARKS, at_most=True, thorough=False)
    return classify_database(database, settings, np.random.SeedSequence(0))


def _scan_box(
    images: Sequence[np.ndarray], categories: int, spacing: np.ndarray, steps: np.ndarray
) -> Database:
    """The box shrinks for as long as gaps, or a small image, leave it too few windows."""
    box = np.array(list(itertools.product(*map(range, steps.min(axis=0), steps.max(axis=0) + 1))))
    most = min(_MOST_WINDOWS, _MOST_INDICATORS // (len(box) * (categories - 1)))
    template, reach = Template((box * spacing)[:, ::-1]), np.abs(steps).max()
    try:
        database = scan(images, template, tuple(range(categories)), most=most)
        if len(database.centres) >= _WINDOWS_A_CELL * len(box) or reach <= 1:
            return database
    except InputError:
        if reach <= 1:
            raise
    return _scan_box(images, categories, spacing, steps.clip(1 - reach, reach - 1))


class Library:
    """The patterns of each class: those stored or, with `generator`, as many new ones."""

    def __init__(
        self, classes: Classification, generator: np.random.Generator | None = None
    ) -> None:
        self.patterns, self.indicators, self.log_counts = [], [], []
        codes = np.arange(1, len(classes.categories))
        for cluster in range(len(classes)):
            source = classes._generator(cluster)
            patterns, counts = source.patterns, source.counts
            if generator is not None:
                patterns = source.generate(len(counts), generator).patterns
                counts = np.full(len(counts), counts.mean())
            self.patterns.append(patterns)
            flat = (patterns[:, :, None] == codes).reshape(len(patterns), -1)
            self.indicators.append(flat.astype(np.float32))
            self.log_counts.append(np.log(counts))
        shares = classes._shares.transpose(0, 2, 1)
        self.shares = shares.reshape(len(shares), -1)
        self.blur = (1 - np.sum(shares**2, axis=2)) / 2
        self.log_sizes = np.log(classes.sizes)

    def choose(
        self, costs: np.ndarray, searched: int, generator: np.random.Generator
    ) -> np.ndarray:
        """A pattern of low cost, where `costs[cell, code]` is what each cell pays for each code.

        It comes from the `searched` classes whose prototypes are nearest.
        """
        # Where the costs are a data event's, this is half the squared distance over its cells.
        distances = self.shares @ costs.ravel() - self.blur @ np.ptp(costs, axis=1)
        chance = self.log_sizes + generator.gumbel(size=len(distances))
        nearest = np.argsort(distances - _TEMPERATURE * chance)[:searched]
        relative = ((costs[:, 1:] - costs[:, :1]) / _TEMPERATURE).astype(np.float32).ravel()
        odds = np.concatenate([self.log_counts[k] - self.indicators[k] @ relative for k in nearest])
        totals = np.cumsum(np.exp(np.maximum(odds - odds.max(), -50)))
        row = np.searchsorted(totals, generator.random() * totals[-1])
        for cluster in nearest:
            if row < len(self.patterns[cluster]):
                break
            row -= len(self.patterns[cluster])
        return self.patterns[cluster][row]
