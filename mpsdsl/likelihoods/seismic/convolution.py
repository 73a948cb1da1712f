"""The physics and the noise of traces.

Reflection i lies between the cells i − 1 and i, and is half the rise in log impedance. The noise's
components are the variation within the facies, false reflections, and the reflections outside the
active cells. Traces with the same gaps are of one *kind*, which shares all matrices.

Where the errors repeat over some *copies* of a trace, the log likelihood is divided by that number.
Whitening across the traces would instead trust their differences, which migration has smoothed.
"""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from mpsdsl.core import checks
from mpsdsl.core.grids.variation import Variation, responses
from mpsdsl.core.model.tracker import Domain, Tracker
from mpsdsl.core.parameters import Numbers, Unknown
from mpsdsl.core.results.data_fit import DataFit
from mpsdsl.likelihoods.components import Component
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
    anywhere: np.ndarray  # [live sample, reflection]: to all of them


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
            parts = of_impedances(matrix[seen, own] * inside), matrix[seen][:, unknown]
            self.kinds.append(Kind(traces, rows[np.ix_(seen, traces)], *parts, matrix[seen]))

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
            curvatures.append(response.T @ response / noise.copies)
            pulls[kind.traces] = own.whiten(observed[kind.rows]).T @ response / noise.copies
            kinds[kind.traces] = number
        constants = np.array([noise.energy(observed), noise.log_constant()])
        centred = values - values.mean()  # no trace sees the mean, which would cost digits
        return TraceTracker(
            np.vstack(curvatures), pulls, constants, kinds, centred, members_of(domain)
        )


class TraceNoise(NoiseModel):
    """`white` noise, plus components of these `sizes`, of which each trace has its own."""

    def __init__(
        self,
        white: NoiseModel,
        kinds: Sequence[Kind],
        sizes: Mapping[str, Any],
        variation: Variation,
        copies: float,
    ) -> None:
        vars(self).update(vars(white))
        self.layout, self.variation, self.copies, self.kinds = kinds, variation, copies, []
        root = variation.root(0)
        for kind in kinds:
            bases = {
                "variability": kind.response @ root,
                "coloured_noise": kind.anywhere,
                "outside": kind.outside,
            }
            own = (Component(k, sizes[k], x) for k, x in bases.items() if sizes[k] and x.size)
            self.kinds.append(white.alike(len(kind.rows)).plus(*own))

    @property
    def amplitudes(self) -> dict[str, Unknown]:
        return self.kinds[0].amplitudes

    def blocks(self) -> list[tuple[NoiseModel, np.ndarray]]:
        return [(x, kind.rows) for x, kind in zip(self.kinds, self.layout, strict=True)]

    def given(self, numbers: Numbers, weights: np.ndarray | None = None, gain: float = 1) -> Noise:
        kinds = [x.given(numbers, None, gain) for x in self.kinds]
        return _ByTrace(
            self.own(numbers).sigma, layout=self.layout, kinds=kinds, copies=self.copies
        )

    def spectrum(self, parts: np.ndarray, numbers: Numbers, weights: np.ndarray | None) -> Spectrum:
        each = (x.unscaled(numbers, None).spectrum(parts[rows]) for x, rows in self.blocks())
        total, *by_mode, size, constant = zip(*each, strict=True)
        (products, variances, repeats), share = map(np.concatenate, by_mode), 1 / self.copies
        total, size, constant = (share * np.sum(x, 0) for x in (total, size, constant))
        return Spectrum(total, share * products, variances, share * repeats, size, constant)

    def variation_given(
        self, residuals: np.ndarray, numbers: Numbers, gain: float, rng: np.random.Generator
    ) -> np.ndarray:
        """A draw of the log impedance within the facies, flat.

        All components repeat alike from trace to trace, so its mean needs only the trace's own
        residuals, and its scatter repeats as they do.
        """
        down, *across = self.variation.roots()
        widest = max(x.basis(numbers).shape[1] for x in self.kinds)
        white = rng.normal(size=(widest, self.variation.grid.size // len(down)))
        scatter, found = (
            responses(white, [x.T for x in across]),
            np.zeros((len(down), len(white.T))),
        )
        for own, kind in zip(self.kinds, self.layout, strict=True):
            weighted, root = own.own(numbers).conditioned(gain * own.basis(numbers))
            centre = linalg.solve_triangular(root, weighted.T @ residuals[kind.rows], lower=True)
            z = linalg.solve_triangular(root.T, centre + scatter[: len(root), kind.traces])
            found[:, kind.traces] = own.sizes(numbers)[0] * down @ z[: len(down)]
        return found.ravel()


@dataclasses.dataclass(frozen=True, eq=False)
class _ByTrace(Noise):
    layout: Any = ()
    kinds: Any = ()
    copies: float = 1.0

    def _each(self) -> Iterator[tuple[Noise, Kind]]:
        return zip(self.kinds, self.layout, strict=True)

    def energy(self, residuals: np.ndarray) -> float:
        return sum(x.energy(residuals[kind.rows]) for x, kind in self._each()) / self.copies

    def deviations(self) -> np.ndarray:
        found = np.empty(len(self.sigma))
        for x, kind in self._each():
            found[kind.rows] = x.deviations()[:, None]
        return found

    def log_determinant(self) -> float:
        return sum(len(kind.traces) * x.log_determinant() for x, kind in self._each()) / self.copies

    def log_constant(self) -> float:
        return -(self.log_determinant() + len(self.sigma) / self.copies * np.log(2 * np.pi)) / 2

    def fit(self, observed: np.ndarray, predicted: np.ndarray) -> DataFit:
        fit = super().fit(observed, predicted)
        return dataclasses.replace(fit, misfit=fit.misfit * self.copies**0.5)

    def on_traces(self, data: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """`[draw, *shape]`, from `data[draw, datum]`: whitened, with zeros after the last."""
        found = np.zeros((len(data), shape[0], np.prod(shape[1:])))
        for x, kind in self._each():
            found[:, : len(kind.rows), kind.traces] = [x.whiten(one[kind.rows]) for one in data]
        return found.reshape(-1, *shape)
