"""The blur and the noise of a map's score, from its variogram.

The prior gives the variogram of a blurred image, and what remains of the score's is the noise's.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, optimize

from mpsdsl.core.grids.image import GAP

# Variograms are fitted up to this many cells, at lags that have this many pairs. It takes this
# many such lags.
_MOST_LAG, _LEAST_PAIRS, _LEAST_LAGS = 24, 20, 4
# The noise has a white part, a Gaussian one, and a Gaussian one this many times as long.
_LONGER = 3.0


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
