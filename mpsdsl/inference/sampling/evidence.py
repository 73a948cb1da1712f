"""Estimates of the evidence, and the probabilities that they give to several priors."""

from typing import Any

import numpy as np
from scipy import special

# The probabilities are averaged over this many draws of the evidence's errors.
_DRAWS = 20_000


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


def weighed(priors: np.ndarray, logs: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, float]:
    """Each scenario's probability, and the largest standard deviation that noise gives one.

    Taking noisy evidence at face value would favour whichever scenario was lucky, so the
    probabilities are means over its error.
    """
    noise = np.random.default_rng(0).normal(size=(_DRAWS // 2, len(logs)))
    draws = special.softmax(np.log(priors) + logs + np.r_[noise, -noise] * errors.clip(0, 1e6), 1)
    return draws.mean(axis=0), float(draws.std(axis=0).max())


def dealt(total: int, weights: np.ndarray) -> np.ndarray:
    """Whole numbers that add up to `total`, as nearly in proportion to `weights` as can be."""
    counts = np.floor(weights * total).astype(int)
    counts[np.argsort(counts - weights * total, kind="stable")[: total - counts.sum()]] += 1
    return counts


def mixed_evidence(log_priors: np.ndarray, logs: np.ndarray, errors: np.ndarray) -> dict[str, Any]:
    """The fields of a posterior, for a mixture of priors."""
    shares = special.softmax(log_priors + logs)
    return {
        "log_evidence": float(special.logsumexp(log_priors + logs)),
        "log_evidence_error": float(np.linalg.norm(shares[shares > 0] * errors[shares > 0])),
    }
