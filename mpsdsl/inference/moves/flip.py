"""Change a single cell."""

import dataclasses
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...core.image import GAP
from ...core.kernel import Scalar, load
from ...numerics.canvas import Canvas, nearby
from .base import Move, Proposer, Scene

# How many cells to try in search of a boundary, and how often not to search at all.
_TRIES = 16
_ANYWHERE = 0.1


@dataclasses.dataclass(frozen=True)
class Flip(Move):
    """Change one cell (Lange et al. 2011).

    Most flips give a cell on a boundary the category across it, since those are the ones that
    get accepted. The rest give any cell any other category.
    """

    def _fit(self, scene: Scene) -> Proposer:
        return _ReversibleFlip() if scene.exact else _Flip(nucleates=True)


@dataclasses.dataclass(frozen=True)
class BoundaryFlip(Move):
    """A flip that moves a boundary, and never starts a new body."""

    def _fit(self, scene: Scene) -> Proposer:
        return _Flip(nucleates=False)


class _Flip(Proposer):
    nucleates: bool = eqx.field(static=True)
    erases: ClassVar[bool] = False

    def propose(self, canvas: Canvas) -> None:
        stream, image = canvas.stream, canvas.trial
        steps = jnp.asarray([*_face_steps(canvas), 0])

        def search(carry: tuple[Scalar, ...]) -> tuple[Scalar, ...]:
            site = canvas.layout.site_at(*canvas.random_cell())
            across = image[site + load(steps, stream.below(len(steps) - 1))]
            return carry[0] - 1, site, across, (across != GAP) & (across != image[site])

        anywhere = stream.uniform() < (_ANYWHERE if self.nucleates else 0)
        first = (jnp.where(anywhere, 1, _TRIES), 0, np.uint8(0), False)
        _, site, across, found = lax.while_loop(lambda c: (c[0] > 0) & ~c[3], search, first)
        other = image[site]
        if self.nucleates:
            other = lax.rem(other + 1 + stream.below(canvas.categories - 1), canvas.categories)
        canvas.paint(site, jnp.where(found & ~anywhere, across, other.astype(np.uint8)))

    def most_cells(self) -> int:
        return 1

    def effort(self) -> tuple[float, float]:
        return 250.0, 1.0


class _ReversibleFlip(Proposer):
    """Tries one cell and one neighbour, so that the chance of the way back is known."""

    erases: ClassVar[bool] = False

    def propose(self, canvas: Canvas) -> None:
        stream, others = canvas.stream, canvas.categories - 1
        site = canvas.layout.site_at(*canvas.random_cell())
        old = canvas.trial[site]
        around = jnp.stack([canvas.trial[site + step] for step in _face_steps(canvas) or [0]])
        new = jnp.where(
            stream.uniform() < _ANYWHERE,
            lax.rem(old + 1 + stream.below(others), others + 1).astype(np.uint8),
            load(around, stream.below(len(around))),
        )
        canvas.paint(site, new)
        neighbours = len(_face_steps(canvas))
        back, forth = (
            _ANYWHERE / others
            + (1 - _ANYWHERE) * jnp.mean(around == code, dtype=float) * bool(neighbours)
            for code in (old, new)
        )
        canvas.log_ratio.value = jnp.log(back / forth)

    def most_cells(self) -> int:
        return 1

    def effort(self) -> tuple[float, float]:
        return 80.0, 0.25


def _face_steps(canvas: Canvas) -> list[int]:
    offsets = nearby(canvas.layout.shape, 1)
    return canvas.layout.steps(offsets[np.abs(offsets).sum(axis=1) == 1]).tolist()
