"""One annealing run, from its first image through every level to the best image it met."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from ..core.results import Trace
from . import chain
from .cooling import Cooling, Progress
from .plan import Plan

_LEAST_STRETCH = 100
# A compiled call returns after about this many nanoseconds, so that Ctrl-C is felt.
_CALL_COST = 2e8


@dataclasses.dataclass(frozen=True)
class Level:
    plan: Plan
    steps: int
    stretches: int = 200  # at most


class Search:
    """A run of the levels, coarsest first, under `weights` for the plans' terms.

    `best` and `trace` are valid at every moment, so a run may be dropped half-way.
    """

    def __init__(
        self,
        levels: Sequence[Level],
        weights: np.ndarray,
        cooling: Cooling,
        start: np.ndarray | None,
        seed: np.random.SeedSequence,
    ) -> None:
        self.levels, self.weights, self.cooling = levels, weights, cooling
        start_seed, *self._seeds = seed.spawn(1 + len(levels))
        self._warm = start is not None
        plan = levels[0].plan
        codes = plan.first_image(start_seed) if start is None else _resample(start, plan)
        # On the model's own grid, whatever the level.
        self.best = codes.ravel()[plan.domain.parents()]
        self._rows: list[list[float]] = []

    def run(self) -> Iterator[int]:
        """Yields the steps taken, a few at a time."""
        for level, seed in zip(self.levels, self._seeds, strict=True):
            yield from self._anneal(level, seed)
            self._warm = True

    def _anneal(self, level: Level, seed: np.random.SeedSequence) -> Iterator[int]:
        plan = level.plan
        codes = _resample(self.best, plan)
        state = chain.init(plan.machine, plan.trackers, codes, seed)
        lowest = self.weights @ np.array(state.energies)
        stretches = min(max(level.steps // _LEAST_STRETCH, 10), level.steps, level.stretches)
        has_data = any(tracker.data_fit(codes) for tracker in plan.trackers)
        progress = Progress(stretches, has_data, self._warm)
        most = max(1, int(_CALL_COST / plan.step_cost()))
        taken = self._rows[-1][0] if self._rows else 0

        for steps in np.diff(np.linspace(0, level.steps, stretches + 1).round().astype(int)):
            temperature = self.cooling._temperature(progress)
            shares = plan.shares(progress.done / stretches)
            settings = chain.Settings(self.weights, shares, np.float64(temperature))
            proposed, accepted = np.zeros(len(chain.RISES), int), 0
            for done in range(0, steps, most):
                count = int(min(most, steps - done))
                state, tally = chain.advance(plan.machine, state, settings, count)
                proposed, accepted = (
                    proposed + np.array(tally.proposed),
                    accepted + int(tally.accepted),
                )
                energies = self.weights * np.array(state.energies)
                if energies.sum() <= lowest:
                    lowest = energies.sum()
                    self.best = _on_grid(np.array(state.kept), plan)
                yield count
            progress.record(temperature, proposed, accepted)
            taken += steps
            self._rows.append([taken, temperature, accepted / max(proposed.sum(), 1), *energies])

    def trace(self, names: Sequence[str]) -> Trace:
        """The trace, with an entry for each of `names`: zero for a term that was switched off."""
        active = [term.name for term in self.levels[0].plan.terms]
        step, temperature, acceptance, *rest = np.reshape(self._rows, (-1, 3 + len(active))).T
        energies = dict(zip(active, rest, strict=True))
        named = {name: energies.get(name, np.zeros(len(step))) for name in names}
        return Trace(step.astype(int), temperature, acceptance, named)


def _resample(codes: np.ndarray, plan: Plan) -> np.ndarray:
    """An image on the model's grid, as one for the plan's level."""
    return plan.honouring_data(codes[(slice(None, None, plan.domain.coarsening),) * codes.ndim])


def _on_grid(padded: np.ndarray, plan: Plan) -> np.ndarray:
    codes = plan.layout.crop(padded).reshape(plan.domain.shape)
    return codes if plan.domain.coarsening == 1 else codes.ravel()[plan.domain.parents()]
