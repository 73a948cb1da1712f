"""Weigh the posteriors of several scenarios by their evidence, and mix their runs to match."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.results.calls import added
from mpsdsl.core.results.data_fit import DataFit
from mpsdsl.core.results.findings import found
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.diagnostics.results import early_end
from mpsdsl.running.driver import Outcome
from mpsdsl.stats.convergence import size_of_runs

from .evidence import dealt, mixed_evidence, weighed
from .particle_runs import DRAWS_A_RUN, KIND

# The choice counts as open if those errors move a probability by this standard deviation.
_NOISY = 0.15
# Below this probability, a scenario's own findings do not concern the result.
_MATTERS = 0.05
# Each scenario first gets this many runs.
TRIAL_RUNS = 8
# It gets no more if they leave it less than this probability.
_HOPELESS = 0.002
# For that choice the error of their log evidence is about doubled, but grows by at most this.
_MOST_WIDENING = 6.0
# A Markov chain is cut into this many runs, so that the scenarios can share them out finely.
_PIECES = 8

# From a scenario's name, whether only its evidence is wanted, and the options of `sample`.
Sampler = Callable[[str, bool, dict[str, Any]], Posterior]


def sample_each(sample: Sampler, priors: Mapping[str, float], options: dict[str, Any]) -> Posterior:
    """If the run ends early, the scenarios that were finished are mixed."""
    parts: dict[str, Posterior] = {}
    outcome, calls = Outcome({}, set()), []
    try:
        for name, trial, own in _schedule(priors, parts, options):
            seed = {"seed": next(iter(parts.values())).seed} if parts else {}
            part = sample(name, trial, own | seed)
            calls.append(part.calls)
            if not (part._stopped and name in parts):
                parts[name] = part
            if part._stopped:
                raise KeyboardInterrupt
    except (Exception, KeyboardInterrupt) as error:
        outcome.error = error

    def result() -> Posterior | None:
        if not parts:
            return None
        kept = f"not every scenario was weighed in full, and these are of {checks.listing(parts)}"
        posterior = mixed(parts, priors)
        return posterior._with(
            early_end(outcome.cause, kept),
            calls=added(calls),
            interrupted=posterior.interrupted or outcome.error is not None,
        )

    return outcome.deliver(result)


def _schedule(
    priors: Mapping[str, float], parts: Mapping[str, Posterior], options: dict[str, Any]
) -> Iterator[tuple[str, bool, dict[str, Any]]]:
    """The arguments of each call of the sampler, given the `parts` so far.

    A wrong prior is often the slowest to fit the data, so a few runs first rule out the hopeless.
    """
    names = list(priors)
    if budget := options.get("max_calls"):
        options = options | {"max_calls": max(1, budget // len(names))}
    if options.get("checkpoint") is not None:
        path = Path(checks.path("checkpoint", options["checkpoint"]))
        for number, name in enumerate(names, 1):
            yield name, False, options | {"checkpoint": path.with_stem(f"{path.stem}-{number}")}
        return
    if len(names) == 1 or budget or (options.get("chains") or np.inf) <= 2 * TRIAL_RUNS:
        yield from ((name, False, options) for name in names)
        return
    yield from ((name, True, options | {"chains": TRIAL_RUNS}) for name in names)
    waiting = np.ones(len(names), bool)
    while True:
        before, logs, errors = _evidence(parts, priors)
        # So few runs may well understate their own error.
        wider = errors + waiting * np.minimum(errors + 1, _MOST_WIDENING)
        chances = weighed(before, logs, wider)[0] * waiting
        if chances.max() < _HOPELESS:
            return
        waiting[chances.argmax()] = False
        yield names[chances.argmax()], False, options


def _evidence(parts: Mapping[str, Posterior], priors: Mapping[str, float]) -> np.ndarray:
    """Rows of the prior probabilities, the log evidence and its errors."""
    rows = [(priors[name], x.log_evidence, x.log_evidence_error) for name, x in parts.items()]
    return np.array(rows, float).T


def mixed(parts: Mapping[str, Posterior], priors: Mapping[str, float]) -> Posterior:
    names, posteriors = list(parts), [_in_runs(x) for x in parts.values()]
    before, logs, errors = _evidence(parts, priors)
    weights, noise = weighed(before, logs, errors)
    best, picks = posteriors[weights.argmax()], _runs_of(weights, [x._runs for x in posteriors])
    used = [(x, runs) for x, runs in zip(posteriors, picks, strict=True) if len(runs)]
    # Only the first draw is the same one of every run, if they have or keep different numbers.
    draws, keep = (
        min(sizes) if len(set(sizes)) == 1 else 1
        for sizes in zip(*((x.energy.shape[1], x.values.shape[1]) for x, _ in used), strict=True)
    )

    def stacked(field: str) -> dict[Any, np.ndarray]:
        """A term that a scenario lacks has no energy there."""
        own = [(getattr(x, field), np.zeros(x.energy.shape), runs) for x, runs in used]
        keys = dict.fromkeys(k for traces, _, _ in own for k in traces)
        return {k: np.vstack([x.get(k, none)[runs, :draws] for x, none, runs in own]) for k in keys}

    likely = [name for name, weight in zip(names, weights, strict=True) if weight >= _MATTERS]
    findings = [x.about(name) for name in likely for x in parts[name].findings]
    if noise > _NOISY:
        listed = (f"{k} {x:.1f} ± {e:.1f}" for k, x, e in zip(names, logs, errors, strict=True))
        text = (
            f"The log evidence is too noisy to choose among the scenarios ({'; '.join(listed)}), "
            "so their probabilities are rough. Raise particles= or chains=."
        )
        findings.append(found("noisy-choice", text))
    keep = min(keep, draws)
    result = dataclasses.replace(
        best,
        values=np.concatenate([x.values[runs, :keep] for x, runs in used]),
        energies=stacked("energies"),
        proportions=stacked("proportions"),
        parameters=stacked("parameters"),
        fits={k: _mixed_fit([x.fits[k] for x in posteriors], weights) for k in best.fits},
        r_hat={k: max(x.r_hat.get(k, r) for x, _ in used) for k, r in best.r_hat.items()},
        settings=best.settings | {"draws": draws, "keep": keep, "chains": sum(map(len, picks))},
        findings=tuple(findings),
        advice=(),
        interrupted=any(x.interrupted for x in posteriors),
        _counts=np.tensordot(weights, np.nan_to_num([x._probabilities for x in posteriors]), 1),
        scenarios=dict(zip(names, weights.tolist(), strict=True)),
        **mixed_evidence(np.log(before / before.sum()), logs, errors),
    )
    sizes = {name: size_of_runs(trace) for name, trace in result._traces().items()}
    return dataclasses.replace(result, ess=sizes)


def _in_runs(posterior: Posterior) -> Posterior:
    """With each Markov chain cut into pieces, of which a few kept draws stand for each."""
    if posterior.kind == KIND:
        return posterior
    kept = posterior._kept_draws()
    draws = int(np.clip(len(kept) // _PIECES, 1, DRAWS_A_RUN))
    chosen = np.linspace(0, len(kept) - 1, min(_PIECES * draws, len(kept))).astype(int)

    def cut(trace: np.ndarray, places: np.ndarray) -> np.ndarray:
        return trace[:, places].reshape(-1, draws, *trace.shape[2:])

    traces: dict[str, Any] = {
        field: {k: cut(x, kept[chosen]) for k, x in getattr(posterior, field).items()}
        for field in ("energies", "proportions", "parameters")
    }
    return dataclasses.replace(posterior, values=cut(posterior.values, chosen), **traces)


def _runs_of(weights: np.ndarray, available: list[int]) -> list[np.ndarray]:
    """Which runs each scenario gives, so that all count equally."""
    total = int(min(max(available), np.min(available / weights.clip(1e-12))))
    counts = dealt(total, weights)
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
