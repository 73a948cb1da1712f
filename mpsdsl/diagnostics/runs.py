"""Signs that the particles have not done their job, whatever the data are worth."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from mpsdsl.core.results.data_fit import DataFit
from mpsdsl.core.results.findings import Finding, found
from mpsdsl.stats.convergence import ess

# Fewer runs than this can be neither compared nor averaged.
LEAST_RUNS = 8
# The two halves' maps may differ beyond chance by this fraction of the posterior's variance.
_MOST_DIFFERENCE = 0.1
# R-hat compares this many groups of runs, sorted by evidence.
GROUPS = 4
# Its square may exceed 2 only by what chance exceeds this seldom.
_CHANCE = 1e-3
# A trace may change during the draws by this many of its standard errors.
_DRIFT_BY_CHANCE = 4.5
# It may also change by this fraction of its standard deviation.
_MOST_DRIFT = 0.5
# The weights have collapsed if their effective size is below this fraction of the runs.
_LEAST_ESS = 0.25
# Their logs must also have at least this standard deviation.
_MOST_SD = 3.0


def too_few(count: int) -> Finding:
    text = f"{count} runs are too few for a map, since each is worth about one draw."
    return found("too-few-runs", text)


def disagreement(
    runs: Sequence[Any], evidence: np.ndarray, r_hats: dict[str, float], particles: int
) -> Iterator[Finding]:
    """Runs count equally, which is right only if their draws do not depend on their evidence."""
    means, noise = [], 0.0
    for half in np.array_split(np.argsort(evidence, kind="stable"), 2):
        means.append(sum(runs[i].counts / runs[i].count for i in half) / len(half))
        squares = sum(np.sum((runs[i].counts / runs[i].count - means[-1]) ** 2) for i in half)
        noise += squares / len(half) / (len(half) - 1)
    pooled = (means[0] + means[1]) / 2
    excess = np.sum((means[0] - means[1]) ** 2) - 3 * noise
    worst = max(r_hats, key=lambda name: np.nan_to_num(r_hats[name]))
    ratio = special.fdtri(GROUPS - 1, len(runs) - GROUPS, 1 - _CHANCE / len(r_hats))
    if excess > _MOST_DIFFERENCE * np.sum(pooled * (1 - pooled)):
        sign = "those with a higher evidence give another map than the rest"
    elif r_hats[worst] ** 2 > 2 + ratio / (len(runs) / GROUPS - 1):
        sign = f"R-hat of {worst} is {r_hats[worst]:.2f}"
    else:
        return
    yield found(
        "not-converged",
        f"The runs disagree: {sign}. The probabilities are rough, and the fault is the sampler's. "
        f"Raise particles= above {particles}.",
    )


def drift(energies: dict[str, np.ndarray]) -> Iterator[Finding]:
    """Moves that have reached the posterior leave each term's mean energy `[run, draw]` alone."""
    for name, trace in energies.items():
        if not np.isfinite(trace).all():
            continue
        change = trace[:, -1] - trace[:, 0]
        chance = _DRIFT_BY_CHANCE * change.std(ddof=1) / np.sqrt(len(change))
        if abs(change.mean()) > max(chance, _MOST_DRIFT * trace.std()):
            yield found(
                "not-converged",
                f"The runs had not settled: the energy of {name} still changed by "
                f"{change.mean():.3g} during the draws. The maps may be wrong, and the fault is "
                "the sampler's. Raise particles=, which also lengthens the moves.",
            )
            return


def collapse(log_gains: np.ndarray, names: Sequence[str]) -> Iterator[Finding]:
    """`log_gains[run]` are the weights for the terms `names`, which have no guide of their own."""
    finite = log_gains[np.isfinite(log_gains)]
    if len(finite) and (ess(finite) > _LEAST_ESS * len(log_gains)):
        return
    if len(finite) == len(log_gains) and finite.std() < _MOST_SD:
        return
    yield found(
        "collapsed-weights",
        f"The weights for {' and '.join(names)} have collapsed: the particles cannot look ahead to "
        "it, and seldom meet it by chance. It may count for less than it should, and the fault is "
        "the sampler's. If it is a misfit to data, write it as Linear or Forward; or lower its "
        "weight.",
    )


def unfinished(fits: Mapping[str, DataFit], calls: int, jacobians: bool) -> Iterator[Finding]:
    """For the `fits` of the simulators that the runs followed."""
    remedy = "" if jacobians else ", or give Forward its jacobian="
    for name, fit in fits.items():
        if fit.misfit > 1.1 + 1.5 / np.sqrt(len(fit.observed)):
            yield found(
                "too-few-calls",
                f"{name}: the runs ended before they had fitted the data, at {fit.misfit:.2f} "
                f"times the noise after {calls:,} calls each, so the maps may be wrong. Allow more "
                f"with max_calls={remedy}.",
            )
