"""Look ahead to data that see every cell alike, such as a noisy image or a seismic section.

Under the Gaussian stand-in for the prior, such data give a posterior whose covariance hardly varies
over the grid. Its spectrum is P / (1 + P Λ), with P the prior's and Λ that of the data's precision.
So each cell can be kriged from its neighbours under the posterior as under the prior, about the
posterior's mean, and the data multiply a label's odds by the ratio of the two densities.

A particle carries no residuals, and the cost of a step does not depend on the data. But the odds
only come close to the likelihood, so a particle keeps their sum, and its last weight mends that.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import fft, ndimage, sparse
from scipy.sparse.linalg import LinearOperator, cg

from mpsdsl.core.loops.categorical import chosen
from mpsdsl.core.loops.primitives import Scalar, Table
from mpsdsl.core.model.path_prior import PathPrior
from mpsdsl.running.local import cores

from .kriging import Kriging, krige
from .observations import Observations

# The data's precision is probed around this many cells. They are seen alike if half of those
# differ from their mean by less than this fraction.
_PROBES, _MOST_DIFFERENCE = 24, 0.35
# Near gaps and edges, cells take one of these fractions of the data's precision.
_DENSITIES = np.array([0, 0.35, 1])
_CELLS_FOR_THREADS = 50_000


class StationaryGuide(NamedTuple):
    before: Kriging
    after: Kriging
    shifts: Table  # [step]: the posterior's mean, less what kriging makes of the neighbours' means
    start: Table = np.zeros(1)

    def sums(self, step: Scalar) -> Table:
        return jnp.concatenate([self.before.sums(step), self.after.sums(step)])

    def open(self, block: Scalar, kept: Table) -> Table:
        return kept

    def log_odds(self, step: Scalar, work: Table, summed: Table) -> Table:
        (before,) = self.before.innovations(step, summed[:1])
        (after,) = self.after.innovations(step, summed[1:] + self.shifts[step])
        wide, narrow = (x.deviations[x.configuration[step]] for x in (self.before, self.after))
        return (before**2 - after**2) / 2 + jnp.log(wide / narrow)

    def update(self, step: Scalar, work: Table, summed: Table, code: Table) -> Table:
        return work + chosen(self.log_odds(step, work, summed), code)

    def close(self, block: Scalar, work: Table) -> Table:
        return work


def stationary_guide(
    data: Observations, prior: PathPrior, table: np.ndarray, averaged: bool
) -> StationaryGuide | None:
    """With the prior's correlation `table`.

    None if the data do not see the cells alike, unless they are to be `averaged` as if they did.
    """
    if len(data.factors) > 1:
        return None
    path, shape, rng = prior.path, prior.shape, np.random.default_rng(0)
    operator = sparse.diags_array(data.loadings[:, 0]) @ data.matrix
    inside = tuple(map(slice, shape))

    def on_grid(by_step: np.ndarray) -> np.ndarray:
        image = np.zeros(shape, np.float32)
        image.flat[path.cells] = by_step
        return image

    seen = np.bincount(operator.indices, operator.data**2, len(path.cells))
    if not seen.any():
        return None
    # The data's density is averaged over a few of their spacings.
    side = max(5, round(3 * (len(seen) / np.count_nonzero(seen)) ** (1 / len(shape))))
    density = ndimage.uniform_filter(on_grid(seen), side, float).flat[path.cells]
    usual = np.median(density[density > 1e-6 * density.max()])
    kernels = np.zeros((_PROBES, *table.shape), np.float32)
    probed = rng.choice(len(seen), _PROBES, p=seen / seen.sum())
    for kernel, step in zip(kernels, probed, strict=True):
        kernel[inside] = on_grid(operator.T @ (operator @ (np.arange(len(seen)) == step)))
        place = np.unravel_index(path.cells[step], shape)
        kernel[:] = np.roll(kernel, np.negative(place), range(len(shape)))
    typical = np.tensordot(usual / seen[probed] / _PROBES, kernels, 1)
    differences = [np.linalg.norm(kernel - typical) for kernel in kernels]
    alike = np.median(differences) <= _MOST_DIFFERENCE * np.linalg.norm(typical)
    if not alike and not averaged:
        return None

    power, precision = (fft.rfftn(x).real.clip(0) for x in (table, typical))

    def spread(weights: np.ndarray) -> np.ndarray:
        # These transforms take most of the time for a cube, and a guide needs only 32 bits.
        with fft.set_workers(cores() if len(seen) >= _CELLS_FOR_THREADS else 1):
            image = fft.rfftn(on_grid(operator.T @ weights), table.shape)
            image *= power
            return fft.irfftn(image, table.shape)[inside].ravel()[path.cells]

    system = LinearOperator(
        [len(data.residual)] * 2, lambda x: operator @ spread(x) + x, dtype=float
    )

    def estimate(residual: np.ndarray) -> np.ndarray:
        return spread(cg(system, residual, rtol=1e-4, maxiter=500)[0])

    def covariance(share: float) -> np.ndarray:
        return fft.irfftn(power / (1 + share * power * precision), table.shape)

    mean, share = estimate(data.residual), 1.0
    classes = np.abs(density[:, None] / usual - _DENSITIES).argmin(axis=1)
    if not alike:
        # Uneven data say less than their mean precision would. A simulated survey shows how much.
        white = fft.rfftn(rng.normal(size=table.shape))
        field = fft.irfftn(white * np.sqrt(power), table.shape)[inside].ravel()[path.cells]
        errors = field - estimate(operator @ field + rng.normal(size=len(data.residual)))
        variance = np.mean(errors[classes == classes.max()] ** 2)
        share = min(np.geomspace(0.01, 1, 25), key=lambda x: abs(covariance(x).flat[0] - variance))
    tables = [covariance(share * x) for x in _DENSITIES]
    everyone = np.ones(prior.offsets.shape[:2], bool)
    before = krige(data.factors, [table], 0 * classes, prior, everyone)
    after = krige(data.factors, tables, classes, prior, everyone)
    return StationaryGuide(before, after, mean - after.kriged(mean, path))
