"""Draw one cell from its conditional distribution, p(label) ∝ exp(−energy / temperature).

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

from mpsdsl.core.loops.layout import Layout
from mpsdsl.core.loops.primitives import Scalar, Table, Variable, load

from .base import Judgement, Move, Proposer, Step
from .context import ProposalContext
from .proposal import CellConstraints, ProposalState

# A sweep takes the free cells in runs of this many, which stay in the processor's cache. The runs
# come in a fixed random order.
_SWEEP_RUN = 32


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
    erases: ClassVar[bool] = False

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

    def most_cells(self) -> int:
        return 1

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
        proposal.cursor.value = position = jnp.where(
            position < self.gibbs.sweep_length, position, 0
        )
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
