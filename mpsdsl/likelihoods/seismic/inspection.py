"""What the traces say of a term's arguments, before any image is drawn."""

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.variation import exponential

from .convolution import of_impedances, wavelet_matrix

# The margin is on if it makes the traces this many nats likelier. Its reflections are tried at
# these fractions of the variance of those inside.
_MARGIN_EVIDENCE, _MARGIN_STRENGTHS = 3.0, (0.3, 1.0)
# Traces are refused beyond this multiple of the most that any image gives.
_TOO_STRONG = 3.0
# Errors repeat if their coherence exceeds 1 by this many standard errors, and by this much.
_CHANCE, _LEAST_EXCESS = 4.0, 0.2
OTHER_SCALE = (
    "The amplitudes may have another scale: give wavelet_scale=, as a number or as a wide "
    "distribution such as scipy.stats.loguniform(1e-3, 1e6), and sigma in the traces' unit"
)


def shows_margin(traces: np.ndarray, wavelet: np.ndarray) -> bool:
    """Whether reflections from beyond their ends reach `traces[sample, trace]`.

    They do in any window of a real section, but not in traces computed from the grid alone. This
    compares the two as Gaussian models, each with its best variances and length of correlation.
    """
    samples, reach = len(traces), len(wavelet)
    from_end = np.minimum(np.arange(samples), np.arange(samples)[::-1])
    # Only the ends matter, and a longer middle than is kept does not change them.
    ends, kept = np.flatnonzero(from_end < reach), np.flatnonzero(from_end < 2 * reach)
    rows, seen = np.searchsorted(kept, ends), traces[ends][:, ~np.isnan(traces[ends]).any(axis=0)]
    if not seen.any():
        return True
    matrix, own = wavelet_matrix(wavelet, len(kept))
    inside = np.zeros(matrix.shape[1], bool)
    inside[own.start + 1 : own.stop] = True
    cut, whole = of_impedances(matrix[rows] * inside), of_impedances(matrix[rows])
    products = seen @ seen.T
    best = np.full(1 + len(_MARGIN_STRENGTHS), -np.inf)
    for length in reach * np.array([0.02, 0.06, 0.2, 1]):
        within = exponential(matrix.shape[1], length)
        without, full = cut @ within @ cut.T, whole @ within @ whole.T
        for number, strength in enumerate((0, *_MARGIN_STRENGTHS)):
            signal, modes = np.linalg.eigh(without + strength * (full - without))
            variances = signal.clip(0) + np.geomspace(1e-9, 10, 200)[:, None] * (signal[-1] or 1)
            sizes = np.mean(np.sum(modes * (products @ modes), axis=0).clip(0) / variances, axis=1)
            logs = -seen.size / 2 * np.mean(np.log(variances * sizes[:, None]), axis=1)
            best[number] = max(best[number], logs.max())
    return bool(best[1:].max() > best[0] + _MARGIN_EVIDENCE)


def coherence(errors: np.ndarray, doubts: np.ndarray) -> float:
    """How many traces count as one. It is 0 if they are independent.

    Both are `[draw, sample, *traces]` in units of the noise: residuals, and the differences between
    draws. This is how much more the errors vary along those differences than they would if the
    traces were shuffled, which is what a likelihood that ignores it must be divided by (Ribatet et
    al. 2012).
    """
    axes = tuple(range(1, errors.ndim))
    error, doubt = (
        np.mean(np.abs(np.fft.fftn(x, axes=axes)) ** 2, axis=0).reshape(x.shape[1], -1)
        for x in (errors, doubts)
    )
    weights = error.mean(axis=1, keepdims=True) * doubt
    if not weights.any():
        return 0.0
    ratio = np.sum(error * doubt) / weights.sum()
    # Each of the errors' powers scatters by its own mean, and each occurs twice.
    chance = np.sqrt(2 * np.sum(weights**2)) / weights.sum()
    return float(ratio) if ratio > 1 + max(_CHANCE * chance, _LEAST_EXCESS) else 0.0


def spectrum_of(traces: np.ndarray) -> np.ndarray:
    """The mean power at each frequency, scaled so that white noise gives its variance."""
    taper = np.hanning(len(traces) + 2)[1:-1]
    powers = np.abs(np.fft.rfft(np.nan_to_num(traces) * taper[:, None], axis=0)) ** 2
    return powers.sum(axis=1) / np.sum(taper**2 @ ~np.isnan(traces))


def typical_amplitude(wavelet: np.ndarray, contrast: float, variability: float) -> float:
    """The root mean square of traces over beds of about the thickness that the wavelet resolves."""
    return float(np.hypot(contrast / 2, variability) * _gain(wavelet) / 2)


def _gain(wavelet: np.ndarray) -> float:
    """The largest ratio of a trace's amplitude to that of the log impedance."""
    return float(np.abs(np.fft.rfft(np.convolve(wavelet, [0.5, -0.5]), 8 * len(wavelet))).max())


def check_amplitude(traces: np.ndarray, signal: float, sigma: float) -> None:
    """For the greatest plausible `signal` and `sigma`."""
    found, most = np.sqrt(np.nanmean(traces**2)), np.hypot(signal, sigma)
    if found > _TOO_STRONG * most:
        raise InputError(
            f"the traces have a root mean square amplitude of {found:.3g}, but no image gives more "
            f"than {most:.3g} with the noise. {OTHER_SCALE}"
        )
