"""Simulation by pasting whole patterns, from coarse lattices to fine."""

import itertools
from collections.abc import Sequence

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import size_text
from mpsdsl.core.grids.image import UNKNOWN, volume
from mpsdsl.core.grids.regions import Regions
from mpsdsl.core.grids.template import Template
from mpsdsl.patterns.space.database import Database, scan
from mpsdsl.priors.sequential.coarse_candidates import CandidateScore
from mpsdsl.priors.sequential.lattices import Lattice
from mpsdsl.stats.training_statistics import TrainingStatistics

from .classification import Classification
from .classifying import Settings, classify_database

_CLASSES, _LANDMARKS = 40, 500
# Windows are sampled so that their indicators are no more than about this many numbers.
_MOST_WINDOWS, _MOST_INDICATORS = 60_000, 20_000_000
# With fewer windows than this for each cell of the box, pasting repeats a few pieces.
_WINDOWS_A_CELL = 8
# A pattern that costs this much more than another is drawn e times less often.
_TEMPERATURE = 0.2
# The cost of a pattern that differs from a node which is settled, from one that only the rim of an
# earlier pattern covers, from a datum on the node, and from a datum moved there from nearby.
_SETTLED, _RIM, _DATUM, _MOVED_DATUM = 1.0, 0.5, 30.0, 5.0
# The cost of differing from a node of the coarser lattice, for each node that it stands for.
_COARSER = 0.5
# The number of classes searched, without data and with them.
_SEARCHED_CLASSES, _SEARCHED_CLASSES_WITH_DATA = 8, 20
# The servo system: a category's cost at a node for each slack by which it is above target, and the
# most slacks that count. Finer lattices are steered gently, since a new body there is a speck.
_SERVO_COARSEST, _SERVO_FINER = (0.05, 12.0), (0.012, 4.0)
# The slack is this share of a region, or this much of a body if that is more.
_SLACK_SHARE, _SLACK_BODIES = 0.01, 0.5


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


