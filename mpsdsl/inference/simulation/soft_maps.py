"""Combine the soft data of neighbouring cells, as far as they are independent.

A smooth map says one thing many times. A rough one, such as that from a noisy image, has new
evidence in every cell, and a body is known far better than any of its cells suggests. With p a
label's probability and x its indicator, let r = var(p) / var(x), and let ρ be the correlation of x
between adjacent cells. Adjacent p then correlate by ρ r if their errors are independent, and by ρ
or more if the errors are shared. The map's own correlation shows where it lies between the two.
"""

import numpy as np

from mpsdsl.stats.training_statistics import TrainingStatistics

# With fewer pairs of adjacent cells than this, the data are taken as they are.
_LEAST_PAIRS = 100
_LEAST_INDEPENDENCE = 0.05


def sharpened(
    cells: np.ndarray, given: np.ndarray, shape: tuple[int, ...], statistics: TrainingStatistics
) -> np.ndarray | None:
    """Each of `cells`' probabilities `[cell, code]`, given those of the cells in line with it.

    None if the cells have nothing to tell each other.
    """
    if len(cells) < _LEAST_PAIRS:
        return None
    maps = _as_maps(cells, given, shape)
    persistence = statistics.correlation[:, 1].clip(0, 0.98)
    if (independence := _independence(maps, given, persistence)) < _LEAST_INDEPENDENCE:
        return None
    shares = statistics.shares.clip(1e-3).astype(np.float32)
    evidence = np.where(np.isnan(maps), 1, (maps.clip(1e-6) / shares) ** independence)
    odds = np.ones_like(maps)
    for axis, kept in enumerate(persistence):
        for way in (1, -1):
            lines, product = (np.moveaxis(x, axis, 0)[::way] for x in (evidence, odds))
            # The forward pass of a Markov chain that keeps its label, or else draws a fresh one.
            ratio = np.ones_like(lines[0])
            for step in range(1, len(lines)):
                ratio *= lines[step - 1]
                ratio = kept * ratio / (ratio @ shares)[..., None] + 1 - kept
                product[step] *= ratio
    combined = given * odds.reshape(-1, len(shares))[cells]
    return combined / combined.sum(axis=1, keepdims=True)


def _as_maps(cells: np.ndarray, given: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """`[z, y, x, code]`, with NaN in the other cells."""
    maps = np.full((np.prod(shape), given.shape[1]), np.nan, np.float32)
    maps[cells] = given
    return maps.reshape(*(1, *shape)[-3:], -1)


def within_bodies(
    cells: np.ndarray, probabilities: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Whether each cell lies in a block of two cells a side that all favour the same label."""
    from scipy import ndimage

    favoured, block = np.full(shape, -1), np.ones(np.minimum(shape, 2), bool)
    favoured.flat[cells] = probabilities.argmax(axis=1)
    bodies = (ndimage.binary_opening(favoured == k, block) for k in range(probabilities.shape[1]))
    return np.any(list(bodies), axis=0).ravel()[cells]


def _independence(maps: np.ndarray, given: np.ndarray, persistence: np.ndarray) -> float:
    """The weight of a neighbour's evidence: 1 if its error is independent, 0 if it is shared."""
    variance, mean = given.var(axis=0).sum(), given.mean(axis=0)
    pairs, shortfall, most = 0, 0.0, 0.0
    if variance < 1e-9:
        return 0.0
    for axis, kept in enumerate(persistence):
        squares = np.sum(np.diff(maps, axis=axis) ** 2, axis=-1)
        if count := int(np.sum(~np.isnan(squares))):
            pairs += count
            shortfall += count * (kept - 1 + np.nanmean(squares) / 2 / variance)
            most += count * kept * (1 - variance / (1 - mean @ mean))
    if pairs < _LEAST_PAIRS or most <= 0:
        return 0.0
    # Errors that correlate by c are worth (1 − c) / (1 + c) of independent ones.
    unshared = float(np.clip(shortfall / most, 0, 1))
    return unshared / (2 - unshared)
