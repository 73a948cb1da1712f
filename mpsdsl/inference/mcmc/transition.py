"""The compiled Monte Carlo loop: any mixture of moves, accepted on any sum of terms.

With the energy E = Σ weight · energy and the temperature T, a step proposes x' from x and accepts
it with probability

    min(1, exp(−(E(x') − E(x)) / T) · q(x | x') / q(x' | x)).

A search and extended Metropolis leave out the Hastings ratio of the q. A move may bring a rule of
its own, as Gibbs does.

With delayed acceptance (Christen and Fox 2005), the cheap terms first test a part c of the rise in
energy, and pass with probability min(1, exp(−c / T)). The full test then sees the rise less c.
The target is unchanged as long as the reverse proposal would be tested on −c.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.loops.layout import Layout
from mpsdsl.core.loops.primitives import (
    Buffer,
    Scalar,
    Table,
    Variable,
    compiled,
    fused,
    on_device,
    when,
)
from mpsdsl.core.loops.random import RandomStream, first_state
from mpsdsl.core.model.tracker import Change, Tracker
from mpsdsl.inference.mcmc.moves.base import Judgement, Proposer
from mpsdsl.inference.mcmc.moves.proposal import CellConstraints, ProposalState
from mpsdsl.priors.sequential.conditional import Conditional, PatternSets


class TransitionKernel(eqx.Module):
    """All that stays fixed while a chain runs. Kernels of equal shapes share compiled code."""

    trackers: tuple[Tracker, ...]
    proposers: tuple[Proposer, ...]
    patterns: PatternSets | None  # from which erased cells are simulated
    constraints: CellConstraints
    layout: Layout = eqx.field(static=True)
    # Whether steps use the Hastings ratio, and so keep exp(−energy / temperature) exactly.
    exact: bool = eqx.field(static=True, default=False)
    # The indices of the cheap trackers, which may refuse a proposal before the others see it.
    screen: tuple[int, ...] = eqx.field(static=True, default=())


class ChainState(NamedTuple):
    trial: Table  # the image in which proposals are made, padded as the layout says
    kept: Table  # the accepted image, likewise
    terms: tuple[dict[str, Table], ...]
    energies: Table  # [term], unweighted
    rng_state: Table  # the state of the random stream, and the moves' cursor


class StepSettings(NamedTuple):
    """What may change from one call to the next without compiling again."""

    weights: Table  # [term]
    move_probabilities: Table  # [move]
    temperature: Table


# The rise in energy that each bin of a histogram stands for, in steps of √2. Bin 0 is for no rise.
RISES = np.append(0, 2.0 ** (np.arange(1, 256) / 2 - 47.75))
# A rise below this fraction of the energy is rounding error.
_ROUNDING = 1e-12
# A proposal that raises the cheap terms by less than this is always passed to the costly ones,
# which may well make up for it.
_UNSCREENED_RISE = 3.0


class AcceptanceStats(NamedTuple):
    """Counts of the proposals that changed at least one cell."""

    rises: Table  # how many for each of `RISES`
    moves: Table  # [move, (proposed, accepted, cells changed by those accepted)]


def first_rng_state(seed: np.random.SeedSequence) -> np.ndarray:
    return np.array([first_state(seed), 0], np.uint64)


def init(
    kernel: TransitionKernel, trackers: Sequence[Tracker], codes: np.ndarray, rng_state: np.ndarray
) -> ChainState:
    """`trackers` are the kernel's own, with their arrays on the host."""
    image = kernel.layout.pad(codes, GAP)
    terms = tuple(tracker.start(codes) for tracker in trackers)
    energies = np.array([tracker.energy(codes) for tracker in trackers])
    return on_device(ChainState(image, image, terms, energies, rng_state))


