"""Whether Markov chains agree, and how much they are worth: rank-normalised, on split chains."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, special


def r_hat(draws: np.ndarray) -> float:
    """Of `[chain, draw]`: about 1 if the chains agree. NaN if every draw is the same."""
    if not _measurable(draws):
        return np.nan
    halves = _split(draws)
    bulk, tails = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    return float(np.fmax(_spread_ratio(bulk), _spread_ratio(tails)))


def effective_size(draws: np.ndarray) -> float:
    """How many independent draws `[chain, draw]` is worth. A constant chain is worth one."""
    if not _measurable(draws) or not np.ptp(draws, axis=1).any():
        return float(len(draws))
    scores = _normal_scores(_split(draws))
    n = scores.shape[1]
    spectra = fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * n)
    covariances = fft.irfft(np.abs(spectra) ** 2)[:, :n].mean(axis=0) / n
    within = covariances[0] * n / (n - 1)
    correlations = 1 - (within - covariances) / (covariances[0] + scores.mean(axis=1).var(ddof=1))
    correlations[0] = 1
    # The sums of neighbouring correlations are positive and falling, until noise takes over.
    pairs = np.minimum.accumulate(correlations[: n - n % 2].reshape(-1, 2).sum(axis=1))
    return float(scores.size / max(2 * pairs[pairs > 0].sum() - 1, 1 / np.log10(scores.size)))


def nested_r_hat(draws: np.ndarray, groups: Sequence[np.ndarray]) -> float:
    """Of short runs `[run, draw]`: about 1 if `groups` of them agree (Margossian et al. 2024)."""
    if min(map(len, groups)) < 2 or not np.any(draws != draws.flat[0]):
        return np.nan
    scores = _normal_scores(draws)
    within = np.mean([scores[group].var() for group in groups])
    between = np.var([scores[group].mean() for group in groups], ddof=1)
    return float(np.sqrt(1 + between / within)) if within else np.inf


def size_of_runs(draws: np.ndarray) -> float:
    """How many independent draws independent runs `[run, draw]` are worth, at least one each."""
    scores = _normal_scores(draws)
    between = scores.mean(axis=1).var(ddof=1) if len(draws) > 1 else 0
    return float(
        np.clip(len(draws) * scores.var() / between, len(draws), draws.size)
        if between
        else len(draws)
    )


def ess(log_weights: np.ndarray) -> float:
    """The effective sample size of weighted draws."""
    return float(1 / np.sum(special.softmax(log_weights) ** 2))


def _measurable(draws: np.ndarray) -> bool:
    return draws.shape[1] >= 4 and bool(np.any(draws != draws.flat[0]))


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]]).clip(-1e300, 1e300)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    _, index, counts = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2)[index].reshape(draws.shape)
    return special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def _spread_ratio(scores: np.ndarray) -> float:
    if not np.ptp(scores, axis=1).any():
        return np.inf if np.ptp(scores) else np.nan
    n, within = scores.shape[1], scores.var(axis=1, ddof=1).mean()
    return float(np.sqrt((n - 1) / n + scores.mean(axis=1).var(ddof=1) / within))
