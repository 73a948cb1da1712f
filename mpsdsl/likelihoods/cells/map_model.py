"""A probability map as a blurred image of the facies, with correlated noise.

The prior gives the variogram of a blurred image, and what remains of the score's is the noise's.

The map's log odds have one or a few components. Each is a *score*

    s = constant + gain · blur(f) + noise,

where f is a number for each facies. If the map is calibrated, s covaries with f as it does with the
map's own expectation of f, which gives f and the gain. The scores are averaged in blocks, and each
block is kriged from the earlier ones nearby (Vecchia 1988). What kriging misses are independent
data that each see a few cells.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize, sparse

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.model.tracker import LinearData

# Variograms are fitted up to this many cells, at lags that have this many pairs. It takes this
# many such lags.
_MOST_LAG, _LEAST_PAIRS, _LEAST_LAGS = 24, 20, 4
# The noise has a white part, a Gaussian one, and a Gaussian one this many times as long.
_LONGER = 3.0
# A map's floor, below which it does not tell probabilities apart, is taken to lie in this range.
FLOORS = 1e-6, 0.02
# The logs of those at a map's floor are filled in from the other facies' odds in this many rounds.
_FILLING_ROUNDS = 60
# A component counts if it has this fraction of the first one's size.
_WEAKEST, _MOST_COMPONENTS = 0.15, 3
# It must also keep this fraction of its variance within this many classes of each earlier one.
_LEAST_NEW, _CLASSES = 0.2, 24
# This fraction of a score's variance is added to each block's noise, for what the model lacks. The
# noise's variance is taken this many times as large, since it is fitted to the one map.
_MODEL_ERROR, _CAUTION = 0.04, 1.3
# The noise's variance is divided by the share of cells that are in doubt, but by no less than this.
_LEAST_IN_DOUBT = 0.25
_NEIGHBOURS, _BLOCKS_AT_ONCE = 12, 20_000
# A contrast between facies of which the blur leaves less than this fraction is not restored.
_LEAST_PASSED = 0.1


class Errors(NamedTuple):
    lengths: np.ndarray  # [axis], in cells
    variances: np.ndarray  # of the three parts

    def covariance(self, lags: np.ndarray, sides: np.ndarray | int = 1) -> np.ndarray:
        """Of the two smooth parts at `lags[..., axis]`, between means over blocks of `sides`."""
        total = np.zeros(lags.shape[:-1])
        for variance, lengths in zip(self.variances[1:], (1, _LONGER), strict=True):
            own = 4 * (lengths * self.lengths) ** 2
            widths = own + (sides**2 - 1) / 3
            total += variance * np.sqrt(own / widths).prod() * np.exp(-(lags**2 / widths).sum(-1))
        return total


def is_map(cells: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Whether the cells lie close enough together to show how their values repeat."""
    image = np.full(shape, np.nan)
    image.flat[cells] = 0
    return len(variogram_of(image)[0]) >= _LEAST_LAGS


