"""One annealing run: how it cools, and the best image that it meets.

A run is cut into stretches at one temperature each. The chain reports a histogram of the rises ΔE
of its uphill proposals, so the mean of exp(−ΔE / T) can be solved for the temperature T that would
accept any given fraction of them. That makes the defaults independent of the energy's scale.
"""

import abc
import dataclasses
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.records import StoredAs
from mpsdsl.core.results.estimate import Trace
from mpsdsl.running.work import Report

from .chain import Chain, JointState, Regime
from .setup import ChainSetup
from .target import Target
from .transition import RISES, StepSettings, first_rng_state

# The fractions of the uphill proposals that the default schedule accepts.
_AT_START, _AT_WARM_START, _AT_END = 0.2, 0.05, 0.002
# The fractions of the run spent finding the first temperature, and going only downhill at the end.
_TUNING, _QUENCH = 0.08, 0.04
# With data, energy is in nats and the posterior lies at temperature 1. A search starts above it.
_LEAST_START_WITH_DATA = 2.0
# A stretch needs about this many steps for its acceptance rate to guide the cooling.
_LEAST_STRETCH = 100


@dataclasses.dataclass(frozen=True, eq=False)
class CoolingState:
    """How the stretches have gone so far."""

    done: int = 0
    temperature: float = 0.0
    proposed: int = 0
    accepted: int = 0
    # A histogram of the proposals' `RISES`, in which older stretches count less.
    recent: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(len(RISES)))

    def after(self, temperature: float, rises: np.ndarray, accepted: int) -> "CoolingState":
        totals = self.proposed + int(rises.sum()), self.accepted + accepted
        return CoolingState(self.done + 1, temperature, *totals, 0.6 * self.recent + rises)

    def temperature_for(self, rate: float) -> float:
        """The temperature that would accept this fraction of the recent uphill proposals."""
        # The last bin holds the impossible images, which no temperature accepts.
        rises, counts = RISES[1:-1], self.recent[1:-1]
        if rate <= 0 or not counts.any():
            return 0.0
        accepted = np.exp(-rises / rises[:, None]) @ counts / counts.sum()
        return float(np.exp(np.interp(min(rate, 0.99), accepted, np.log(rises))))


class Course(NamedTuple):
    """What a schedule knows of a run before it starts."""

    stretches: int
    has_data: bool
    warm: bool  # whether the run continues from an image that is worth keeping


class Cooling(abc.ABC):
    @abc.abstractmethod
    def _temperature(self, run: CoolingState, course: Course) -> float:
        """The temperature of the next stretch."""


@dataclasses.dataclass(frozen=True)
class Quench(Cooling):
    """Go only downhill."""

    def _temperature(self, run: CoolingState, course: Course) -> float:
        return 0.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class ExponentialCooling(Cooling):
    """Cool by a constant factor from the temperature `start` to `end`.

    By default `start` accepts a fifth of the uphill proposals and `end` one in five hundred,
    both measured during the run, and the last steps go only downhill. With data, a search that
    refines no given image starts at 2 or more.
    """

    start: float | None = None
    end: float | None = None

    def __post_init__(self) -> None:
        given = {"start": self.start, "end": self.end}
        ends = [checks.positive(name, value) for name, value in given.items() if value is not None]
        if len(ends) == 2 and ends[1] > ends[0]:
            raise InputError(f"end={self.end} is above start={self.start}; cooling must not heat")

    def _temperature(self, run: CoolingState, course: Course) -> float:
        if self.start is not None and run.done == 0:
            return self.start
        quench = 0 if self.end is not None else int(np.ceil(_QUENCH * course.stretches))
        if (left := course.stretches - quench - run.done) <= 0:
            return 0.0
        if self.start is None and (run.done <= _TUNING * course.stretches or not run.temperature):
            least = _LEAST_START_WITH_DATA if course.has_data and not course.warm else 0.0
            tuned = run.temperature_for(_AT_WARM_START if course.warm else _AT_START)
            return max(tuned, least, self.end or 0.0)
        end = min(self.end or run.temperature_for(_AT_END) or np.inf, run.temperature)
        return float(run.temperature * (end / run.temperature) ** (1 / left))


@dataclasses.dataclass(frozen=True)
class AcceptanceCooling(Cooling):
    """Cool so that the share `rate` of all proposals is accepted (Lange et al. 2012 use 0.15).

    The accepted share starts at twice `rate` and falls evenly towards zero.
    """

    rate: float = 0.15

    def __post_init__(self) -> None:
        if checks.positive("rate", self.rate) >= 1:
            raise InputError(f"rate must be a share between 0 and 1, such as 0.15; got {self.rate}")

    def _temperature(self, run: CoolingState, course: Course) -> float:
        uphill = run.recent[1:-1].sum()
        if not uphill:
            return 0.0
        # Aim at the acceptances that the whole run still lacks, so that earlier misses even out.
        lacking = self.rate * course.stretches - run.accepted / run.proposed * run.done
        rate = 2 * lacking / (course.stretches - run.done + 1)
        return run.temperature_for((rate * run.recent.sum() - run.recent[0]) / uphill)


