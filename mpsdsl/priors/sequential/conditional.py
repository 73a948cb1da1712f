"""Draw one cell given its known neighbours: the heart of sequential simulation.

The distinct patterns of the training image are bits, 512 to a block. For each cell of the
template and each category, a row of bits marks the patterns that have that category there.
Intersecting the rows of the known neighbours, nearest first, leaves the patterns that match.
A neighbour that would leave none is passed over (Strebelle 2002 drops the farthest instead).
"""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.grids.image import UNKNOWN
from mpsdsl.core.loops.layout import Layout, plane_views
from mpsdsl.core.loops.primitives import Buffer, Scalar, Table, Variable, each, load, when
from mpsdsl.core.loops.random import RandomStream, pick
from mpsdsl.stats.pattern_table import Packing, count_patterns

_ORDERS = 32
_WORDS = 8
_BLOCK = 64 * _WORDS
# A search takes time in proportion to the patterns, so a huge training image is sampled.
_MOST_WINDOWS = 200_000
# The three planes' probabilities are multiplied, each raised to this power because the planes share
# information. This much is added to each first, so that no plane alone can forbid a category.
_POOLING, _FLOOR = 0.6, 0.002


def _bit_blocks(flags: np.ndarray) -> np.ndarray:
    """Flags `[..., pattern]` as bits `[..., block, word]`."""
    return np.packbits(flags, axis=-1).view(np.uint64).reshape(*flags.shape[:-1], -1, _WORDS)


