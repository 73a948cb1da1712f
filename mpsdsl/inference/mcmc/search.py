"""One annealing run, from its first image through every level to the best image that it met."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.records import StoredAs
from mpsdsl.core.results.estimate import Trace
from mpsdsl.running.work import Report

from .chain import Regime
from .cooling import Cooling, CoolingState, Course
from .joint import JointState, new_chain
from .setup import ChainSetup
from .target import Target
from .transition import StepSettings, first_rng_state

# A stretch needs about this many steps for its acceptance rate to guide the cooling.
_LEAST_STRETCH = 100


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
        total = sum(level.steps for level in self.levels)
        for number in range(state.level, len(self.levels)):
            level_seed, target = checks.child(seed, 1 + number), self.levels[number].setup.target
            if state.codes is None:
                codes, rng_state = _subsampled(state.best, target), first_rng_state(level_seed)
                state = SearchState(
                    state.best, state.trace, None, number, codes, rng_state, joint=state.best_joint
                )
            for steps, state, resumable in self._anneal(state):  # noqa: B020
                yield Report(steps / total, state, resumable)

    def _anneal(self, state: SearchState) -> Iterator[tuple[float, SearchState, bool]]:
        """One level. Yields the run's steps so far, the state, and whether it can resume there."""
        setup, lengths = self.levels[state.level].setup, self.levels[state.level].lengths()
        target, cooled = setup.target, state.cooling
        course = Course(len(lengths), target.has_data, self.start is not None or state.level > 0)
        taken = sum(x.steps for x in self.levels[: state.level]) + int(lengths[: cooled.done].sum())
        yield taken, state, True
        assert state.codes is not None and state.rng_state is not None
        chain, saved = new_chain(setup, state.codes, state.rng_state, state.joint), taken
        lowest = self.weights * chain.energies if state.energies is None else state.energies
        state = replace(state, energies=lowest, best_joint=state.best_joint or chain.joint_state())

        for steps in lengths[cooled.done :]:
            temperature = self.cooling._temperature(cooled, course)
            probabilities = setup.moves.probabilities(cooled.done / len(lengths))
            weights = self.weights * np.where(
                self.cools_prior_only & target.tempered, temperature, 1
            )
            settings = StepSettings(weights, probabilities, np.float64(temperature))
            for count in chain.run(settings, steps, Regime(adapting=True)):
                energies, taken = self.weights * chain.energies, taken + count
                if self.keeps_latest or energies.sum() <= lowest.sum():
                    lowest = energies
                    best = _on_grid(chain.codes, target)
                    state = replace(
                        state, best=best, energies=lowest, best_joint=chain.joint_state()
                    )
                # Half a step less, because only the last report may say that all is done.
                yield taken - 0.5, state, False
            stats = chain.take_stats()
            accepted = int(stats.moves[:, 1].sum())
            cooled = cooled.after(temperature, stats.rises, accepted)
            row = [taken, temperature, accepted / max(stats.rises.sum(), 1), *energies]
            state = replace(state, trace=np.vstack([state.trace, row]))
            if cooled.done < len(lengths) and setup.budget.worth_saving(
                taken - saved, probabilities
            ):
                codes, rng_state, joint = chain.codes, chain.rng_state, chain.joint_state()
                state = replace(
                    state, codes=codes, rng_state=rng_state, cooling=cooled, joint=joint
                )
                yield taken, state, True
                chain, saved = new_chain(setup, codes, rng_state, joint), taken
        yield (
            taken,
            SearchState(state.best, state.trace, lowest, best_joint=state.best_joint),
            False,
        )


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
