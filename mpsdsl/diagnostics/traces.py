"""What seismic traces, and an image's residuals, say of the term's assumptions."""

from collections.abc import Iterator

import numpy as np

from mpsdsl.core.model.tracker import Domain
from mpsdsl.core.results.findings import Finding, found
from mpsdsl.likelihoods.measurement import Measurement
from mpsdsl.likelihoods.seismic.inspection import OTHER_SCALE, spectrum_of
from mpsdsl.likelihoods.seismic.seismic import Seismic

# The traces' mean frequency may differ from the wavelet's by this factor, since the beds' thickness
# shifts it.
_MOST_FREQUENCY_RATIO = 1.6
# It is judged on at least this many traces.
_LEAST_TRACES = 8
# Traces are suspect below this fraction of what one reflection in each gives.
_TOO_WEAK = 0.1
# The window is too thin if the prior fills this fraction of the traces with a minor facies.
_MOST_FILLED = 0.01
# A direction is within the wavelet's band if its singular value is this fraction of the largest.
_IN_BAND = 0.3
# The residuals there may be larger than the noise by this factor, beyond chance.
_MOST_FACTOR = 1.12
# Those of neighbouring traces may have this correlation, beyond chance.
_MOST_CORRELATION = 0.15
# Chance accounts for this many standard errors.
_CHANCE = 4.0
# The two polarities differ if their log evidence lies this far apart, beyond two standard errors.
_LEAST_GAP = 3.0


def of_traces(term: Seismic, domain: Domain) -> Iterator[Finding]:
    traces, wavelet = term._by_trace(), term._wavelet
    amplitude, live = np.sqrt(np.nanmean(traces**2)), ~np.isnan(traces).all(axis=0)
    one = term._weakest_reflection() * np.linalg.norm(wavelet) / np.sqrt(len(traces))
    if amplitude < _TOO_WEAK * one:
        yield found(
            "wavelet-mismatch",
            f"the traces have a root mean square amplitude of {amplitude:.3g}, but one reflection "
            f"in each would give {one:.3g}. {OTHER_SCALE}.",
        )
    if 0 < (flat := np.sum(live & ~np.nan_to_num(traces).any(axis=0))) < live.sum():
        yield found(
            "dead-traces",
            f"{flat} traces are all zeros, which says that nothing reflects there. If they are "
            "dead, set them to NaN.",
        )
    if live.sum() >= _LEAST_TRACES and len(traces) >= len(wavelet) / 2:
        ratio = _frequency_ratio(traces, wavelet)
        if not 1 / _MOST_FREQUENCY_RATIO < ratio < _MOST_FREQUENCY_RATIO:
            yield found(
                "wavelet-mismatch",
                f"the traces' mean frequency is {ratio:.2g} times the wavelet's, so the wavelet "
                "may have another sample interval or frequency. The maps may be wrong.",
            )
    if draws := domain.prior_draws():
        codes = np.hstack([x.reshape(len(x), -1) for x in draws])
        minor = codes[0] != np.bincount(codes.ravel()).argmax()
        if (filled := np.mean(minor & np.all(codes == codes[0], axis=0))) > _MOST_FILLED:
            yield found(
                "thin-window",
                f"the prior's bodies fill {filled:.0%} of the traces from end to end, and then "
                "reflect nothing. Such bodies are often missed, so the maps may be too sure. Take "
                "a longer window of time, or add wells.",
            )


def _frequency_ratio(traces: np.ndarray, wavelet: np.ndarray) -> float:
    """It is 1 if the traces hold too little signal to tell."""
    powers, own = spectrum_of(traces), np.abs(np.fft.rfft(wavelet, 8 * len(wavelet))) ** 2
    floor = np.quantile(powers, 0.25)
    signal = (powers - floor) * (powers > 3 * floor)
    if not signal.sum() > floor * len(powers) / 2:
        return 1.0
    expected = np.average(np.fft.rfftfreq(8 * len(wavelet)), weights=own)
    return np.average(np.fft.rfftfreq(len(traces)), weights=signal) / expected


def of_residuals(measured: Measurement, codes: np.ndarray) -> Iterator[Finding]:
    """A draw from a right posterior leaves whitened residuals that are independent, of variance 1.

    Only their part within the wavelet's band bears on the image, and the misfit of all the samples
    would dilute a fault there.
    """
    shape, residuals = measured.domain.grid.shape, measured.residuals(codes)
    in_band, count = np.zeros(shape).reshape(shape[0], -1), 0
    for kind, noise in zip(measured.physics.kinds, measured.gaussian.kinds, strict=True):  # type: ignore[attr-defined]
        left, sizes, right = np.linalg.svd(noise.whiten(kind.response), full_matrices=False)
        strong = sizes > _IN_BAND * sizes.max(initial=0)
        whitened = noise.whiten(residuals[kind.rows])
        in_band[:, kind.traces] = right[strong].T @ left[:, strong].T @ whitened
        count += strong.sum() * len(kind.traces)
    if not in_band.any():
        return
    copies = measured.gaussian.copies  # type: ignore[attr-defined]
    chance, size = _CHANCE / np.sqrt(count / copies), np.sqrt(np.sum(in_band**2) / count)
    if size > _MOST_FACTOR + chance / np.sqrt(2):
        yield found(
            "not-fitted",
            f"within the wavelet's band the residuals are {size:.2f} times the noise, so the maps "
            "may be wrong where they look sure. Check the wavelet's polarity, scale and sample "
            "interval, and the impedances, and leave variability= and coloured_noise= unset.",
        )
    lines = (np.moveaxis(in_band.reshape(shape), axis, 0) for axis in range(1, len(shape)))
    correlation = max(np.sum(x[1:] * x[:-1]) / np.sum(x**2) for x in lines)
    if copies == 1 and correlation > _MOST_CORRELATION + chance:
        yield found(
            "correlated-noise",
            f"the residuals of neighbouring traces have a correlation of {correlation:.2f}, where "
            "the term assumes none, so the maps are too sure. If the wavelet and the impedances "
            "are right, leave coherence= unset.",
        )


def of_polarity(own: np.ndarray, other: np.ndarray) -> Iterator[Finding]:
    """From some runs' log evidence under each sign.

    Reversed traces are fitted about as well by the inverse image, so only the prior and the other
    data tell the two apart.
    """
    gain, error = other.mean() - own.mean(), np.sqrt((other.var() + own.var()) / (len(own) - 1))
    if gain > _LEAST_GAP + 2 * error:
        yield found(
            "reversed-polarity",
            f"the polarity looks reversed: with the other sign the log evidence is higher by "
            f"{gain:.0f}. The maps may be the inverse of the truth. Negate the wavelet, or check "
            "that no two facies' impedances are swapped.",
        )
    elif gain > -_LEAST_GAP - 2 * error:
        yield found(
            "open-polarity",
            "the data are about as likely with the other polarity, so the maps rest on the "
            "wavelet's sign being right. A well would test it.",
        )
