"""Count windows by their nearest prototype, and by how near it is.

Each class has three bins: at its prototype, at the mean distance of the training windows from it,
and as far away as noise. A window is shared between the two bins that its distance lies between.
"""

import dataclasses
from typing import Self

import equinox as eqx
import numpy as np

from mpsdsl.core.loops.primitives import Scalar, Table
from mpsdsl.patterns.space.database import batches

from .classification import Classification

BINS = 3
# All is in whole numbers, so that the host and the compiled loop agree exactly. A window counts
# 2^10, and slopes have 20 binary places.
_UNIT_BITS, _SLOPE_BITS = 10, 20
UNIT = 1 << _UNIT_BITS


class Bins(eqx.Module):
    """A *key* has a window's squared distance to a prototype in its high bits, and the prototype's
    class in its low bits. So the least of a window's keys names the nearest class."""

    offsets: Table  # [cell, (z, y, x)]
    costs: Table  # [cell, code, class]: what a cell adds to a key
    ramps: Table  # [class, (mean distance, slope up to it, slope beyond it)]
    target: Table  # [bin]: the training images' counts

    @classmethod
    def of(cls, classes: Classification) -> "Bins":
        shares, database = classes._shares.T, classes._database
        cells, categories, count = shares.shape
        scale = min(256, 2**30 // (cells << count.bit_length() + 1))
        squared = np.sum(shares**2, axis=1, keepdims=True) - 2 * shares + 1
        costs = np.round(scale * squared).astype(np.int32) << count.bit_length()
        costs[0] += np.arange(count, dtype=np.int32)
        offsets = np.pad(database.frame.offsets, ((0, 0), (3 - database.frame.mask.ndim, 0)))
        bins = cls(offsets, costs, None, None)

        keys = np.hstack([bins.keys(part).min(axis=1) for part in batches(database.patterns)])
        nearest, distances = bins.unpack(keys)
        sizes = np.bincount(nearest, database.counts, count)
        means = np.bincount(nearest, database.counts * distances, count) / np.maximum(sizes, 1)
        # A class of one pattern still needs a slope: the first bin ends a cell away at least.
        means = np.maximum(means, 2 * scale)
        noise = 2 * scale * cells * (1 - 1 / categories)
        slopes = (UNIT << _SLOPE_BITS) / np.c_[means, np.maximum(noise - means, scale)]
        bins = dataclasses.replace(bins, ramps=np.c_[means, slopes].astype(np.int64))
        return dataclasses.replace(bins, target=bins.count(keys, database.counts))

    def __len__(self) -> int:
        """The number of classes."""
        return self.costs.shape[2]

    def among(self, own: tuple[int, ...], categories: tuple[int, ...]) -> Self:
        """For codes among more `categories` than its `own`. The others match no prototype."""
        costs = np.repeat(self.costs.max(axis=1, keepdims=True), len(categories), axis=1)
        costs[:, np.searchsorted(categories, own)] = self.costs
        return dataclasses.replace(self, costs=costs)

    def keys(self, patterns: np.ndarray) -> np.ndarray:
        """`[pattern, class]`."""
        codes = range(self.costs.shape[1])
        sums = sum((patterns == code) @ self.costs[:, code].astype(float) for code in codes)
        return np.asarray(sums, np.int32)

    def unpack(self, key: Scalar) -> tuple[Scalar, Scalar]:
        """The class, and the distance."""
        bits = len(self).bit_length()
        return key & ((1 << bits) - 1), key >> bits

    def place(self, key: Scalar, ramp: Table) -> tuple[Scalar, Scalar]:
        """The lower of a window's two bins, and the part of its UNIT that goes to the upper."""
        nearest, distance = self.unpack(key.astype(np.int64))
        mean, within, beyond = ramp[..., 0], ramp[..., 1], ramp[..., 2]
        far = distance > mean
        part = (distance * within * ~far + (distance - mean) * beyond * far) >> _SLOPE_BITS
        return BINS * nearest + far, part.clip(max=UNIT)

    def count(self, keys: np.ndarray, weights: np.ndarray | int = 1) -> np.ndarray:
        """The count in each bin, from each window's least key."""
        lower, part = self.place(keys, self.ramps[self.unpack(keys)[0]])
        size = BINS * len(self)
        return np.bincount(lower, (UNIT - part) * weights, size) + np.bincount(
            lower + 1, part * weights, size
        )
