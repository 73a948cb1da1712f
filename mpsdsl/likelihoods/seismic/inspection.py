"""What the traces say of a term's arguments, before any image is drawn."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpsdsl.core.errors import InputError

from .convolution import exponential, of_impedances, wavelet_matrix

# The margin is on if it makes the traces this many nats likelier. Its reflections are tried at
# these fractions of the variance of those inside.
_MARGIN_EVIDENCE, _MARGIN_STRENGTHS = 3.0, (0.3, 1.0)
# The traces' mean frequency may differ from the wavelet's by this factor, since the beds' thickness
# shifts it. It is judged on at least this many traces.
_MOST_FREQUENCY_RATIO, _LEAST_TRACES = 1.6, 8
# Traces are refused beyond this multiple of the most that any image gives, and are suspect below
# this fraction of what one reflection in each gives.
_TOO_STRONG, _TOO_WEAK = 3.0, 0.1
# The window is too thin if the prior fills this fraction of the traces with a minor facies.
_MOST_FILLED = 0.01


def shows_margin(traces: np.ndarray, wavelet: np.ndarray) -> bool:
    """Whether reflections from beyond their ends reach `traces[sample, trace]`.

    They do in any window of a real section, but not in traces computed from the grid alone. This
    compares the two as Gaussian models, each with its best variances and length of correlation.
    """
    samples, reach = len(traces), len(wavelet)
    ends = np.flatnonzero(np.minimum(np.arange(samples), np.arange(samples)[::-1]) < reach)
    # Only the ends matter, and a middle longer than this does not change them.
    kept = np.flatnonzero(np.minimum(np.arange(samples), np.arange(samples)[::-1]) < 2 * reach)
    rows, seen = np.searchsorted(kept, ends), traces[ends][:, ~np.isnan(traces[ends]).any(axis=0)]
    if not seen.any():
        return True
    matrix, own = wavelet_matrix(wavelet, len(kept))
    inside = np.zeros(matrix.shape[1], bool)
    inside[own.start + 1 : own.stop] = True
    cut, whole, products = (
        of_impedances(matrix[rows] * inside),
        of_impedances(matrix[rows]),
        seen @ seen.T,
    )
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


def amplitude_cautions(
    traces: np.ndarray,
    wavelet: np.ndarray,
    contrasts: np.ndarray,
    variability: float,
    scales: np.ndarray,
    sigma: float,
) -> Iterator[str]:
    """For the least and the greatest plausible `contrasts` and `scales`, and the greatest sigma."""
    found = np.sqrt(np.nanmean(traces**2))
    said = f"the traces have a root mean square amplitude of {found:.3g}, but "
    remedy = (
        ". The amplitudes may have another scale: give wavelet_scale=, as a number or as a wide "
        "distribution such as scipy.stats.loguniform(1e-3, 1e6), and sigma in the traces' unit"
    )
    most = np.hypot(2 * scales[1] * typical_amplitude(wavelet, contrasts[1], variability), sigma)
    if found > _TOO_STRONG * most:
        raise InputError(f"{said}no image gives more than {most:.3g} with the noise{remedy}")
    one = scales[0] * contrasts[0] / 2 * np.linalg.norm(wavelet) / np.sqrt(len(traces))
    if found < _TOO_WEAK * one:
        yield f"{said}one reflection in each would give {one:.3g}{remedy}."


def shape_cautions(traces: np.ndarray, wavelet: np.ndarray) -> Iterator[str]:
    live = ~np.isnan(traces).all(axis=0)
    if 0 < (flat := np.sum(live & ~np.nan_to_num(traces).any(axis=0))) < live.sum():
        yield (
            f"{flat} traces are all zeros, which says that nothing reflects there. If they are "
            "dead, set them to NaN."
        )
    if live.sum() < _LEAST_TRACES or len(traces) < len(wavelet) / 2:
        return
    powers, frequencies = spectrum_of(traces), np.fft.rfftfreq(len(traces))
    floor = np.quantile(powers, 0.25)
    signal = (powers - floor) * (powers > 3 * floor)
    own = np.abs(np.fft.rfft(wavelet, 8 * len(wavelet))) ** 2
    expected = np.average(np.fft.rfftfreq(8 * len(wavelet)), weights=own)
    if signal.sum() > floor * len(powers) / 2:
        ratio = np.average(frequencies, weights=signal) / expected
        if not 1 / _MOST_FREQUENCY_RATIO < ratio < _MOST_FREQUENCY_RATIO:
            yield (
                f"the traces' mean frequency is {ratio:.2g} times the wavelet's, so the wavelet "
                "may have another sample interval or frequency. The maps may be wrong."
            )


def window_cautions(draws: Sequence[np.ndarray]) -> Iterator[str]:
    """`draws` are the prior's, in the traces' shape."""
    if not draws:
        return
    codes = np.hstack([x.reshape(len(x), -1) for x in draws])
    minor = codes[0] != np.bincount(codes.ravel()).argmax()
    if (filled := np.mean(minor & np.all(codes == codes[0], axis=0))) > _MOST_FILLED:
        yield (
            f"the prior's bodies fill {filled:.0%} of the traces from end to end, and then reflect "
            "nothing. Such bodies are often missed, so the maps may be too sure. Take a longer "
            "window of time, or add wells."
        )
