"""The few independent components of a probability map's log odds, which are its *scores*."""

from collections.abc import Iterator

import numpy as np

# Maps are often rounded, so a probability below this is not taken at its word. Its log is filled in
# from the other facies' odds, in this many rounds.
_LEAST_PROBABILITY, _FILLING_ROUNDS = 0.003, 60
# A component counts if it has this fraction of the first one's size.
_WEAKEST, _MOST_COMPONENTS = 0.15, 3
# It must also keep this fraction of its variance within this many classes of each earlier one.
_LEAST_NEW, _CLASSES = 0.2, 24


def scores_of(given: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each score `[cell]` with its f `[code]`, both of mean 0 and variance 1."""
    shares = given.mean(axis=0).clip(1e-6)
    for count in range(1, _MOST_COMPONENTS + 1):
        if len(scores := _components(_logs(given, shares, count), shares)) <= count:
            break
    for score in scores:
        values = score @ given / len(given) / shares
        yield score, values / np.sqrt(shares @ values**2 + 1e-30)


def _logs(given: np.ndarray, shares: np.ndarray, count: int) -> np.ndarray:
    """`[cell, code]`, for a map of `count` components.

    A tiny probability only bounds its log. Cutting it off there would bend the scores of three or
    more facies, so it takes the value that the other facies' odds imply.
    """
    tiny = given < _LEAST_PROBABILITY
    logs = before = bounds = np.log(np.maximum(given, _LEAST_PROBABILITY))
    for number in range(_FILLING_ROUNDS * bool(tiny.any() and count < len(shares) - 1)):
        ahead = logs + number / (number + 3) * (logs - before)  # Nesterov's momentum
        centred = _centred(ahead, shares)
        rest = _directions(centred)[1][count:]
        fitted = ahead - centred @ (rest.T @ rest / np.sqrt(shares))
        before, logs = logs, np.where(tiny, np.minimum(fitted, bounds), bounds)
    return logs


def _centred(logs: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Each cell's log odds less their mean over the map, weighted for the facies' shares."""
    odds = logs - (logs @ shares)[:, None]
    return (odds - odds.mean(axis=0)) * np.sqrt(shares)


def _directions(centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The principal components' standard deviations and `[component, code]`, largest first."""
    variances, directions = np.linalg.eigh(centred.T @ centred / len(centred))
    return np.sqrt(variances.clip(0))[::-1], directions.T[::-1]


def _components(logs: np.ndarray, shares: np.ndarray) -> list[np.ndarray]:
    """The scores that are strong enough to count, and that each say something new."""
    centred = _centred(logs, shares)
    sizes, directions = _directions(centred)
    kept: list[np.ndarray] = []
    for size, direction in zip(sizes[:_MOST_COMPONENTS], directions, strict=False):
        if size > max(_WEAKEST * sizes[0], 1e-3):
            score = centred @ direction / size
            if not kept or _unexplained(score, np.transpose(kept)) > _LEAST_NEW:
                kept.append(score)
    return kept


def _unexplained(score: np.ndarray, earlier: np.ndarray) -> float:
    """The variance of `score[cell]` among the cells that are alike in `earlier[cell, score]`.

    A map of several facies is often made from one measured property. Its later scores are then
    curved functions of the first, and would count the same evidence again.
    """
    edges = np.quantile(earlier, np.linspace(0, 1, _CLASSES + 1)[1:-1], axis=0)
    ranks = [np.searchsorted(x, y) for x, y in zip(edges.T, earlier.T, strict=True)]
    classes = np.unique(np.ravel_multi_index(ranks, [_CLASSES] * len(ranks)), False, True)[1]
    means = np.bincount(classes, score) / np.bincount(classes)
    return float(np.sum((score - means[classes]) ** 2) / max(len(score) - len(means), 1))
