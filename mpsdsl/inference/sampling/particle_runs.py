"""The jobs of `sample` when it uses particles, and the posterior that their runs make."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.model.meter import BudgetSpent
from mpsdsl.core.model.model import Model
from mpsdsl.core.results.findings import Finding
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.diagnostics import prior, results
from mpsdsl.diagnostics import runs as checks
from mpsdsl.inference.mcmc.chain import Draw
from mpsdsl.inference.mcmc.target import Target
from mpsdsl.inference.smc.loop import Plan, Settings, run_plan
from mpsdsl.inference.smc.settings import make_plan
from mpsdsl.running.checkpoint import Checkpoint, model_identity
from mpsdsl.running.driver import Driver, Outcome
from mpsdsl.running.work import Record, Report, Work, scaled
from mpsdsl.stats.convergence import nested_r_hat, size_of_runs

from .adaptation import Member, misjudged, reported
from .draws import Draws, kept_images, posterior_of
from .evidence import dealt, mixed_evidence, pooled_evidence
from .settling import settled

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
            members = settled(model, driver, latest, draws, particles, chains)
            plans = [make_plan(x.trial, chains, driver.ledger) for x in members[::-1]][::-1]
    except Exception as error:
        if not latest or isinstance(error, BudgetSpent | InputError):
            raise
        Outcome({}, set(), error).deliver(lambda: _unprepared(model, target, latest, driver))
    if members[0].name:
        plans = _shared(plans, members)
    else:
        plans = [_as_recorded(plans[0], driver.checkpoint, chains)]
    model = model._noting(members[0].model._found) if members[0].model._found else model
    keep = kept_images(model, sum(x.settings.runs for x in plans), draws, keep)
    jobs = ParticleJobs(model, {x.name: y for x, y in zip(members, plans, strict=True)}, keep)
    outcome = driver.run(jobs, len(jobs.batches))
    return outcome.deliver(lambda: jobs.posterior(members, outcome, driver))


def _shared(plans: list[Plan], members: list[Member]) -> list[Plan]:
    """With runs in proportion to the members' probabilities, at the cost of one whole plan."""
    weights = np.array([x.probability for x in members])
    counts = dealt(round(1 / np.sum(weights / [x.settings.runs for x in plans])), weights)
    pairs = zip(plans, counts.tolist(), strict=True)
    return [dataclasses.replace(x, settings=x.settings._replace(runs=n)) for x, n in pairs]


@dataclasses.dataclass(frozen=True, eq=False)
class RunBatch:
    draws: list[Draws]
    log_evidence: np.ndarray
    log_gains: np.ndarray | None = None


