"""The term for post-stack seismic sections and cubes."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, cell_centres, cell_sizes
from mpsdsl.core.grids.image import check_shape
from mpsdsl.core.grids.variation import Variation
from mpsdsl.core.model.tracker import Domain
from mpsdsl.core.parameters import Unknown, median, positive_or_unknown
from mpsdsl.core.results.sites import Sites
from mpsdsl.core.traces import Traces, Wavelet
from mpsdsl.likelihoods.components import amplitude_of
from mpsdsl.likelihoods.data_term import MapTerm
from mpsdsl.likelihoods.field_term import FieldTerm
from mpsdsl.likelihoods.measurement import Measurement
from mpsdsl.likelihoods.noise import NoiseModel
from mpsdsl.likelihoods.properties import Properties, Values, positive_values

from . import inspection
from .convolution import Convolution, TraceNoise

# A trace's decompositions grow with the cube of its samples, and the particles' memory with all.
_MOST_IN_A_TRACE, _MOST_SAMPLES, _BYTES_A_SAMPLE = 2000, 2_000_000, 6000
# An unknown is plausible within this many standard deviations.
_PLAUSIBLE = 3.0
# The variation's length down a trace is also tried at these numbers of samples.
_OTHER_LENGTHS = (1 / 3, 3.0, 9.0)


class Seismic(FieldTerm, MapTerm):
    """Post-stack traces: a wavelet convolved with the reflections between the facies, plus noise.

    Reflection i lies between the cells i − 1 and i of a trace, and is half the rise in the log of
    the impedance. Whichever of `variability`, `coloured_noise` and `coherence` you leave unset is
    found from the data, and a result's `found` has it.

    Args:
        traces: in the grid's shape, the first axis being time; or from `read_seismic`. NaN marks
            a dead trace or a gap.
        wavelet: an odd number of amplitudes at the traces' interval, with time zero in the
            middle; or from `ricker` or `read_wavelet`.
        impedance: of each facies, as `{label: impedance}`, in any unit.
        sigma: the standard deviation of the white noise, in the traces' unit.
        variability: the standard deviation of the log impedance within a facies, such as 0.04.
        variability_length: the samples over which its correlation down a trace falls to 1/e.
            Beside a given `variability`, it is by default 1.
        coloured_noise: the noise that has the wavelet's own spectrum, as multiples do. It is the
            standard deviation of the false reflections that would make it, such as 0.02.
        coherence: the number of traces over which all these errors repeat, or 0 if each trace
            has its own. That many traces count as one.
        wavelet_scale: what multiplies the wavelet to give the traces' unit.
        margin: whether reflections from above and below the grid reach the traces, where they
            then count as noise. By default they do if the traces show it, as real ones will.

    A frozen SciPy distribution in place of an impedance, `sigma`, `variability` or `wavelet_scale`
    makes it unknown.
    """

    _traces: np.ndarray
    _wavelet: np.ndarray
    _impedance: Values
    _scale: float | Unknown
    _margin: bool = eqx.field(static=True)
    _by_row, _valued = ("_traces",), "_impedance"
    _vertical = "traces in time"

    def __init__(
        self,
        traces: ArrayLike | Traces,
        wavelet: ArrayLike | Wavelet,
        *,
        impedance: Mapping[Any, Any],
        sigma: Any,
        variability: Any = None,
        variability_length: float | None = None,
        coloured_noise: Any = None,
        coherence: float | None = None,
        wavelet_scale: Any = 1.0,
        margin: bool | None = None,
    ) -> None:
        self._traces, self._wavelet = _checked_traces(traces), _checked_wavelet(wavelet, traces)
        self._impedance = positive_values("impedance", impedance)
        greatest_sigma = _range(positive_or_unknown("sigma", sigma))[1]
        self._noise = NoiseModel.of_cells(self._traces, sigma, "gaussian")
        self._scale = positive_or_unknown("wavelet_scale", wavelet_scale)
        meaning = "a fraction of the impedance, from 0 to below 1, such as 0.04"
        if variability_length is not None:
            variability_length = checks.positive("variability_length", variability_length)
        if coherence is not None and checks.number("coherence", coherence) < 0:
            raise InputError(f"coherence must be a number of traces, or 0; got {coherence}")
        self._options = {
            "variability": amplitude_of("variability", variability, 0.9999, meaning),
            "variability_length": variability_length,
            "coloured_noise": amplitude_of("coloured_noise", coloured_noise, 1, "from 0 to 1"),
            "coherence": coherence,
        }
        if margin not in (None, True, False):
            raise InputError(f"margin must be True, False or None; got {margin!r}")
        flat, values = self._by_trace(), self._wavelet
        self._margin = inspection.shows_margin(flat, values) if margin is None else bool(margin)
        strongest = inspection.typical_amplitude(values, self._contrasts()[1], self._spread())
        inspection.check_amplitude(flat, 2 * _range(self._scale)[1] * strongest, greatest_sigma)

    def _by_trace(self) -> np.ndarray:
        return self._traces.reshape(len(self._traces), -1)

    def _spread(self) -> float:
        """Of the log impedance within a facies."""
        return median(self._options["variability"] or 0.0)

    def _variation(self, grid: Grid) -> Variation:
        """Across the traces, its correlation adds up to the coherence."""
        each = max(self._options["coherence"] or 0, 1) ** (1 / (grid.ndim - 1))
        across = 1 / np.log((each + 1) / max(each - 1, 1e-9))
        lengths = [*[across] * (grid.ndim - 1), self._options["variability_length"] or 1.0]
        return Variation(grid, cell_sizes(grid) * lengths, rough=True)

    def _other_lengths(self, grid: Grid) -> list[Any]:
        return [*_OTHER_LENGTHS]

    def _coherence(
        self, measured: Measurement, residuals: np.ndarray, images: Sequence[np.ndarray]
    ) -> float:
        """From some independent draws, and their `residuals[draw, datum]`."""
        signals = np.array([measured.predict(x) for x in images])
        parts = residuals, signals[1:] - signals[:-1]
        white = (measured.gaussian.on_traces(x, self._traces.shape) for x in parts)  # type: ignore[attr-defined]
        return inspection.coherence(*white)

    def _contrasts(self) -> tuple[float, float]:
        """The least and the greatest plausible range of the log impedance."""
        lows, highs = np.log([_range(x) for x in self._impedance.values()]).T
        return lows.max() - highs.min(), highs.max() - lows.min()

    def _weakest_reflection(self) -> float:
        return _range(self._scale)[0] * self._contrasts()[0] / 2

    def _measurement(self, domain: Domain) -> Measurement:
        check_shape("traces", self._traces, domain.grid)
        flat, options = self._by_trace(), self._options
        active = np.ones(flat.shape, bool) if domain.active is None else domain.active
        live = active.reshape(flat.shape) & ~np.isnan(flat)
        if not live.any():
            raise InputError("all of the traces' samples lie in inactive cells; check active=")
        properties = Properties.of("impedance", self._impedance, domain, np.log)
        physics = Convolution(self._wavelet, active.reshape(flat.shape), live, self._margin)
        # Unknown beds run on from trace to trace, so they do not average out as noise would. To
        # allow for that, every unknown reflection counts as one of the full contrast.
        contrast = float(np.ptp(np.log([median(x) for x in self._impedance.values()])))
        white, outside = self._noise.alike(live.sum()), np.hypot(contrast / 2, self._spread())
        variation = self._variation(domain.grid)
        sizes = {name: options[name] for name in ("variability", "coloured_noise")}
        sizes["outside"] = outside
        noise = TraceNoise(
            white, physics.kinds, sizes, variation, max(options["coherence"] or 0, 1)
        )
        rows, guess = live[~np.isnan(flat)], self._guess(contrast)
        parts = domain, properties, physics, noise, flat[live]
        return Measurement(*parts, rows=rows, gain=self._scale, guess=guess, variation=variation)

    def _guess(self, contrast: float) -> dict[str, float]:
        """The scale and sigma may have priors that span decades, so the traces give a start."""
        flat, variability = self._by_trace(), self._spread()
        noise = np.median(inspection.spectrum_of(flat))
        signal = np.sqrt(max(np.nanmean(flat**2) - noise, noise / 100))
        usual = inspection.typical_amplitude(self._wavelet, contrast, variability)
        return {
            "sigma": np.clip(np.sqrt(noise), *_range(self._noise.sigma or 1.0)),
            "wavelet_scale": np.clip(signal / (usual or 1), *_range(self._scale)),
        }

    def _sites(self, domain: Domain) -> Sites:
        return Sites(
            traces=cell_centres(
                domain.grid, np.flatnonzero(~np.isnan(self._by_trace()).all(axis=0))
            )
        )

    def _groups(self) -> np.ndarray:
        return np.nonzero(~np.isnan(self._by_trace()))[1]

    def __repr__(self) -> str:
        samples, traces = self._by_trace().shape
        return f"Seismic(<{traces} traces of {samples} samples>, margin={self._margin})"


def _range(value: float | Unknown) -> np.ndarray:
    """The least and the greatest plausible value of a positive number."""
    ends = [value.at(x * _PLAUSIBLE) if isinstance(value, Unknown) else value for x in (-1, 1)]
    return np.maximum(ends, 1e-12 * median(value))


def _checked_traces(traces: Any) -> np.ndarray:
    values = checks.measurements("traces", traces)
    if len(values) < 2:
        raise InputError(f"the traces' first axis is time; got the shape {values.shape}")
    if len(values) > _MOST_IN_A_TRACE or values.size > _MOST_SAMPLES:
        raise InputError(
            f"the traces have {values.size:,} samples, {len(values):,} in each, and the limits are "
            f"{_MOST_SAMPLES:,} and {_MOST_IN_A_TRACE:,}; take a window of time, or fewer traces"
        )
    checks.fits_memory("the traces", _BYTES_A_SAMPLE * values.size, "invert them in parts")
    return values


def _checked_wavelet(wavelet: Any, traces: Any) -> np.ndarray:
    values = checks.vector("wavelet", getattr(wavelet, "values", wavelet))
    own, other = (
        x.interval if isinstance(x, Traces | Wavelet) else None for x in (wavelet, traces)
    )
    if own and other and not np.isclose(own, other, rtol=1e-3):
        raise InputError(
            f"the wavelet has a sample interval of {own:g} ms, and the traces one of {other:g} ms; "
            "resample the wavelet, as scipy.signal.resample_poly does"
        )
    if len(values) % 2 == 0 or not values.any():
        raise InputError(
            "wavelet must have an odd number of amplitudes, not all zero, with time zero in the "
            f"middle; got {len(values)}. Add zeros at one end to centre it"
        )
    return values
