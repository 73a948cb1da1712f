"""Flat indices into a volume with a margin, in which every neighbour is one addition away."""

import dataclasses
import itertools
import math

import numpy as np
from jax import lax

from .primitives import Scalar

# The (z, y, x) offsets of the cells that share a face with a cell.
FACES = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])


@dataclasses.dataclass(frozen=True)
class Layout:
    """A volume of `shape` (z, y, x), stored flat with `margin` more cells on every side.

    A *cell* is a flat index into the bare volume, and a *site* one into the padded volume.
    """

    shape: tuple[int, ...]
    margin: tuple[int, ...]

    @classmethod
    def around(cls, shape: tuple[int, ...], offsets: np.ndarray) -> "Layout":
        """A layout whose margin holds every one of the (z, y, x) `offsets` from every cell."""
        return cls((1,) * (3 - len(shape)) + shape, tuple(np.abs(offsets).max(axis=0).tolist()))

    @property
    def padded(self) -> tuple[int, ...]:
        return tuple(n + 2 * m for n, m in zip(self.shape, self.margin, strict=True))

    @property
    def size(self) -> int:
        return math.prod(self.padded)

    @property
    def strides(self) -> tuple[int, int, int]:
        _, ny, nx = self.padded
        return ny * nx, nx, 1

    def steps(self, offsets: np.ndarray) -> np.ndarray:
        """What to add to a site to move by each offset."""
        return offsets @ np.array(self.strides)

    def pad(self, values: np.ndarray, fill: int) -> np.ndarray:
        widths = [(m, m) for m in self.margin]
        return np.pad(values.reshape(self.shape), widths, constant_values=fill).ravel()

    def crop(self, flat: np.ndarray) -> np.ndarray:
        inner = tuple(slice(m, m + n) for n, m in zip(self.shape, self.margin, strict=True))
        return flat.reshape(self.padded)[inner]

    def step(self, z: Scalar, y: Scalar, x: Scalar) -> Scalar:
        plane, row, _ = self.strides
        return z * plane + y * row + x

    def site_at(self, z: Scalar, y: Scalar, x: Scalar) -> Scalar:
        return self.step(z, y, x) + self.step(*self.margin)

    def site(self, cell: Scalar) -> Scalar:
        return self.site_at(*_unravel(cell, self.shape))

    def cell(self, site: Scalar) -> Scalar:
        z, y, x = _unravel(site - self.step(*self.margin), self.padded)
        return (z * self.shape[1] + y) * self.shape[2] + x


def nearby(shape: tuple[int, ...], radius: int) -> np.ndarray:
    """The (z, y, x) offsets of a full box, flat along the axes on which `shape` is."""
    spans = [range(-radius, radius + 1) if n > 1 else [0] for n in (1, *shape)[-3:]]
    return np.array(list(itertools.product(*spans)))


def plane_views(offsets: np.ndarray) -> list[np.ndarray]:
    """Flat (z, y, x) offsets as they lie in the planes xy, xz and yz, with their y upright."""
    return [offsets[:, order] for order in ([0, 1, 2], [1, 0, 2], [1, 2, 0])]


def _unravel(index: Scalar, shape: tuple[int, ...]) -> tuple[Scalar, Scalar, Scalar]:
    # lax.div is faster than //, which has to handle negative numbers.
    row = lax.div(index, shape[2])
    z = lax.div(row, shape[1]) if shape[0] > 1 else 0
    return z, row - z * shape[1], index - row * shape[2]
