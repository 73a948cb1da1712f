"""Draw rows, or stretches of them, by forward-backward under an MDMC prior."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.loops.primitives import Scalar, Table, Variable, each, load, when
from mpsdsl.core.loops.random import RandomStream, pick
from mpsdsl.priors.mdmc.rows.transfers import NOTHING, PAST_END, RowModel, RowSampler

from .base import Move, Proposer, Step
from .context import ProposalContext
from .proposal import ProposalState, Triple

# A fitted prior all but forbids a body one row thick, so a new one must be drawn whole.
_MOST_ROWS = 12


@dataclasses.dataclass(frozen=True, kw_only=True)
class Row(Move):
    """Draw a stretch of some `rows` in turn from the `MDMC` prior, given the cells around them.

    Hard data, soft data and a `NoisyImage` enter the draw. By default the `length` runs from 2
    cells to the whole row and `rows` from 1 to 12, small numbers most often. A `length` of the
    row's or more takes it whole.

    One row alone could not start a body. The Hastings correction is the chance of drawing the old
    stretches, each after the old rows.
    """

    length: int | None = None
    rows: int | None = None

    def __post_init__(self) -> None:
        for name in ("length", "rows"):
            if getattr(self, name) is not None:
                checks.whole(name, getattr(self, name))

    def _proposer(self, context: ProposalContext) -> Proposer:
        model = context.conditionals(RowModel)
        if model is None:
            raise InputError(
                "Row draws from an MDMC, and the model has none; use Gibbs() or Flip()"
            )
        rows, n = context.shape[1:][:: -1 if model.by_columns else 1]
        lengths = (min(2, n), n) if self.length is None else (min(self.length, n),) * 2
        heights = (1, min(_MOST_ROWS, rows)) if self.rows is None else (min(self.rows, rows),) * 2
        return _Row(model, context.cell_odds(), lengths, heights)


class _Row(Proposer):
    model: RowModel
    odds: Table | None  # [cell, code]
    lengths: tuple[int, ...] = eqx.field(static=True)
    heights: tuple[int, ...] = eqx.field(static=True)

    def most_cells(self) -> int:
        return self.lengths[1] * self.heights[1] + self.model.cliques.k

    def cost(self) -> tuple[float, float]:
        length, height = _mean_side(*self.lengths), _mean_side(*self.heights)
        position = 200.0 + self.model.cliques.windows
        return height * (length + self.model.cliques.k) * position, 0.1 * length * height

    def step(self, proposal: ProposalState) -> Step:
        sampler = RowSampler(self.model, self.lengths[1])
        return Step(lambda: self._propose(proposal, sampler))

    def _propose(self, proposal: ProposalState, sampler: RowSampler) -> None:
        order = -1 if self.model.by_columns else 1
        (top, bottom), (begin, end) = (
            _random_span(proposal.stream, centre, n, *sides)
            for centre, n, sides in zip(
                proposal.random_cell()[1:][::order],
                proposal.layout.shape[1:][::order],
                (self.heights, self.lengths),
                strict=True,
            )
        )
        first, state = jnp.maximum(begin - self.model.cliques.k, 0), Variable(0)
        differs = Variable(False)

        # Two turns for each row. The first finds the probability of the old labels, which the
        # Hastings ratio needs, and the second draws the new ones.
        @each(2 * top, 2 * bottom)
        def _(turn: Scalar) -> None:
            row, drawing = turn >> 1, turn & 1

            @when((drawing == 0) | differs.value)
            def _() -> None:
                state.value = self._load(proposal, sampler, row, (first, begin, end), drawing)
                sampler.filter(0, end - first)

            def choose(j: Scalar, probabilities: Table) -> Scalar:
                here = self._site(proposal, row, first + j)
                old = proposal.trial[here]
                code = jnp.where(drawing, pick(probabilities, proposal.stream), old)
                proposal.paint(here, code.astype(np.uint8))
                differs.value |= code != old
                proposal.log_ratio.value += (1 - 2 * drawing) * jnp.log(load(probabilities, code))
                return code

            sampler.trace(begin - first, end - first, state.value, choose)

    def _site(self, proposal: ProposalState, row: Scalar, j: Scalar) -> Scalar:
        return proposal.layout.site_at(0, *(row, j)[:: -1 if self.model.by_columns else 1])

    def _load(
        self, proposal: ProposalState, sampler: RowSampler, row: Scalar, span: Triple, new: Scalar
    ) -> Scalar:
        """Fill the sampler's inputs for `row`, given the `new` rows before it or else the old.

        Returns the state of the k cells that follow the stretch.
        """
        model, (first, begin, end), state = self.model, span, Variable(0)
        n = proposal.layout.shape[1 if model.by_columns else 2]

        @each(first, end + model.cliques.k)
        def _(j: Scalar) -> None:
            inside, history = jnp.minimum(j, n - 1), Variable(np.int32(NOTHING))

            @each(jnp.maximum(row - model.cliques.r, 0), row)
            def _(before: Scalar) -> None:
                site = self._site(proposal, before, inside)
                code = jnp.where(new, proposal.trial[site], proposal.kept[site])
                history.value = model.after(history.value, code)

            here = self._site(proposal, row, inside)
            code, odds = proposal.trial[here], proposal.constraints.flags_at(here)
            if self.odds is not None:
                odds *= load(self.odds, proposal.layout.cell(here))
            sampler.histories[j - first] = jnp.where(j < n, history.value, PAST_END)
            sampler.odds[j - first] = jnp.where(j < begin, np.arange(len(odds)) == code, odds)
            state.value = jnp.where(j < end, 0, state.value * len(odds) + (j < n) * code)

        return state.value


def _random_span(
    stream: RandomStream, centre: Scalar, n: int, least: int, most: int
) -> tuple[Scalar, Scalar]:
    """The ends of a stretch about `centre`. The log of its length is uniform."""
    length = jnp.minimum(least * ((most + 1) / least) ** stream.uniform(), most).astype(int)
    begin = jnp.clip(centre - length // 2, 0, n - length)
    return begin, begin + length


def _mean_side(least: int, most: int) -> float:
    return least if least == most else (most - least) / np.log(most / least)
