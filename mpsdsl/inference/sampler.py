"""One chain of `sample`: warm-up, parallel tempering, and the draws."""

import copy
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core import checks
from ..core.model import Model
from ..running.checkpoint import digest, model_identity
from ..running.work import Record, Report, Work
from . import chain
from .draws import add_draw, no_draws
from .plan import Plan
from .walker import Walker

# Terms start with this share of their weight. Data and priors have it all after these shares of
# the warm-up.
_FIRST_WEIGHT, _DATA_EASING, _PRIOR_EASING = 0.05, 0.6, 0.9
# The ladder of temperatures is tuned to accept this share of swaps, with gaps in log up to this.
_SWAP_RATE, _WIDEST_GAP = 0.3, np.log(4)
# Neighbouring replicas try to swap after about this many nanoseconds.
_SWAP_COST = 3e6
# Each move keeps this share of the time, since the others may be unable to do its job.
_LEAST_TIME = 0.1


@dataclasses.dataclass(eq=False)
class Sampler(Work):
    """A *period* is the steps between two draws. Nothing adapts after the `warmup` periods."""

    model: Model
    plan: Plan
    draws: int
    warmup: int
    thin: int
    keep: int
    replicas: int
    start: np.ndarray | None
    given: dict[str, Any]  # the user's "thin" and "moves", or None for each
    title = "sample"

    def identity(self) -> dict[str, Any]:
        names = ("draws", "warmup", "keep", "replicas")
        start = {"start": None if self.start is None else digest(self.start)}
        return (
            model_identity(self.model) | self.given | start | {x: getattr(self, x) for x in names}
        )

    def _begin(self, seed: np.random.SeedSequence) -> Record:
        plan, seeds = self.plan, [checks.child(seed, 0, i) for i in range(self.replicas)]
        return {
            "period": 0,
            "codes": [
                plan.first_image(checks.child(x, 0))
                if self.start is None
                else plan.honouring_data(self.start)
                for x in seeds
            ],
            "dice": [chain.first_dice(x) for x in seeds],
            "gaps": np.full(self.replicas - 1, 0.4),
            "swaps": np.zeros((self.replicas - 1, 2), int),  # tried, and accepted
            "shares": plan.shares(0),
            "worth": np.zeros((2, len(plan.moves))),  # by move: steps taken, and cells changed
            "draws": no_draws(plan, 1, 1),
        }

    def run(
        self, index: int, seed: np.random.SeedSequence, record: Record | None
    ) -> Iterator[Report]:
        run = copy.deepcopy(record) or self._begin(seed)
        periods, unsaved = self.warmup + self.draws, 0
        walkers = self._walkers(run)
        if not run["draws"]["count"]:
            add_draw(run["draws"], self.plan, walkers[0].codes, walkers[0].energies)
        for period in range(run["period"], periods):
            steps = self._steps(run["shares"])
            for _ in self._period(run, walkers, steps, checks.child(seed, 1, period)):
                yield Report(period / periods, run)
            moves, draws = walkers[0].take_tally().moves, run["draws"]
            # Until the first real draw, the latest image stands in, in case the run is cut short.
            if period <= self.warmup:
                size = (self.draws, self.keep) if period == self.warmup else (1, 1)
                draws = no_draws(self.plan, *size)
            add_draw(draws, self.plan, walkers[0].codes, walkers[0].energies)
            draws["moves"] += moves
            run["draws"], run["period"] = draws, period + 1
            if period < self.warmup:
                self._adapt(run, steps, moves)
            unsaved += steps
            if period + 1 < periods and self.plan.worth_saving(unsaved, run["shares"]):
                run["codes"] = [walker.codes for walker in walkers]
                run["dice"] = [walker.dice for walker in walkers]
                yield Report((period + 1) / periods, copy.deepcopy(run), resumable=True)
                walkers, unsaved = self._walkers(run), 0
        yield Report(1, run)

    def _walkers(self, run: Record) -> list[Walker]:
        return [Walker(self.plan, *x) for x in zip(run["codes"], run["dice"], strict=True)]

    def _steps(self, shares: np.ndarray) -> int:
        """A default period keeps its cost as the shares of the moves adapt."""
        ratio = self.plan.shares(0) @ self.plan.move_costs / (shares @ self.plan.move_costs)
        return self.given["thin"] or max(1, round(self.thin * ratio))

    def _weights(self, period: int) -> np.ndarray:
        """Bodies join and part more easily under a weak prior, but only a `SequentialPrior` keeps
        the image from melting meanwhile. So an exact sampler eases in the data alone."""
        plan = self.plan
        if self.start is not None or period >= self.warmup or not plan.has_data:
            return plan.weights
        is_data = np.array([tracker.has_data for tracker in plan.trackers])
        left = 1 - period / self.warmup / np.where(is_data, _DATA_EASING, _PRIOR_EASING)
        return plan.weights * _FIRST_WEIGHT ** (left.clip(0) * (is_data | (not plan.scene.exact)))

    def _period(
        self, run: Record, walkers: list[Walker], steps: int, seed: np.random.SeedSequence
    ) -> Iterator[int]:
        """Replicas, coldest first, weaken the data; or the whole energy if there are none."""
        plan, eased = self.plan, self._weights(run["period"])
        tempered = np.array([tracker.has_data or not plan.has_data for tracker in plan.trackers])
        coldness = np.exp(-np.cumsum([0, *run["gaps"]]))
        cost = steps * (run["shares"] @ plan.move_costs)
        pieces = int(np.clip(cost // _SWAP_COST, 1, steps)) if self.replicas > 1 else 1
        generator = np.random.default_rng(seed)
        for length in np.diff(np.linspace(0, steps, pieces + 1).astype(int)):
            for walker, factor in zip(walkers, coldness, strict=True):
                weights = eased * np.where(tempered, factor, 1)
                yield from walker.walk(
                    chain.Settings(weights, run["shares"], np.float64(1)), length
                )
            energies = [float((eased * w.energies)[tempered].sum()) for w in walkers]
            for i in [*range(0, self.replicas - 1, 2), *range(1, self.replicas - 1, 2)]:
                gain = float(coldness[i] - coldness[i + 1]) * (energies[i] - energies[i + 1])
                accepted = gain > -generator.exponential()
                run["swaps"][i] += 1, accepted
                if accepted:
                    a, b = walkers[i], walkers[i + 1]
                    walkers[i : i + 2], energies[i : i + 2] = (b, a), energies[i : i + 2][::-1]
                    a.tally, b.tally = b.tally, a.tally

    def _adapt(self, run: Record, steps: int, moves: np.ndarray) -> None:
        tried, accepted = run["swaps"].T
        pace = 2 / np.sqrt(run["period"] + 10)
        gaps = run["gaps"] * np.exp(pace * (accepted / tried - _SWAP_RATE))
        run["gaps"], run["swaps"] = np.minimum(gaps, _WIDEST_GAP), 0 * run["swaps"]
        if self.plan.scene.exact and self.given["moves"] is None:
            # Each move gets time in proportion to the cells that it changes in a unit of time.
            run["worth"] = 0.95 * run["worth"] + [steps * run["shares"], moves[:, 2]]
            rates = (run["worth"][1] + 0.1) / (run["worth"][0] + 1) / self.plan.move_costs
            shares = (_LEAST_TIME + rates / rates.sum()) / self.plan.move_costs
            run["shares"] = shares / shares.sum()
