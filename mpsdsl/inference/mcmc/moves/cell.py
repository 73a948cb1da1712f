"""Moves that change one cell.

The terms give the energy of one change at a time, so the labels are proposed in turn. Each replaces
the current one with probability (its weight) / (the total weight of the labels tried so far). The
label that is left at the end is then an exact draw, as in reservoir sampling.
"""

import dataclasses
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.loops.layout import Layout, nearby
from mpsdsl.core.loops.primitives import Scalar, Table, Variable, load

from .base import Judgement, Move, Proposer, Step
from .context import ProposalContext
from .proposal import CellConstraints, ProposalState

# How many random cells are tried in search of one on a boundary.
_TRIES = 16
# The probability that a flip ignores the boundaries, and gives any cell any other category.
_ANYWHERE = 0.1
# A sweep takes the free cells in runs of this many, which stay in the processor's cache. The runs
# come in a fixed random order.
_SWEEP_RUN = 32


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

    def cost(self) -> tuple[float, float]:
        return 250.0, 1.0


class _ReversibleFlip(Proposer):
    """Tries one cell and one neighbour, so that the reverse proposal's probability is known.

    A label that a fraction f of the neighbours has is proposed with probability f to the `power`.
    A high power spends less time on bumps in straight walls, which are seldom accepted.
    """

    anywhere: float = eqx.field(static=True)
    power: int = eqx.field(static=True)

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
        copying = (1 - self.anywhere) if _face_steps(proposal) else 0
        back, forth = (
            self.anywhere / others + copying * jnp.mean(around == code, dtype=float) ** self.power
            for code in (old, new)
        )
        proposal.log_ratio.value = jnp.log(back / forth)

    def cost(self) -> tuple[float, float]:
        return 80.0, 0.25


def _face_steps(proposal: ProposalState) -> list[int]:
    offsets = nearby(proposal.layout.shape, 1)
    return proposal.layout.steps(offsets[np.abs(offsets).sum(axis=1) == 1]).tolist()


@dataclasses.dataclass(frozen=True)
class Gibbs(Move):
    """Give the next cell of a sweep a label drawn from its exact conditional distribution.

    A sweep visits every cell that hard data leave free, and no other.
    """

    def _proposer(self, context: ProposalContext) -> Proposer:
        return _Gibbs(context.categories)


class _Gibbs(Proposer):
    categories: int = eqx.field(static=True)
    sweep: Table = None  # the free sites, repeated to one for each cell so that the shape is fixed
    sweep_length: Table = None

    def under(self, constraints: CellConstraints, layout: Layout) -> Self:
        sites = layout.crop(np.arange(layout.size, dtype=np.int32)).ravel()
        free = constraints.free_among(sites)
        visited = free if len(free) else sites
        runs = np.random.default_rng(0).permutation(-(-len(visited) // _SWEEP_RUN))
        order = (runs[:, None] * _SWEEP_RUN + np.arange(_SWEEP_RUN)).ravel()
        sweep = np.resize(visited[order[order < len(visited)]], len(sites))
        return dataclasses.replace(self, sweep=sweep, sweep_length=np.int64(len(free)))

    def step(self, proposal: ProposalState) -> Step:
        return _GibbsStep(self, proposal)

    def cost(self) -> tuple[float, float]:
        return 100.0 * (self.categories - 1), self.categories - 1.0


class _GibbsStep(Step):
    screenable: ClassVar[bool] = False

    def __init__(self, gibbs: _Gibbs, proposal: ProposalState) -> None:
        super().__init__(self._next_label)
        self.gibbs, self.proposal = gibbs, proposal
        self.first_code, self.untried = Variable(0), Variable(0)
        # −temperature · log of the total weight of the labels tried, once `judged` is set.
        self.free_energy, self.judged = Variable(0.0), Variable(False)

    def _next_label(self) -> None:
        proposal, categories = self.proposal, self.gibbs.categories
        new_cell = self.untried.value == 0
        position = proposal.cursor.value + new_cell
        position = jnp.where(position < self.gibbs.sweep_length, position, 0)
        proposal.cursor.value = position
        site = load(self.gibbs.sweep, position).astype(int)
        self.first_code.value = jnp.where(new_cell, proposal.trial[site], self.first_code.value)
        self.judged.value &= ~new_cell
        left = jnp.where(new_cell, categories - 1, self.untried.value)
        proposal.paint(site, lax.rem(self.first_code.value + left, categories).astype(np.uint8))
        self.untried.value = left - 1

    def unfinished(self) -> Scalar:
        return self.untried.value > 0

    def threshold(self, judged: Judgement) -> Scalar:
        temperature, after = judged.temperature, judged.after
        tried = jnp.where(self.judged.value, self.free_energy.value, judged.before)
        self.judged.value = True
        if self.gibbs.categories > 2:
            gap = jnp.nan_to_num(jnp.abs(after - tried) / temperature, nan=jnp.inf)
            self.free_energy.value = jnp.fmin(tried, after) - temperature * jnp.log1p(jnp.exp(-gap))
        return tried + temperature * (jnp.log(judged.uniform) - jnp.log(1 - judged.uniform))
