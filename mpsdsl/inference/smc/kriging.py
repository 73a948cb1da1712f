"""A Gaussian stand-in for the prior, along the same path.

Each factor x of a cell is kriged from the cell's neighbours:

    x = Σₖ weightₖ · xₖ + deviation · z,

where the *innovations* z are independent and standard. The covariance is measured on draws from
the prior in each zone, and is the same for all factors of one guide.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import fft, sparse

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.loops.categorical import chosen
from mpsdsl.core.loops.primitives import Scalar, Table
from mpsdsl.core.model.path_prior import Path, PathPrior

# This fraction of the variance is added as noise, which keeps the kriging systems well posed.
NUGGET = 0.02
# The measured covariance is tapered over this many times the greatest lag that is needed, since
# far lags are noisy.
_TAPER = 1.5


class Kriging(NamedTuple):
    """Cells with the same network and the same existing neighbours share a *configuration*."""

    factors: Table  # [factor, code]
    configuration: Table  # [step]
    weights: Table  # [configuration, neighbour]
    deviations: Table  # [configuration]

    def matrix(self, path: Path) -> sparse.csr_array:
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

    def kriged(self, values: np.ndarray, path: Path) -> np.ndarray:
        """`matrix(path) @ values`, without the memory that the matrix takes."""
        padded, columns = np.append(values, 0), zip(self.weights.T, path.neighbours.T, strict=True)
        return np.asarray(sum(own[self.configuration] * padded[steps] for own, steps in columns))

    def sums(self, step: Scalar) -> Table:
        """`[factor, code, neighbour]`: what sums over the neighbours to the kriged values."""
        return self.factors[:, :, None] * self.weights[self.configuration[step]]

    def innovations(self, step: Scalar, kriged: Table) -> Table:
        """`[factor, code, particle]`, given the `kriged[factor, particle]` values."""
        deviation = self.deviations[self.configuration[step]]
        return (self.factors[:, :, None] - kriged[:, None]) / deviation

    def drawn(self, step: Scalar, kriged: Table, code: Table) -> Table:
        """`[factor, particle]`: the innovations of each particle's `code`."""
        values = jnp.stack([chosen(factor, code) for factor in self.factors])
        return (values - kriged) / self.deviations[self.configuration[step]]


def covariance_table(draws: np.ndarray, factors: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Of variance 1, by lag up to `reach` along each axis. Negative lags index from the end."""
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
    table /= max(table.flat[0], 1e-9)
    squares = sum(np.ix_(*(fft.fftfreq(n, 1 / n) ** 2 for n in size)))
    table *= np.exp(-squares / (_TAPER * reach.max()) ** 2)
    table.flat[0] = 1 + NUGGET
    return table


def krige(
    factors: np.ndarray,
    tables: list[np.ndarray],
    zones: np.ndarray,
    prior: PathPrior,
    used: np.ndarray,
) -> Kriging:
    """From the neighbours that exist and are `used[phase, neighbour]`, with a table a zone."""
    path = prior.path
    seen = (path.neighbours < len(path.cells)) & used[path.phases]
    keys = np.c_[zones.astype(np.uint8), path.phases.astype(np.uint8), np.packbits(seen, axis=1)]
    _, firsts, configuration = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), True, True)
    weights, variances = np.zeros((len(firsts), seen.shape[1])), np.zeros(len(firsts))

    @functools.cache
    def covariances(zone: int, phase: int) -> tuple[np.ndarray, np.ndarray]:
        """Of all the neighbours with each other, and with the cell."""
        offsets, table = prior.offsets[phase].T, tables[zone]
        return table[tuple(offsets[:, :, None] - offsets[:, None])], table[tuple(offsets)]

    for number, step in enumerate(firsts):
        (among, with_cell), own = covariances(zones[step], path.phases[step]), seen[step]
        weights[number, own] = np.linalg.solve(among[own][:, own], with_cell[own])
        variances[number] = tables[zones[step]].flat[0] - weights[number] @ with_cell
    return Kriging(factors, configuration.astype(np.int32), weights, np.sqrt(variances))
