"""The pattern database: the distinct patterns of training images, and where each occurs."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import size_text
from mpsdsl.core.grids.image import GAP, encode
from mpsdsl.core.grids.template import Template

# Bytes of windows that a database may gather before duplicates are merged.
_MOST_BYTES = 1_000_000_000
# Patterns are transformed this many at a time, which bounds the memory.
_BATCH = 4096


@dataclasses.dataclass(frozen=True, eq=False)
class Frame:
    """A template as a small picture, with its stride taken out.

    A pattern is a row of codes: the cells of `mask`, in the order of the array.
    """

    mask: np.ndarray
    offsets: np.ndarray  # [cell, axis] from the centre, in cells of the image, as arrays index

    @classmethod
    def of(cls, template: Template) -> "Frame":
        offsets = np.unique(template.offsets[:, ::-1], axis=0)
        places = (offsets - offsets.min(axis=0)) // np.maximum(np.gcd.reduce(offsets), 1)
        mask = np.zeros(places.max(axis=0) + 1, bool)
        mask[tuple(places.T)] = True
        return cls(mask, offsets)

    def pictures(self, rows: np.ndarray, fill: Any) -> np.ndarray:
        """`[..., cell]` as `[..., y, x]`, with `fill` where the template has no cell."""
        if self.mask.all():
            return rows.reshape(*rows.shape[:-1], *self.mask.shape)
        pictures = np.full((*rows.shape[:-1], *self.mask.shape), fill, np.result_type(rows, fill))
        pictures[..., self.mask] = rows
        return pictures

    def rows(self, name: str, pictures: Any, categories: tuple[int, ...]) -> np.ndarray:
        """A user's labels `[..., y, x]` as codes `[..., cell]`, with GAP for NaN."""
        array = checks.floats(name, pictures)
        if array.shape[-self.mask.ndim :] != self.mask.shape:
            raise InputError(
                f"{name} has shape {array.shape}, which must end in {self.mask.shape}: "
                "one value for each cell of the template"
            )
        return encode(array[..., self.mask], categories, name)

    def require_plane(self, subject: str, remedy: str) -> None:
        if self.mask.ndim != 2:
            raise InputError(
                f"{subject} is 2D only, but the template is {size_text(self.mask.shape)}; {remedy}"
            )


class Database(NamedTuple):
    """Equal patterns are stored once, and weigh as much as all their windows."""

    frame: Frame
    categories: tuple[int, ...]
    patterns: np.ndarray  # [pattern, cell]
    counts: np.ndarray  # [pattern]
    pattern_of: np.ndarray  # [window]
    centres: np.ndarray  # [window]: a flat index into the images laid end to end
    shapes: tuple[tuple[int, ...], ...]


def scan(
    images: Sequence[np.ndarray],
    template: Template,
    categories: tuple[int, ...],
    skip: int = 1,
    most: int | None = None,
) -> Database:
    """Every `skip`-th window along each axis that lies within an image of codes and has no gap.

    With `most`, a fixed random sample of no more than about that many.
    """
    frame = Frame.of(template)
    low, high = frame.offsets.min(axis=0), frame.offsets.max(axis=0)
    ranges = [list(map(np.arange, -low, image.shape - high, skip + 0 * low)) for image in images]
    sizes = [math.prod(map(len, axes)) for axes in ranges]
    if most is None and sum(sizes) * len(template) > _MOST_BYTES:
        enough = skip * (sum(sizes) * len(template) / _MOST_BYTES) ** (1 / template.ndim)
        raise InputError(
            f"with skip={skip} the training image has {sum(sizes):,} windows, too many to hold; "
            f"use skip={math.ceil(enough)} or more"
        )
    windows, centres, start = [], [], 0
    for image, axes, size in zip(images, ranges, sizes, strict=True):
        if size:
            picks = np.arange(size) if most is None else _some(size, size * most // sum(sizes) + 1)
            places = np.unravel_index(picks, tuple(map(len, axes)))
            found = np.ravel_multi_index(tuple(map(np.take, axes, places)), image.shape)
            steps = frame.offsets @ np.cumprod([1, *image.shape[:0:-1]])[::-1]
            flat = image.ravel()
            for part in batches(found):
                rows = flat[part[:, None] + steps]
                whole = np.all(rows != GAP, axis=1)
                windows.append(rows[whole])
                centres.append(start + part[whole])
        start += image.size
    if not sum(map(len, windows)):
        raise InputError("every window of the training image touches a gap; use a smaller template")
    keys = as_keys(np.concatenate(windows))
    distinct, pattern_of, counts = np.unique(keys, return_inverse=True, return_counts=True)
    patterns = distinct.view(np.uint8).reshape(len(distinct), -1)
    shapes = tuple(image.shape for image in images)
    return Database(frame, categories, patterns, counts, pattern_of, np.hstack(centres), shapes)


def as_keys(patterns: np.ndarray) -> np.ndarray:
    """Each pattern as one value, to sort or to look up."""
    return np.ascontiguousarray(patterns).view(f"V{patterns.shape[1]}").ravel()


def _some(size: int, most: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).choice(size, min(size, most), replace=False))


def batches(rows: np.ndarray) -> Iterator[np.ndarray]:
    return (rows[start : start + _BATCH] for start in range(0, len(rows), _BATCH))


def representatives(
    counts: np.ndarray, most: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """At most `most` of the patterns, and weights with which they stand for all windows.

    This is priority sampling: common patterns are always taken, and weighted sums are unbiased.
    """
    if len(counts) <= most:
        return np.arange(len(counts)), counts.astype(float)
    priorities = counts / (1 - generator.random(len(counts)))
    order = np.argsort(-priorities)
    return order[:most], np.maximum(counts[order[:most]], priorities[order[most]])