class _Loop:
    """The mutable side of a chain, while its loop is being traced."""

    def __init__(self, kernel: TransitionKernel, state: ChainState, settings: StepSettings) -> None:
        self.kernel, self.settings = kernel, settings
        capacity = max(proposer.most_cells() for proposer in kernel.proposers)
        self.stream = RandomStream(state.rng_state[0])
        self.proposal = ProposalState(
            kernel.layout, kernel.constraints, state.trial, state.kept, self.stream, capacity
        )
        self.proposal.cursor.value = state.rng_state[1]
        self.steps = [proposer.step(self.proposal) for proposer in kernel.proposers]
        self.change = Change(min(capacity, math.prod(kernel.layout.shape)))
        self.conditional = None if kernel.patterns is None else Conditional(kernel.patterns)
        self.lasting = [{key: Buffer(x) for key, x in term.items()} for term in state.terms]
        self.states = [
            lasting | tracker.scratch(self.change.capacity)
            for lasting, tracker in zip(self.lasting, kernel.trackers, strict=True)
        ]
        self.energies, self.move = Buffer(state.energies), Variable(0)
        self.cheap_energies = {i: Variable(0.0) for i in kernel.screen}
        self.screened_rise = Variable(0.0)
        self.rises = Buffer.empty(len(RISES), int)
        self.outcomes = Buffer.empty((len(self.steps), 3), int)

    def _of_current_move(self, values: Sequence[Scalar]) -> Scalar:
        chosen = values[0]
        for i, value in enumerate(values[1:], start=1):
            chosen = chosen if value is chosen else jnp.where(self.move.value == i, value, chosen)
        return chosen

    def unfinished(self) -> Scalar:
        return self._of_current_move([step.unfinished() for step in self.steps])

    def propose(self, number: Scalar) -> Scalar:
        """Draw a move and make it. Returns the number of changed cells that await judgement."""
        proposal = self.proposal
        proposal.move_tile(number)
        proposal.log_ratio.value = 0
        if len(self.steps) == 1:
            self.steps[0].propose()
        else:
            bounds = jnp.cumsum(self.settings.move_probabilities)[:-1]
            drawn = jnp.sum(bounds <= self.stream.uniform())
            self.move.value = jnp.where(self.unfinished(), self.move.value, drawn)
            for i, step in enumerate(self.steps):
                when(self.move.value == i)(step.propose)
        if self.conditional is not None:
            (proposal.fill_reversibly if self.kernel.exact else proposal.fill)(self.conditional)
        proposal.collect(self.change)
        if self.kernel.screen:
            when(self.change.count.value > 0)(self._screen)
        return self.change.count.value

    def _log_ratio(self) -> Scalar:
        return self.proposal.log_ratio.value if self.kernel.exact else 0

    def _screen(self) -> None:
        """The first stage of delayed acceptance. A refusal leaves no change to judge."""
        trackers, rise = self.kernel.trackers, 0.0
        for i, energy in self.cheap_energies.items():
            energy.value = trackers[i].propose(self.states[i], self.change, self.energies[i])
            rise += self.settings.weights[i] * (energy.value - self.energies[i])
        temperature = self.settings.temperature
        rise -= self._log_ratio()  # which is only used at temperature 1
        usable = jnp.isfinite(rise) & self._of_current_move([x.screenable for x in self.steps])
        allowed = _UNSCREENED_RISE * jnp.maximum(temperature, 1)
        beyond = rise - jnp.clip(rise, -allowed, allowed)
        self.screened_rise.value = jnp.where(usable, beyond, 0)

        @when(self.screened_rise.value > -temperature * jnp.log(1 - self.stream.uniform()))
        def refuse() -> None:
            for i in self.kernel.screen:
                trackers[i].commit_or_undo(self.states[i], self.change, np.False_)
            self.proposal.undo(self.change, np.False_)
            self.outcomes[self.move.value] += np.array([1, 0, 0])
            self.change.count.value = 0

    def judge(self) -> None:
        """Accept or undo the change."""
        trackers = self.kernel.trackers
        # A user's term may need any of XLA's operations, so it runs between two fused calls.
        outside = [i for i, tracker in enumerate(trackers) if not tracker.fusable]
        known = {
            i: trackers[i].propose(self.states[i], self.change, self.energies[i]) for i in outside
        }
        accepted = fused(lambda: self._decide(known)) if outside else self._decide({})
        for i in outside:
            trackers[i].commit_or_undo(self.states[i], self.change, accepted)

    def _decide(self, known: dict[int, Scalar]) -> Scalar:
        trackers, weights = self.kernel.trackers, self.settings.weights
        old = [self.energies[i] for i in range(len(trackers))]
        given = known | {i: energy.value for i, energy in self.cheap_energies.items()}
        new = [
            given[i] if i in given else tracker.propose(self.states[i], self.change, old[i])
            for i, tracker in enumerate(trackers)
        ]
        before, after = (sum(weights[i] * x for i, x in enumerate(side)) for side in (old, new))
        screened = self.screened_rise.value if self.kernel.screen else 0
        temperature, uniform = self.settings.temperature, self.stream.uniform()
        judged = Judgement(before, after, temperature, uniform, self._log_ratio(), screened)
        # While the energy is infinite so is the threshold, and the chain moves freely until it
        # reaches a possible image. NaN fails the comparison, and so is never accepted.
        accepted = after <= self._of_current_move([step.threshold(judged) for step in self.steps])
        for i, tracker in enumerate(trackers):
            if i not in known:
                tracker.commit_or_undo(self.states[i], self.change, accepted)
            self.energies[i] = jnp.where(accepted, new[i], old[i])
        self.proposal.undo(self.change, accepted)
        uphill = ~(after <= before + _ROUNDING * jnp.abs(before))
        size = jnp.nan_to_num(2 * jnp.log2(after - before) + 96, nan=len(RISES))
        self.rises[jnp.where(uphill, jnp.clip(size, 1, len(RISES) - 1), 0).astype(int)] += 1
        taken = accepted.astype(int)
        self.outcomes[self.move.value] += jnp.stack([1, taken, taken * self.change.count.value])
        return accepted

    def state(self) -> ChainState:
        terms = tuple({key: x.array for key, x in term.items()} for term in self.lasting)
        trial, kept, cursor = self.proposal.trial, self.proposal.kept, self.proposal.cursor
        rng_state = jnp.stack([self.stream.state.value, cursor.value.astype(np.uint64)])
        return ChainState(trial.array, kept.array, terms, self.energies.array, rng_state)


@functools.partial(compiled, donate=(1,))
def advance(
    kernel: TransitionKernel, state: ChainState, settings: StepSettings, steps: Scalar
) -> tuple[ChainState, AcceptanceStats]:
    """Take `steps` steps. The arrays of `state` are overwritten, so do not use it again."""
    loop = _Loop(kernel, state, settings)
    all_fusable = all(tracker.fusable for tracker in kernel.trackers)

    def attempt(number: Scalar) -> Scalar:
        propose = functools.partial(loop.propose, number)
        changed = propose() if all_fusable else fused(propose)
        when(changed > 0)(loop.judge)
        return number + jnp.logical_not(loop.unfinished())

    def run() -> Scalar:
        lax.while_loop(lambda number: number < steps, attempt, 0)
        return loop.rises.array

    rises = fused(run) if all_fusable else run()
    return loop.state(), AcceptanceStats(rises, loop.outcomes.array)