@dataclasses.dataclass(eq=False)
class ParticleJobs(Work):
    """A job for each batch of runs. The `plans` are by scenario, the likeliest first."""

    model: Model
    plans: dict[str, Plan]
    keep: int
    title, record_type = "sample", RunBatch

    @property
    def plan(self) -> Plan:
        return next(iter(self.plans.values()))

    @functools.cached_property
    def batches(self) -> list[tuple[str, int]]:
        """Each job's scenario and runs. They take turns, so a run that ends early is mixed too."""
        found = [
            (done / runs, number, name, min(size, runs - done))
            for number, (name, (runs, size, *_)) in enumerate(self._settings.items())
            for done in range(0, runs, size)
        ]
        return [x[2:] for x in sorted(found)]

    @property
    def _settings(self) -> dict[str, Settings]:
        return {name: x.settings for name, x in self.plans.items()}

    def _options(self) -> dict[str, Any]:
        return {
            "chains": sum(x.runs for x in self._settings.values()),
            "draws": self.plan.surrogate.draws,
            "keep": self.keep,
            "particles": self.plan.settings.particles,
        }

    def identity(self) -> dict[str, Any]:
        scenarios = [(name, x.runs) for name, x in self._settings.items() if name]
        return model_identity(self.model) | self._options() | {"scenarios": scenarios or None}

    def run(self, index: int, seed: np.random.SeedSequence, record: Record) -> Iterator[Report]:
        name, count = self.batches[index]
        runs = yield from scaled(run_plan(self.plans[name], seed, count), 0, 0.99, Report)
        batch = [Draws.of(self.plan.surrogate.target, run.draws, self.keep) for run in runs]
        log_evidence, log_gains = np.transpose([run[1:] for run in runs])
        yield Report(1, RunBatch(batch, log_evidence, log_gains))

    def posterior(
        self, members: list[Member], outcome: Outcome, driver: Driver
    ) -> Posterior | None:
        """Runs of different priors differ by right, so only those of the likeliest are judged."""
        batches = [outcome.records[index] for index in sorted(outcome.records)]
        own: dict[str, list[RunBatch]] = {x.name: [] for x in members}
        for index, batch in zip(sorted(outcome.records), batches, strict=True):
            own[self.batches[index][0]].append(batch)
        adaptation = reported(members)
        if not (members := [x for x in members if own[x.name]]):
            return None
        best, plan = members[0], self.plans[members[0].name]
        evidence = [np.concatenate([batch.log_evidence for batch in own[x.name]]) for x in members]
        groups = np.array_split(np.argsort(evidence[0], kind="stable"), checks.GROUPS)
        sampler = plan.settings._replace(runs=self._options()["chains"])._asdict()
        settings = self._options() | {"method": _method(plan), "sampler": sampler}

        def pooled(batches: list[RunBatch], r_hat: Callable[[np.ndarray], float]) -> Posterior:
            runs = [draws for batch in batches for draws in batch.draws]
            return posterior_of(self.model, runs, runs, driver, KIND, settings, r_hat, size_of_runs)

        log_priors = np.array([x.log_prior for x in members])
        mixed = mixed_evidence(log_priors, *np.transpose([pooled_evidence(x) for x in evidence]))
        judged = pooled(own[best.name], functools.partial(nested_r_hat, groups=groups))
        judged = judged._with([], **mixed)
        surprise = plan.particles.guidance.surprise
        findings = [
            *results.early_end(outcome.cause, "these are the runs that were finished"),
            *results.of_posterior(best.model, judged, "", plan.polarity),
            *prior.conflicts(best.model, judged, plan.surrogate.pilots.draws, surprise),
            *(() if best.name else misjudged(self.model, plan.surrogate)),
            *_trouble(plan, own[best.name], judged, sum(map(len, evidence))),
        ]
        findings = prior.as_one(findings) if best.name else findings
        whole = pooled(batches, lambda _: np.nan) if members[1:] else judged
        changes = {"r_hat": judged.r_hat, "interrupted": outcome.error is not None}
        return whole._with(findings, **changes, **mixed, **adaptation)


def _method(plan: Plan) -> str:
    surrogate, settings = plan.surrogate, plan.settings
    names = dict(enumerate(x.name for x in surrogate.target.terms))
    rough = [names.pop(i) for i in sorted([*surrogate.physics, *surrogate.probed])]
    exact = [x for i, x in names.items() if i != surrogate.prior and i not in surrogate.unguided]
    guides = exact + [f"a linear stand-in for {name}" for name in rough]
    words = f"In each run, {settings.particles} particles draw from the prior"
    if guides:
        words += f", guided by {' and '.join(guides)}"
    if plan.unknowns is not None:
        words += ", under the run's own values of the facies"
    if settings.calls_a_run is not None:
        words += f", and flips then follow the simulator for up to {settings.calls_a_run:,} calls"
        return f"{words}, which is not exact."
    if settings.stages:
        words += f", and {settings.flips:,} flips follow under the whole model"
    return f"{words}."


def _trouble(
    plan: Plan, batches: list[RunBatch], posterior: Posterior, made: int
) -> Iterator[Finding]:
    """Yield the findings about convergence. `made` counts the runs of all scenarios."""
    surrogate, settings = plan.surrogate, plan.settings
    names = [term.name for term in surrogate.target.terms]
    if settings.calls_a_run is not None:
        fits = {names[i]: posterior.fits[names[i]] for i in surrogate.simulators}
        jacobians = all(x.physics.relinearises for x in surrogate.simulators.values())
        yield from checks.unfinished(fits, settings.calls_a_run, jacobians)
    runs = [draws for batch in batches for draws in batch.draws]
    exact = settings.runs < checks.LEAST_RUNS and settings.particles >= surrogate.target.domain.size
    if made < checks.LEAST_RUNS and not exact:
        yield checks.too_few(made)
    if len(runs) < checks.LEAST_RUNS:
        return
    evidence = np.concatenate([batch.log_evidence for batch in batches])
    yield from checks.disagreement(runs, evidence, posterior.r_hat, settings.particles)
    if settings.stages:
        yield from checks.drift(posterior.energies)
    gains = [x.log_gains for x in batches if x.log_gains is not None]
    if surrogate.unguided and gains:
        yield from checks.collapse(np.concatenate(gains), [names[i] for i in surrogate.unguided])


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
