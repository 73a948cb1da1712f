"""The jobs of `sample` when it uses particles, and what their results say of themselves."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from mpsdsl.core.model.model import Model
from mpsdsl.core.results.posterior import Posterior, traces
from mpsdsl.inference.smc.sampler import ParticleSampler
from mpsdsl.running.checkpoint import model_identity
from mpsdsl.running.driver import Outcome
from mpsdsl.running.work import Record, Report, Work, scaled
from mpsdsl.stats.convergence import nested_r_hat, size_of_runs

from .draws import Draws
from .summary import data_advice, early_end, summarise

# The runs are sorted by evidence into this many groups, which R-hat compares.
_GROUPS = 4
# The two halves' maps may differ beyond chance by this fraction of the posterior's variance.
_MOST_DIFFERENCE = 0.1
# The data count as unlikely beyond this ratio of Mahalanobis distances; see `Guidance.surprise`.
_MOST_SURPRISE = 1.5


@dataclasses.dataclass(frozen=True, eq=False)
class RunBatch:
    draws: list[Draws]
    log_evidence: np.ndarray


@dataclasses.dataclass(eq=False)
class ParticleJobs(Work):
    """A job for each batch of runs."""

    model: Model
    sampler: ParticleSampler
    runs: int
    keep: int
    title, record_type = "sample", RunBatch

    @property
    def jobs(self) -> int:
        return -(-self.runs // self.sampler.runs_a_job)

    def _settings(self) -> dict[str, Any]:
        sampler = self.sampler
        return {"draws": sampler.draws, "keep": self.keep, "particles": sampler.runs.coarse}

    def identity(self) -> dict[str, Any]:
        return model_identity(self.model) | self._settings() | {"chains": self.runs}

    def run(self, index: int, seed: np.random.SeedSequence, record: Record) -> Iterator[Report]:
        sampler, size = self.sampler, self.sampler.runs_a_job
        runs = yield from scaled(
            sampler.job(seed, min(size, self.runs - index * size)), 0, 0.99, Report
        )
        batch = [Draws.empty(sampler.target, 0, sampler.draws, self.keep) for _ in runs]
        for draws, run in zip(batch, runs, strict=True):
            for draw in run.draws:
                draws.add(draw, sampler.target.domain)
        yield Report(1, RunBatch(batch, np.array([run.log_evidence for run in runs])))

    def posterior(self, outcome: Outcome, seed: int) -> Posterior | None:
        batches = [outcome.records[index] for index in sorted(outcome.records)]
        if not batches:
            return None
        runs = [draws for batch in batches for draws in batch.draws]
        evidence = np.concatenate([batch.log_evidence for batch in batches])
        summary = summarise(self.model, runs, runs)
        watched = traces(summary["energies"], summary["proportions"], summary["parameters"])
        groups = np.array_split(np.argsort(evidence, kind="stable"), _GROUPS)
        r_hats = {name: nested_r_hat(trace, groups) for name, trace in watched.items()}
        log_evidence, error = pooled_evidence(evidence)
        advice = early_end(outcome, "the runs that were finished")
        advice += self._disagreement(runs, evidence) + data_advice(summary, "")
        if self.sampler.runs.surprise > _MOST_SURPRISE:
            advice.append(
                f"The data are unlikely under the prior: they lie {self.sampler.runs.surprise:.1f} "
                "times as far from its mean as any that were simulated from it. The maps may be "
                "wrong where they look sure. Check each label's value and sigma, or try another "
                "training image and compare log_evidence."
            )
        return Posterior(
            **summary,
            seed=seed,
            settings={"call": "sample", "model": repr(self.model), "chains": self.runs}
            | self._settings(),
            kind="sequential Monte Carlo",
            acceptance={},
            r_hat=r_hats,
            ess={name: size_of_runs(trace) for name, trace in watched.items()},
            advice=tuple(advice),
            interrupted=outcome.error is not None,
            log_evidence=log_evidence,
            log_evidence_error=error,
        )

    def _disagreement(self, runs: list[Draws], evidence: np.ndarray) -> list[str]:
        """Runs count equally, which is right only if their maps do not depend on their evidence."""
        if len(runs) < 8:
            return [
                f"{len(runs)} runs are too few for a map, since each is worth about one draw."
            ] * (self.runs >= 8 or self.sampler.runs.coarse < self.model.grid.size)
        halves = np.array_split(np.argsort(evidence, kind="stable"), 2)
        means, noise = [], 0.0
        for half in halves:
            means.append(sum(runs[i].counts / runs[i].count for i in half) / len(half))
            scatter = sum(np.sum((runs[i].counts / runs[i].count - means[-1]) ** 2) for i in half)
            noise += scatter / len(half) / (len(half) - 1)
        pooled = (means[0] + means[1]) / 2
        excess = np.sum((means[0] - means[1]) ** 2) - 3 * noise
        if excess <= _MOST_DIFFERENCE * np.sum(pooled * (1 - pooled)):
            return []
        return [
            "The runs disagree: those with a higher evidence give another map than the rest, so "
            f"the probabilities are rough. Raise particles= above {self.sampler.runs.coarse}."
        ]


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
