"""The term for post-stack seismic sections and cubes."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import check_shape
from mpsdsl.core.model.term import CategoryClaim
from mpsdsl.core.model.tracker import Domain, Tracker
from mpsdsl.core.traces import Traces, Wavelet
from mpsdsl.likelihoods.properties import Properties, Values, claim_of
from mpsdsl.likelihoods.rows import Predictor, Rows, only_entries
from mpsdsl.likelihoods.unknowns import Unknown, median, positive_or_unknown

from . import inspection
from .convolution import Convolution
from .recorded import Recorded
from .recording import Recording, kinds_of
from .residuals import faults_of

# A trace's decompositions grow with the cube of its samples, and the particles' memory with all.
_MOST_IN_A_TRACE, _MOST_SAMPLES, _BYTES_A_SAMPLE = 2000, 2_000_000, 6000
# An unknown is plausible within this many standard deviations.
_PLAUSIBLE = 3.0


class Seismic(Rows):
    """Post-stack traces: a wavelet convolved with the reflections between the facies, plus noise.

    Reflection i lies between the cells i − 1 and i of a trace, and is half the rise in the log of
    the impedance. The errors of different traces are taken to be independent.

    Args:
        traces: in the grid's shape, the first axis being time; or from `read_seismic`. NaN marks
            a dead trace or a gap.
        wavelet: an odd number of amplitudes at the traces' interval, with time zero in the
            middle; or from `ricker` or `read_wavelet`.
        impedance: of each facies, as `{label: impedance}`, in any unit.
        sigma: the standard deviation of the white noise, in the traces' unit.
        variability: the standard deviation of the log impedance within a facies, such as 0.04.
        variability_length: the samples over which its correlation down a trace falls to 1/e.
        wavelet_scale: what multiplies the wavelet to give the traces' unit.
        margin: whether reflections from above and below the grid reach the traces, where they
            then count as noise. By default they do if the traces show it, as real ones will.

    A frozen SciPy distribution in place of an impedance, `sigma` or `wavelet_scale` makes it
    unknown.
    """

    _traces: np.ndarray
    _wavelet: np.ndarray
    _impedance: Values
    _sigma: float | Unknown
    _scale: float | Unknown
    _variability: tuple[float, float]
    _margin: bool = eqx.field(static=True)
    _cautions: tuple[str, ...] = eqx.field(static=True)
    _has_polarity: ClassVar[bool] = True

    def __init__(
        self,
        traces: ArrayLike | Traces,
        wavelet: ArrayLike | Wavelet,
        *,
        impedance: Mapping[Any, Any],
        sigma: Any,
        variability: float = 0.0,
        variability_length: float = 1.0,
        wavelet_scale: Any = 1.0,
        margin: bool | None = None,
    ) -> None:
        self._traces, self._wavelet = _checked_traces(traces), _checked_wavelet(wavelet, traces)
        self._impedance = checks.by_label("impedance", impedance, positive_or_unknown)
        self._sigma = positive_or_unknown("sigma", sigma)
        self._scale = positive_or_unknown("wavelet_scale", wavelet_scale)
        if not 0 <= (deviation := checks.number("variability", variability)) < 1:
            raise InputError(
                "variability is a fraction of the impedance, from 0 to below 1, such as 0.04; "
                f"got {variability!r}"
            )
        self._variability = deviation, checks.positive("variability_length", variability_length)
        if margin not in (None, True, False):
            raise InputError(f"margin must be True, False or None; got {margin!r}")
        flat, values = self._by_trace(), self._wavelet
        self._margin = inspection.shows_margin(flat, values) if margin is None else bool(margin)
        lows, highs = np.log([_range(x) for x in self._impedance.values()]).T
        contrasts = np.array([lows.max() - highs.min(), highs.max() - lows.min()])
        self._cautions = (
            *inspection.amplitude_cautions(
                flat, values, contrasts, deviation, _range(self._scale), _range(self._sigma)[1]
            ),
            *inspection.shape_cautions(flat, values),
        )

    def _by_trace(self) -> np.ndarray:
        return self._traces.reshape(len(self._traces), -1)

    def _contrast(self) -> float:
        return float(np.ptp(np.log([median(x) for x in self._impedance.values()])))

    def _category_claim(self) -> CategoryClaim:
        return claim_of(self._impedance)

    def _recording(self, domain: Domain) -> Recording:
        check_shape("traces", self._traces, domain.grid)
        flat = self._by_trace()
        active = np.ones(flat.shape, bool) if domain.active is None else domain.active
        live = active.reshape(flat.shape) & ~np.isnan(flat)
        if not live.any():
            raise InputError("all of the traces' samples lie in inactive cells; check active=")
        convolution = Convolution(self._wavelet, active.reshape(flat.shape), live)
        # Unknown beds run on from trace to trace, so they do not average out as noise would. To
        # allow for that, every unknown reflection counts as one of the full contrast.
        outside = np.hypot(self._contrast() / 2, self._variability[0])
        return Recording(
            domain,
            Properties.of("impedance", self._impedance, domain, np.log),
            self._scale,
            self._sigma,
            convolution,
            np.where(live, flat, 0),
            kinds_of(convolution, self._wavelet, self._variability, outside, self._margin),
            (*self._cautions, *inspection.window_cautions(domain.prior_draws())),
        )

    def _data_model(self, domain: Domain) -> Recorded:
        """The scale and sigma may have priors that span decades, so the traces give a start."""
        term, flat = self._recording(domain), self._by_trace()
        noise = np.median(inspection.spectrum_of(flat))
        signal = np.sqrt(max(np.nanmean(flat**2) - noise, noise / 100))
        usual = inspection.typical_amplitude(self._wavelet, self._contrast(), self._variability[0])
        guess = term.normal_of({"sigma": np.sqrt(noise), "wavelet_scale": signal / (usual or 1)})
        guess = guess.clip(-_PLAUSIBLE, _PLAUSIBLE)
        return Recorded(term, guess * np.isfinite(term.at(guess)[1:]).all())

    def _bind(self, domain: Domain) -> Tracker:
        return self._data_model(domain).tracker()

    def _faults(self, domain: Domain, codes: np.ndarray, parameters: dict[str, float]) -> list[str]:
        term = self._recording(domain)
        return list(faults_of(term, codes, term.at(term.normal_of(parameters))))

    def _subset(self, rows: np.ndarray) -> Self:
        return self._replaced(_traces=only_entries(self._traces, rows))

    def _groups(self) -> np.ndarray:
        return np.nonzero(~np.isnan(self._by_trace()))[1]

    def _observed(self, domain: Domain) -> np.ndarray:
        return self._traces[~np.isnan(self._traces)]

    def _predictor(self, domain: Domain, fitted: np.ndarray | None = None) -> Predictor:
        term, rows = self._recording(domain), ~np.isnan(self._by_trace())

        def predict(codes: np.ndarray, parameters: Mapping[str, Any]) -> np.ndarray:
            traces = term.predict(codes, term.at(term.normal_of(dict(parameters))))
            return np.where(term.convolution.live, traces, np.nan)[rows]

        return predict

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
