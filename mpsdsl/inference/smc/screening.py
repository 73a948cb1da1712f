"""Which variants of an image the data favour, judged by means and covariances alone.

If the ground were Gaussian, linear data would be too, with the covariance Σ_b P_b M_b + noise. Here
P_b is the ground's power in a band of frequencies, and M_b is what white ground within that band
would give. The M_b are computed once, so a variant costs one small Cholesky factor, and no fit.
Bands are too coarse for the steps along a log, so data in single cells look up each lag instead.
"""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize, sparse, special

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.model.tracker import LinearData
from mpsdsl.core.zones.variants import Family, Variants
from mpsdsl.stats.convergence import ess

from .kriging import NUGGET
from .particles import systematic

# The data are taken in blocks of at most this many, which count as independent.
_BLOCK = 150
_MOST_BLOCKS = 4
# Cells are merged until a block's transform has at most this many frequencies.
_MOST_FREQUENCIES = 2**16
_MOST_BANDS = 300
# A band's power is the mean over this many of its frequencies.
_PROBES = 4
# The variants are found by tempering a population of this size.
_POPULATION = 96
_MOST_STAGES = 12


# From `matrices[turn, variant]` to the data's `[variant, datum, datum]`, for ground of variance 1.
Covariances = Callable[[np.ndarray], np.ndarray]


class _Bands(NamedTuple):
    data: LinearData
    bands: np.ndarray  # [band, datum, datum]; the last is for white ground
    probes: np.ndarray  # [band, probe, axis], in cycles a cell
    widths: np.ndarray  # [band]: its share of all frequencies

    def under(self, spectrum: np.ndarray) -> Covariances:
        # One image's periodogram is as noisy as it is large.
        smooth = ndimage.gaussian_filter(spectrum, 1, mode="wrap")
        return lambda x: np.tensordot(_powers(self, smooth, x).astype("f"), self.bands, 1)


class _Points(NamedTuple):
    data: LinearData
    lags: np.ndarray  # [axis, lag]: the distinct ones
    lag_of: np.ndarray  # [datum, datum]

    def under(self, spectrum: np.ndarray) -> Covariances:
        table, weights = fft.ifftn(spectrum).real.astype(float), self.data.matrix.data
        # Bohman's taper ends the covariance before it wraps around, and keeps it positive definite.
        for x in np.ix_(*(2 * np.abs(fft.fftfreq(n)) for n in table.shape)):
            table *= (1 - x) * np.cos(np.pi * x) + np.sin(np.pi * x) / np.pi
        table = fft.fftshift(table)
        middle = np.array(table.shape)[:, None, None, None] // 2

        def of(matrices: np.ndarray) -> np.ndarray:
            places = np.moveaxis(np.linalg.inv(matrices) @ self.lags, 2, 0) + middle
            found = ndimage.map_coordinates(table, places, order=1, mode="grid-constant").mean(
                axis=0
            )
            found += NUGGET * ~self.lags.any(axis=0)
            return found[:, self.lag_of] * np.outer(weights, weights)

        return of


class Screened(NamedTuple):
    """Equally weighted variants.

    Attributes:
        log_evidence: of the family.
        information: what the data have said of the variant, in nats. That is the price of having
            chosen these by the data.
    """

    variants: Variants
    log_evidence: float
    information: float


