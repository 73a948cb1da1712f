"""Count the patterns of an image, and find a pattern among those of a training image.

A pattern is packed, without loss, into as many 64-bit words as it needs. The template's first
cell takes the highest bits of the first word, so sorting the words sorts by the nearest cells.
"""

import dataclasses
from collections.abc import Iterator, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.loops.primitives import Scalar, Table, load
from mpsdsl.core.zones.zones import nearest


@dataclasses.dataclass(frozen=True)
class Packing:
    """Where each of a template's `cells` goes in a pattern's words."""

    cells: int
    categories: int

    @property
    def bits(self) -> int:
        return max(1, (self.categories - 1).bit_length())

    @property
    def words(self) -> int:
        return -(-self.cells // (64 // self.bits))

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's word, and its shift within that word."""
        word, position = np.divmod(np.arange(self.cells), 64 // self.bits)
        return word, (64 - self.bits * (position + 1)).astype(np.uint64)

    def unpack(self, words: np.ndarray) -> Iterator[np.ndarray]:
        """Cell by cell, that cell's code in every pattern."""
        mask = np.uint64((1 << self.bits) - 1)
        for word, shift in zip(*self.places(), strict=True):
            yield ((words[:, word] >> shift) & mask).astype(np.uint8)


def pack_windows(
    codes: np.ndarray, offsets: np.ndarray, categories: int
) -> tuple[np.ndarray, np.ndarray]:
    """The pattern in each window that lies within the volume `codes`.

    Returns the words `[z, y, x, word]`, and `[z, y, x]` whether the window is free of gaps.
    """
    packing = Packing(len(offsets), categories)
    shape = np.maximum(codes.shape - np.ptp(offsets, axis=0), 0)
    gaps = codes == GAP
    has_gaps = gaps.any()
    codes = np.where(gaps, 0, codes)
    words = np.zeros((packing.words, *shape), np.uint64)
    whole = np.ones(shape, bool)
    # Cells gather in a narrow integer first: shifting 64-bit arrays is what takes the time.
    group = np.zeros(shape, np.uint8)
    word, shift = packing.places()
    filled = 0
    for k, corner in enumerate(offsets - offsets.min(axis=0)):
        view = tuple(slice(c, c + n) for c, n in zip(corner, shape, strict=True))
        group *= np.uint8((1 << packing.bits) % 256)
        group += codes[view]
        filled += packing.bits
        if filled + packing.bits > 8 or k + 1 == len(offsets) or word[k + 1] != word[k]:
            words[word[k]] |= group.astype(np.uint64) << shift[k]
            group[...], filled = 0, 0
        if has_gaps:
            whole &= ~gaps[view]
    return np.moveaxis(words, 0, -1), whole


def distinct(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in rising order, and how often each occurs."""
    ordered = np.sort(words, axis=0) if words.shape[1] == 1 else words[np.lexsort(words.T[::-1])]
    fresh = np.ones(len(ordered), bool)
    fresh[1:] = np.any(ordered[1:] != ordered[:-1], axis=1)
    firsts = np.flatnonzero(fresh)
    return ordered[firsts], np.diff(firsts, append=len(ordered))


def count_patterns(
    images: Sequence[np.ndarray],
    offsets: np.ndarray,
    categories: int,
    most: int | None = None,
    remoteness: Sequence[np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct patterns `[pattern, word]` of several volumes together, and their counts.

    With `most`, only a fixed random sample of that many windows is counted. With a zone's
    `remoteness`, only the windows about its own cells are.
    """
    packed = [pack_windows(image, offsets, categories) for image in images]
    windows = np.concatenate([words[whole] for words, whole in packed])
    if remoteness is not None:
        corner = -offsets.min(axis=0)
        centres = (
            far[tuple(map(slice, corner, corner + whole.shape))][whole]
            for far, (_, whole) in zip(remoteness, packed, strict=True)
        )
        windows = windows[nearest(np.concatenate(list(centres)))]
    if most is not None and len(windows) > most:
        windows = windows[np.random.default_rng(0).choice(len(windows), most, replace=False)]
    return distinct(windows)


def hashed(words: Table, bits: int) -> Scalar:
    """A hash of `words[..., word]`, the same in NumPy and in JAX."""
    mixed = np.uint64(0)
    for i in range(words.shape[-1]):
        mixed = mixed ^ words[..., i]
        mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed >> np.uint64(64 - bits)).astype(np.int64)


class PatternTable(eqx.Module):
    """Distinct patterns, grouped by hash. A pattern's slot is its row, or `len(table)`."""

    words: Table
    counts: Table
    starts: Table
    bits: int = eqx.field(static=True)

    def __init__(self, words: np.ndarray, counts: np.ndarray) -> None:
        # With four buckets or more a pattern, most searches end at the first comparison.
        self.bits = len(words).bit_length() + (3 if len(words) < 2**13 else 2)
        buckets = hashed(words, self.bits)
        order = np.argsort(buckets, kind="stable")
        self.words, self.counts = words[order], counts[order]
        sizes = np.bincount(buckets, minlength=1 << self.bits)
        self.starts = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int32)

    def __len__(self) -> int:
        return len(self.counts)

    def slots(self, words: np.ndarray) -> np.ndarray:
        """The slot of each row of `words`, on the host."""
        buckets = hashed(words, self.bits)
        slots = np.full(len(words), len(self), np.int32)
        rows, tried, ends = np.arange(len(words)), self.starts[buckets], self.starts[buckets + 1]
        while (open_ := tried < ends).any():
            rows, tried, ends = rows[open_], tried[open_], ends[open_]
            found = np.all(self.words[tried] == words[rows], axis=1)
            slots[rows[found]] = tried[found]
            tried = np.where(found, ends, tried + 1)
        return slots

    def slot(self, words: Table) -> Scalar:
        """The slot of one pattern, in a compiled loop."""
        bucket = hashed(words, self.bits)
        last = load(self.starts, bucket + 1) - 1

        def differs(row: Scalar) -> Scalar:
            return jnp.any(load(self.words, row) != words)

        # Only a bucket of several enters the loop, so the processor predicts that it will not.
        found = lax.while_loop(
            lambda row: (row < last) & differs(row), lambda row: row + 1, load(self.starts, bucket)
        )
        found = jnp.minimum(found, len(self) - 1)
        return jnp.where(differs(found), len(self), found)
