"""The compiled Monte Carlo loop: any mixture of moves, accepted on any sum of terms."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..core.image import GAP
from ..core.kernel import (
    Buffer,
    Scalar,
    Table,
    Variable,
    compiled,
    load,
    on_device,
    one_kernel,
    when,
)
from ..core.tracker import Change, Tracker
from ..numerics.canvas import Canvas, Rules
from ..numerics.layout import Layout
from ..numerics.random import Stream
from ..numerics.sequential import Conditional, PatternSets
from .moves.base import Proposer


class Machine(eqx.Module):
    """All that stays fixed while a chain runs. Machines of equal shapes share compiled code."""

    trackers: tuple[Tracker, ...]
    proposers: tuple[Proposer, ...]
    sets: PatternSets | None
    rules: Rules
    layout: Layout = eqx.field(static=True)
    # Whether steps keep exp(−energy / temperature) exactly, which a search has no need of.
    exact: bool = eqx.field(static=True, default=False)
    # The cheap trackers that may refuse a proposal before the others see it, at temperature 1.
    screen: tuple[int, ...] = eqx.field(static=True, default=())


class ChainState(NamedTuple):
    trial: Table
    kept: Table
    terms: tuple[dict[str, Table], ...]
    energies: Table  # [term], unweighted
    dice: Table  # the state of the random numbers, and how far the Gibbs sweep has come


class Settings(NamedTuple):
    """What may change from one call to the next without compiling again."""

    weights: Table  # [term]
    shares: Table  # [move], summing to 1
    temperature: Table


# The rise in energy that each bin of a tally stands for, in steps of √2. The first is for none.
RISES = np.append(0, 2.0 ** (np.arange(1, 256) / 2 - 47.75))
# A smaller rise, relative to the energy, is rounding.
_ROUNDING = 1e-12
# A screen lets a rise of this many nats pass, since the costly terms may well make up for it.
_LENIENCE = 3.0


class Tally(NamedTuple):
    """Of the proposals that changed a cell."""

    rises: Table  # how many for each of `RISES`
    moves: Table  # [move, (proposed, accepted, cells changed by those)]


def first_dice(seed: np.random.SeedSequence) -> np.ndarray:
    return np.append(seed.generate_state(1, np.uint64), np.uint64(0))


def init(
    machine: Machine, trackers: Sequence[Tracker], codes: np.ndarray, dice: np.ndarray
) -> ChainState:
    """`trackers` are the machine's own, with their arrays on the host."""
    image = machine.layout.pad(codes, GAP)
    terms = tuple(tracker.start(codes) for tracker in trackers)
    energies = np.array([tracker.energy(codes) for tracker in trackers])
    return on_device(ChainState(image, image, terms, energies, dice))


