"""From the log impedance of each cell to the traces.

Reflection i lies between the cells i − 1 and i, and is half the rise in log impedance. Arrays here
are `[sample, trace]`, so a cube's traces stand in one row.
"""

import numpy as np
from scipy import linalg

from mpsdsl.core.model.operators import Operator


def wavelet_matrix(wavelet: np.ndarray, samples: int) -> tuple[np.ndarray, slice]:
    """`[sample, reflection]` for all reflections that reach a trace, and which are the trace's."""
    half = len(wavelet) // 2
    matrix = linalg.convolution_matrix(wavelet[::-1], samples, "full").T
    return matrix, slice(half, half + samples)


def reflections_inside(active: np.ndarray) -> np.ndarray:
    """Which reflections lie between two active cells."""
    return active & np.concatenate([np.zeros_like(active[:1]), active[:-1]])


def of_impedances(by_reflection: np.ndarray) -> np.ndarray:
    """A matrix `[..., reflection]` as one for the cells' log impedances."""
    return -np.diff(by_reflection, append=0) / 2


def exponential(samples: int, length: float) -> np.ndarray:
    """The correlation between the cells of a trace."""
    return linalg.toeplitz(np.exp(-np.arange(samples) / length))


class Convolution(Operator):
    """The `live` samples of the traces that the reflections between `active` cells make."""

    def __init__(self, wavelet: np.ndarray, active: np.ndarray, live: np.ndarray) -> None:
        matrix, own = wavelet_matrix(wavelet, len(live))
        self.matrix, self.inside, self.live = (
            matrix[:, own].copy(),
            reflections_inside(active),
            live,
        )
        self.shape = int(live.sum()), live.size

    def traces(self, fields: np.ndarray) -> np.ndarray:
        """All samples, from `[..., sample, trace]`."""
        return self.matrix @ (np.diff(fields, axis=-2, prepend=0) * self.inside) / 2

    def apply(self, fields: np.ndarray) -> np.ndarray:
        return self.traces(fields.reshape(*fields.shape[:-1], *self.live.shape))[..., self.live]

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        traces = np.zeros((*data.shape[:-1], *self.live.shape))
        traces[..., self.live] = data
        fields = -np.diff(self.matrix.T @ traces * self.inside, axis=-2, append=0) / 2
        return fields.reshape(*data.shape[:-1], -1)
