"""Tie a well's logs to the trace beside it."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mpsdsl.core.errors import InputError, warn
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.grid import bounds, cell_centres
from mpsdsl.core.grids.point_set import PointSet
from mpsdsl.core.traces import Traces, Wavelet
from mpsdsl.likelihoods.cells.hard_data import HardData

from .seismic import Seismic

# The wavelet reaches this many milliseconds to either side.
_HALF_LENGTH = 60.0
# Its spectrum is that of this many traces nearest to the well.
_NEAREST = 60
# Its phase is tried in steps of this many degrees.
_PHASE_STEP = 15
# A tie needs at least this many logged samples.
_LEAST_SAMPLES = 30
# A search among shifts and phases gives unrelated traces correlations of up to about this many
# standard errors.
_CHANCE = 3.0


class Logs(NamedTuple):
    """By depth, with NaN in gaps. `times` are two-way, in ms, and may be off by `doubt`."""

    depths: np.ndarray
    times: np.ndarray
    doubt: float
    log_impedance: np.ndarray
    labels: np.ndarray
    names: facies.Names


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class WellTie:
    """What `tie_well` returns. Print it for a summary, and draw it with `plot.tie`.

    Attributes:
        data: the `Seismic` term with all that the well says of it.
        log: the facies down the well, in time, as `HardData`.
        depths, times: the log's depths in its own unit, and the two-way time of each in ms.
        wavelet: in the traces' unit.
        impedance, spread: for each label, its geometric mean in the window, and the standard
            deviation of its natural log. A linear trend with time is left out of both.
        sigma: the standard deviation of what the well's own synthetic leaves unexplained.
        correlation, shift, phase: of that synthetic with the trace, the milliseconds that were
            added to the sonic's times for that, and the wavelet's phase in degrees.
        trace, synthetic, labels: for each sample at the well, with NaN where there is no log.
        seismic, place: the traces, and the index of the well's among them.
    """

    data: Seismic
    log: HardData
    depths: np.ndarray
    times: np.ndarray
    wavelet: Wavelet
    impedance: dict[int, float]
    spread: dict[int, float]
    sigma: float
    correlation: float
    shift: float
    phase: float
    trace: np.ndarray
    synthetic: np.ndarray
    labels: np.ndarray
    names: facies.Names
    seismic: Traces
    place: tuple[int, ...]

    def __repr__(self) -> str:
        logged = self.labels[~np.isnan(self.labels)]
        lines = [
            f"Tie at trace {', '.join(map(str, self.place))}: a correlation of "
            f"{self.correlation:.2f} over {len(logged)} samples, with a shift of {self.shift:g} ms "
            f"and a phase of {self.phase:g}°",
            *(
                f"  {facies.describe(label, self.names)}: {np.mean(logged == label):.0%} of the "
                f"log, impedance {impedance:.4g}, varying by {self.spread[label]:.1%}"
                for label, impedance in self.impedance.items()
            ),
            f"  Noise: {self.sigma:.3g}",
        ]
        return "\n".join(lines)


def tied(seismic: Traces, place: tuple[int, ...], logs: Logs) -> WellTie:
    trace, interval = np.moveaxis(seismic.values, 0, -1)[place] * 1.0, seismic.interval or 1.0
    analytic = _analytic_wavelet(seismic, place)
    correlation, shift, phase, synthetic, wavelet = _best_tie(seismic, trace, logs, analytic)
    used = np.isfinite(synthetic + trace)
    scale = synthetic[used] @ trace[used] / (synthetic[used] @ synthetic[used])
    # Samples within a period of the wavelet are alike, so they are fewer than they seem.
    alike = np.sum(np.correlate(wavelet, wavelet, "full") ** 2) / (wavelet @ wavelet) ** 2
    if correlation < _CHANCE * np.sqrt(alike / (used.sum() + _CHANCE**2 * alike)):
        warn(
            f"the well ties with a correlation of only {correlation:.2f}, which chance could give. "
            "Check at=, take a longer window of time, or give a known depth and time as anchor="
        )

    kinds = np.unique(logs.labels[~np.isnan(logs.labels)])
    flags = [np.where(np.isnan(logs.labels), np.nan, logs.labels == x) for x in kinds]
    shares = np.array([_in_samples(seismic, logs, x, shift, 0) for x in flags])
    values = _in_samples(seismic, logs, logs.log_impedance, shift, 0)
    labels = np.where(np.isnan(shares[0] + values), np.nan, kinds[shares.argmax(axis=0)])
    rows = np.flatnonzero(~np.isnan(labels))
    if len(present := np.unique(labels[rows]).astype(int).tolist()) < 2:
        raise InputError(
            f"within the traces' window the log has only the facies {present}, and a contrast "
            "needs two; check facies= and threshold=, or take a longer window"
        )
    design = np.c_[labels[rows, None] == present, rows - rows.mean()]
    means = np.linalg.lstsq(design, values[rows])[0]
    within = values[rows] - design @ means
    lagged = np.clip(within[1:] @ within[:-1] / (within @ within or 1), 0.05, 0.95)
    impedance = dict(zip(present, np.exp(means[:-1]).tolist(), strict=True))
    sigma, found = (
        float(np.std((trace - scale * synthetic)[used])),
        Wavelet(scale * wavelet, interval),
    )
    varying = {"variability": float(within.std()), "variability_length": -1 / np.log(lagged)}
    cells = np.ravel_multi_index((rows, *place), seismic.grid.shape)
    names = {label: name for label, name in logs.names.items() if label in present}
    points = cell_centres(seismic.grid, cells), labels[rows].astype(int)
    return WellTie(
        data=Seismic(seismic, found, impedance=impedance, sigma=sigma, **varying),
        log=HardData(PointSet(*points, ("facies",), facies_names=names)),
        depths=logs.depths,
        times=logs.times + shift,
        wavelet=found,
        impedance=impedance,
        spread={x: float(within[labels[rows] == x].std()) for x in present},
        sigma=sigma,
        correlation=correlation,
        shift=shift,
        phase=phase,
        trace=trace,
        synthetic=scale * synthetic,
        labels=labels,
        names=names,
        seismic=seismic,
        place=place,
    )


def _in_samples(
    seismic: Traces, logs: Logs, curve: np.ndarray, shift: float, beyond: int
) -> np.ndarray:
    """The curve's mean in each sample, and in that many `beyond` either end; NaN without one."""
    top, count = bounds(seismic.grid)[0][-1], len(seismic.values) + 2 * beyond
    sample = np.floor((logs.times + shift - top) / seismic.interval) + beyond
    kept = (sample >= 0) & (sample < count) & ~np.isnan(curve)
    sums, sizes = (np.bincount(sample[kept].astype(int), x, count) for x in (curve[kept], None))
    return sums / np.where(sizes > 0, sizes, np.nan)