@dataclasses.dataclass(frozen=True, eq=False)
class SearchState:
    """The record of a search.

    Attributes:
        best: the image of lowest energy so far, on the model's own grid.
        trace: a row for each stretch: steps, temperature, acceptance rate and the terms' energies.
        energies: the weighted energies of `best`; None until the level has computed them.
        codes, rng_state, cooling: where the level resumes; `codes` is None before it begins.
        joint, best_joint: the data terms' unknowns, for `codes` and for `best`.
    """

    best: np.ndarray
    trace: np.ndarray
    energies: np.ndarray | None = None
    level: int = 0
    codes: np.ndarray | None = None
    rng_state: Annotated[np.ndarray | None, StoredAs("dice")] = None
    cooling: CoolingState = dataclasses.field(default_factory=CoolingState)
    joint: JointState | None = None
    best_joint: JointState | None = None


@dataclasses.dataclass(frozen=True)
class Level:
    setup: ChainSetup
    steps: int
    stretches: int = 200  # at most

    def lengths(self) -> np.ndarray:
        """The steps of each stretch."""
        count = min(max(self.steps // _LEAST_STRETCH, 10), self.steps, self.stretches)
        return np.diff(np.linspace(0, self.steps, count + 1).round().astype(int))


@dataclasses.dataclass(frozen=True)
class Search:
    """A run of the levels, coarsest first, under `weights` for their terms."""

    levels: Sequence[Level]
    weights: np.ndarray
    cooling: Cooling
    start: np.ndarray | None
    # Whether the likelihood stays at temperature 1, so that data are fitted only to their noise.
    cools_prior_only: bool = False
    # Whether `best` is the latest image, for a run that must get away from its start.
    keeps_latest: bool = False

    def begin(self, seed: np.random.SeedSequence) -> SearchState:
        setup = self.levels[0].setup
        if self.start is None:
            codes = setup.first_image(checks.child(seed, 0))
        else:
            codes = _subsampled(self.start, setup.target)
        return SearchState(_on_grid(codes, setup.target), np.empty((0, 3 + len(self.weights))))

    def run(self, seed: np.random.SeedSequence, state: SearchState | None) -> Iterator[Report]:
        state = state or self.begin(seed)
        for number in range(state.level, len(self.levels)):
            level_seed, target = checks.child(seed, 1 + number), self.levels[number].setup.target
            if state.codes is None:
                codes, rng_state = _subsampled(state.best, target), first_rng_state(level_seed)
                state = SearchState(
                    state.best, state.trace, None, number, codes, rng_state, joint=state.best_joint
                )
            state = yield from self._anneal(state)

    def _anneal(self, state: SearchState) -> Generator[Report, None, SearchState]:
        """One level, from where `state` resumes."""
        setup, lengths = self.levels[state.level].setup, self.levels[state.level].lengths()
        target, cooled, total = setup.target, state.cooling, sum(x.steps for x in self.levels)
        course = Course(len(lengths), target.has_data, self.start is not None or state.level > 0)
        taken = sum(x.steps for x in self.levels[: state.level]) + int(lengths[: cooled.done].sum())
        yield Report(taken / total, state, resumable=True)
        assert state.codes is not None and state.rng_state is not None
        chain, saved = Chain(setup, state.codes, state.rng_state, state.joint), taken
        lowest = self.weights * chain.energies if state.energies is None else state.energies
        state = replace(state, energies=lowest, best_joint=state.best_joint or chain.joint_state())
        held_at_one = self.cools_prior_only & target.tempered

        for steps in lengths[cooled.done :]:
            temperature = self.cooling._temperature(cooled, course)
            probabilities = setup.moves.probabilities(cooled.done / len(lengths))
            weights = self.weights * np.where(held_at_one, temperature, 1)
            settings = StepSettings(weights, probabilities, np.float64(temperature))
            for count in chain.run(settings, steps, Regime(adapting=True)):
                energies, taken = self.weights * chain.energies, taken + count
                if self.keeps_latest or energies.sum() <= lowest.sum():
                    lowest, joint = energies, chain.joint_state()
                    best = _on_grid(chain.codes, target)
                    state = replace(state, best=best, energies=lowest, best_joint=joint)
                # Half a step less, because only the last report may say that all is done.
                yield Report((taken - 0.5) / total, state)
            stats = chain.take_stats()
            accepted = int(stats.moves[:, 1].sum())
            cooled = cooled.after(temperature, stats.rises, accepted)
            row = [taken, temperature, accepted / max(stats.rises.sum(), 1), *energies]
            state = replace(state, trace=np.vstack([state.trace, row]), cooling=cooled)
            due = setup.budget.worth_saving(taken - saved, probabilities)
            if due and cooled.done < len(lengths):
                codes, rng_state, joint = chain.codes, chain.rng_state, chain.joint_state()
                state = replace(state, codes=codes, rng_state=rng_state, joint=joint)
                yield Report(taken / total, state, resumable=True)
                chain, saved = Chain(setup, codes, rng_state, joint), taken
        state = SearchState(state.best, state.trace, lowest, best_joint=state.best_joint)
        yield Report(taken / total, state)
        return state


def trace_of(state: SearchState, active: Sequence[str], names: Sequence[str]) -> Trace:
    """With an entry for each of `names`: zero for a term that was switched off."""
    step, temperature, acceptance, *rest = state.trace.T
    energies = dict(zip(active, rest, strict=True))
    named = {name: energies.get(name, np.zeros(len(step))) for name in names}
    return Trace(step.astype(int), temperature, acceptance, named)


def _subsampled(codes: np.ndarray, target: Target) -> np.ndarray:
    """An image on the model's grid, as one for the target's level."""
    return target.honouring_data(codes[(slice(None, None, target.domain.coarsening),) * codes.ndim])


def _on_grid(codes: np.ndarray, target: Target) -> np.ndarray:
    return codes if target.domain.coarsening == 1 else codes.ravel()[target.domain.parents()]
