"""Which variants of an image the data favour, judged by means and covariances alone.

If the ground were Gaussian, linear data would be too, with the covariance Σ_b P_b M_b + noise. Here
P_b is the ground's power in a band of frequencies, and M_b is what white ground within that band
would give. The M_b are computed once, so a variant costs one small Cholesky factor, and no fit.
"""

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


class _Block(NamedTuple):
    data: LinearData
    bands: np.ndarray  # [band, datum, datum]; the last is for white ground
    probes: np.ndarray  # [band, probe, axis], in cycles a cell
    widths: np.ndarray  # [band]: its share of all frequencies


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
        self.blocks = [_block(x, shape, rng) for x in parts[: 2 * blocks]]

    def log_likelihood(self, family: Family, turns: np.ndarray) -> Callable[[Variants], np.ndarray]:
        spectra = [_spectrum(family.images, x.data.values) for x in self.blocks]

        def of(variants: Variants) -> np.ndarray:
            matrices, total = turns[:, None] @ variants.matrices(), 0.0 * variants.shares[:, 0]
            for block, spectrum in zip(self.blocks, spectra, strict=True):
                total += _log_density(block, _powers(block, spectrum, matrices), variants.shares)
            return total

        return of

    def screened(self, family: Family, turns: np.ndarray) -> Screened:
        """By sequential Monte Carlo, with a fixed seed."""
        rng, likelihood = np.random.default_rng(0), self.log_likelihood(family, turns)
        if family.spread is None:
            same = family.variants(np.zeros((1, family.dimensions)))
            return Screened(same, likelihood(same)[0], 0.0)
        normal = rng.normal(size=(_POPULATION // 2, family.dimensions))
        normal = np.r_[normal, -normal]
        logs, beta, log_evidence = likelihood(family.variants(normal)), 0.0, 0.0
        for _ in range(_MOST_STAGES):
            step = _step(logs, 1 - beta)
            log_evidence += special.logsumexp(step * logs) - np.log(len(logs))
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


def _block(data: LinearData, shape: tuple[int, ...], rng: np.random.Generator) -> _Block:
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
    return _Block(unit, bands, probes, np.bincount(band_of, shares) / merged.prod())


def _spectrum(images: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    """The power of the images' `values`, with a mean of 1."""
    sides = np.max([x.shape for x in images], axis=0)
    size, power = [fft.next_fast_len(int(1.5 * n), True) for n in sides], np.float32(0)
    values = np.pad((values - values.min()) / np.ptp(values), (0, GAP + 1 - len(values)))
    mean = np.mean(np.concatenate([values[x[x != GAP]] for x in images]))
    for image in images:
        field = np.where(image == GAP, 0, values[image] - mean).astype(np.float32)
        power = power + np.abs(fft.fftn(field, size)) ** 2
    # One image's periodogram is as noisy as it is large.
    power = ndimage.gaussian_filter(power, 1, mode="wrap")
    return power / max(power.mean(), 1e-30)


def _powers(block: _Block, spectrum: np.ndarray, matrices: np.ndarray) -> np.ndarray:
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


def _log_density(block: _Block, powers: np.ndarray, shares: np.ndarray) -> np.ndarray:
    data, count = block.data, len(block.data.observed)
    means = shares @ data.values
    variances = np.sum(shares * (data.values - means[:, None]) ** 2, axis=1)
    ground = powers.astype(np.float32) @ block.bands.reshape(len(block.bands), -1)
    # With the residuals as its last row, a Cholesky factor's last row is the whitened residuals.
    joint = np.full((len(means), count + 1, count + 1), 1e200)
    np.multiply(ground.reshape(-1, count, count), variances[:, None, None], joint[:, :-1, :-1])
    joint[:, :-1, :-1] += data.covariance
    joint[:, range(count), range(count)] *= 1 + 1e-5  # against the rounding of 32 bits
    joint[:, -1, :-1] = data.observed - np.outer(means, data.matrix.sum(axis=1))
    root = np.linalg.cholesky(joint)
    deviations = root[:, range(count), range(count)]
    return -np.log(deviations).sum(axis=1) - np.sum(root[:, -1, :-1] ** 2, axis=1) / 2
