"""Sequential simulation of a whole image, from coarse lattices to fine (Tran 1994)."""

import functools
from collections.abc import Sequence

import numpy as np

from ..core.image import GAP, UNKNOWN
from ..core.kernel import Buffer, Scalar, Table, compiled, each, load, on_device, one_kernel, when
from .canvas import Rules
from .layout import Layout
from .random import Stream, first_state
from .sequential import Conditional, PatternSets


class Multigrid:
    """A simulator for images of `shape`. Level `l` takes every 2^l-th cell along each axis.

    Args:
        training: volumes of codes.
        offsets: the (z, y, x) template, which each level stretches by its spacing.
        cells, odds: flat indices of the cells of which something is known, and for each the odds
            `[cell, category]` on each category.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        training: Sequence[np.ndarray],
        offsets: np.ndarray,
        levels: int,
        cells: np.ndarray,
        odds: np.ndarray,
    ) -> None:
        templates = [offsets * 2**level for level in range(levels)]
        self.shape, self.layout = shape, Layout.around(shape, templates[-1])
        self.sets = on_device(PatternSets(training, templates, odds.shape[1], self.layout))
        self.rules = on_device(Rules(self.layout, cells, odds))
        self.blank = np.full(np.prod(shape), UNKNOWN, np.uint8)
        certain = np.count_nonzero(odds, axis=1) == 1
        self.blank[cells[certain]] = odds[certain].argmax(axis=1)
        level_of = np.zeros(self.layout.shape, np.int8)
        for level in range(levels):
            level_of[:: 2**level, :: 2**level, :: 2**level] = level
        sites = self.layout.crop(np.arange(self.layout.size, dtype=np.int32))
        self.sites = [sites[level_of == level] for level in reversed(range(levels))]
        self.levels = np.sort(level_of, axis=None)[::-1].copy()

    def draw(self, seed: np.random.SeedSequence) -> np.ndarray:
        path_seed, draw_seed = seed.spawn(2)
        generator = np.random.default_rng(path_seed)
        path = np.concatenate([generator.permutation(sites) for sites in self.sites])
        image = on_device(self.layout.pad(self.blank, GAP))
        image = _walk(self.sets, self.rules, image, path, self.levels, first_state(draw_seed))
        return self.layout.crop(np.array(image)).reshape(self.shape)


@functools.partial(compiled, donate=(2,))
def _walk(
    sets: PatternSets, rules: Rules, image: Table, path: Table, levels: Table, random: Table
) -> Table:
    def run() -> Table:
        codes, stream, conditional = Buffer(image), Stream(random), Conditional(sets)

        @each(0, len(path))
        def _(i: Scalar) -> None:
            site, level = load(path, i).astype(int), load(levels, i).astype(int)

            @when(codes[site] == UNKNOWN)
            def _() -> None:
                codes[site] = conditional.draw(codes, site, level, rules.odds_at(site), stream)

        return codes.array

    return one_kernel(run)
