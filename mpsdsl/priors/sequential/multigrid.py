"""Sequential simulation of a whole image, from coarse lattices to fine.

The coarsest lattice is swept from one side to the other, along the axis in which the bodies are
longest. A random path starts bodies in many places that then fail to meet, and leaves dead ends.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from mpsdsl.core.grids.image import GAP, UNKNOWN
from mpsdsl.core.grids.regions import Regions
from mpsdsl.core.loops.layout import Layout
from mpsdsl.core.loops.primitives import (
    Buffer,
    Scalar,
    Table,
    compiled,
    each,
    fused,
    load,
    on_device,
    when,
)
from mpsdsl.core.loops.random import RandomStream, first_state
from mpsdsl.core.zones.zones import Zone, distinct_images
from mpsdsl.stats.training_statistics import TrainingStatistics

from .coarse_candidates import CandidateScore
from .conditional import Conditional, PatternSets
from .conditioning_odds import conditioning_odds
from .lattices import Lattice

# The servo system multiplies a category's odds by exp(deficit / slack). The slack is this share of
# the region's cells, or this fraction of a body if that is more. The exponent has this limit.
_SERVO_SHARE, _SERVO_BODY, _SERVO_LIMIT = 0.01, 0.5, 1.5


class _Path(NamedTuple):
    """For each draw, in order."""

    site: Table
    level: Table
    region: Table
    odds_row: Table  # its row in the table of the odds from wells
    zone: Table


class _Servo(NamedTuple):
    """Steers each region's draws towards its shares."""

    shares: Table  # [region, category]
    odds: Table  # [region, category]: against the training image's shares
    gains: Table  # [(level, region)]


class Multigrid:
    """A simulator of images of `shape`, on `lattices` given finest first.

    Each cell learns from the zone `zone_of[cell]`, or from all `zones` if they are sections.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        zones: Sequence[Zone],
        statistics: TrainingStatistics,
        lattices: Sequence[Lattice],
        regions: Regions | None = None,
        zone_of: np.ndarray | None = None,
    ) -> None:
        self.shape, self.statistics, self.lattices = shape, statistics, lattices
        self.zones, templates = zones, [lattice.offsets for lattice in lattices]
        self.zone_of = (np.zeros(shape) if zone_of is None else zone_of).astype(np.uint8).ravel()
        self.layout = Layout.around(shape, np.vstack(templates))
        self.sets = on_device(
            PatternSets(
                zones, templates, len(statistics.shares), self.layout, True, statistics.planes
            )
        )
        level_of = np.zeros(self.layout.shape, np.int8)
        for level, lattice in enumerate(lattices):
            level_of[tuple(slice(None, None, step) for step in lattice.spacing)] = level
        self.level_of = level_of.ravel()
        self.site_of = self.layout.crop(np.arange(self.layout.size, dtype=np.int32)).ravel()
        self.regions = regions or Regions.whole(level_of.size, statistics.shares)
        body = np.minimum(statistics.chords, self.layout.shape).prod()
        slack = np.maximum(_SERVO_SHARE * self.regions.sizes, _SERVO_BODY * body)
        self.gains = np.concatenate([lattice.spacing.prod() / slack for lattice in lattices])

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
        tries = 1 if self.statistics.planes else tries  # sections give no 3D patterns to score
        regions = regions or self.regions
        servo = _Servo(regions.shares, regions.odds(self.statistics.shares), self.gains)
        path_seed, fine_seed, *coarse_seeds = seed.spawn(2 + tries)
        blank = np.full(len(self.level_of), UNKNOWN, np.uint8)
        certain = flags.sum(axis=1) == 1
        blank[cells[certain]] = flags[certain].argmax(axis=1)
        generator = np.random.default_rng(path_seed)
        odds_row_of, well_odds = conditioning_odds(
            cells,
            flags,
            self.level_of.reshape(self.layout.shape),
            self.lattices,
            self.statistics,
            generator,
        )
        order = self._order(generator, first=odds_row_of > 0)
        columns = self.site_of, self.level_of, self.regions.region_of, odds_row_of, self.zone_of
        path = on_device(_Path(*(column[order] for column in columns)))

        def walk(codes: np.ndarray, seed: np.random.SeedSequence, *span: int) -> np.ndarray:
            image, random = on_device(self.layout.pad(codes, GAP)), first_state(seed)
            image = _walk(self.sets, image, path, well_odds, servo, random, np.array(span))
            return self.layout.crop(np.array(image))

        nodes = int(np.sum(self.level_of == len(self.lattices) - 1))
        candidates = [walk(blank, seed, 0, nodes) for seed in coarse_seeds]
        if tries > 1:
            candidates.sort(key=lambda x: self._score.mismatch(x, regions))
        return walk(candidates[0], fine_seed, nodes, len(order)).reshape(self.shape)

    @functools.cached_property
    def _score(self) -> CandidateScore:
        return CandidateScore(
            distinct_images(self.zones), self.lattices[-1], len(self.statistics.shares)
        )

    def _order(self, generator: np.random.Generator, first: np.ndarray) -> np.ndarray:
        """The cells level by level, and within a level those marked `first` before the others."""
        cells = np.arange(len(self.level_of), dtype=np.int32).reshape(self.layout.shape)
        nodes = cells[tuple(slice(None, None, step) for step in self.lattices[-1].spacing)]
        nodes = np.flip(nodes, tuple(np.flatnonzero(generator.integers(2, size=3))))
        levels = [nodes.transpose(np.argsort(-self.statistics.chords, kind="stable")).ravel()]
        for level in reversed(range(len(self.lattices) - 1)):
            levels.append(generator.permutation(cells.ravel()[self.level_of == level]))
        return np.concatenate([part for x in levels for part in (x[first[x]], x[~first[x]])])


@functools.partial(compiled, donate=(1,))
def _walk(
    sets: PatternSets,
    image: Table,
    path: _Path,
    well_odds: Table,
    servo: _Servo,
    random: Table,
    span: Table,
) -> Table:
    regions, categories = servo.shares.shape

    def run() -> Table:
        codes, stream, conditional = Buffer(image), RandomStream(random), Conditional(sets)
        deficit = Buffer.empty((regions, categories), float)

        @each(span[0], span[1])
        def _(i: Scalar) -> None:
            site, level, region, odds_row, zone = (load(column, i).astype(int) for column in path)

            @when(codes[site] == UNKNOWN)
            def _() -> None:
                before = deficit[region]
                push = before * load(servo.gains, level * regions + region)
                odds = jnp.exp(jnp.clip(push, -_SERVO_LIMIT, _SERVO_LIMIT))
                odds *= load(servo.odds, region) * load(well_odds, odds_row)
                codes[site] = code = conditional.draw(codes, site, level, odds, stream, zone)
                deficit[region] = (
                    before + load(servo.shares, region) - (np.arange(categories) == code)
                )

        return codes.array

    return fused(run)
