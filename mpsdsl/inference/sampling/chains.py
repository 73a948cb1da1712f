"""One Markov chain of `sample`: warm-up, parallel tempering, and the draws.

Replica i targets prior · likelihood^βᵢ, with β₀ = 1 > β₁ > ..., and only replica 0 gives draws.
Neighbours swap their images with probability min(1, exp((βᵢ − βⱼ)(Eᵢ − Eⱼ))), where E is the
likelihood's energy. A model with no likelihood to weaken has its whole energy tempered.
"""

import copy
import dataclasses
import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.model.model import Model
from mpsdsl.core.model.term import codes_of
from mpsdsl.core.records import StoredAs
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.diagnostics import chains, prior, results
from mpsdsl.inference.mcmc.chain import Chain, JointState, Regime
from mpsdsl.inference.mcmc.setup import ChainSetup, set_up
from mpsdsl.inference.mcmc.target import Target
from mpsdsl.inference.mcmc.transition import StepSettings, first_rng_state
from mpsdsl.inference.smc.guidance import Pilots
from mpsdsl.inference.smc.surrogate import path_prior
from mpsdsl.running.checkpoint import digest, model_identity
from mpsdsl.running.driver import Driver, Outcome
from mpsdsl.running.work import Report, Work
from mpsdsl.stats.convergence import effective_size, r_hat

from .draws import Draws, kept_images, posterior_of

# The defaults of the options with these names.
_CHAINS, _DRAWS, _WARMUP = 4, 500, 250
# A default chain may cost this many default searches. A small grid needs only a few sweeps a draw.
_SEARCHES, _SWEEPS, _LEAST_THIN = 3.0, 4, 200
# During warm-up, a term's weight grows from this fraction of its own. The likelihood and the prior
# reach their full weight after these fractions of the warm-up.
_FIRST_WEIGHT, _LIKELIHOOD_EASING, _PRIOR_EASING = 0.05, 0.6, 0.9
# The gaps between the replicas' log β are tuned to accept this fraction of swaps, up to this gap.
_SWAP_RATE, _WIDEST_GAP = 0.3, np.log(4)
# Neighbouring replicas try to swap after about this many nanoseconds.
_SWAP_COST = 3e6
# Each move keeps at least about this fraction of the time, since no other may do its job.
_LEAST_TIME = 0.1


def by_chains(model: Model, target: Target, driver: Driver, options: dict[str, Any]) -> Posterior:
    count, replicas = options.get("chains", _CHAINS), options.get("replicas", 1)
    draws, keep, thin, moves, start = map(options.get, ("draws", "keep", "thin", "moves", "start"))
    kept_images(model, count, draws or _DRAWS, keep, replicas)
    codes = None if start is None else codes_of(start, model._domain, "start")
    setup, given = (
        set_up(target, moves, sampling=True),
        {"thin": thin, "moves": moves and repr(moves)},
    )
    calls = driver.ledger.left / (count * replicas)
    draws, warmup, thin = _lengths(setup, draws, options.get("warmup"), thin, calls)
    keep = kept_images(model, count, draws, keep, replicas)
    work = MarkovChains(model, setup, draws, warmup, thin, keep, replicas, codes, given)
    outcome = driver.run(work, count)
    return outcome.deliver(lambda: work.posterior(outcome, driver))


def _lengths(
    setup: ChainSetup, draws: int | None, warmup: int | None, thin: int | None, calls: float
) -> tuple[int, int, int]:
    """Those three, with defaults that keep a chain within that many `calls` of its simulators."""
    share, usual = 1.0, _thin(setup)
    while True:
        found = (
            draws or math.ceil(share * _DRAWS),
            math.ceil(share * _WARMUP) if warmup is None else warmup,
            thin or math.ceil(share * usual),
        )
        if (found[0] + found[1]) * setup.budget.calls(found[2]) <= calls or share * _DRAWS < 8:
            return found
        share *= 0.9


def _thin(setup: ChainSetup) -> int:
    step_cost = setup.moves.early @ setup.budget.move_costs
    affordable = _SEARCHES * setup.budget.search_cost() / step_cost / (_DRAWS + _WARMUP)
    enough = max(_SWEEPS * setup.target.free_cells, _LEAST_THIN)
    return max(1, int(min(affordable, enough if setup.context.exact else enough / 10)))


@dataclasses.dataclass(eq=False)
class ChainRecord:
    """A chain and its replicas, after `period` periods. A period is the steps between two draws."""

    period: int
    codes: list[np.ndarray]  # [replica]
    rng_states: Annotated[list[np.ndarray], StoredAs("dice")]
    gaps: np.ndarray  # [replica − 1], in log β
    swaps: np.ndarray  # [replica − 1, (tried, accepted)]
    move_probabilities: Annotated[np.ndarray, StoredAs("shares")]
    move_yields: Annotated[np.ndarray, StoredAs("worth")]  # [(steps taken, cells changed), move]
    draws: Draws
    joints: list[JointState | None] | None = None  # [replica]