class Pasting:
    """A simulator of images of `shape`, with the arguments and the `draw` of `Multigrid`.

    Each lattice is swept in tiles. The pattern chosen for a tile settles it, and its rim guides
    the next tiles. With `generated`, each realization pastes new patterns of its own.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        training: Sequence[np.ndarray],
        statistics: TrainingStatistics,
        lattices: Sequence[Lattice],
        regions: Regions,
        *,
        generated: bool,
    ) -> None:
        if generated and len(shape) != 2:
            raise InputError(
                f"method='generated-patterns' is 2D only, but the grid is {size_text(shape)}; "
                "use method='stored-patterns'"
            )
        axes = slice(-len(shape), None)
        images = [codes.reshape(codes.shape[axes]) for codes in training]
        self.shape, self.regions = shape, regions
        self.spacings = [lattice.spacing[axes] for lattice in lattices]
        self.classes = [
            classify_lattice(images, len(statistics.shares), x.spacing[axes], x.offsets[:, axes])
            for x in lattices
        ]
        self.stored = None if generated else [Library(classes) for classes in self.classes]
        self.score = CandidateScore(training, lattices[-1], len(statistics.shares))
        # Bodies run on from tile to tile best if the sweep advances along them.
        self.sweep = np.argsort(-statistics.chords[axes], kind="stable")
        body = np.minimum(statistics.chords[axes], shape).prod()
        self.slack = np.maximum(_SLACK_SHARE * regions.sizes, _SLACK_BODIES * body)
        self.usual_shares = statistics.shares

    def draw(
        self,
        seed: np.random.SeedSequence,
        cells: np.ndarray,
        flags: np.ndarray,
        tries: int = 1,
        regions: Regions | None = None,
    ) -> np.ndarray:
        """An image of codes in which each of `cells` takes one that `flags[cell, code]` allows.

        The coarsest lattice is drawn `tries` times, and the draw most like its targets is kept.
        `regions` are the simulator's own, with other shares for this draw.
        """
        generator, regions = np.random.default_rng(seed), regions or self.regions
        image = np.full(self.shape, UNKNOWN, np.uint8)
        for level in reversed(range(len(self.classes))):
            library = self.stored[level] if self.stored else Library(self.classes[level], generator)
            candidates = [
                self._paste(level, library, image, cells, flags, regions, generator)
                for _ in range(tries)
            ]
            if tries > 1:
                candidates.sort(key=lambda x: self.score.mismatch(volume(x), regions))
            image, tries = candidates[0], 1
        return image

    def _paste(
        self,
        level: int,
        library: Library,
        coarser: np.ndarray,
        cells: np.ndarray,
        flags: np.ndarray,
        regions: Regions,
        generator: np.random.Generator,
    ) -> np.ndarray:
        """A copy of the `coarser` image in which every node of this level's lattice is drawn."""
        spacing, frame = self.spacings[level], self.classes[level]._database.frame
        box = np.array(frame.mask.shape)
        lattice = tuple(slice(None, None, step) for step in spacing)
        image = coarser.copy()
        nodes, count = image[lattice], flags.shape[1]
        unlike = 1 - np.eye(count)

        data, allowed = _data_at_nodes(self.shape, spacing, cells, flags)
        given, known = data.copy(), nodes != UNKNOWN
        given[known] += _COARSER * nodes.size / max(known.sum(), 1) * unlike[nodes[known]]

        def padded(array: np.ndarray, fill: int = 0) -> np.ndarray:
            widths = [(n, n) for n in box] + [(0, 0)] * (array.ndim - len(box))
            return np.pad(array, widths, constant_values=fill)

        inside, has_data = padded(np.ones(nodes.shape, bool)), padded(np.asarray(data.any(axis=-1)))
        region = padded(regions.region_of.reshape(self.shape)[lattice])
        given, allowed = padded(given), padded(allowed, True)
        codes, weights = np.zeros(inside.shape, np.uint8), np.zeros(inside.shape)
        bias = np.log(regions.odds(self.usual_shares))
        deficit, gains = np.zeros(bias.shape), spacing.prod() / self.slack[:, None]
        servo, limit = _SERVO_FINER if known.any() else _SERVO_COARSEST
        side = np.maximum(box // 2, 1)
        tile = tuple(map(slice, (box - side) // 2, (box - side) // 2 + side))

        for corner in self._corners(nodes.shape, side, generator):
            start = corner + box - (box - side) // 2
            window = tuple(map(slice, start, start + box))
            push = np.clip(deficit * gains + bias, -limit, limit)
            costs = given[window] + weights[window][..., None] * unlike[codes[window]]
            costs -= servo * push[region[window]] * inside[window][..., None]
            constrained = has_data[window].any()
            searched = _SEARCHED_CLASSES_WITH_DATA if constrained else _SEARCHED_CLASSES
            pattern = library.choose(costs.reshape(-1, count), searched, generator).reshape(box)

            free = inside[window] & (weights[window] < _SETTLED)
            codes[window][free], weights[window][free] = pattern[free], _RIM
            if constrained:
                _honour(codes[window], allowed[window])
            fresh = free[tile]
            weights[window][tile][fresh] = _SETTLED
            parts = region[window][tile][fresh]
            settled = 1 - unlike[codes[window][tile][fresh]]
            np.add.at(deficit, parts, regions.shares[parts] - settled)

        nodes[...] = codes[inside].reshape(nodes.shape)
        return image

    def _corners(
        self, shape: tuple[int, ...], side: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """The tiles' corners in sweeping order, from a random corner and at a random phase."""
        ranges = [
            range(-generator.integers(step), n, step)[:: generator.choice((-1, 1))]
            for n, step in zip(shape, side, strict=True)
        ]
        corners = np.array(list(itertools.product(*(ranges[axis] for axis in self.sweep))))
        return corners[:, np.argsort(self.sweep)]


def _data_at_nodes(
    shape: tuple[int, ...], spacing: np.ndarray, cells: np.ndarray, flags: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's cost for each code, from the datum nearest to it, and the codes it may take."""
    size = -(-np.array(shape) // spacing)
    places = np.transpose(np.unravel_index(cells, shape))
    nearest = np.minimum((places + spacing // 2) // spacing, size - 1)
    away = np.sum((places - nearest * spacing) ** 2, axis=1)
    order = np.argsort(away, kind="stable")
    nodes, firsts = np.unique(np.ravel_multi_index(tuple(nearest[order].T), size), True)
    moved, forbidden = away[order[firsts], None] > 0, ~flags[order[firsts]]
    costs = np.zeros((size.prod(), flags.shape[1]))
    costs[nodes] = forbidden * np.where(moved, _MOVED_DATUM, _DATUM)
    costs = costs.reshape(*size, -1)
    return costs, costs < _DATUM


def _honour(codes: np.ndarray, allowed: np.ndarray) -> None:
    """Overwrite the cells in which the pasted pattern contradicts hard data."""
    wrong = ~np.take_along_axis(allowed, codes[..., None], axis=-1)[..., 0]
    codes[wrong] = allowed[wrong].argmax(axis=-1)
