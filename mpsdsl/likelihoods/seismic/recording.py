"""All that is fixed of a `Seismic` term on its domain.

A trace is `scale · (F · log impedance + e) + noise`. The error e, of covariance G, comes from the
variability within the facies and from reflections outside the active cells. Along the eigenvectors
of G, its *modes*, the whole error is independent for every scale and sigma. Traces with the same
gaps share one decomposition.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.model.tracker import Domain
from mpsdsl.likelihoods.properties import Properties
from mpsdsl.likelihoods.unknowns import Unknown

from .convolution import Convolution, exponential, of_impedances, wavelet_matrix


class Kind(NamedTuple):
    """Some traces with the same gaps and the same active cells."""

    traces: np.ndarray
    modes: np.ndarray  # [mode, sample], with zeros in the gaps
    variances: np.ndarray  # [mode]: the eigenvalues of G
    response: np.ndarray  # [mode, cell]: F


class Setting(NamedTuple):
    """The term's numbers, at one value of its unknowns."""

    values: np.ndarray  # [code]: the log impedance less its mean, which no trace sees
    scale: float
    sigma: float

    def variances(self, of_modes: np.ndarray) -> np.ndarray:
        return self.scale**2 * of_modes + self.sigma**2


@dataclasses.dataclass(frozen=True, eq=False)
class Recording:
    """The unknowns go in the order of the impedances, the wavelet's scale and sigma.

    Attributes:
        observed: `[sample, trace]`, with zeros in the gaps.
        cautions: what is suspect in the traces, whatever the image.
    """

    domain: Domain
    properties: Properties
    scale: float | Unknown
    sigma: float | Unknown
    convolution: Convolution
    observed: np.ndarray
    kinds: list[Kind]
    cautions: tuple[str, ...]

    @functools.cached_property
    def unknowns(self) -> dict[str, Unknown]:
        given = {**self.properties.values, "wavelet_scale": self.scale, "sigma": self.sigma}
        return {name: x for name, x in given.items() if isinstance(x, Unknown)}

    @functools.cached_property
    def data(self) -> np.ndarray:
        return self.observed[self.convolution.live]

    def at(self, normal: np.ndarray) -> Setting:
        """NaN stands for a number that is not positive."""
        values, last = self.properties.at(normal), iter(normal[::-1])
        sigma, scale = (
            x.at(next(last)) if isinstance(x, Unknown) else x for x in (self.sigma, self.scale)
        )
        return Setting(values - values.mean(), *(x if x > 0 else np.nan for x in (scale, sigma)))

    def normal_of(self, parameters: dict[str, float]) -> np.ndarray:
        """Unknowns that are not named take their medians."""
        unknowns = self.unknowns.items()
        return np.array([x.normal(parameters[k]) if k in parameters else 0.0 for k, x in unknowns])

    def on_traces(self, codes: np.ndarray) -> np.ndarray:
        """`[sample, trace]`, from the codes of the domain's cells."""
        fine = codes if self.domain.coarsening == 1 else codes.ravel()[self.domain.parents()]
        return fine.reshape(self.observed.shape)

    def predict(self, codes: np.ndarray, setting: Setting) -> np.ndarray:
        """`[sample, trace]`."""
        return self.convolution.traces((setting.scale * setting.values)[self.on_traces(codes)])

    def whitened(self, residuals: np.ndarray, setting: Setting) -> list[np.ndarray]:
        """`[mode, trace]` for each kind, from `[sample, trace]`."""
        return [
            x.modes @ residuals[:, x.traces] / np.sqrt(setting.variances(x.variances))[:, None]
            for x in self.kinds
        ]

    def log_constant(self, setting: Setting) -> float:
        """−½ log det(2π C)."""
        logs = (np.log(2 * np.pi * setting.variances(x.variances)).sum() for x in self.kinds)
        return -float(np.dot(list(logs), [len(x.traces) for x in self.kinds])) / 2


def kinds_of(
    convolution: Convolution,
    wavelet: np.ndarray,
    variability: tuple[float, float],
    outside: float,
    margin: bool,
) -> list[Kind]:
    """Sort the traces by their gaps.

    Args:
        variability: its standard deviation and its length.
        outside: the standard deviation of a reflection that is not between two active cells.
        margin: whether there are any above and below the grid.
    """
    samples, (deviation, length) = len(convolution.live), variability
    masks = np.vstack([convolution.live, convolution.inside]).T
    _, firsts, places = np.unique(np.packbits(masks, axis=1), True, True, axis=0)
    checks.fits_memory(
        f"traces with {len(firsts):,} different sets of gaps",
        6 * 8 * len(firsts) * samples**2,
        "give neighbouring traces the same gaps and active cells, or invert a part",
    )
    (matrix, own), within = wavelet_matrix(wavelet, samples), exponential(samples, length)
    kinds = []
    for number, (live, inside) in enumerate(masks[firsts].reshape(len(firsts), 2, -1)):
        unknown = np.full(matrix.shape[1], margin)
        unknown[own] = ~inside
        unknown[own.start] = margin
        forward, beyond = of_impedances(matrix[live, own] * inside), matrix[live][:, unknown]
        errors = deviation**2 * forward @ within @ forward.T + outside**2 * beyond @ beyond.T
        variances, vectors = np.linalg.eigh(errors)
        modes = np.zeros((len(variances), samples))
        modes[:, live] = vectors.T
        traces = np.flatnonzero(places.ravel() == number)
        kinds.append(Kind(traces, modes, variances.clip(0), vectors.T @ forward))
    return kinds
