"""Weigh the posteriors of several scenarios by their evidence, and mix their runs to match."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from mpsdsl.core import checks
from mpsdsl.core.errors import MpsWarning, warn
from mpsdsl.core.results.calls import Calls
from mpsdsl.core.results.data_fit import DataFit
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.stats.convergence import size_of_runs

from .scenarios import Scenarios

# The probabilities are averaged over this many draws of the evidence's errors.
_DRAWS = 20_000
# The choice counts as open if those errors move a probability by this standard deviation.
_NOISY = 0.15
# Below this probability, a scenario's own advice does not concern the result.
_MATTERS = 0.05
# A scenario gets no more than the first number of runs if they leave it the second probability.
_TRIAL_RUNS, _HOPELESS = 8, 0.002
# For that choice the error of their log evidence is about doubled, but grows by at most this.
_MOST_WIDENING = 6.0


def invert_each(
    invert: Callable[..., Posterior],
    scenarios: Scenarios,
    seed: int | None,
    options: dict[str, Any],
) -> Posterior:
    """Invert under each fitted prior. Only the scenarios that matter get to give their warnings."""
    parts: dict[str, Posterior] = {}
    caught: dict[str, list[warnings.WarningMessage]] = {}
    calls: dict[str, Any] = {}
    finished = False
    try:
        for name, own in _schedule(scenarios, parts, options):
            with warnings.catch_warnings(record=True) as caught[name]:
                warnings.simplefilter("always", MpsWarning)
                parts[name] = invert(scenarios.priors[name], seed=seed, **own)
            for term, more in parts[name].calls.items():
                calls[term] = calls.get(term, 0) + np.array(dataclasses.astuple(more))
            seed = parts[name].seed
            if by_ctrl_c(parts[name]):
                break
        else:
            finished = True
    except KeyboardInterrupt:
        if not parts:
            raise
    posterior, said = mixed(parts, scenarios.probabilities)
    totals = {term: Calls(*counts.tolist()) for term, counts in calls.items()}
    posterior = dataclasses.replace(posterior, calls=totals)
    if not finished:
        said.append(text := "Ctrl-C ended the run before every scenario was weighed in full.")
        advice = text, *posterior.advice
        posterior = dataclasses.replace(posterior, advice=advice, interrupted=True)
    for name, probability in posterior.scenarios.items():
        for x in caught[name]:
            if x.category is not MpsWarning:
                warnings.warn_explicit(x.message, x.category, x.filename, x.lineno)
            elif probability >= _MATTERS:
                said.append(f"{name}: {x.message}")
    if said:
        warn(" ".join(said))
    return posterior


def by_ctrl_c(posterior: Posterior) -> bool:
    """Whether the user ended the run. A spent budget interrupts one too, but not those after it."""
    return posterior.interrupted and any("Ctrl-C" in advice for advice in posterior.advice)


def _schedule(
    scenarios: Scenarios, parts: Mapping[str, Posterior], options: dict[str, Any]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each inversion's scenario and options, given the `parts` so far.

    A wrong prior is often the slowest to fit the data, so a few runs first rule out the hopeless.
    """
    names = list(scenarios.priors)
    if budget := options.get("max_calls"):
        options = options | {"max_calls": max(1, budget // len(names))}
    if options.get("checkpoint") is not None:
        path = Path(checks.path("checkpoint", options["checkpoint"]))
        for number, name in enumerate(names, 1):
            yield name, options | {"checkpoint": path.with_stem(f"{path.stem}-{number}")}
        return
    if len(names) == 1 or budget or (options.get("chains") or np.inf) <= 2 * _TRIAL_RUNS:
        yield from ((name, options) for name in names)
        return
    yield from ((name, options | {"chains": _TRIAL_RUNS}) for name in names)
    waiting = np.ones(len(names), bool)
    while True:
        priors, logs, errors = _evidence(parts, scenarios.probabilities)
        # So few runs may well understate their own error.
        wider = errors + waiting * np.minimum(errors + 1, _MOST_WIDENING)
        chances = weighed(priors, logs, wider)[0] * waiting
        if chances.max() < _HOPELESS:
            return
        waiting[chances.argmax()] = False
        yield names[chances.argmax()], options


def _evidence(parts: Mapping[str, Posterior], priors: Mapping[str, float]) -> np.ndarray:
    """Rows of the prior probabilities, the log evidence and its errors."""
    rows = [(priors[name], x.log_evidence, x.log_evidence_error) for name, x in parts.items()]
    return np.array(rows, float).T


def weighed(priors: np.ndarray, logs: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, float]:
    """Each scenario's probability, and the largest standard deviation that noise gives one.

    Taking noisy evidence at face value would favour whichever scenario was lucky, so the
    probabilities are means over its error.
    """
    noise = np.random.default_rng(0).normal(size=(_DRAWS // 2, len(logs)))
    draws = special.softmax(np.log(priors) + logs + np.r_[noise, -noise] * errors.clip(0, 1e6), 1)
    return draws.mean(axis=0), float(draws.std(axis=0).max())


def mixed(
    parts: Mapping[str, Posterior], priors: Mapping[str, float]
) -> tuple[Posterior, list[str]]:
    """One posterior, and those pieces of its advice that the mixing itself gave rise to."""
    names, posteriors = list(parts), list(parts.values())
    before, logs, errors = _evidence(parts, priors)
    weights, noise = weighed(before, logs, errors)
    best, picks = posteriors[weights.argmax()], _runs_of(weights, [x._runs for x in posteriors])
    used = [(x, runs) for x, runs in zip(posteriors, picks, strict=True) if len(runs)]

    def stacked(field: str) -> dict[Any, np.ndarray]:
        keys = getattr(best, field)
        return {k: np.concatenate([getattr(x, field)[k][runs] for x, runs in used]) for k in keys}

    # Only the first kept image is the same draw of every run, if they keep different numbers.
    keep = best.values.shape[1] if len({x.values.shape[1] for x, _ in used}) == 1 else 1
    own = []
    if noise > _NOISY:
        listed = (f"{k} {x:.1f} ± {e:.1f}" for k, x, e in zip(names, logs, errors, strict=True))
        own.append(
            f"The log evidence is too noisy to choose among the scenarios ({'; '.join(listed)}), "
            "so their probabilities are rough. Raise particles= or chains=."
        )
    likely = [name for name, weight in zip(names, weights, strict=True) if weight >= _MATTERS]
    maps = np.nan_to_num([x._probabilities for x in posteriors])
    total = special.logsumexp(logs, b=before / before.sum())
    shares = special.softmax(np.log(before) + logs)
    result = dataclasses.replace(
        best,
        values=np.concatenate([x.values[runs, :keep] for x, runs in used]),
        energies=stacked("energies"),
        proportions=stacked("proportions"),
        parameters=stacked("parameters"),
        names={label: name for x in posteriors for label, name in x.names.items()},
        fits={k: _mixed_fit([x.fits[k] for x in posteriors], weights) for k in best.fits},
        r_hat={k: max(x.r_hat.get(k, r) for x, _ in used) for k, r in best.r_hat.items()},
        settings=best.settings | {"keep": keep, "chains": sum(map(len, picks))},
        advice=(*own, *(f"{name}: {x}" for name in likely for x in parts[name].advice)),
        interrupted=any(x.interrupted for x in posteriors),
        _counts=np.tensordot(weights, maps, 1),
        log_evidence=float(total),
        log_evidence_error=float(np.linalg.norm(shares[shares > 0] * errors[shares > 0])),
        scenarios=dict(zip(names, weights.tolist(), strict=True)),
    )
    sizes = {name: size_of_runs(trace) for name, trace in result._traces().items()}
    return dataclasses.replace(result, ess=sizes), own


def _runs_of(weights: np.ndarray, available: list[int]) -> list[np.ndarray]:
    """Which runs each scenario gives, so that all count equally."""
    total = int(min(max(available), np.min(available / weights.clip(1e-12))))
    counts = np.floor(weights * total).astype(int)
    counts[np.argsort(counts - weights * total)[: total - counts.sum()]] += 1
    # The scenarios share a seed, so each gives runs with other numbers than the rest do.
    ends = np.cumsum(counts)
    return [
        np.arange(end - n, end) % size for end, n, size in zip(ends, counts, available, strict=True)
    ]


def _mixed_fit(fits: list[DataFit], weights: np.ndarray) -> DataFit:
    mean = weights @ [x.predicted for x in fits]
    variances = [
        np.square(0 if x.spread is None else x.spread) + (x.predicted - mean) ** 2 for x in fits
    ]
    sigma, misfit = weights @ [x.sigma for x in fits], weights @ [x.misfit for x in fits]
    return DataFit(fits[0].observed, mean, sigma, float(misfit), np.sqrt(weights @ variances))
