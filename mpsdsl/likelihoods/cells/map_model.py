"""A probability map as a blurred image with correlated noise.

The map's log odds have one or a few components. Each is a *score*

    s = constant + gain · blur(f) + noise,

where f is a number for each facies. If the map is calibrated, s covaries with f as it does with the
map's own expectation of f, which gives f and the gain. The scores are averaged in blocks, and each
block is kriged from the earlier ones nearby (Vecchia 1988). What kriging misses are independent
data that each see a few cells.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse

from mpsdsl.core.model.tracker import LinearData

from .map_noise import Errors, blur_and_noise, spectrum_of, variogram_of
from .map_scores import scores_of

# This fraction of a score's variance is added to each block's noise, for what the model lacks. The
# noise's variance is taken this many times as large, since it is fitted to the one map.
_MODEL_ERROR, _CAUTION = 0.04, 1.3
_NEIGHBOURS, _BLOCKS_AT_ONCE = 12, 20_000
# A contrast between facies of which the blur leaves less than this fraction is not restored.
_LEAST_PASSED = 0.1


def map_data(
    cells: np.ndarray, given: np.ndarray, shape: tuple[int, ...], examples: Sequence[np.ndarray]
) -> list[tuple[LinearData, float]]:
    """Data of variance 1 for `given[cell, code]`, each with the log constant of its likelihood.

    That constant divides by the density of the map alone, so that priors can be compared.
    """
    found = []
    for score, values in scores_of(given):
        image = np.full(shape, np.nan)
        image.flat[cells] = score
        lags, variogram = variogram_of(image)
        spectrum, expected = spectrum_of(examples, values, lags), given @ values
        blur, gain, errors = blur_and_noise(lags, variogram, spectrum, np.mean(score * expected))
        if len(values) > 2:
            values = _unblurred(score, given, gain * values, blur, examples)
            spectrum, expected = spectrum_of(examples, values, lags), given @ values
            covariance = np.mean(score * expected)
            blur, gain, errors = blur_and_noise(lags, variogram, spectrum, covariance)
        sides = np.round(np.maximum(1.2 * blur, 0.8 * errors.lengths)).clip(1).astype(int)
        means, places, counts = _block_means(cells, shape, sides)
        cautious = errors._replace(variances=_CAUTION * errors.variances)
        whiten, log_determinant = _whitening(places, counts, sides, cautious)
        matrix = whiten @ _blurred(means, shape, blur) * gain
        matrix.data[np.abs(matrix.data) < 2e-3 * np.abs(matrix.data).max()] = 0
        matrix.eliminate_zeros()
        blocks = means[:, cells] @ score
        observed = whiten @ blocks + matrix.sum(axis=1) * expected.mean()
        all_noise = blur_and_noise(lags, variogram, spectrum, 0)[2]
        alone, own = _whitening(places, counts, sides, all_noise)
        constant = log_determinant - own + np.sum((alone @ blocks) ** 2) / 2
        found.append((LinearData(matrix, values, observed, np.ones(len(observed))), constant))
    return found


def _unblurred(
    score: np.ndarray,
    given: np.ndarray,
    guess: np.ndarray,
    blur: np.ndarray,
    examples: Sequence[np.ndarray],
) -> np.ndarray:
    """The f `[code]`, of variance 1, whose blurred image has the score's mean in each facies.

    The blur weakens small bodies more than large ones, which the first `guess` leaves out.
    """
    count, shares = len(guess), given.mean(axis=0).clip(1e-6)
    mixing = 1e-9 * np.eye(count)  # [code, other]: how much of the other a cell of that code shows
    for codes, other in itertools.product(examples, range(count)):
        seen = ndimage.gaussian_filter(np.float32(codes == other), blur)
        mixing[:, other] += np.bincount(codes.ravel(), seen.ravel(), count)[:count]
    mixing /= mixing.sum(axis=1, keepdims=True)
    missed, weighted = score @ given / len(given) / shares - mixing @ guess, mixing.T * shares
    ridge = _LEAST_PASSED**2 * np.diag(shares)
    values = guess + np.linalg.solve(weighted @ mixing + ridge, weighted @ missed)
    values -= shares @ values
    return values / np.sqrt(shares @ values**2 + 1e-30)


def _block_means(
    cells: np.ndarray, shape: tuple[int, ...], sides: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """`[block, cell]` for the blocks that hold any of `cells`, their places, and their counts."""
    position = np.transpose(np.unravel_index(cells, shape)) // sides
    places, block_of, counts = np.unique(position, False, True, True, axis=0)
    entries = 1 / counts[block_of.ravel()], (block_of.ravel(), cells)
    return sparse.csr_array(entries, shape=(len(places), np.prod(shape))), places, counts


def _blurred(
    matrix: sparse.csr_array, shape: tuple[int, ...], blur: np.ndarray
) -> sparse.csr_array:
    """`matrix` applied to a field after a Gaussian blur, which stays within the grid."""
    for axis, width in enumerate(blur):
        kernel = ndimage.gaussian_filter1d(np.eye(shape[axis]), width, 0, truncate=2.5)
        before, after = (sparse.eye_array(math.prod(x)) for x in (shape[:axis], shape[axis + 1 :]))
        matrix = matrix @ sparse.kron(
            sparse.kron(before, sparse.csr_array(kernel), "csr"), after, "csr"
        )
    return matrix


def _whitening(
    places: np.ndarray, counts: np.ndarray, sides: np.ndarray, errors: Errors
) -> tuple[sparse.csr_array, float]:
    """For the blocks at `places[block, axis]` that hold `counts` cells; and its log determinant."""
    near = np.array(list(itertools.product(range(-2, 3), repeat=len(sides))))
    near = near[: len(near) // 2 + 1]
    near = near[np.argsort(np.sum(near**2, axis=1), kind="stable")][: _NEIGHBOURS + 1]
    numbers = np.full(places.max(axis=0) + 3, -1)
    numbers[tuple(places.T)] = np.arange(len(places))
    seen = numbers[tuple(np.moveaxis(places[:, None] + near, -1, 0))]  # itself comes first
    smooth = errors.covariance((near[:, None] - near) * sides, sides)
    rows, unit = [], np.eye(len(near))
    for some in np.array_split(seen, -(-len(seen) // _BLOCKS_AT_ONCE)):
        white = errors.variances[0] / counts[some] + _MODEL_ERROR
        both = (some >= 0)[:, None] & (some >= 0)[:, :, None]
        first = np.linalg.solve(smooth * both + white[:, None] * unit, unit[0])
        rows.append(first / np.sqrt(first[:, :1]))
    entries, starts = np.vstack(rows), np.arange(0, seen.size + 1, len(near))
    matrix = sparse.csr_array((entries.ravel(), seen.clip(0).ravel(), starts), (len(seen),) * 2)
    return matrix, float(np.log(entries[:, 0]).sum())
