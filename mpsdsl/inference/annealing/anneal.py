"""Simulated annealing towards the image of lowest energy.

A Metropolis chain explores exp(−energy / T) while the temperature T falls towards zero. With the
energy as minus the log of prior times likelihood, the lowest image that it meets estimates the
maximum a posteriori (Lange et al. 2012).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import Image, decode
from mpsdsl.core.model.meter import Account
from mpsdsl.core.model.model import Model, meters_of, sites_of
from mpsdsl.core.model.scenarios import Scenarios
from mpsdsl.core.model.term import BoundTerm, codes_of
from mpsdsl.core.results.calls import added
from mpsdsl.core.results.estimate import Estimate
from mpsdsl.core.results.findings import warn_of
from mpsdsl.diagnostics.results import of_estimate
from mpsdsl.inference.fitting.priors import fitted
from mpsdsl.inference.mcmc.moves.base import Move
from mpsdsl.inference.mcmc.search import (
    Cooling,
    ExponentialCooling,
    Level,
    Search,
    SearchState,
    trace_of,
)
from mpsdsl.inference.mcmc.setup import ChainSetup, set_up
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.inference.mcmc.unknowns import Measurements
from mpsdsl.inference.sampling.mixture import TRIAL_RUNS
from mpsdsl.inference.sampling.sample import checked, sampled
from mpsdsl.inference.sampling.settling import likeliest
from mpsdsl.inference.smc.loop import run_plan
from mpsdsl.inference.smc.preparation import Trial
from mpsdsl.inference.smc.settings import first_trial, make_plan
from mpsdsl.inference.smc.surrogate import path_prior
from mpsdsl.running.checkpoint import digest, model_identity
from mpsdsl.running.driver import JOB_BYTES, Driver, Outcome
from mpsdsl.running.work import Record, Report, Work, scaled

_MOST_LEVELS, _LEAST_STEPS = 30, 20


def anneal(
    model: Model,
    seed: int | None = None,
    *,
    steps: int | None = None,
    moves: Move | None = None,
    cooling: Cooling | None = None,
    restarts: int = 2,
    levels: int = 1,
    start: Image | Estimate | ArrayLike | None = None,
    max_calls: int | None = None,
    executor: Any = None,
    checkpoint: Any = None,
    progress: bool | None = None,
) -> Estimate:
    """Search for the image of lowest energy: the maximum a posteriori (MAP) estimate.

    Ctrl-C ends the search and returns the best image so far. A fit far worse than the noise
    raises an `MpsWarning`, and `Estimate.findings` says what to try. For n data, that is a misfit
    above 1.4 + 2/√n. Under `Scenarios`, particles first weigh them, with up to half of any
    `max_calls`, and the search is made under the likeliest.

    With `levels`, likelihoods see the coarse image enlarged, and `FrequencyMatching` subsamples its
    training images. Moves simulate from the training image's commonest patterns only, which keeps
    them fast on a grainy one; the energy counts them all.

    A checkpoint is written about once a second, or less often so as to take under 3% of the run,
    and on Ctrl-C or an exception. That of a finished run gives its result at once, and without
    `seed` its seed is used. A model is known by its terms' energies for two fixed images, its hard
    data and its training images, so a change to your own function is noticed. A full disk gives one
    warning, and the run goes on.

    Args:
        seed: the same seed gives the same result. By default a fresh one is drawn.
        steps: proposals in each run, at each level. By default set from the problem.
        moves: `Flip()`, `Gibbs()`, `Row()`, `Block()`, `Patch()`, or a mixture such as
            `3 * Patch() + Flip()`. By default they are picked from the model's terms.
        cooling: `ExponentialCooling()`, the default, or `AcceptanceCooling()`.
        restarts: the number of independent runs, of which the best is returned.
        levels: anneal first on cells 2^(levels − 1) times as large, and start each finer level
            from the one before (Lange et al. 2012, section 3.5).
        start: the image to start from, which is refined at a lower temperature. By default a
            simulation from the training image, or noise. Hard data override it.
        max_calls: the most calls of simulators, those for Jacobians included. The defaults are
            fitted to it, and if it is spent, the result so far is returned.
        executor: a Dask `Client` or a `concurrent.futures.Executor`. By default, all cores.
        checkpoint: a file that records the run. If it exists, the run resumes from it.
        progress: whether to show a bar. By default, on a terminal only.

    Examples:
        >>> data = mps.NoisyImage([[0.9, 0.2], [0.1, 1.3]], sigma=0.5)
        >>> mps.anneal(mps.Model(mps.Grid(nx=2, ny=2), likelihood=data), seed=0).values.tolist()
        [[1, 0], [0, 1]]
    """
    checks.instance("model", model, Model, "Model(grid, prior=...)")
    driver = Driver(seed, progress, executor, checkpoint)
    most = None if max_calls is None else checks.whole("max_calls", max_calls)
    weighed = None
    if isinstance((model := fitted(model, progress)).prior, Scenarios):
        options = {"seed": driver.seed, "executor": executor, "progress": progress}
        options = checked(options | {"chains": 2 * TRIAL_RUNS, "max_calls": most and -(-most // 2)})
        if (weighed := sampled(model, options, weigh_only=True))._stopped:
            raise KeyboardInterrupt
        model = model._scenarios[max(weighed.scenarios, key=weighed.scenarios.__getitem__)]
        most = most and max(1, most - sum(x.made + x.jacobians for x in weighed.calls.values()))
    with driver.metering(meters_of(model), most) as ledger:
        model, around, trial = likeliest(model, driver)
        annealer = Annealer(
            model, steps, moves, cooling, restarts, levels, start, [model._terms], ledger, trial
        )
        outcome = driver.run(annealer, annealer.jobs)
        estimate = outcome.deliver(lambda: annealer.estimates(outcome, driver)[0])
    estimate = estimate._with([], scenarios=around)
    if weighed is not None:
        noisy = [x for x in weighed.findings if x.code == "noisy-choice"]
        calls = added([weighed.calls, estimate.calls])
        estimate = estimate._with(noisy, scenarios=weighed.scenarios, calls=calls)
    warn_of(estimate.findings)
    return estimate


def _level(setup: ChainSetup, calls: float) -> Level:
    """Of the default length, or as long as that many `calls` of simulators allow."""
    level = Level(setup, setup.budget.search_steps())
    while level.steps > _LEAST_STEPS and sum(map(setup.budget.calls, level.lengths())) > calls:
        level = Level(setup, int(0.9 * level.steps), max(int(0.9 * level.stretches), 10))
    return level


class Annealer(Work):
    """A job for each restart under each of `weightings`: the model's terms with other weights."""

    title, record_type, calls_a_record = "anneal", SearchState, 2

    def __init__(
        self,
        model: Model,
        steps: int | None,
        moves: Move | None,
        cooling: Cooling | None,
        restarts: int,
        levels: int,
        start: Image | Estimate | ArrayLike | None,
        weightings: Sequence[Sequence[BoundTerm]],
        account: Account | None = None,
        trial: Trial | None = None,
    ) -> None:
        self.model, self.weightings = model, weightings
        self.cooling = ExponentialCooling() if cooling is None else cooling
        checks.instance("cooling", self.cooling, Cooling, "AcceptanceCooling(0.15)")
        steps = None if steps is None else checks.whole("steps", steps)
        self.restarts = checks.whole("restarts", restarts)
        self.jobs = self.restarts * len(weightings)
        # Every run's record is kept, with its current image and its best one.
        need = self.jobs * (JOB_BYTES + 2 * model.grid.size)
        checks.fits_memory(f"restarts={restarts}", need, "lower restarts=")
        if checks.whole("levels", levels) > _MOST_LEVELS:
            raise InputError(f"levels is too high: {_MOST_LEVELS} reduce any grid to one cell")
        self.start = None if start is None else codes_of(start, model._domain, "start")
        coarsenings = [2**level for level in reversed(range(levels))]
        setups = [set_up(target_of(model, coarsening), moves) for coarsening in coarsenings]
        account = account or Account()
        # Flips cannot lay out geology, so under a prior with a path the runs start from particles.
        self.plan = None
        if start is None and path_prior(setups[-1].target) is not None:
            # The particles' runs plan for half of the calls.
            trial = trial or first_trial(setups[-1].target, 1, None, account, [])
            self.plan = make_plan(trial, 2 * self.jobs, account, runs_a_job=1)
        calls = account.left / (self.jobs * levels * (2 if self.plan else 1))
        self.levels = [Level(x, steps) if steps else _level(x, calls) for x in setups]
        self.given = {"steps": steps, "moves": moves and repr(moves)}

    def _search(self, index: int) -> Search:
        weights = [term.weight for term in self.weightings[index // self.restarts] if term.weight]
        # Flips cannot bring a body from afar, so a search starts from any image that data show.
        target = self.levels[-1].setup.target
        shown = (target.honouring_data(x) for y in target.trackers if (x := y.shown()) is not None)
        start = next(shown, None) if self.start is None else self.start
        return Search(self.levels, np.array(weights), self.cooling, start)

    def run(self, index: int, seed: np.random.SeedSequence, record: Record) -> Iterator[Report]:
        search = self._search(index)
        if self.plan and record is None:
            runs = yield from scaled(run_plan(self.plan, checks.child(seed, 0), 1), 0, 0, Report)
            search = replace(search, start=runs[0].draws[0].codes)
        elif self.plan:
            search = replace(search, start=record.best)
        yield from search.run(seed, record)

    def identity(self) -> dict[str, Any]:
        return model_identity(self.model) | {
            **self.given,
            "the weights": [[term.weight for term in terms] for terms in self.weightings],
            "cooling": repr(self.cooling),
            "levels": len(self.levels),
            "start": None if self.start is None else digest(self.start),
        }

    def estimates(self, outcome: Outcome, driver: Driver) -> list[Estimate]:
        """The best for each weighting."""
        best = []
        for number, terms in enumerate(self.weightings):
            jobs = range(number * self.restarts, (number + 1) * self.restarts)
            records = [outcome.records[job] for job in jobs if job in outcome.records]
            if outcome.failed:
                records = [record for record in records if record.energies is not None]
            elif not records:
                records = [self._search(jobs[0]).begin(checks.child(driver.root, jobs[0]))]
            found = [self._estimate(record, terms, outcome, driver.seed) for record in records]
            lowest = min(found, key=lambda estimate: estimate.energy)
            lowest = replace(lowest, calls=driver.ledger.calls())
            polarity = self.plan.polarity if self.plan else None
            best.append(lowest._with(of_estimate(self.model, lowest, outcome.cause, polarity)))
        return best

    def _estimate(
        self, record: SearchState, terms: Sequence[BoundTerm], outcome: Outcome, seed: int
    ) -> Estimate:
        setup, active = self.levels[-1].setup, [x for x in terms if x.weight]
        # An interrupted coarse level honours only one well in each of its cells.
        codes = setup.target.honouring_data(record.best)
        latents = record.best_joint.latents if record.best_joint else {}
        measured = Measurements.of(setup.target).restored(latents)
        names, fits, parameters = [term.name for term in active], {}, {}
        if outcome.failed and record.energies is not None:  # a term that raised may raise again
            found = record.energies.tolist()
        else:
            now = [replace(x, measurement=measured.terms.get(i)) for i, x in enumerate(active)]
            unweighted = measured.energies + [x.energy(codes) for x in now]
            found = (unweighted * [x.weight for x in active]).tolist()
            fits, parameters = measured.fits(codes), measured.drawn(codes, None)
        energies = {term.name: 0.0 for term in terms} | dict(zip(names, found, strict=True))
        return Estimate(
            values=decode(self.model._domain.masked(codes), self.model.categories),
            grid=self.model.grid,
            categories=self.model.categories,
            names=self.model.names,
            parameters=parameters,
            found=self.model._found,
            sites=sites_of(self.model),
            energies=energies,
            fits=fits,
            trace=trace_of(record, names, list(energies)),
            interrupted=outcome.error is not None,
            seed=seed,
            settings={
                "call": "anneal",
                "model": repr(self.model),
                "weights": {term.name: term.weight for term in terms},
                "steps": [level.steps for level in self.levels],
                "moves": [repr(move) for move in setup.moves.moves],
                "cooling": repr(self.cooling),
                "restarts": self.restarts,
            },
        )