def _analytic_wavelet(seismic: Traces, place: tuple[int, ...]) -> np.ndarray:
    """Of zero phase, with the traces' smoothed spectrum. Its imaginary part has a phase of 90°."""
    from scipy import signal

    traces = seismic.values.reshape(len(seismic.values), -1)
    offsets = np.indices(seismic.values.shape[1:]).reshape(len(place), -1).T - place
    nearest = np.argsort(np.sum(offsets**2, axis=1), kind="stable")[:_NEAREST]
    tapered = np.nan_to_num(traces[:, nearest]) * np.hanning(len(traces))[:, None]
    spectrum = np.abs(np.fft.rfft(tapered, 2 * len(traces), axis=0)).mean(axis=1)
    half = min(round(_HALF_LENGTH / (seismic.interval or 1)), len(traces) // 2)
    centred = np.roll(np.fft.irfft(ndimage.gaussian_filter1d(spectrum, 2)), half)[: 2 * half + 1]
    wavelet = centred * np.hanning(2 * half + 3)[1:-1]
    return signal.hilbert(np.pad(wavelet, 4 * half))[4 * half : -4 * half] / (wavelet.max() or 1)


def _best_tie(
    seismic: Traces, trace: np.ndarray, logs: Logs, analytic: np.ndarray
) -> tuple[float, float, float, np.ndarray, np.ndarray]:
    """Return the correlation, the shift, the phase, the synthetic and the wavelet."""
    half, step, ties = len(analytic) // 2, (seismic.interval or 1) / 2, []
    for shift in step * np.arange(-(logs.doubt // step), logs.doubt // step + 1):
        values = _in_samples(seismic, logs, logs.log_impedance, shift, half)
        reflections = np.nan_to_num(np.diff(values, prepend=np.nan)) / 2
        whole = np.convolve(reflections, analytic, "valid") + 0 * values[half:-half]
        if (used := np.isfinite(whole + trace)).sum() < _LEAST_SAMPLES:
            continue
        for phase in range(_PHASE_STEP - 180, 181, _PHASE_STEP):
            synthetic, wavelet = (
                (x * np.exp(1j * np.radians(phase))).real for x in (whole, analytic)
            )
            sizes = np.linalg.norm(synthetic[used]) * np.linalg.norm(trace[used])
            correlation = float(synthetic[used] @ trace[used] / (sizes or np.inf))
            # A short overlap correlates well by chance, so ties are ranked by their likelihood.
            gain = -np.sign(correlation) * used.sum() * np.log1p(1e-12 - correlation**2)
            ties.append((gain, (correlation, float(shift), float(phase), synthetic, wavelet)))
    if not ties or (best := max(ties, key=lambda x: x[0]))[0] <= 0:
        top, base = (x[-1] for x in bounds(seismic.grid))
        times = logs.times[~np.isnan(logs.log_impedance)]
        raise InputError(
            f"a tie needs {_LEAST_SAMPLES} samples that have both the logs and a live trace. The "
            f"logs reach from about {times.min():.0f} to {times.max():.0f} ms, and the traces from "
            f"{top:g} to {base:g} ms; read another window=, or check at= and anchor="
        )
    return best[1]
