"""The physics and the noise of traces.

Reflection i lies between the cells i − 1 and i, and is half the rise in log impedance. The noise's
components are the variation within the facies, and the reflections outside the active cells. Traces
are independent, and those with the same gaps are of one *kind*, which shares all matrices.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from mpsdsl.core import checks
from mpsdsl.core.model.parameters import Numbers, Unknown
from mpsdsl.core.model.tracker import Domain, Tracker
from mpsdsl.likelihoods.components import Component, exponential
from mpsdsl.likelihoods.noise import Noise, NoiseModel, Spectrum
from mpsdsl.likelihoods.physics import Physics

from .trace_tracker import TraceTracker, members_of


def wavelet_matrix(wavelet: np.ndarray, samples: int) -> tuple[np.ndarray, slice]:
    """`[sample, reflection]` for all reflections that reach a trace, and which are the trace's."""
    half = len(wavelet) // 2
    matrix = linalg.convolution_matrix(wavelet[::-1], samples, "full").T
    return matrix, slice(half, half + samples)


def of_impedances(by_reflection: np.ndarray) -> np.ndarray:
    """A matrix `[..., reflection]` as one for the cells' log impedances."""
    return -np.diff(by_reflection, append=0) / 2


class Kind(NamedTuple):
    traces: np.ndarray
    rows: np.ndarray  # [live sample, trace]: their places among the data
    response: np.ndarray  # [live sample, cell]: to the log impedance
    outside: np.ndarray  # [live sample, reflection]: to those that the image does not give


class Convolution(Physics):
    """The `live[sample, trace]` samples that the reflections between `active` cells make.

    With a `margin`, there are also reflections above and below the grid.
    """

    linear = True
    pilots_needed = 16  # they only set the unknowns, and every trace informs those

    def __init__(
        self, wavelet: np.ndarray, active: np.ndarray, live: np.ndarray, margin: bool
    ) -> None:
        matrix, own = wavelet_matrix(wavelet, samples := len(live))
        self.matrix, self.live = matrix[:, own].copy(), live
        self.inside = active & np.concatenate([np.zeros_like(active[:1]), active[:-1]])
        self.cost = 1e5 + live.size * (30 + samples / 5)
        masks = np.vstack([live, self.inside]).T
        _, firsts, places = np.unique(np.packbits(masks, axis=1), True, True, axis=0)
        checks.fits_memory(
            f"traces with {len(firsts):,} different sets of gaps",
            8 * 8 * len(firsts) * samples**2,
            "give neighbouring traces the same gaps and active cells, or invert a part",
        )
        rows, self.kinds = np.cumsum(live).reshape(live.shape) - 1, []
        for number, (seen, inside) in enumerate(masks[firsts].reshape(len(firsts), 2, -1)):
            traces = np.flatnonzero(places.ravel() == number)
            unknown = np.full(matrix.shape[1], margin)
            unknown[own] = np.append(margin, ~inside[1:])
            responses = of_impedances(matrix[seen, own] * inside), matrix[seen][:, unknown]
            self.kinds.append(Kind(traces, rows[np.ix_(seen, traces)], *responses))

    def predict_all(self, fields: np.ndarray) -> np.ndarray:
        rises = (np.diff(x.reshape(self.live.shape), axis=0, prepend=0) for x in fields)
        return np.array([(self.matrix @ (x * self.inside))[self.live] / 2 for x in rises])

    def tracker(
        self, domain: Domain, values: np.ndarray, observed: np.ndarray, noise: Any
    ) -> Tracker:
        curvatures, pulls = [], np.zeros(self.live.shape[::-1])
        kinds = np.zeros(len(pulls), np.int32)
        for number, (kind, own) in enumerate(zip(self.kinds, noise.kinds, strict=True)):
            response = own.whiten(kind.response)
            curvatures.append(response.T @ response)
            pulls[kind.traces] = own.whiten(observed[kind.rows]).T @ response
            kinds[kind.traces] = number
        constants = np.array([noise.energy(observed), noise.log_constant()])
        centred = values - values.mean()  # no trace sees the mean, which would cost digits
        return TraceTracker(
            np.vstack(curvatures), pulls, constants, kinds, centred, members_of(domain)
        )


class TraceNoise(NoiseModel):
    """`white` noise, plus components of which each trace has its own.

    Args:
        variability: its amplitude and its length.
        outside: the standard deviation of a reflection that the image does not give.
    """

    def __init__(
        self,
        white: NoiseModel,
        kinds: Sequence[Kind],
        variability: tuple[float | Unknown, float],
        outside: float,
    ) -> None:
        vars(self).update(vars(white))
        (amplitude, length), self.rows, self.kinds = variability, [x.rows for x in kinds], []
        root = np.linalg.cholesky(exponential(kinds[0].response.shape[1], length))
        for kind in kinds:
            own = white.alike(len(kind.rows))
            if amplitude:
                own = own.plus(Component("variability", amplitude, kind.response @ root))
            if kind.outside.size:
                own = own.plus(Component("outside", outside, kind.outside))
            self.kinds.append(own)

    @property
    def amplitudes(self) -> dict[str, Unknown]:
        return self.kinds[0].amplitudes

    def given(self, numbers: Numbers, weights: np.ndarray | None = None, gain: float = 1) -> Noise:
        kinds = [x.given(numbers, None, gain) for x in self.kinds]
        return _ByTrace(self.own(numbers).sigma, rows=self.rows, kinds=kinds)

    def spectrum(self, parts: np.ndarray, numbers: Numbers, weights: np.ndarray | None) -> Spectrum:
        pairs = zip(self.kinds, self.rows, strict=True)
        each = (x.unscaled(numbers, None).spectrum(parts[rows]) for x, rows in pairs)
        total, *by_mode, size, constant = zip(*each, strict=True)
        products, variances, repeats = map(np.concatenate, by_mode)
        return Spectrum(np.sum(total, 0), products, variances, repeats, sum(size), sum(constant))


@dataclasses.dataclass(frozen=True, eq=False)
class _ByTrace(Noise):
    rows: Any = ()
    kinds: Any = ()

    def energy(self, residuals: np.ndarray) -> float:
        return sum(x.energy(residuals[rows]) for x, rows in zip(self.kinds, self.rows, strict=True))

    def deviations(self) -> np.ndarray:
        found = np.empty(len(self.sigma))
        for kind, rows in zip(self.kinds, self.rows, strict=True):
            found[rows] = kind.deviations()[:, None]
        return found

    def log_determinant(self) -> float:
        repeats = [rows.shape[1] for rows in self.rows]
        return float(np.dot(repeats, [x.log_determinant() for x in self.kinds]))
