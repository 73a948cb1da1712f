"""Put a target, its moves and the length of its runs together, ready for a chain.

A run is a count of steps and never a time, so that a seed repeats. Times here are nominal
nanoseconds, from the cost figures that the terms and the moves give for themselves.
"""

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

from .target import Target
from .transition import TransitionKernel

# A default search takes this long on a grid of this many cells: about 7 s for the 2012 paper's.
_SEARCH_COST, _SEARCH_CELLS = 7e9, 6000
# A compiled call returns after about this long, so that Ctrl-C takes effect promptly.
_CALL_COST = 2e8
# Each point to resume from costs a rebuild of the terms' states. So they lie at least this far
# apart, and at least this far for each cell.
_SAVE_COST, _SAVE_COST_A_CELL = 5e8, 5000
# Even a short run may spend this long on the host, since a small grid needs that.
SPARE_TIME = 5e7
# A term is judged first if it costs less than this fraction of the costliest.
_CHEAP = 0.2


class Budget:
    """Run lengths for a target and its moves. `probabilities` are those of the moves."""

    def __init__(self, target: Target, moves: MoveSet) -> None:
        self.target, self.moves = target, moves
        per_step, per_cell = np.sum([(0, 0), *(x.cost() for x in target.trackers)], axis=0)
        proposing, changed = np.transpose([proposer.cost() for proposer in moves.proposers])
        self.move_costs = proposing + per_step * np.minimum(changed, 1) + per_cell * changed

    def search_cost(self) -> float:
        """The time for a default search. It grows more slowly than the grid."""
        return _SEARCH_COST * max(0.6, (self.target.domain.size / _SEARCH_CELLS) ** 0.6)

    def search_steps(self) -> int:
        """As many as that time allows, or fewer if the grid is too small to need them."""
        enough = self.target.free_cells * (200 if self.moves.erases else 2000)
        affordable = self.search_cost() / (self.moves.early @ self.move_costs)
        return max(2000, int(min(affordable, enough)))

    def calls(self, steps: float) -> float:
        """About how often a stretch of that many steps calls simulators, at most."""
        looping, total = steps * (self.moves.early @ self.move_costs), 0.0
        for term in self.target.terms:
            total += steps * term.tracker.calls_out
            if (measured := term.measurement) and measured.meter:
                visits = np.ceil(min(steps, max(looping, SPARE_TIME) / (3 * measured.physics.cost)))
                each = measured.calls_an_update + measured.approximate + measured.has_unknown_values
                total += 1 + visits * each
        return total

    def steps_a_call(self, probabilities: np.ndarray) -> int:
        if any(tracker.calls_out for tracker in self.target.trackers):
            return 10
        return max(1, int(_CALL_COST / (probabilities @ self.move_costs)))

    def worth_saving(self, steps: int, probabilities: np.ndarray) -> bool:
        """Whether that many steps since the last point to resume from call for another."""
        spacing = max(_SAVE_COST, _SAVE_COST_A_CELL * self.target.domain.size)
        return bool(steps * (probabilities @ self.move_costs) >= spacing)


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