def variogram_of(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`[lag, axis]` along each axis, and half the mean squared difference at each."""
    lags, found = [], []
    for axis, step in enumerate(np.eye(image.ndim, dtype=int)):
        lines = np.moveaxis(image, axis, 0)
        for lag in range(1, min(_MOST_LAG, len(lines) // 2) + 1):
            squares = (lines[lag:] - lines[:-lag]) ** 2
            if np.sum(~np.isnan(squares)) >= _LEAST_PAIRS:
                lags.append(lag * step)
                found.append(np.nanmean(squares) / 2)
    return np.reshape(lags, (-1, image.ndim)), np.array(found)


def spectrum_of(examples: Sequence[np.ndarray], values: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Of f in the prior, scaled to sum to 1, on a lattice just wide enough for the `lags`."""
    table = np.full(GAP + 1, np.nan)
    table[: len(values)] = values
    fields = [table[codes] for codes in examples]
    mean = np.mean([np.nanmean(x) for x in fields])
    sides = 4 * lags.max(axis=0).clip(_LEAST_LAGS) + 4
    axes, total = [fft.fftfreq(n, 1 / n).round().astype(int) for n in sides], np.zeros(sides)
    for field in fields:
        size = [fft.next_fast_len(n + len(x)) for n, x in zip(field.shape, axes, strict=True)]
        power = np.abs(fft.rfftn(np.nan_to_num(field - mean), size)) ** 2
        total += fft.irfftn(power, size)[np.ix_(*axes)]
    # The taper takes the covariance to zero before it wraps around.
    taper = functools.reduce(np.multiply.outer, [np.cos(np.pi * x / len(x)) for x in axes])
    spectrum = fft.fftn(total * taper).real.clip(0) + 1e-30
    return spectrum / spectrum.sum()


def blur_and_noise(
    lags: np.ndarray, variogram: np.ndarray, spectrum: np.ndarray, covariance: float
) -> tuple[np.ndarray, float, Errors]:
    """The blur `[axis]`, gain and noise that give the `variogram`, and that `covariance` with f.

    One site's bodies are longer or shorter than the prior's mean. That must not pass for a blur, so
    the fit may stretch them along each axis.
    """
    ndim, axis_of = spectrum.ndim, lags.argmax(axis=1)

    def unpacked(logs: np.ndarray) -> tuple[np.ndarray, float, Errors, np.ndarray, list[Any]]:
        blur, lengths, stretch, variances = np.split(np.exp(logs), ndim * np.arange(1, 4))
        waves = [2 * np.pi * fft.fftfreq(*x) for x in zip(spectrum.shape, stretch, strict=True)]
        factors = [np.exp(-((x * b) ** 2) / 2) for x, b in zip(waves, blur, strict=True)]
        passed = functools.reduce(np.multiply.outer, factors)
        gain = covariance / np.sum(spectrum * passed)
        return blur, gain, Errors(lengths, variances), gain**2 * spectrum * passed**2, waves

    def residuals(logs: np.ndarray) -> np.ndarray:
        _, _, errors, power, waves = unpacked(logs)
        model = errors.variances.sum() - errors.covariance(lags)
        for axis, wave in enumerate(waves):
            along = np.moveaxis(power, axis, 0).reshape(len(wave), -1).sum(axis=1)
            model[axis_of == axis] += (1 - np.cos(lags[axis_of == axis, axis, None] * wave)) @ along
        misses = np.log((model + 0.003) / (variogram + 0.003)) / np.sqrt(lags.sum(axis=1))
        whole = np.log(power.sum() + errors.variances.sum())
        # The variogram can hardly tell the blur from the noise's length, nor the two smooth parts
        # of the noise apart. So the lengths are tied loosely, and their anisotropies closely.
        blur, lengths, stretch = logs[:-3].reshape(3, ndim)
        longer = errors.variances[2] / errors.variances[1:].sum()
        ties = 0.15 * (blur - lengths), 0.3 * np.diff(blur - lengths), 0.08 * np.diff(blur)
        return np.concatenate([misses, [whole, 0.3 * longer**2], 0.15 * stretch, *ties])

    bounds = np.log(np.repeat([[0.2, 0.2, 1e-4], [_MOST_LAG, 5, 2]], [2 * ndim, ndim, 3], axis=1))
    starts = (np.log([x] * 2 * ndim + [1.1] * ndim + [0.05, 0.4, 0.05]) for x in (0.7, 3))
    fits = (optimize.least_squares(residuals, x, bounds=bounds, ftol=1e-4) for x in starts)
    return unpacked(min(fits, key=lambda fit: fit.cost).x)[:3]


def scores_of(given: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each score `[cell]` with its f `[code]`, both of mean 0 and variance 1."""
    shares = given.mean(axis=0).clip(1e-6)
    for count in range(1, _MOST_COMPONENTS + 1):
        if len(scores := _components(_logs(given, shares, count), shares)) <= count:
            break
    for score in scores:
        values = score @ given / len(given) / shares
        yield score, values / np.sqrt(shares @ values**2 + 1e-30)


def _floors(given: np.ndarray) -> np.ndarray:
    """`[code]`: the least probability that the map tells from zero, if it is rounded or clipped."""
    return np.min(given, axis=0, where=given > 0, initial=1).clip(*FLOORS)


def _logs(given: np.ndarray, shares: np.ndarray, count: int) -> np.ndarray:
    """`[cell, code]`, for a map of `count` components.

    A tiny probability only bounds its log. Cutting it off there would bend the scores of three or
    more facies, so it takes the value that the other facies' odds imply.
    """
    tiny = given <= _floors(given)
    logs = before = bounds = np.log(np.maximum(given, _floors(given)))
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


def map_data(
    cells: np.ndarray, given: np.ndarray, shape: tuple[int, ...], examples: Sequence[np.ndarray]
) -> list[tuple[LinearData, float]]:
    """Data of variance 1 for `given[cell, code]`, each with the log constant of its likelihood.

    That constant divides by the density of the map alone, so that priors can be compared.
    """
    # Where a map is as sure as it can say, its noise is cut off, but at the walls it is all there.
    found, in_doubt = [], max(np.mean(np.sum(given > _floors(given), axis=1) > 1), _LEAST_IN_DOUBT)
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
        whiten *= np.sqrt(in_doubt)
        log_determinant += len(places) * np.log(in_doubt) / 2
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
