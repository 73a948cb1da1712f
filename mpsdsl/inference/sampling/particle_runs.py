"""The jobs of `sample` when it uses particles, and the posterior that their runs make."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from mpsdsl.core.errors import InputError
from mpsdsl.core.model.meter import BudgetSpent
from mpsdsl.core.model.model import Model
from mpsdsl.core.results.findings import Finding
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.diagnostics import prior, results
from mpsdsl.diagnostics import runs as checks
from mpsdsl.inference.mcmc.chain import Draw
from mpsdsl.inference.mcmc.target import Target
from mpsdsl.inference.smc.loop import Plan, run_plan
from mpsdsl.inference.smc.settings import make_plan
from mpsdsl.running.checkpoint import Checkpoint, model_identity
from mpsdsl.running.driver import Driver, Outcome
from mpsdsl.running.work import Record, Report, Work, scaled
from mpsdsl.stats.convergence import nested_r_hat, size_of_runs

from .draws import Draws, kept_images, posterior_of

KIND = "sequential Monte Carlo"
# A run's particles share their coarse cells, so more of them would add little to the maps.
DRAWS_A_RUN = 8


def by_particles(
    model: Model,
    target: Target,
    driver: Driver,
    chains: int | None,
    draws: int | None,
    keep: int | None,
    particles: int | None,
) -> Posterior:
    kept_images(model, chains or 1, draws := draws or DRAWS_A_RUN, keep)
    latest: list[np.ndarray] = []
    try:
        with driver.preparing("sample", model):
            plan = make_plan(target, draws, particles, chains, driver.ledger, latest)
    except Exception as error:
        if not latest or isinstance(error, BudgetSpent | InputError):
            raise
        Outcome({}, set(), error).deliver(lambda: _unprepared(model, target, latest, driver))
    plan = _as_recorded(plan, driver.checkpoint, chains)
    jobs = ParticleJobs(model, plan, kept_images(model, plan.settings.runs, draws, keep))
    outcome = driver.run(jobs, -(-plan.settings.runs // plan.settings.runs_a_job))
    return outcome.deliver(lambda: jobs.posterior(outcome, driver))


@dataclasses.dataclass(frozen=True, eq=False)
class RunBatch:
    draws: list[Draws]
    log_evidence: np.ndarray
    log_gains: np.ndarray | None = None


@dataclasses.dataclass(eq=False)
class ParticleJobs(Work):
    """A job for each batch of runs."""

    model: Model
    plan: Plan
    keep: int
    title, record_type = "sample", RunBatch

    def _options(self) -> dict[str, Any]:
        settings, draws = self.plan.settings, self.plan.surrogate.draws
        return {
            "chains": settings.runs,
            "draws": draws,
            "keep": self.keep,
            "particles": settings.particles,
        }

    def identity(self) -> dict[str, Any]:
        return model_identity(self.model) | self._options()

    def run(self, index: int, seed: np.random.SeedSequence, record: Record) -> Iterator[Report]:
        surrogate, settings = self.plan.surrogate, self.plan.settings
        count = min(settings.runs_a_job, settings.runs - index * settings.runs_a_job)
        runs = yield from scaled(run_plan(self.plan, seed, count), 0, 0.99, Report)
        batch = [Draws.of(surrogate.target, run.draws, self.keep) for run in runs]
        yield Report(1, RunBatch(batch, *np.array([run[1:] for run in runs]).T))

    def posterior(self, outcome: Outcome, driver: Driver) -> Posterior | None:
        batches = [outcome.records[index] for index in sorted(outcome.records)]
        if not batches:
            return None
        runs = [draws for batch in batches for draws in batch.draws]
        evidence = np.concatenate([batch.log_evidence for batch in batches])
        groups = np.array_split(np.argsort(evidence, kind="stable"), checks.GROUPS)
        settings = self._options() | {
            "method": self._method(),
            "sampler": self.plan.settings._asdict(),
        }
        judges = functools.partial(nested_r_hat, groups=groups), size_of_runs
        log_evidence, error = pooled_evidence(evidence)
        posterior = dataclasses.replace(
            posterior_of(self.model, runs, runs, driver, KIND, settings, *judges),
            interrupted=outcome.error is not None,
            log_evidence=log_evidence,
            log_evidence_error=error,
        )
        pilots, surprise = self.plan.surrogate.pilots, self.plan.particles.guidance.surprise
        return posterior._with([
            *results.early_end(outcome.cause, "these are the runs that were finished"),
            *results.of_posterior(self.model, posterior, "", self.plan.polarity),
            *prior.conflicts(self.model, posterior, pilots.draws, surprise),
            *self._trouble(batches, posterior),
        ])  # fmt: skip

    def _method(self) -> str:
        surrogate, settings = self.plan.surrogate, self.plan.settings
        names = dict(enumerate(x.name for x in surrogate.target.terms))
        rough = [names.pop(i) for i in sorted([*surrogate.physics, *surrogate.probed])]
        exact = [
            x for i, x in names.items() if i != surrogate.prior and i not in surrogate.unguided
        ]
        guides = exact + [f"a linear stand-in for {name}" for name in rough]
        words = f"In each run, {settings.particles} particles draw from the prior"
        if guides:
            words += f", guided by {' and '.join(guides)}"
        if self.plan.unknowns is not None:
            words += ", under the run's own values of the facies"
        if settings.calls_a_run is not None:
            words += (
                f", and flips then follow the simulator for up to {settings.calls_a_run:,} calls"
            )
            return f"{words}, which is not exact."
        if settings.stages:
            words += f", and {settings.flips:,} flips follow under the whole model"
        return f"{words}."

    def _trouble(self, batches: list[RunBatch], posterior: Posterior) -> Iterator[Finding]:
        """Yield the findings about convergence."""
        surrogate, settings = self.plan.surrogate, self.plan.settings
        names = [term.name for term in surrogate.target.terms]
        if settings.calls_a_run is not None:
            fits = {names[i]: posterior.fits[names[i]] for i in surrogate.simulators}
            jacobians = all(x.physics.relinearises for x in surrogate.simulators.values())
            yield from checks.unfinished(fits, settings.calls_a_run, jacobians)
        runs = [draws for batch in batches for draws in batch.draws]
        if len(runs) < checks.LEAST_RUNS:
            if settings.runs >= checks.LEAST_RUNS or settings.particles < self.model.grid.size:
                yield checks.too_few(len(runs))
            return
        evidence = np.concatenate([batch.log_evidence for batch in batches])
        yield from checks.disagreement(runs, evidence, posterior.r_hat, settings.particles)
        if settings.stages:
            yield from checks.drift(posterior.energies)
        gains = [x.log_gains for x in batches if x.log_gains is not None]
        if surrogate.unguided and gains:
            yield from checks.collapse(
                np.concatenate(gains), [names[i] for i in surrogate.unguided]
            )


def pooled_evidence(logs: np.ndarray) -> tuple[float, float]:
    """The log of the mean of the runs' estimates, and its error.

    When the logs scatter widely, the mean rests on rare runs that may not have occurred, and is too
    low. So the error includes its shortfall from the mean of a log-normal distribution.
    """
    finite = logs[np.isfinite(logs)]
    if len(finite) < 2:
        return float(logs.max() - np.log(len(logs))), np.inf
    pooled = special.logsumexp(logs) - np.log(len(logs))
    chance = np.exp(logs - pooled).std(ddof=1) / np.sqrt(len(logs))
    shortfall = np.clip(finite.mean() + finite.var() / 2 - pooled, 0, 2 * finite.std())
    return float(pooled), float(np.hypot(chance, shortfall * (len(finite) == len(logs))))


def _as_recorded(plan: Plan, checkpoint: Checkpoint | None, chains: int | None) -> Plan:
    """With the defaults and batches of the run in `checkpoint`, which may be another release's."""
    if checkpoint is None or not {"chains", "particles"} <= (stored := checkpoint.identity).keys():
        return plan
    settings, jobs = (
        plan.settings._replace(runs=chains or stored["chains"]),
        stored["number of runs"],
    )
    if plan.surrogate.asked is None and stored["particles"] != settings.particles:
        surrogate = dataclasses.replace(plan.surrogate, asked=stored["particles"])
        plan = dataclasses.replace(plan, surrogate=surrogate, particles=surrogate.particles())
        coarse, fine = plan.particles.coarse, plan.particles.fine
        candidates = min(settings.candidates, settings.passes * fine)
        settings = settings._replace(particles=coarse, fine_particles=fine, candidates=candidates)
    if -(-stored["chains"] // settings.runs_a_job) != jobs:
        sizes = [len(record["draws"]) for record in checkpoint.records.values()]
        settings = settings._replace(runs_a_job=max([-(-stored["chains"] // jobs), *sizes]))
    return dataclasses.replace(plan, settings=settings)


def _unprepared(
    model: Model, target: Target, images: list[np.ndarray], driver: Driver
) -> Posterior:
    """What there is to show when a simulator fails before the runs begin."""
    runs = [Draws.of(target, [Draw(x, np.zeros(len(target.terms)), {}, {})], 1) for x in images]
    posterior = posterior_of(model, runs, runs, driver, KIND, {}, *[lambda _: np.nan] * 2)
    kept = "these are images from its preparation, not from the posterior, and have no energies"
    return posterior._with(results.early_end("An exception", kept), interrupted=True)