class _Stepper:
    """The mutable side of a chain, while its loop is being traced."""

    def __init__(self, machine: Machine, state: ChainState, settings: Settings) -> None:
        self.machine, self.settings = machine, settings
        cells = int(np.prod(machine.layout.shape))
        capacity = max(proposer.most_cells() for proposer in machine.proposers)
        self.stream = Stream(state.dice[0])
        self.canvas = Canvas(
            machine.layout, machine.rules, state.trial, state.kept, self.stream, capacity
        )
        self.canvas.swept.value = state.dice[1]
        self.moves = [proposer.prepare(self.canvas) for proposer in machine.proposers]
        self.heat_bath = any(proposer.heat_bath for proposer in machine.proposers)
        self.change = Change(min(capacity, cells))
        self.conditional = None if machine.sets is None else Conditional(machine.sets)
        self.lasting = [{key: Buffer(x) for key, x in term.items()} for term in state.terms]
        self.states = [
            lasting | tracker.scratch(self.change.capacity)
            for lasting, tracker in zip(self.lasting, machine.trackers, strict=True)
        ]
        self.energies = Buffer(state.energies)
        self.move, self.free_energy = Variable(0), Variable(0.0)
        self.screened, self.charged = {i: Variable(0.0) for i in machine.screen}, Variable(0.0)
        self.rises = Buffer.empty(len(RISES), int)
        self.outcomes = Buffer.empty((len(self.moves), 3), int)

    def propose(self, step: Scalar) -> Scalar:
        """Draw a move and make it. Returns the number of changed cells that await judgement."""
        canvas = self.canvas
        canvas.wander(step)
        canvas.log_ratio.value = 0
        if len(self.moves) == 1:
            self.moves[0]()
        else:
            drawn = jnp.sum(jnp.cumsum(self.settings.shares)[:-1] <= self.stream.uniform())
            self.move.value = jnp.where(canvas.untried.value > 0, self.move.value, drawn)
            for i, move in enumerate(self.moves):
                when(self.move.value == i)(move)
        if self.conditional is not None:
            (canvas.fill_reversibly if self.machine.exact else canvas.fill)(self.conditional)
        canvas.collect(self.change)
        if self.screened:
            when(self.change.count.value > 0)(self._screen)
        return self.change.count.value

    def _screen(self) -> None:
        """Delayed acceptance, which leaves the target as it is.

        Part of the rise in energy is judged now and the rest later. Any part will do, as long as
        the way back would be charged its opposite.
        """
        trackers, rise = self.machine.trackers, 0.0
        for i, energy in self.screened.items():
            energy.value = trackers[i].propose(self.states[i], self.change, self.energies[i])
            rise += self.settings.weights[i] * (energy.value - self.energies[i])
        if self.machine.exact:
            rise -= self.canvas.log_ratio.value
        usable = jnp.isfinite(rise) & ~self._in_gibbs_step()
        self.charged.value = jnp.where(usable, rise - jnp.clip(rise, -_LENIENCE, _LENIENCE), 0)

        @when(self.charged.value > -jnp.log(1 - self.stream.uniform()))
        def refuse() -> None:
            for i in self.screened:
                trackers[i].settle(self.states[i], self.change, np.False_)
            self.canvas.undo(self.change, np.False_)
            self.outcomes[self.move.value] += np.array([1, 0, 0])
            self.change.count.value = 0

    def _in_gibbs_step(self) -> Scalar:
        flags = np.array([proposer.heat_bath for proposer in self.machine.proposers])
        return flags[0] if flags.all() or not flags.any() else load(flags, self.move.value)

    def judge(self) -> None:
        """Accept or undo the change."""
        trackers = self.machine.trackers
        # A user's term may need any of XLA's operations, so it runs between two kernels.
        outside = [i for i, tracker in enumerate(trackers) if not tracker.scalar]
        known = {
            i: trackers[i].propose(self.states[i], self.change, self.energies[i]) for i in outside
        }
        accepted = one_kernel(lambda: self._decide(known)) if outside else self._decide({})
        for i in outside:
            trackers[i].settle(self.states[i], self.change, accepted)

    def _decide(self, known: dict[int, Scalar]) -> Scalar:
        trackers, weights = self.machine.trackers, self.settings.weights
        old = [self.energies[i] for i in range(len(trackers))]
        given = known | {i: energy.value for i, energy in self.screened.items()}
        new = [
            given[i] if i in given else tracker.propose(self.states[i], self.change, old[i])
            for i, tracker in enumerate(trackers)
        ]
        before, after = (sum(weights[i] * x for i, x in enumerate(side)) for side in (old, new))
        # An impossible image may wander until it finds a possible one. NaN is never accepted.
        accepted = after <= self._threshold(before, after)
        for i, tracker in enumerate(trackers):
            if i not in known:
                tracker.settle(self.states[i], self.change, accepted)
            self.energies[i] = jnp.where(accepted, new[i], old[i])
        self.canvas.undo(self.change, accepted)
        uphill = ~(after <= before + _ROUNDING * jnp.abs(before))
        size = jnp.nan_to_num(2 * jnp.log2(after - before) + 96, nan=len(RISES))
        self.rises[jnp.where(uphill, jnp.clip(size, 1, len(RISES) - 1), 0).astype(int)] += 1
        taken = accepted.astype(int)
        self.outcomes[self.move.value] += jnp.stack([1, taken, taken * self.change.count.value])
        return accepted

    def _threshold(self, before: Scalar, after: Scalar) -> Scalar:
        """The highest energy to accept."""
        temperature, uniform = self.settings.temperature, self.stream.uniform()
        luck = -jnp.log(1 - uniform)
        ratio = self.canvas.log_ratio.value if self.machine.exact else 0
        charged = self.charged.value if self.screened else 0
        metropolis = before + temperature * (luck + ratio) + charged
        if not self.heat_bath:
            return metropolis
        # Each label in turn wins with its weight's share of all those tried, which makes the last
        # winner a draw from the cell's conditional distribution.
        tried = jnp.where(self.canvas.judged.value, self.free_energy.value, before)
        self.canvas.judged.value = True
        if self.canvas.categories > 2:
            gap = jnp.nan_to_num(jnp.abs(after - tried) / temperature, nan=jnp.inf)
            self.free_energy.value = jnp.fmin(tried, after) - temperature * jnp.log1p(jnp.exp(-gap))
        gibbs = tried + temperature * (luck + jnp.log(uniform))
        return jnp.where(self._in_gibbs_step(), gibbs, metropolis)

    def state(self) -> ChainState:
        terms = tuple({key: x.array for key, x in term.items()} for term in self.lasting)
        canvas = self.canvas
        dice = jnp.stack([self.stream.state.value, canvas.swept.value.astype(np.uint64)])
        return ChainState(canvas.trial.array, canvas.kept.array, terms, self.energies.array, dice)


@functools.partial(compiled, donate=(1,))
def advance(
    machine: Machine, state: ChainState, settings: Settings, steps: Scalar
) -> tuple[ChainState, Tally]:
    """Take `steps` steps. The given state is used up."""
    stepper = _Stepper(machine, state, settings)
    whole = all(tracker.scalar for tracker in machine.trackers)

    def attempt(step: Scalar) -> Scalar:
        propose = functools.partial(stepper.propose, step)
        changed = propose() if whole else one_kernel(propose)
        when(changed > 0)(stepper.judge)
        # A Gibbs step lasts until each label has been tried.
        return step + (stepper.canvas.untried.value == 0)

    def run() -> Scalar:
        lax.while_loop(lambda step: step < steps, attempt, 0)
        return stepper.rises.array

    rises = one_kernel(run) if whole else run()
    return stepper.state(), Tally(rises, stepper.outcomes.array)
