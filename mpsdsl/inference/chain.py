"""The compiled Metropolis loop: any mixture of moves, accepted on any sum of terms."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..core.image import GAP
from ..core.kernel import (
    Buffer,
    Scalar,
    Table,
    Variable,
    compiled,
    each,
    on_device,
    one_kernel,
    when,
)
from ..core.tracker import Change, Tracker
from ..numerics.canvas import Canvas, Rules
from ..numerics.layout import Layout
from ..numerics.random import Stream, first_state
from ..numerics.sequential import Conditional, PatternSets
from .moves.base import Proposer


class Machine(eqx.Module):
    """All that stays fixed while a chain runs. Machines of equal shapes share compiled code."""

    trackers: tuple[Tracker, ...]
    proposers: tuple[Proposer, ...]
    sets: PatternSets | None
    rules: Rules
    layout: Layout = eqx.field(static=True)


class ChainState(NamedTuple):
    trial: Table
    kept: Table
    terms: tuple[dict[str, Table], ...]
    energies: Table  # [term], unweighted
    random: Table


class Settings(NamedTuple):
    """What may change from one call to the next without compiling again."""

    weights: Table  # [term]
    shares: Table  # [move], summing to 1
    temperature: Table


# The rise in energy that each bin of a tally stands for, in steps of √2. The first is for none.
RISES = np.append(0, 2.0 ** (np.arange(1, 256) / 2 - 47.75))
# A smaller rise, relative to the energy, is rounding.
_ROUNDING = 1e-12


class Tally(NamedTuple):
    """The proposals that changed a cell: how many for each of `RISES`, and how many accepted."""

    proposed: Table
    accepted: Table


def init(
    machine: Machine, trackers: Sequence[Tracker], codes: np.ndarray, seed: np.random.SeedSequence
) -> ChainState:
    """`trackers` are the machine's own, with their arrays on the host."""
    image = machine.layout.pad(codes, GAP)
    terms = tuple(tracker.start(codes) for tracker in trackers)
    energies = np.array([tracker.energy(codes) for tracker in trackers])
    return on_device(ChainState(image, image, terms, energies, first_state(seed)))


class _Stepper:
    """The mutable side of a chain, while its loop is being traced."""

    def __init__(self, machine: Machine, state: ChainState, settings: Settings) -> None:
        self.machine, self.settings = machine, settings
        cells = int(np.prod(machine.layout.shape))
        capacity = max(proposer.most_cells() for proposer in machine.proposers)
        self.stream = Stream(state.random)
        self.canvas = Canvas(
            machine.layout, machine.rules, state.trial, state.kept, self.stream, capacity
        )
        self.change = Change(min(capacity, cells))
        self.conditional = None if machine.sets is None else Conditional(machine.sets)
        self.lasting = [{key: Buffer(x) for key, x in term.items()} for term in state.terms]
        self.states = [
            lasting | tracker.scratch(self.change.capacity)
            for lasting, tracker in zip(self.lasting, machine.trackers, strict=True)
        ]
        self.energies = Buffer(state.energies)
        self.proposed, self.accepted = Buffer.empty(len(RISES), int), Variable(0)

    def propose(self, step: Scalar) -> Scalar:
        """Draw a move and make it. Returns the number of cells that changed."""
        self.canvas.wander(step)
        move = jnp.sum(jnp.cumsum(self.settings.shares)[:-1] <= self.stream.uniform())
        for i, proposer in enumerate(self.machine.proposers):
            when(move == i)(functools.partial(proposer.propose, self.canvas))
        if self.conditional is not None:
            self.canvas.fill(self.conditional)
        self.canvas.collect(self.change)
        return self.change.count.value

    def judge(self) -> None:
        """Accept or undo the change."""
        trackers, weights = self.machine.trackers, self.settings.weights
        old = [self.energies[i] for i in range(len(trackers))]
        new = [
            tracker.propose(state, self.change, energy)
            for tracker, state, energy in zip(trackers, self.states, old, strict=True)
        ]
        before, after = (sum(weights[i] * x for i, x in enumerate(side)) for side in (old, new))
        allowance = -self.settings.temperature * jnp.log(1 - self.stream.uniform())
        # An impossible image may wander until it finds a possible one. NaN is never accepted.
        accepted = after <= before + allowance
        for i, (tracker, state) in enumerate(zip(trackers, self.states, strict=True)):
            tracker.settle(state, self.change, accepted)
            self.energies[i] = jnp.where(accepted, new[i], old[i])
        self.canvas.undo(self.change, accepted)
        uphill = ~(after <= before + _ROUNDING * jnp.abs(before))
        size = jnp.nan_to_num(2 * jnp.log2(after - before) + 96, nan=len(RISES))
        self.proposed[jnp.where(uphill, jnp.clip(size, 1, len(RISES) - 1), 0).astype(int)] += 1
        self.accepted.value += accepted

    def state(self) -> ChainState:
        terms = tuple({key: x.array for key, x in term.items()} for term in self.lasting)
        canvas = self.canvas
        return ChainState(
            canvas.trial.array,
            canvas.kept.array,
            terms,
            self.energies.array,
            self.stream.state.value,
        )


@functools.partial(compiled, donate=(1,))
def advance(
    machine: Machine, state: ChainState, settings: Settings, steps: Scalar
) -> tuple[ChainState, Tally]:
    """Take `steps` steps. The given state is used up."""
    stepper = _Stepper(machine, state, settings)
    # A user's term may need any of XLA's operations, and then only the moves form one kernel.
    whole = all(tracker.scalar for tracker in machine.trackers)

    def run() -> Scalar:
        @each(0, steps)
        def _(step: Scalar) -> None:
            propose = functools.partial(stepper.propose, step)
            changed = propose() if whole else one_kernel(propose)
            when(changed > 0)(stepper.judge)

        return stepper.proposed.array

    proposed = one_kernel(run) if whole else run()
    return stepper.state(), Tally(proposed, stepper.accepted.value)