class Screen:
    """For data on a grid of `shape`. Images reach it through any of the matrices `turns`."""

    def __init__(
        self, data: Sequence[LinearData], shape: tuple[int, ...], blocks: int = _MOST_BLOCKS
    ) -> None:
        rng = np.random.default_rng(0)
        shape, each = (1, *shape)[-3:], -(-blocks // max(len(data), 1))
        parts = [part for x in data for part in _parts(x, shape, each, rng)]
        self.blocks = [
            _points(x, shape) if x.matrix.nnz == len(x.observed) else _bands(x, shape, rng)
            for x in parts[: 2 * blocks]
        ]

    def log_likelihood(self, family: Family, turns: np.ndarray) -> Callable[[Variants], np.ndarray]:
        """A function that gives `[variant, set of observations]`."""
        blocks = [(x.data, x.under(_spectrum(family.images, x.data.values))) for x in self.blocks]

        def of(variants: Variants) -> np.ndarray:
            matrices = turns[:, None] @ variants.matrices()
            logs = (_log_density(x, under(matrices), variants.shares) for x, under in blocks)
            return sum(logs, np.zeros((len(variants.shares), 1)))

        return of

    def screened(self, family: Family, turns: np.ndarray) -> Screened:
        """By sequential Monte Carlo, with a fixed seed."""
        rng, of_each_set = np.random.default_rng(0), self.log_likelihood(family, turns)

        def likelihood(variants: Variants) -> np.ndarray:
            return of_each_set(variants)[:, 0]

        if family.spread is None:
            same = family.variants(np.zeros((1, family.dimensions)))
            return Screened(same, likelihood(same)[0], 0.0)
        normal = rng.normal(size=(_POPULATION // 2, family.dimensions))
        normal = np.r_[normal, -normal]
        logs, beta, log_evidence = likelihood(family.variants(normal)), 0.0, 0.0
        for _ in range(_MOST_STAGES):
            step = _step(logs, 1 - beta)
            log_evidence += float(_log_mean(step * logs))
            parents = systematic(special.softmax(step * logs)[None], len(logs), rng)[0]
            normal, logs, beta = normal[parents], logs[parents], beta + step
            # Crank–Nicolson steps about the population's own Gaussian suit any number of shares.
            mean, sd = normal.mean(axis=0), normal.std(axis=0) + 1e-3
            new = mean + 0.7 * (normal - mean) + 0.51**0.5 * sd * rng.normal(size=normal.shape)
            new_logs = likelihood(family.variants(new))
            before, after = (np.sum(((x - mean) / sd) ** 2 - x**2, 1) / 2 for x in (normal, new))
            taken = np.log(rng.random(len(logs))) < beta * (new_logs - logs) + after - before
            normal[taken], logs[taken] = new[taken], new_logs[taken]
            if beta > 0.999:
                break
        variants = family.variants(rng.permutation(normal))
        return Screened(variants, log_evidence, max(beta * logs.mean() - log_evidence, 0))

    def beyond_chance(self, family: Family) -> tuple[Variants, float]:
        """The likely variants, and how much more the data favour them than chance would, in nats.

        The family's images must be draws on the data's grid. They are not Gaussian, so data that
        are simulated on them show what chance can do. The shares are left free on both sides.
        """
        rng, both = np.random.default_rng(0), copy.copy(self)
        both.blocks = [x._replace(data=_simulated(x.data, family.images, rng)) for x in self.blocks]
        likelihood = both.log_likelihood(family, np.eye(3)[None])
        varied = family.variants(rng.normal(size=(2 * _POPULATION, family.dimensions)))
        same = Variants(*(x[: _POPULATION // 3] for x in (0 * varied.transforms, varied.shares)))
        logs = likelihood(varied) - _log_mean(likelihood(same))
        chosen = systematic(special.softmax(logs[:, 0])[None], _POPULATION, rng)[0]
        by_chance = _log_mean(logs[chosen, 1:]).max(initial=0)
        return Variants(*(x[chosen] for x in varied)), float(_log_mean(logs)[0] - by_chance)


def _log_mean(logs: np.ndarray) -> np.ndarray:
    return np.asarray(special.logsumexp(logs, axis=0) - np.log(len(logs)))


def _simulated(
    data: LinearData, images: Sequence[np.ndarray], rng: np.random.Generator
) -> LinearData:
    """With the observations as a first row, and a row for each of the `images`."""
    clean = data.values[np.reshape(images, (len(images), -1))] @ data.matrix.T
    noise = rng.multivariate_normal(0 * data.observed, data.covariance, len(clean), "ignore")
    return data._replace(observed=np.vstack([data.observed, clean + noise]))


def indicators(known: np.ndarray, categories: int) -> list[LinearData]:
    """The `known` codes as data on each facies, from the commonest to the last but one."""
    cells = np.flatnonzero(known != GAP)
    codes, rows = known.flat[cells], np.arange(len(cells) + 1)
    matrix = sparse.csr_array((np.ones(len(cells)), cells, rows), (len(cells), known.size))
    order = np.argsort(-np.bincount(codes, minlength=categories), kind="stable")
    noise, values = np.zeros(len(cells)), np.eye(categories)[order[:-1][:_MOST_BLOCKS]]
    return [LinearData(matrix, x, x[codes], noise) for x in values if len(cells)]


def _step(logs: np.ndarray, most: float) -> float:
    """The rise in β that leaves half of the population."""
    if ess(most * logs) >= len(logs) / 2:
        return most
    return optimize.brentq(lambda step: ess(step * logs) - len(logs) / 2, 0, most, xtol=1e-14)


def _parts(
    data: LinearData, shape: tuple[int, ...], most: int, rng: np.random.Generator
) -> Iterator[LinearData]:
    """Some of the data: first from all over the grid, then from ever smaller neighbourhoods."""
    sizes = abs(data.matrix)
    totals, cells = sizes.sum(axis=1), np.indices(shape, np.float32).reshape(3, -1)
    left, centres = np.flatnonzero(totals), sizes @ cells.T
    for number in range(min(most, len(left) // _BLOCK + 1) * bool(np.ptp(data.values))):
        places = centres[left] / totals[left, None]
        if len(left):
            near = np.argsort(np.linalg.norm(places - rng.choice(places), axis=1), kind="stable")
            near = near[: math.ceil(_BLOCK * (len(left) / _BLOCK) ** (1 - number / most))]
            rows = np.sort(rng.permutation(left[near])[:_BLOCK])
            left, noise = np.setdiff1d(left, rows), data.covariance[rows]
            noise = np.diag(noise) if noise.ndim == 1 else noise[:, rows]
            yield LinearData(data.matrix[rows], data.values, data.observed[rows], noise)


def _points(data: LinearData, shape: tuple[int, ...]) -> _Points:
    places = np.transpose(np.unravel_index(data.matrix.indices, shape))
    # A lag and its opposite have one covariance.
    signs = np.sign(np.subtract.outer(*[data.matrix.indices.astype(int)] * 2))[..., None]
    pairs = (signs * (places[:, None] - places)).reshape(-1, 3)
    lags, lag_of = np.unique(pairs, return_inverse=True, axis=0)
    return _Points(data, lags.T, lag_of.reshape(len(places), -1))


def _bands(data: LinearData, shape: tuple[int, ...], rng: np.random.Generator) -> _Bands:
    entries = data.matrix.tocoo()
    places = np.array(np.unravel_index(entries.col, shape))
    places -= places.min(axis=1, keepdims=True)
    # The transform wraps around, so its box is twice as large as the data's.
    box, merged = 2 * places.max(axis=1) + 1, np.ones(3, int)
    while np.prod(box / merged) > _MOST_FREQUENCIES:
        merged[np.argmax(box / merged)] += 1
    size = [fft.next_fast_len(int(n), True) for n in -(-box // merged)]
    columns = np.ravel_multi_index(tuple(places // merged[:, None]), size)
    scale, count = np.abs(entries.data).max(), len(data.observed)
    weights = (entries.data / scale).astype(np.float32), (entries.row, columns)
    images = sparse.coo_array(weights, (count, math.prod(size))).toarray().reshape(-1, *size)
    waves = fft.rfftn(images, axes=(1, 2, 3)).reshape(count, -1)

    along = [fft.fftfreq(n, 1 / n) for n in size[:2]] + [np.arange(size[2] // 2 + 1)]
    numbers = np.reshape(np.meshgrid(*along, indexing="ij"), (3, -1))
    for ratio in np.arange(1.5, 9, 0.25):  # of a band's highest frequency to its lowest
        steps = np.sign(numbers) * np.ceil(np.log1p(np.abs(numbers)) / np.log(ratio))
        _, band_of = np.unique([10**4, 100, 1] @ steps, return_inverse=True)
        if band_of.max() < _MOST_BANDS:
            break
    members = np.split(np.argsort(band_of, kind="stable"), np.cumsum(np.bincount(band_of))[:-1])
    # The real transform leaves out the mirror image of most frequencies.
    shares = np.where((numbers[2] > 0) & (2 * numbers[2] < size[2]), 2, 1) / math.prod(size)
    waves *= np.sqrt(shares, dtype=np.float32)
    parts = (np.ascontiguousarray(waves[:, x]).view(np.float32) for x in members)
    bands = np.array([*(x @ x.T for x in parts), (entries @ entries.T).toarray() / scale**2], "f")
    probes = np.array([(numbers[:, rng.choice(x, _PROBES)].T / size / merged) for x in members])
    unit = LinearData(data.matrix / scale, data.values * scale, data.observed, data.covariance)
    return _Bands(unit, bands, probes, np.bincount(band_of, shares) / merged.prod())


def _spectrum(images: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    """The power of the images' `values`, with a mean of 1."""
    sides = np.max([x.shape for x in images], axis=0)
    size, power = [fft.next_fast_len(int(1.5 * n), True) for n in sides], np.float32(0)
    values = np.pad((values - values.min()) / np.ptp(values), (0, GAP + 1 - len(values)))
    mean = np.mean(np.concatenate([values[x[x != GAP]] for x in images]))
    for image in images:
        field = np.where(image == GAP, 0, values[image] - mean).astype(np.float32)
        power = power + np.abs(fft.fftn(field, size)) ** 2
    return np.asarray(power / max(power.mean(), 1e-30))


def _powers(block: _Bands, spectrum: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """`[variant, band]` for ground of variance 1, from `matrices[turn, variant]`."""
    waves = block.probes.reshape(-1, 3) @ matrices  # those of the image
    places = np.moveaxis(waves * spectrum.shape, -1, 0)
    powers = ndimage.map_coordinates(spectrum, places, order=1, mode="grid-wrap")
    powers *= np.all(np.abs(waves) <= 0.5, axis=-1) * np.abs(np.linalg.det(matrices))[..., None]
    powers = powers.reshape(*matrices.shape[:2], -1, _PROBES).mean(axis=(0, 3))
    # What lies beyond the bands' frequencies is taken as white.
    held = (powers @ block.widths)[:, None]
    merged = block.widths.sum()
    return np.c_[powers * merged / np.maximum(held, 1), (1 - held).clip(0) + NUGGET]


def _log_density(data: LinearData, ground: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """`[variant, set of observations]`."""
    observed, means = np.atleast_2d(data.observed), shares @ data.values
    variances = np.sum(shares * (data.values - means[:, None]) ** 2, axis=1)
    variances += 1e-6 * np.ptp(data.values) ** 2  # for wells that meet a facies the image lacks
    (sets, n), diagonal = observed.shape, np.arange(sum(observed.shape))
    # With the residuals as its last rows, a Cholesky factor's last rows are the whitened residuals.
    joint = np.zeros((len(means), n + sets, n + sets))
    np.multiply(ground, variances[:, None, None], joint[:, :n, :n])
    joint[:, :n, :n] += data.covariance
    joint[:, diagonal, diagonal] *= 1 + 1e-5  # against the rounding of 32 bits
    joint[:, diagonal[n:], diagonal[n:]] = 1e200
    joint[:, n:, :n] = observed - np.outer(means, data.matrix.sum(axis=1))[:, None]
    root = np.linalg.cholesky(joint)
    deviations = root[:, diagonal[:n], diagonal[:n]]
    return -np.log(deviations).sum(axis=1)[:, None] - np.sum(root[:, n:, :n] ** 2, axis=2) / 2
