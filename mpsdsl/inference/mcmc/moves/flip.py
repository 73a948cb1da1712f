"""Change a single cell."""

import dataclasses
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.loops.layout import nearby
from mpsdsl.core.loops.primitives import Scalar, load

from .base import Move, Proposer
from .context import ProposalContext
from .proposal import ProposalState

# How many random cells are tried in search of one on a boundary.
_TRIES = 16
# The probability that a flip ignores the boundaries, and gives any cell any other category.
_ANYWHERE = 0.1


@dataclasses.dataclass(frozen=True)
class Flip(Move):
    """Change one cell (Lange et al. 2011).

    Most flips give a cell on a boundary the category across it, since those are the ones that
    get accepted. The rest give any cell any other category.

    The Hastings correction counts the neighbours that have the old label and the new.
    """

    def _proposer(self, context: ProposalContext) -> Proposer:
        return _ReversibleFlip(_ANYWHERE, 1) if context.exact else _Flip(nucleates=True)


@dataclasses.dataclass(frozen=True)
class BoundaryFlip(Move):
    """A flip that moves a boundary. It starts new bodies only as often as a sampler must."""

    def _proposer(self, context: ProposalContext) -> Proposer:
        return _ReversibleFlip(_ANYWHERE / 50, 2) if context.exact else _Flip(nucleates=False)


class _Flip(Proposer):
    nucleates: bool = eqx.field(static=True)
    erases: ClassVar[bool] = False

    def propose(self, proposal: ProposalState) -> None:
        stream, image = proposal.stream, proposal.trial
        steps = jnp.asarray([*_face_steps(proposal), 0])

        def search(carry: tuple[Scalar, ...]) -> tuple[Scalar, ...]:
            site = proposal.layout.site_at(*proposal.random_cell())
            across = image[site + load(steps, stream.below(len(steps) - 1))]
            return carry[0] - 1, site, across, (across != GAP) & (across != image[site])

        anywhere = stream.uniform() < (_ANYWHERE if self.nucleates else 0)
        first = (jnp.where(anywhere, 1, _TRIES), 0, np.uint8(0), False)
        _, site, across, found = lax.while_loop(lambda c: (c[0] > 0) & ~c[3], search, first)
        other = image[site]
        if self.nucleates:
            other = lax.rem(other + 1 + stream.below(proposal.categories - 1), proposal.categories)
        proposal.paint(site, jnp.where(found & ~anywhere, across, other.astype(np.uint8)))

    def most_cells(self) -> int:
        return 1

    def cost(self) -> tuple[float, float]:
        return 250.0, 1.0


class _ReversibleFlip(Proposer):
    """Tries one cell and one neighbour, so that the reverse proposal's probability is known.

    A label that a fraction f of the neighbours has is proposed with probability f to the `power`.
    A high power spends less time on bumps in straight walls, which are seldom accepted.
    """

    anywhere: float = eqx.field(static=True)
    power: int = eqx.field(static=True)
    erases: ClassVar[bool] = False

    def propose(self, proposal: ProposalState) -> None:
        stream, others = proposal.stream, proposal.categories - 1
        site = proposal.layout.site_at(*proposal.random_cell())
        old = proposal.trial[site]
        around = jnp.stack([proposal.trial[site + step] for step in _face_steps(proposal) or [0]])
        anywhere = stream.uniform() < self.anywhere
        other = lax.rem(old + 1 + stream.below(others), others + 1).astype(np.uint8)
        across = load(around, stream.below(len(around)))
        if self.power > 1:
            kept = stream.uniform() < jnp.mean(around == across, dtype=float) ** (self.power - 1)
            across = jnp.where(kept, across, old)
        new = jnp.where(anywhere, other, across)
        proposal.paint(site, new)
        neighbours = len(_face_steps(proposal))
        back, forth = (
            self.anywhere / others
            + (1 - self.anywhere)
            * jnp.mean(around == code, dtype=float) ** self.power
            * bool(neighbours)
            for code in (old, new)
        )
        proposal.log_ratio.value = jnp.log(back / forth)

    def most_cells(self) -> int:
        return 1

    def cost(self) -> tuple[float, float]:
        return 80.0, 0.25


def _face_steps(proposal: ProposalState) -> list[int]:
    offsets = nearby(proposal.layout.shape, 1)
    return proposal.layout.steps(offsets[np.abs(offsets).sum(axis=1) == 1]).tolist()
