"""The jobs of `sample` when it uses particles, and what their results say of themselves."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from mpsdsl.core.model.model import Model
from mpsdsl.core.results.posterior import Posterior, traces
from mpsdsl.inference.mcmc.chain import Draw
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.inference.smc.plan import Plan, run_plan
from mpsdsl.running.checkpoint import Checkpoint, model_identity
from mpsdsl.running.driver import Outcome
from mpsdsl.running.work import Record, Report, Work, scaled
from mpsdsl.stats.convergence import nested_r_hat, size_of_runs

from .draws import Draws
from .run_checks import GROUPS, LEAST_RUNS, collapse, disagreement, drift, pooled_evidence
from .summary import data_advice, early_end, summarise

# The data count as unlikely beyond this ratio of Mahalanobis distances; see `Guidance.surprise`.
_MOST_SURPRISE = 1.5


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
    runs: int
    keep: int
    title, record_type = "sample", RunBatch

    @property
    def jobs(self) -> int:
        return -(-self.runs // self.plan.runs_a_job)

    def _settings(self) -> dict[str, Any]:
        draws, particles = self.plan.problem.draws, self.plan.particles.coarse
        return {"draws": draws, "keep": self.keep, "particles": particles}

    def identity(self) -> dict[str, Any]:
        return model_identity(self.model) | self._settings() | {"chains": self.runs}

    def run(self, index: int, seed: np.random.SeedSequence, record: Record) -> Iterator[Report]:
        problem, size = self.plan.problem, self.plan.runs_a_job
        runs = yield from scaled(
            run_plan(self.plan, seed, min(size, self.runs - index * size)), 0, 0.99, Report
        )
        batch = [Draws.empty(problem.target, 0, problem.draws, self.keep) for _ in runs]
        for draws, run in zip(batch, runs, strict=True):
            for draw in run.draws:
                draws.add(draw, problem.target.domain)
        yield Report(1, RunBatch(batch, *np.array([run[1:] for run in runs]).T))

    def posterior(self, outcome: Outcome, seed: int) -> Posterior | None:
        batches = [outcome.records[index] for index in sorted(outcome.records)]
        if not batches:
            return None
        runs = [draws for batch in batches for draws in batch.draws]
        evidence = np.concatenate([batch.log_evidence for batch in batches])
        summary = summarise(self.model, runs, runs)
        watched = traces(summary["energies"], summary["proportions"], summary["parameters"])
        groups = np.array_split(np.argsort(evidence, kind="stable"), GROUPS)
        r_hats = {name: nested_r_hat(trace, groups) for name, trace in watched.items()}
        log_evidence, error = pooled_evidence(evidence)
        advice = early_end(outcome, "the runs that were finished")
        advice += self._trouble(batches, summary, r_hats) + data_advice(summary, "")
        advice += self.plan.tempering.advice(summary["fits"]) if self.plan.tempering else []
        if (surprise := self.plan.particles.guidance.surprise) > _MOST_SURPRISE:
            advice.append(
                f"The data are unlikely under the prior: they lie {surprise:.1f} times as far from "
                "its mean as any that were simulated from it. The maps may be wrong where they "
                "look sure. Check each label's value and sigma, or try another training image and "
                "compare log_evidence."
            )
        return Posterior(
            **summary,
            seed=seed,
            settings={"call": "sample", "model": repr(self.model), "chains": self.runs}
            | self._settings()
            | {"method": self.plan.in_words()},
            kind="sequential Monte Carlo",
            acceptance={},
            r_hat=r_hats,
            ess={name: size_of_runs(trace) for name, trace in watched.items()},
            advice=tuple(advice),
            interrupted=outcome.error is not None,
            log_evidence=log_evidence,
            log_evidence_error=error,
        )

    def _trouble(
        self, batches: list[RunBatch], summary: dict[str, Any], r_hats: dict[str, float]
    ) -> list[str]:
        """The sampler's own."""
        runs, plan = [draws for batch in batches for draws in batch.draws], self.plan
        if len(runs) < LEAST_RUNS:
            return [
                f"{len(runs)} runs are too few for a map, since each is worth about one draw."
            ] * (self.runs >= LEAST_RUNS or plan.particles.coarse < self.model.grid.size)
        evidence = np.concatenate([batch.log_evidence for batch in batches])
        advice = disagreement(runs, evidence, r_hats, plan.particles.coarse)
        advice += drift(summary["energies"]) if plan.tempering else []
        names = [plan.problem.target.terms[i].name for i in plan.problem.unguided]
        gains = [x.log_gains for x in batches if x.log_gains is not None]
        return advice + (collapse(np.concatenate(gains), names) if names and gains else [])


def as_recorded(plan: Plan, checkpoint: Checkpoint | None, particles: int | None) -> Plan:
    """With the defaults and batches of the run in `checkpoint`, which may be another release's."""
    if checkpoint is None or not {"chains", "particles"} <= (stored := checkpoint.identity).keys():
        return plan
    sizes = [len(record["draws"]) for record in checkpoint.records.values()]
    size = max([-(-stored["chains"] // stored["number of runs"]), *sizes])
    if particles is None and stored["particles"] != plan.particles.coarse:
        problem = dataclasses.replace(plan.problem, particles=stored["particles"])
        plan = dataclasses.replace(
            plan, problem=problem, particles=problem.guided_by(plan.stand_ins)
        )
    if -(-stored["chains"] // plan.runs_a_job) != stored["number of runs"]:
        plan = dataclasses.replace(plan, runs_a_job=size)
    return dataclasses.replace(plan, default_runs=stored["chains"])


def unprepared(model: Model, images: list[np.ndarray], seed: int) -> Posterior:
    """What there is to show when a simulator fails before the runs begin."""
    target = target_of(model)
    runs = [Draws.empty(target, 0, 1, 1) for _ in images]
    for draws, codes in zip(runs, images, strict=True):
        draws.add(Draw(codes, np.zeros(len(target.terms)), {}, {}), target.domain)
    return Posterior(
        **summarise(model, runs, runs),
        seed=seed,
        settings={"call": "sample", "model": repr(model)},
        kind="sequential Monte Carlo",
        acceptance={},
        r_hat={"energy": np.nan},
        ess={"energy": np.nan},
        advice=(
            "An exception ended the run early; these are images from its preparation, not from the "
            "posterior, and their energies were not computed.",
        ),
        interrupted=True,
    )
