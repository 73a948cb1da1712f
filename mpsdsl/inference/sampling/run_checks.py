"""Signs that the particles have not done their job, whatever the data are worth."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from mpsdsl.stats.convergence import worth

from .draws import Draws

# Fewer runs than this can be neither compared nor averaged.
LEAST_RUNS = 8
# The two halves' maps may differ beyond chance by this fraction of the posterior's variance.
_MOST_DIFFERENCE = 0.1
# R-hat compares this many groups of runs, sorted by evidence. Its square may exceed 1 by the second
# number, and by what chance exceeds this seldom.
GROUPS, _MOST_EXCESS, _CHANCE = 4, 1.0, 1e-3
# A trace may change during the draws by this many of its standard errors, or by this fraction of
# its standard deviation.
_DRIFT_BY_CHANCE, _MOST_DRIFT = 4.5, 0.5
# The weights have collapsed if they are worth this fraction of the runs, with logs this far apart.
_LEAST_WORTH, _MOST_SCATTER = 0.25, 3.0


def disagreement(
    runs: Sequence[Draws], evidence: np.ndarray, r_hats: dict[str, float], particles: int
) -> list[str]:
    """Runs count equally, which is right only if their draws do not depend on their evidence."""
    means, noise = [], 0.0
    for half in np.array_split(np.argsort(evidence, kind="stable"), 2):
        means.append(sum(runs[i].counts / runs[i].count for i in half) / len(half))
        scatter = sum(np.sum((runs[i].counts / runs[i].count - means[-1]) ** 2) for i in half)
        noise += scatter / len(half) / (len(half) - 1)
    pooled = (means[0] + means[1]) / 2
    excess = np.sum((means[0] - means[1]) ** 2) - 3 * noise
    worst = max(r_hats, key=lambda name: np.nan_to_num(r_hats[name]))
    ratio = special.fdtri(GROUPS - 1, len(runs) - GROUPS, 1 - _CHANCE / len(r_hats))
    by_chance = ratio / (len(runs) / GROUPS - 1)
    if excess > _MOST_DIFFERENCE * np.sum(pooled * (1 - pooled)):
        sign = "those with a higher evidence give another map than the rest"
    elif r_hats[worst] ** 2 - 1 > _MOST_EXCESS + by_chance:
        sign = f"R-hat of {worst} is {r_hats[worst]:.2f}"
    else:
        return []
    return [
        f"The runs disagree: {sign}. The probabilities are rough, and the fault is the sampler's. "
        f"Raise particles= above {particles}."
    ]


def drift(energies: dict[str, np.ndarray]) -> list[str]:
    """Moves that have reached the posterior leave each term's mean energy `[run, draw]` alone."""
    for name, trace in energies.items():
        if not np.isfinite(trace).all():
            continue
        change = trace[:, -1] - trace[:, 0]
        chance = _DRIFT_BY_CHANCE * change.std(ddof=1) / np.sqrt(len(change))
        if abs(change.mean()) > max(chance, _MOST_DRIFT * trace.std()):
            return [
                f"The runs had not settled: the energy of {name} still changed by "
                f"{change.mean():.3g} during the draws. The maps may be wrong, and the fault is "
                "the sampler's. Raise particles=, which also lengthens the moves."
            ]
    return []


def collapse(log_gains: np.ndarray, names: Sequence[str]) -> list[str]:
    """`log_gains[run]` are the weights for the terms `names`, which have no guide of their own."""
    finite = log_gains[np.isfinite(log_gains)]
    if len(finite) and (worth(finite) > _LEAST_WORTH * len(log_gains)):
        return []
    if len(finite) == len(log_gains) and finite.std() < _MOST_SCATTER:
        return []
    return [
        f"The weights for {' and '.join(names)} have collapsed: the particles cannot look ahead to "
        "it, and seldom meet it by chance. It may count for less than it should, and the fault is "
        "the sampler's. If it is a misfit to data, write it as Linear or Forward; or lower its "
        "weight."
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