@dataclasses.dataclass(eq=False)
class MarkovChains(Work):
    """A job for each chain. Nothing adapts after the `warmup` periods."""

    model: Model
    setup: ChainSetup
    draws: int
    warmup: int
    thin: int
    keep: int
    replicas: int
    start: np.ndarray | None
    given: dict[str, Any]  # the user's "thin" and "moves", or None for each
    title, record_type = "sample", ChainRecord

    def identity(self) -> dict[str, Any]:
        names = ("draws", "warmup", "keep", "replicas")
        start = {"start": None if self.start is None else digest(self.start)}
        return (
            model_identity(self.model) | self.given | start | {x: getattr(self, x) for x in names}
        )

    def _no_draws(self, draws: int = 1, keep: int = 1) -> Draws:
        return Draws.empty(self.setup.target, len(self.setup.moves.moves), draws, keep)

    def _begin(self, seed: np.random.SeedSequence) -> ChainRecord:
        setup, seeds = self.setup, [checks.child(seed, 0, i) for i in range(self.replicas)]
        return ChainRecord(
            period=0,
            codes=[
                setup.first_image(checks.child(x, 0))
                if self.start is None
                else setup.target.honouring_data(self.start)
                for x in seeds
            ],
            rng_states=[first_rng_state(x) for x in seeds],
            gaps=np.full(self.replicas - 1, 0.4),
            swaps=np.zeros((self.replicas - 1, 2), int),
            move_probabilities=setup.moves.early,
            move_yields=np.zeros((2, len(setup.moves.moves))),
            draws=self._no_draws(),
        )

    def run(
        self, index: int, seed: np.random.SeedSequence, record: ChainRecord | None
    ) -> Iterator[Report]:
        run = copy.deepcopy(record) or self._begin(seed)
        periods, unsaved = self.warmup + self.draws, 0
        replicas = self._replicas(run)
        if not run.draws.count:
            run.draws.add(replicas[0].draw(), self.model._domain)
        for period in range(run.period, periods):
            steps = self._steps(run.move_probabilities)
            for _ in self._period(run, replicas, steps, checks.child(seed, 1, period)):
                yield Report(period / periods, run)
            moves, draws = replicas[0].take_stats().moves, run.draws
            # During warm-up only the latest image is kept, in case the run is cut short.
            if period < self.warmup:
                draws = self._no_draws()
            elif period == self.warmup:
                draws = self._no_draws(self.draws, self.keep)
            draws.add(replicas[0].draw(), self.model._domain)
            draws.moves += moves
            run.draws, run.period = draws, period + 1
            if period < self.warmup:
                self._adapt(run, steps, moves)
            unsaved += steps
            if run.period < periods and self.setup.budget.worth_saving(
                unsaved, run.move_probabilities
            ):
                run.codes = [chain.codes for chain in replicas]
                run.rng_states = [chain.rng_state for chain in replicas]
                run.joints = [chain.joint_state() for chain in replicas]
                yield Report(run.period / periods, copy.deepcopy(run), resumable=True)
                replicas, unsaved = self._replicas(run), 0
        yield Report(1, run)

    def _replicas(self, run: ChainRecord) -> list[Chain]:
        states = zip(run.codes, run.rng_states, run.joints or [None] * self.replicas, strict=True)
        return [Chain(self.setup, *state) for state in states]

    def _steps(self, move_probabilities: np.ndarray) -> int:
        """The steps of a period. By default its cost stays the same as the moves adapt."""
        costs = self.setup.budget.move_costs
        ratio = self.setup.moves.early @ costs / (move_probabilities @ costs)
        return self.given["thin"] or max(1, round(self.thin * ratio))

    def _weights(self, period: int) -> np.ndarray:
        """The terms' weights, which start low during warm-up.

        Bodies join and part more easily under a weak prior too. But the image then turns to noise
        unless the moves draw from the training image, so an exact sampler keeps its prior whole.
        """
        target = self.setup.target
        if self.start is not None or period >= self.warmup or not target.tempered.any():
            return target.weights
        left = 1 - period / self.warmup / np.where(
            target.tempered, _LIKELIHOOD_EASING, _PRIOR_EASING
        )
        eased = target.tempered | (not self.setup.context.exact)
        return target.weights * _FIRST_WEIGHT ** (left.clip(0) * eased)

    def _period(
        self, run: ChainRecord, replicas: list[Chain], steps: int, seed: np.random.SeedSequence
    ) -> Iterator[int]:
        """Advance every replica by `steps`, with swaps in between."""
        weights, tempered = self._weights(run.period), self.setup.target.tempered
        tempered = tempered if tempered.any() else ~tempered
        betas = np.exp(-np.cumsum([0, *run.gaps]))
        cost = steps * (run.move_probabilities @ self.setup.budget.move_costs)
        pieces = int(np.clip(cost // _SWAP_COST, 1, steps)) if self.replicas > 1 else 1
        generator = np.random.default_rng(seed)
        for length in np.diff(np.linspace(0, steps, pieces + 1).astype(int)):
            for chain, beta in zip(replicas, betas, strict=True):
                own = weights * np.where(tempered, beta, 1)
                settings = StepSettings(own, run.move_probabilities, np.float64(1))
                yield from chain.run(settings, length, Regime(adapting=run.period < self.warmup))
            energies = [float((weights * chain.energies)[tempered].sum()) for chain in replicas]
            for i in [*range(0, self.replicas - 1, 2), *range(1, self.replicas - 1, 2)]:
                log_ratio = float(betas[i] - betas[i + 1]) * (energies[i] - energies[i + 1])
                accepted = log_ratio > -generator.exponential()
                run.swaps[i] += 1, accepted
                if accepted:
                    a, b = replicas[i], replicas[i + 1]
                    replicas[i : i + 2], energies[i : i + 2] = (b, a), energies[i : i + 2][::-1]
                    a.stats, b.stats = b.stats, a.stats

    def _adapt(self, run: ChainRecord, steps: int, moves: np.ndarray) -> None:
        tried, accepted = run.swaps.T
        pace = 2 / np.sqrt(run.period + 10)
        gaps = run.gaps * np.exp(pace * (accepted / tried - _SWAP_RATE))
        run.gaps, run.swaps = np.minimum(gaps, _WIDEST_GAP), 0 * run.swaps
        if self.setup.context.exact and self.given["moves"] is None:
            # Each move gets time in proportion to the cells that it changes in a unit of time.
            costs = self.setup.budget.move_costs
            run.move_yields = 0.95 * run.move_yields + [steps * run.move_probabilities, moves[:, 2]]
            rates = (run.move_yields[1] + 0.1) / (run.move_yields[0] + 1) / costs
            frequencies = (_LEAST_TIME + rates / rates.sum()) / costs
            run.move_probabilities = frequencies / frequencies.sum()

    def posterior(self, outcome: Outcome, driver: Driver) -> Posterior | None:
        setup, runs = self.setup, [outcome.records[index] for index in sorted(outcome.records)]
        if not runs:
            return None
        warm = [run for run in runs if run.period > self.warmup]
        # After an early end, the traces are cut to one length. The maps still count every draw.
        counted = [run.draws for run in warm or runs]
        traced = [x for x in counted if 2 * x.count >= max(y.count for y in counted)]
        settings = {"method": self._method(), "moves": [repr(move) for move in setup.moves.moves]}
        settings |= {x: getattr(self, x) for x in ("draws", "warmup", "thin", "keep", "replicas")}
        kind = "exact" if setup.context.exact else "extended Metropolis"
        posterior = posterior_of(
            self.model, traced, counted, driver, kind, settings, r_hat, effective_size
        )
        kept = "the draws so far" if warm else "images from the warm-up, not from the posterior"
        findings = list(results.early_end(outcome.cause, f"these are {kept}"))
        if warm:
            findings += results.of_posterior(self.model, posterior, ", or raise warmup=")
            findings += chains.mixing(posterior, traced, bool(setup.target.free_cells))
            findings += chains.melting(traced, setup.context.statistics)
        if warm and (index := path_prior(setup.target)) is not None:
            pilots = Pilots(setup.target.trackers[index].path_prior())  # type: ignore[arg-type]
            findings += prior.conflicts(self.model, posterior, pilots.draws)
        interrupted, acceptance = outcome.error is not None, self._acceptance(warm or runs)
        return posterior._with(findings, acceptance=acceptance, interrupted=interrupted)

    def _method(self) -> str:
        moves = " and ".join(type(move).__name__ for move in self.setup.moves.moves)
        words = f"Markov chains change the image by {moves} moves"
        for term in self.setup.target.terms:
            if term.weight != 1 and term.tracker.path_prior():
                words += (
                    f", since particles cannot draw from {term.name} with a weight other than 1"
                )
        return words + "."

    def _acceptance(self, runs: list[ChainRecord]) -> dict[str, float]:
        totals: dict[str, Any] = {}
        for run in runs:
            for move, counts in zip(self.setup.moves.moves, run.draws.moves, strict=True):
                totals[type(move).__name__] = totals.get(type(move).__name__, 0) + counts[:2]
            if len(run.swaps):
                totals["swap"] = totals.get("swap", 0) + run.swaps.sum(axis=0)
        return {name: float(taken / max(tried, 1)) for name, (tried, taken) in totals.items()}