def _blocked_patterns(
    images: Sequence[np.ndarray], offsets: np.ndarray, categories: int, cells: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Codes `[template cell, pattern]`, counts, and the centre category of each block.

    Patterns stay sorted, so those that survive a search sit in few blocks. Each category is
    padded to whole blocks, and one that the images lack still gets a pattern to fall back on.
    """
    words, counts = count_patterns(images, offsets, categories, _MOST_WINDOWS)
    codes = np.stack(list(Packing(len(offsets), categories).unpack(words)))
    sizes = np.bincount(codes[0], minlength=categories)
    blocks = np.maximum(1, -(-sizes // _BLOCK))
    firsts = (np.cumsum(blocks) - blocks) * _BLOCK
    places = np.arange(len(counts)) + np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes)
    padded_codes = np.full((cells, blocks.sum() * _BLOCK), UNKNOWN, np.uint8)
    padded_counts = np.zeros(blocks.sum() * _BLOCK, np.int64)
    padded_codes[: len(offsets), places], padded_counts[places] = codes, counts
    padded_counts[firsts[sizes == 0]] = 1
    return padded_codes, padded_counts, np.repeat(np.arange(categories), blocks)


def _shuffled_orders(offsets: np.ndarray) -> np.ndarray:
    """Orders `[order, rank]` with the adjacent cells first, and the others roughly by distance.

    Where no pattern matches every neighbour, a fixed order always passes over the same far ones.
    A sweep can then repeat one slice of a body without end.
    """
    spacing = np.maximum(np.gcd.reduce(offsets, axis=0), 1)
    steps = offsets // spacing
    distances = np.linalg.norm(steps, axis=1)
    jitter = np.random.default_rng(0).uniform(1, 3.5, (_ORDERS, len(offsets)))
    return np.argsort(distances * np.where(np.abs(steps).max(axis=1) > 1, jitter, 1), kind="stable")


class PatternSets(eqx.Module):
    """The training patterns of one or more levels, each with its own template."""

    rows: Table  # [(template cell, category, block), word]
    present: Table  # [block, word]: the bits that stand for a pattern
    count_bits: Table  # [block, binary digit, word]: the patterns' counts
    centres: Table  # [block]: the category of the block's patterns
    first_blocks: Table  # [level + 1]
    # One order of the template's cells for each level, and more for the last if it is shuffled.
    # In planes, there is one for each level in each of the three.
    steps: Table  # [(order, rank)]: to that cell of the template
    first_rows: Table  # [(order, rank)]: where that cell's `rows` begin
    shares: Table  # [category]
    lengths: Table  # [level]: the cells in its template
    cells: int = eqx.field(static=True)
    shuffled: bool = eqx.field(static=True)
    planes: bool = eqx.field(static=True)
    categories: int = eqx.field(static=True)

    def __init__(
        self,
        images: Sequence[np.ndarray],
        templates: Sequence[np.ndarray],
        categories: int,
        layout: Layout,
        shuffled: bool = False,
        planes: bool = False,
    ) -> None:
        self.lengths = np.array([len(offsets) for offsets in templates])
        self.cells, self.categories = int(self.lengths.max()), categories
        levels = [_blocked_patterns(images, t, categories, self.cells) for t in templates]
        codes, counts, centres = (
            np.concatenate(part, axis=-1) for part in zip(*levels, strict=True)
        )
        rows = [_bit_blocks(codes == category) for category in range(categories)]
        self.rows = np.stack(rows, axis=1).reshape(-1, _WORDS)
        self.present = _bit_blocks(counts > 0)
        digits = range(int(counts.max()).bit_length())
        self.count_bits = np.stack([_bit_blocks((counts >> d) & 1 == 1) for d in digits], axis=1)
        self.centres = centres
        self.shares = np.bincount(np.repeat(centres, _BLOCK), counts) / counts.sum()
        self.first_blocks = np.cumsum([0] + [len(level[2]) for level in levels])
        orders = [(offsets, np.arange(len(offsets))) for offsets in templates]
        self.planes = planes
        if planes:
            orders = [(plane_views(t)[view], order) for view in range(3) for t, order in orders]
        elif shuffled:
            orders[-1:] = [(templates[-1], order) for order in _shuffled_orders(templates[-1])]
        self.steps = np.concatenate([np.resize(layout.steps(t)[o], self.cells) for t, o in orders])
        ranked = np.concatenate([np.resize(order, self.cells) for _, order in orders])
        self.first_rows, self.shuffled = ranked * categories * len(centres), shuffled and not planes


class Conditional:
    """A search of `PatternSets`, inside a compiled loop."""

    def __init__(self, sets: PatternSets) -> None:
        self.sets = sets
        self.half = len(sets.centres) + 1
        # Two halves: a neighbour filters one into the other, and is undone by not swapping them.
        self.blocks = Buffer.empty(2 * self.half, int)
        self.bits = Buffer.empty((2 * self.half, _WORDS), np.uint64)
        self.running_total = Buffer.empty(self.half, float)

    def draw(
        self, image: Buffer, site: Scalar, level: Scalar, odds: Table, stream: RandomStream
    ) -> Scalar:
        """A category for `site`, in proportion to its matching patterns times `odds[category]`."""
        if self.sets.planes:
            return pick(self._pooled(image, site, level, odds), stream).astype(int)
        sets, opened = self.sets, self._open(level, odds)
        order = level
        if sets.shuffled:
            order += jnp.where(level == len(sets.lengths) - 1, stream.below(_ORDERS), 0)
        start, count = self._narrow(image, site, level, order, opened)
        chosen = Variable(0)

        @when(self._undecided(start, count))
        def weigh() -> None:
            chosen.value = self._weigh(start, count, odds, stream)

        return load(sets.centres, self.blocks[start + chosen.value])

    def _pooled(self, image: Buffer, site: Scalar, level: Scalar, odds: Table) -> Table:
        """`[category]`: the probabilities from the three planes, combined."""
        product = Buffer(jnp.ones(self.sets.categories))

        @each(0, 3)
        def _(view: Scalar) -> None:
            product.array *= self.probabilities(image, site, (odds > 0) * 1.0, level, view) + _FLOOR

        weights = odds * product.array**_POOLING / self.sets.shares ** (3 * _POOLING - 1)
        return weights / weights.sum()

    def probabilities(
        self, image: Buffer, site: Scalar, odds: Table, level: Scalar = 0, view: Scalar = 0
    ) -> Table:
        """`[category]`: the distribution of an unshuffled `draw` in one plane, or in space."""
        order = view * len(self.sets.lengths) + level
        start, count = self._narrow(image, site, level, order, self._open(level, odds))
        totals = Buffer.empty(self.sets.categories, float)

        @each(start, start + count)
        def _(i: Scalar) -> None:
            totals[load(self.sets.centres, self.blocks[i])] += self._weight(i, odds)

        return totals.array / totals.array.sum()

    def _open(self, level: Scalar, odds: Table) -> Scalar:
        """List the level's blocks of the categories that may be drawn. Returns how many."""
        sets, opened = self.sets, Variable(0)

        @each(load(sets.first_blocks, level), load(sets.first_blocks, level + 1))
        def _(block: Scalar) -> None:
            self.blocks[opened.value] = block
            self.bits[opened.value] = load(sets.present, block)
            opened.value += load(odds, load(sets.centres, block)) > 0

        return opened.value

    def _weight(self, i: Scalar, odds: Table) -> Scalar:
        """The counts of the surviving patterns in the `i`-th listed block, times their odds."""
        sets, block = self.sets, self.blocks[i]
        digits = np.arange(sets.count_bits.shape[1], dtype=np.uint64)[:, None]
        ones = lax.population_count(load(sets.count_bits, block) & self.bits[i])
        return jnp.sum(ones << digits) * load(odds, load(sets.centres, block))

    def _undecided(self, start: Scalar, count: Scalar) -> Scalar:
        first, last = self.blocks[start], self.blocks[start + count - 1]
        return load(self.sets.centres, first) != load(self.sets.centres, last)

    def _narrow(
        self, image: Buffer, site: Scalar, level: Scalar, order: Scalar, opened: Scalar
    ) -> tuple[Scalar, Scalar]:
        """Apply the known neighbours. Returns where the surviving blocks start, and how many."""
        sets, length = self.sets, load(self.sets.lengths, level)

        def apply(carry: tuple[Scalar, ...]) -> tuple[Scalar, ...]:
            k, start, count, _ = carry
            entry = order * sets.cells + k
            code = image[site + load(sets.steps, entry)].astype(int)
            row = load(sets.first_rows, entry) + code * len(sets.centres)
            target = self.half - start
            kept = Variable(target)

            @each(start, jnp.where(code < sets.categories, start + count, start))
            def intersect(i: Scalar) -> None:
                block = self.blocks[i]
                bits = self.bits[i] & load(sets.rows, row + block)
                self.blocks[kept.value], self.bits[kept.value] = block, bits
                kept.value += lax.reduce(bits, np.uint64(0), lax.bitwise_or, (0,)) != 0

            matched = kept.value > target
            start = jnp.where(matched, target, start)
            count = jnp.where(matched, kept.value - target, count)
            # Once all survivors share their centre, no further neighbour can change the draw.
            return k + 1, start, count, (k + 1 < length) & self._undecided(start, count)

        _, start, count, _ = lax.while_loop(lambda c: c[3], apply, (1, 0, opened, length > 1))
        return start, count

    def _weigh(self, start: Scalar, count: Scalar, odds: Table, stream: RandomStream) -> Scalar:
        """One of the surviving blocks, in proportion to the counts of its surviving patterns."""
        total = Variable(0.0)

        @each(0, count)
        def _(i: Scalar) -> None:
            total.value += self._weight(start + i, odds)
            self.running_total[i] = total.value

        mark = stream.uniform() * total.value
        return lax.while_loop(
            lambda i: (i < count - 1) & (self.running_total[i] <= mark), lambda i: i + 1, 0
        )
