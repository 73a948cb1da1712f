"""Look ahead to many data that each see a few cells, such as a scan or a noisy image.

Here a cell is kriged only from the two coarser cells on either side of it, so its innovation z
changes only the data nearby, by a z. Each datum keeps its own residual r, and the data multiply the
prior's odds on a label by

    Π N(r − a z; 0, v after) / N(r; 0, v before).

Treating the data as independent would count twice what they have in common. So their variance v is
the noise's plus an upper bound, the absolute row sum of the covariance still to come. After a
datum's last cell that bound is zero, and its factor is the true likelihood.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.loops.primitives import Scalar, Table
from mpsdsl.core.model.path_prior import Path, PathPrior

from .kriging import Kriging
from .observations import Observations

# A step's data are taken this many at a time.
_CHUNK = 8


class LocalGuide(NamedTuple):
    """A spare place in a chunk names a spare datum, which has no effect and no weight."""

    start: Table  # [datum + 1]: r
    kriging: Kriging
    first_chunk: Table  # [step + 1]
    data: Table  # [chunk, place]
    effects: Table  # [chunk, factor, place]: a
    precisions: Table  # [chunk, (before, after), place]: 1 / v

    def _each_chunk(
        self, step: Scalar, body: Callable[[Scalar, Table], Table], start: Table
    ) -> Table:
        return lax.fori_loop(self.first_chunk[step], self.first_chunk[step + 1], body, start)

    def sums(self, step: Scalar) -> Table:
        return self.kriging.sums(step)

    def open(self, block: Scalar, kept: Table) -> Table:
        return kept

    def close(self, block: Scalar, work: Table) -> Table:
        return work

    def log_odds(self, step: Scalar, work: Table, summed: Table) -> Table:
        z = self.kriging.innovations(step, summed)

        def add(chunk: Scalar, total: Table) -> Table:
            old, (before, after) = work[self.data[chunk]], self.precisions[chunk]
            for place, row in enumerate(old):
                effects = self.effects[chunk, :, place]
                new = row - sum(a * x for a, x in zip(effects, z, strict=True))
                total += (row**2 * before[place] - new**2 * after[place]) / 2
            return total

        return self._each_chunk(step, add, jnp.zeros_like(z[0]))

    def update(self, step: Scalar, work: Table, summed: Table, code: Table) -> Table:
        drawn = self.kriging.drawn(step, summed, code)

        def subtract(chunk: Scalar, residuals: Table) -> Table:
            shifts = sum(a[:, None] * x for a, x in zip(self.effects[chunk], drawn, strict=True))
            return residuals.at[self.data[chunk]].add(-shifts)

        return self._each_chunk(step, subtract, work)


def flanking(prior: PathPrior) -> np.ndarray:
    """`[phase, neighbour]`: whether it is one of the two that the cell lies midway between."""
    return np.all(np.abs(prior.offsets) == prior.flanks[:, None], axis=-1)


def local_guide(data: Observations, kriging: Kriging, path: Path) -> tuple[LocalGuide, float]:
    """Also the log of the first residuals' weight, which the steps' odds then build on."""
    later, total = kriging.matrix(path).T.tocsr(), data.matrix.T.tocsr()
    passed_on = total
    while (passed_on := later @ passed_on).nnz:
        total = total + passed_on
    sizes, count = np.diff(total.indptr), len(data.residual)
    steps, rows = np.repeat(np.arange(len(sizes)), sizes), total.indices
    deviations = kriging.deviations[kriging.configuration]
    effects = (total.data * deviations[steps]) * data.loadings[rows].T
    bounds = np.sum([x * np.bincount(steps, x, len(sizes))[steps] for x in np.abs(effects)], axis=0)
    # The variance after an entry is the sum of the bounds of that datum's later entries.
    order, sums = np.argsort(rows, kind="stable"), np.bincount(rows, bounds, count)
    after = np.empty(len(rows))
    after[order] = 1 + (np.cumsum(sums)[rows[order]] - np.cumsum(bounds[order])).clip(0)

    first_chunk = np.append(0, np.cumsum(-(-sizes // _CHUNK)))
    places = first_chunk[steps] * _CHUNK + np.arange(len(rows)) - total.indptr[steps]

    def chunked(entries: np.ndarray, fill: int) -> np.ndarray:
        table = np.full((*entries.shape[:-1], (first_chunk[-1] + 1) * _CHUNK), fill, entries.dtype)
        table[..., places] = entries
        return np.moveaxis(table.reshape(*entries.shape[:-1], -1, _CHUNK), -2, 0)

    precisions = chunked(1 / np.array([after + bounds, after]), 0)
    tables = first_chunk, chunked(rows, count), chunked(effects, 0)
    log_weight = -np.sum(data.residual**2 / (1 + sums)) / 2
    return LocalGuide(np.append(data.residual, 0), kriging, *tables, precisions), float(log_weight)
