"""Draw one cell given its known neighbours: the heart of sequential simulation.

The distinct patterns of the training image are bits, 512 to a block. For each cell of the
template and each category, a row of bits marks the patterns that have that category there.
Intersecting the rows of the known neighbours, nearest first, leaves the patterns that match.
A neighbour that would leave none is passed over (Strebelle 2002 drops the farthest instead).
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.grids.image import UNKNOWN
from mpsdsl.core.loops.layout import Layout
from mpsdsl.core.loops.primitives import Buffer, Scalar, Table, Variable, each, load, when
from mpsdsl.core.loops.random import RandomStream, pick
from mpsdsl.core.zones.zones import Zone
from mpsdsl.running.local import cores
from mpsdsl.stats.pattern_table import Packing, count_patterns

_ORDERS = 32
_WORDS = 8
_BLOCK = 64 * _WORDS
# A search takes time in proportion to the patterns, so a huge training image is sampled: to this
# many windows in each zone, and to this many in all.
_MOST_WINDOWS, _MOST_IN_ALL = 200_000, 1_500_000
# The planes' probabilities are multiplied. They share information, so their powers sum only to
# this. This much is added to each first, so that no plane alone can forbid a category.
_POOLING, _FLOOR = 2.7, 0.005


def _bit_blocks(flags: np.ndarray) -> np.ndarray:
    """Flags `[..., pattern]` as bits `[..., block, word]`."""
    return np.packbits(flags, axis=-1).view(np.uint64).reshape(*flags.shape[:-1], -1, _WORDS)


def _blocked_patterns(
    zone: Zone, offsets: np.ndarray, categories: int, cells: int, most: int, commonest: int | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bits `[template cell, category, block, word]`, counts, and the centre category of each block.

    Patterns stay sorted, so those that survive a search sit in few blocks. Each category is
    padded to whole blocks, and one that the images lack still gets a pattern to fall back on.
    """
    words, counts = count_patterns(zone.images, offsets, categories, most, zone.remoteness)
    if commonest is not None and len(counts) > commonest:
        # Ties are broken at random, since the patterns are sorted by their centres.
        ranks = np.argsort(np.random.default_rng(0).random(len(counts)) - counts)
        kept = np.sort(ranks[:commonest])
        words, counts = words[kept], counts[kept]
    codes = np.stack(list(Packing(len(offsets), categories).unpack(words)))
    sizes = np.bincount(codes[0], minlength=categories)
    blocks = np.maximum(1, -(-sizes // _BLOCK))
    firsts = (np.cumsum(blocks) - blocks) * _BLOCK
    places = np.arange(len(counts)) + np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes)
    padded_codes = np.full((cells, blocks.sum() * _BLOCK), UNKNOWN, np.uint8)
    padded_counts = np.zeros(blocks.sum() * _BLOCK, np.int64)
    padded_codes[: len(offsets), places], padded_counts[places] = codes, counts
    padded_counts[firsts[sizes == 0]] = 1
    rows = np.stack([_bit_blocks(padded_codes == code) for code in range(categories)], axis=1)
    return rows, padded_counts, np.repeat(np.arange(categories), blocks)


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
    """A *set* of training patterns for each level in each zone. A level has its own template.

    With `planes`, the zones are sections, and each has the part of the template in its plane. With
    `commonest`, a set keeps only so many patterns.
    """

    rows: Table  # [(template cell, category, block), word]
    present: Table  # [block, word]: the bits that stand for a pattern
    count_bits: Table  # [block, binary digit, word]: the patterns' counts
    centres: Table  # [block]: the category of the block's patterns
    first_blocks: Table  # [(zone, level) + 1]
    # One order of the template's cells for each level, and more for the last if it is shuffled.
    # In planes, there is one for each set.
    steps: Table  # [(order, rank)]: to that cell of the template
    first_rows: Table  # [(order, rank)]: where that cell's `rows` begin
    shares: Table  # [category]
    lengths: Table  # [(zone, level)]: the cells in its template
    cells: int = eqx.field(static=True)
    levels: int = eqx.field(static=True)
    shuffled: bool = eqx.field(static=True)
    planes: int = eqx.field(static=True)  # how many; 0 if the zones are not sections
    categories: int = eqx.field(static=True)

    def __init__(
        self,
        zones: Sequence[Zone],
        templates: Sequence[np.ndarray],
        categories: int,
        layout: Layout,
        shuffled: bool = False,
        planes: bool = False,
        commonest: int | None = None,
    ) -> None:
        sets = [(zone, offsets) for zone in zones for offsets in templates]
        if planes:
            sets = [(zone, x[x[:, zone.images[0].shape.index(1)] == 0]) for zone, x in sets]
        self.lengths = np.array([len(offsets) for _, offsets in sets])
        self.cells, self.categories = int(self.lengths.max()), categories
        self.levels, self.planes = len(templates), planes * len(zones)
        most = min(_MOST_WINDOWS, _MOST_IN_ALL // len(zones))
        with ThreadPoolExecutor(cores()) as pool:
            blocked = pool.map(
                lambda x: _blocked_patterns(x[0], x[1], categories, self.cells, most, commonest),
                sets,
            )
            rows, all_counts, all_centres = zip(*blocked, strict=True)
        counts, centres = np.concatenate(all_counts), np.concatenate(all_centres)
        self.rows = np.concatenate(rows, axis=2).reshape(-1, _WORDS)
        self.present = _bit_blocks(counts > 0)
        digits = range(int(counts.max()).bit_length())
        self.count_bits = np.stack([_bit_blocks((counts >> d) & 1 == 1) for d in digits], axis=1)
        self.centres = centres
        self.shares = np.bincount(np.repeat(centres, _BLOCK), counts) / counts.sum()
        self.first_blocks = np.cumsum([0, *map(len, all_centres)])
        orders = [(x, np.arange(len(x))) for _, x in (sets if planes else sets[: self.levels])]
        if shuffled and not planes:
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
        self,
        image: Buffer,
        site: Scalar,
        level: Scalar,
        odds: Table,
        stream: RandomStream,
        zone: Scalar = 0,
    ) -> Scalar:
        """A category for `site`, in proportion to its matching patterns times `odds[category]`."""
        if self.sets.planes:
            return pick(self._pooled(image, site, level, odds), stream).astype(int)
        sets, own, order = self.sets, zone * self.sets.levels + level, level
        if sets.shuffled:
            order += jnp.where(level == sets.levels - 1, stream.below(_ORDERS), 0)
        start, count = self._narrow(image, site, own, order, self._open(own, odds))
        chosen = Variable(0)

        @when(self._undecided(start, count))
        def weigh() -> None:
            chosen.value = self._weigh(start, count, odds, stream)

        return load(sets.centres, self.blocks[start + chosen.value])

    def _pooled(self, image: Buffer, site: Scalar, level: Scalar, odds: Table) -> Table:
        """`[category]`: the probabilities from the planes, combined."""
        sets, product = self.sets, Buffer(jnp.ones(self.sets.categories))

        @each(0, sets.planes)
        def _(plane: Scalar) -> None:
            own = plane * sets.levels + level
            product.array *= self.probabilities(image, site, (odds > 0) * 1.0, own) + _FLOOR

        power = _POOLING / sets.planes
        weights = odds * product.array**power / sets.shares ** (_POOLING - 1)
        return weights / weights.sum()

    def probabilities(self, image: Buffer, site: Scalar, odds: Table, own: Scalar = 0) -> Table:
        """`[category]`: the distribution of an unshuffled `draw` from the set `own`."""
        start, count = self._narrow(image, site, own, own, self._open(own, odds))
        totals = Buffer.empty(self.sets.categories, float)

        @each(start, start + count)
        def _(i: Scalar) -> None:
            totals[load(self.sets.centres, self.blocks[i])] += self._weight(i, odds)

        return totals.array / totals.array.sum()

    def _open(self, own: Scalar, odds: Table) -> Scalar:
        """List a set's blocks of the categories that may be drawn. Returns how many."""
        sets, opened = self.sets, Variable(0)

        @each(load(sets.first_blocks, own), load(sets.first_blocks, own + 1))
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
        self, image: Buffer, site: Scalar, own: Scalar, order: Scalar, opened: Scalar
    ) -> tuple[Scalar, Scalar]:
        """Apply the known neighbours. Returns where the surviving blocks start, and how many."""
        sets, length = self.sets, load(self.sets.lengths, own)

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
