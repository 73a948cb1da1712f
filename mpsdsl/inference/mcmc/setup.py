"""Put a target, its moves and its budget together, ready for a chain to run."""

import dataclasses
from typing import Self

import numpy as np

from mpsdsl.core.loops.layout import Layout
from mpsdsl.core.loops.primitives import on_device
from mpsdsl.core.model.tracker import Tracker
from mpsdsl.core.zones.zones import Zone
from mpsdsl.inference.mcmc.moves.base import Move, Proposer
from mpsdsl.inference.mcmc.moves.choice import MoveSet, choose_moves
from mpsdsl.inference.mcmc.moves.context import ProposalContext, proposal_context
from mpsdsl.inference.mcmc.moves.proposal import CellConstraints
from mpsdsl.priors.sequential.conditional import PatternSets

from .budget import Budget
from .target import Target
from .transition import TransitionKernel

# A term is judged first if it costs less than this fraction of the costliest.
_CHEAP = 0.2


@dataclasses.dataclass(frozen=True, eq=False)
class ChainSetup:
    """All that the chains of one run share."""

    target: Target
    context: ProposalContext
    moves: MoveSet
    budget: Budget
    kernel: TransitionKernel  # on the device

    def constrained(self, cells: np.ndarray, flags: np.ndarray) -> Self:
        """The same, but each of `cells` may take only the codes that `flags` allows."""
        target = dataclasses.replace(self.target, cells=cells, flags=flags)
        constraints, proposers = _constrained_moves(target, self.moves, self.context.layout)
        kernel = dataclasses.replace(self.kernel, constraints=constraints, proposers=proposers)
        return dataclasses.replace(self, target=target, kernel=kernel)

    def with_tracker(self, index: int, tracker: Tracker) -> Self:
        """The same, but with other numbers in the tables of one term."""
        terms, trackers = list(self.target.terms), list(self.kernel.trackers)
        terms[index] = dataclasses.replace(terms[index], tracker=tracker)
        trackers[index] = on_device(tracker)
        target = dataclasses.replace(self.target, terms=tuple(terms))
        kernel = dataclasses.replace(self.kernel, trackers=tuple(trackers))
        return dataclasses.replace(self, target=target, kernel=kernel)

    def with_moves(self, moves: Move) -> "ChainSetup":
        """The same target, whose tables it shares, under other moves."""
        return _assemble(self.target, self.context, moves, self.kernel.trackers)

    def first_image(self, seed: np.random.SeedSequence) -> np.ndarray:
        """A draw from a prior or from the training image if there is one, and noise otherwise."""
        target = self.target
        for tracker in target.trackers:
            if (codes := tracker.draw(seed)) is not None:
                return target.honouring_data(codes)
        if self.context.simulator:
            return self.context.simulator.draw(seed, target.cells, target.flags)
        generator = np.random.default_rng(seed)
        codes = generator.integers(len(target.domain.categories), size=target.domain.shape)
        return target.honouring_data(codes)


def set_up(target: Target, moves: Move | None, *, sampling: bool = False) -> ChainSetup:
    """For a search, or for `sampling`. Without `moves`, they are chosen to suit the target."""
    return _assemble(target, proposal_context(target, sampling), moves, on_device(target.trackers))


def _assemble(
    target: Target, context: ProposalContext, given: Move | None, trackers: tuple[Tracker, ...]
) -> ChainSetup:
    moves, layout, patterns = choose_moves(given, context), context.layout, None
    if moves.erases:
        zones = [Zone(context.training)]
        patterns = PatternSets(
            zones, [context.offsets], context.categories, layout, commonest=context.most_patterns
        )
    constraints, proposers = _constrained_moves(target, moves, layout)
    # A search is slowed by every refusal, so it screens only to spare calls of a user's solver.
    screens = context.sampling or any(tracker.calls_out for tracker in target.trackers)
    screen = _cheap_terms(target, moves, context.exact) if screens else ()
    kernel = TransitionKernel(
        trackers, proposers, on_device(patterns), constraints, layout, context.exact, screen
    )
    return ChainSetup(target, context, moves, Budget(target, moves), kernel)


def _constrained_moves(
    target: Target, moves: MoveSet, layout: Layout
) -> tuple[CellConstraints, tuple[Proposer, ...]]:
    constraints = CellConstraints(layout, target.cells, target.flags)
    return on_device((constraints, tuple(x.under(constraints, layout) for x in moves.proposers)))


def _cheap_terms(target: Target, moves: MoveSet, exact: bool) -> tuple[int, ...]:
    """The indices of the terms that are far cheaper to update than the costliest."""
    changed = float(np.mean([proposer.cost()[1] for proposer in moves.proposers]))
    costs = [a_step + a_cell * changed for a_step, a_cell in (x.cost() for x in target.trackers)]
    cheap = [
        i for i, x in enumerate(target.trackers) if x.fusable and costs[i] < _CHEAP * max(costs)
    ]
    # An exact proposal imitates the prior, so its Hastings ratio nearly cancels the prior's change.
    # The ratio is judged with the cheap terms, which is of use only if the prior is among them.
    if exact and any(term.in_prior for i, term in enumerate(target.terms) if i not in cheap):
        return ()
    return tuple(i for i in cheap if costs[i])
