"""A Gaussian stand-in for the prior, along the same path.

Each factor x of a cell is kriged from the cell's neighbours:

    x = Σₖ weightₖ · xₖ + deviation · z,

where the *innovations* z are independent and standard. The covariance is measured on draws from
the prior in each zone, and is the same for all factors.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.loops.primitives import Scalar, Table
from mpsdsl.priors.mesh.networks import Conditionals
from mpsdsl.priors.mesh.path import MeshPath

# This fraction of the variance is added as noise, which keeps the kriging systems well posed.
_NUGGET = 0.02
# The measured covariance is tapered by a Gaussian of this many cells, since far lags are noisy.
_TAPER = 60.0


class Kriging(NamedTuple):
    """Cells with the same network and the same existing neighbours share a *configuration*."""

    configuration: Table  # [step]
    weights: Table  # [configuration, neighbour]
    deviations: Table  # [configuration]

    def matrix(self, path: MeshPath) -> sparse.csr_array:
        """`[step, earlier step]`: the weights."""
        steps, count = path.neighbours.shape
        entries = (
            self.weights[self.configuration].ravel(),
            path.neighbours.ravel().clip(max=steps - 1),
        )
        matrix = sparse.csr_array(
            (*entries, np.arange(0, steps * count + 1, count)), (steps, steps)
        )
        matrix.eliminate_zeros()
        return matrix

    def sums(self, step: Scalar, factors: Table) -> Table:
        """`[factor, code, neighbour]`: the weights for `BatchedConditionals.evaluate`."""
        return factors[:, :, None] * self.weights[self.configuration[step]]

    def innovations(self, step: Scalar, factors: Table, kriged: Table) -> Table:
        """`[factor, code, particle]`, given the `kriged[factor, particle]` values."""
        return (factors[:, :, None] - kriged[:, None]) / self.deviations[self.configuration[step]]


def covariance_table(draws: np.ndarray, factors: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """By lag, up to `reach` along each axis. A negative lag indexes from the end."""
    shape, values = draws.shape[1:], np.zeros((len(factors), GAP + 1), np.float32)
    shares = np.bincount(draws.ravel(), minlength=factors.shape[1]) / draws.size
    values[:, : factors.shape[1]] = factors - (factors @ shares)[:, None]
    size = [
        fft.next_fast_len(int(max(n + r, 2 * r + 1)), True)
        for n, r in zip(shape, reach, strict=True)
    ]
    power = sum(np.abs(fft.rfftn(x[codes], size)) ** 2 for codes in draws for x in values)
    table = fft.irfftn(np.asarray(power, float), size)
    # Dividing by the number of pairs at each lag would not keep the table positive definite.
    table /= values.shape[0] * draws.size
    squares = sum(np.ix_(*(fft.fftfreq(n, 1 / n) ** 2 for n in size)))
    table *= np.exp(-squares / _TAPER**2)
    table.flat[0] += _NUGGET
    return table


def krige(tables: list[np.ndarray], mesh: Conditionals, used: np.ndarray) -> Kriging:
    """From those neighbours that exist and are `used[phase, neighbour]`, with a table a zone."""
    path = mesh.path
    seen = (path.neighbours < len(path.cells)) & used[path.phases]
    zones = path.networks // len(used)
    keys = np.c_[zones.astype(np.uint8), path.phases.astype(np.uint8), np.packbits(seen, axis=1)]
    _, firsts, configuration = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), True, True)
    weights, variances = np.zeros((len(firsts), seen.shape[1])), np.zeros(len(firsts))
    for number, step in enumerate(firsts):
        offsets = mesh.networks.offsets[path.phases[step]][seen[step]].T
        table = tables[zones[step]]
        with_cell = table[tuple(offsets)]
        solved = np.linalg.solve(table[tuple(offsets[:, :, None] - offsets[:, None])], with_cell)
        weights[number, seen[step]], variances[number] = solved, table.flat[0] - solved @ with_cell
    return Kriging(configuration.astype(np.int32), weights, np.sqrt(variances))
