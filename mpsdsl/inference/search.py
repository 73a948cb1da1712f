"""One annealing run, from its first image through every level to the best image it met."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from ..core import checks
from ..core.results import Trace
from ..running.work import Record, Report
from . import chain
from .cooling import Cooling, Progress
from .plan import Plan
from .walker import Walker

_LEAST_STRETCH = 100


@dataclasses.dataclass(frozen=True)
class Level:
    plan: Plan
    steps: int
    stretches: int = 200  # at most

    def lengths(self) -> np.ndarray:
        """The steps of each stretch."""
        count = min(max(self.steps // _LEAST_STRETCH, 10), self.steps, self.stretches)
        return np.diff(np.linspace(0, self.steps, count + 1).round().astype(int))


@dataclasses.dataclass(frozen=True)
class Search:
    """A run of the levels, coarsest first, under `weights` for the plans' terms.

    Every record holds "best", on the model's own grid, and the "trace" so far.
    """

    levels: Sequence[Level]
    weights: np.ndarray
    cooling: Cooling
    start: np.ndarray | None
    # Whether only the prior cools, while the data stay at temperature 1: fitted to their noise.
    holds_data: bool = False
    # Whether "best" is the latest image, for a run that must get away from its start.
    keeps_latest: bool = False

    def begin(self, seed: np.random.SeedSequence) -> Record:
        plan = self.levels[0].plan
        start = self.start
        codes = plan.first_image(checks.child(seed, 0)) if start is None else _resample(start, plan)
        trace = np.empty((0, 3 + len(self.weights)))
        return {"level": 0, "best": _on_grid(codes, plan), "trace": trace}

    def run(self, seed: np.random.SeedSequence, record: Record | None = None) -> Iterator[Report]:
        record = record or self.begin(seed)
        total = sum(level.steps for level in self.levels)
        for number in range(record["level"], len(self.levels)):
            earlier = sum(level.steps for level in self.levels[:number])
            for report in self._anneal(number, checks.child(seed, 1 + number), record):
                yield report._replace(done=(earlier + report.done) / total)
            record = {key: (report.record or {})[key] for key in ("best", "trace")}

    def _anneal(
        self, number: int, seed: np.random.SeedSequence, record: Record
    ) -> Iterator[Report]:
        """Reports the steps taken at this level."""
        plan, lengths = self.levels[number].plan, self.levels[number].lengths()
        if "codes" not in record:
            record = record | {
                "level": number,
                "codes": _resample(record["best"], plan),
                "dice": chain.first_dice(seed),
                "cooling": {},
            }
        warm = self.start is not None or number > 0
        progress = Progress(len(lengths), plan.has_data, warm, **record["cooling"])
        taken = int(lengths[: progress.done].sum())
        yield Report(taken, record, resumable=True)
        walker, settled = Walker(plan, record["codes"], record["dice"]), taken
        if "energies" not in record:
            record = record | {"energies": self.weights * walker.energies}
        earlier = sum(level.steps for level in self.levels[:number])

        for steps in lengths[progress.done :]:
            temperature = self.cooling._temperature(progress)
            shares = plan.shares(progress.done / len(lengths))
            held = [self.holds_data and tracker.has_data for tracker in plan.trackers]
            weights = self.weights * np.where(held, temperature, 1)
            settings = chain.Settings(weights, shares, np.float64(temperature))
            for count in walker.walk(settings, steps):
                energies, taken = self.weights * walker.energies, taken + count
                if self.keeps_latest or energies.sum() <= record["energies"].sum():
                    record = record | {"best": _on_grid(walker.codes, plan), "energies": energies}
                # The share done reaches 1 only with the last report.
                yield Report(taken - 0.5, record)
            tally = walker.take_tally()
            accepted = int(tally.moves[:, 1].sum())
            progress.record(temperature, tally.rises, accepted)
            row = [earlier + taken, temperature, accepted / max(tally.rises.sum(), 1), *energies]
            record = record | {"trace": np.vstack([record["trace"], row])}
            if taken < lengths.sum() and plan.worth_saving(taken - settled, shares):
                record |= {"codes": walker.codes, "dice": walker.dice, "cooling": progress.saved()}
                yield Report(taken, record, resumable=True)
                walker, settled = Walker(plan, record["codes"], record["dice"]), taken
        yield Report(taken, {key: record[key] for key in ("best", "energies", "trace")})


def trace_of(record: Record, active: Sequence[str], names: Sequence[str]) -> Trace:
    """With an entry for each of `names`: zero for a term that was switched off."""
    step, temperature, acceptance, *rest = record["trace"].T
    energies = dict(zip(active, rest, strict=True))
    named = {name: energies.get(name, np.zeros(len(step))) for name in names}
    return Trace(step.astype(int), temperature, acceptance, named)


def _resample(codes: np.ndarray, plan: Plan) -> np.ndarray:
    """An image on the model's grid, as one for the plan's level."""
    return plan.honouring_data(codes[(slice(None, None, plan.domain.coarsening),) * codes.ndim])


def _on_grid(codes: np.ndarray, plan: Plan) -> np.ndarray:
    return codes if plan.domain.coarsening == 1 else codes.ravel()[plan.domain.parents()]
