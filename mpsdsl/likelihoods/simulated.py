"""Physics that is a simulator: a function whose calls are costly, and are counted."""

import numpy as np
from scipy import ndimage

from mpsdsl.core.model.meter import Meter, Simulator

from .physics import Physics


class Simulated(Physics):
    """For fields of this `shape`, and data whose noise is about `sigma[datum]`."""

    meter: Meter

    def __init__(self, simulator: Simulator, shape: tuple[int, ...], sigma: np.ndarray) -> None:
        self.simulator, self.shape, self.sigma, self.meter = simulator, shape, sigma, Meter()

    def predict(self, field: np.ndarray) -> np.ndarray:
        return self.predict_all(field[None])[0]

    def predict_all(self, fields: np.ndarray) -> np.ndarray:
        return np.array(self.meter.data(self.simulator, fields))


def smoothed(
    fields: np.ndarray, shape: tuple[int, ...], width: float, edge: str = "constant"
) -> np.ndarray:
    """Flat fields under a Gaussian filter of this `width` in cells."""
    widths = [0, *[width] * len(shape)]
    blurred = ndimage.gaussian_filter(fields.reshape(-1, *shape), widths, mode=edge)
    return blurred.reshape(fields.shape)


def blotches(shape: tuple[int, ...], values: np.ndarray, count: int) -> np.ndarray:
    """`[field, cell]`: fixed fields with a few bodies of each of `values`, to try physics on."""
    noise = np.random.default_rng(0).normal(size=(count, np.prod(shape)))
    ranks = smoothed(noise, shape, max(shape) / 30, "reflect").argsort().argsort()
    return np.sort(values)[ranks * len(values) // ranks.shape[1]]
