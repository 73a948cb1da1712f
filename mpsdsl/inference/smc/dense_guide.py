"""Look ahead to data that see many cells, such as travel times.

Let r be the data's residual given the cells drawn so far, and aₜ what a unit of innovation zₜ adds
to the data. If the innovations still to come were Gaussian, r would have the covariance

    Sₜ = C + Σ_{s ≥ t} aₛ aₛᵀ,

with C that of the noise. Given r, the next innovation would then have the mean u · r, with the
gain u = Sₜ⁻¹ aₜ, and the variance v = 1 − u · aₜ. So the data multiply a label's prior odds by

    N(z; u · r, v) / N(z; 0, 1).

These factors telescope. Their product, times the density of the first r, is the true likelihood, so
the Gaussian affects only the sampler's efficiency.
"""

import contextlib
import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import linalg, sparse

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.loops.primitives import Scalar, Table, computed_once
from mpsdsl.core.model.path_prior import Path
from mpsdsl.running.local import cores, one_blas_thread

from .guide import BLOCK
from .kriging import Kriging
from .observations import MOST_DATA, Observations

# The gains are computed for this many innovations at once, and the effects for this many steps.
_GAINS_AT_ONCE, _STEPS_AT_ONCE = 256, 256
# Threads pay from this many data on.
_DATA_FOR_THREADS = 400
# 32 bits serve for the gains until the innovations have added this much to the trace of S. Beyond
# that, its inverse may have eigenvalues too small for them.
_MOST_VARIANCE = 3e3


class _Block(NamedTuple):
    residuals: Table  # [datum, particle], at the start of the block
    means: Table  # [innovation, particle], likewise
    shifts: Table  # [innovation, earlier innovation]: how that one moves its mean
    drawn: Table  # [innovation, particle]; zero for those still to come


class DenseGuide(NamedTuple):
    """An innovation's place in its block counts the steps, and within a step the factors."""

    start: Table  # [datum]: r
    kriging: Kriging
    effects: Table  # [block, innovation, datum]: a
    gains: Table  # [block, innovation, datum]: u
    variances: Table  # [block, innovation]: v

    def sums(self, step: Scalar) -> Table:
        return self.kriging.sums(step)

    def open(self, block: Scalar, kept: Table) -> _Block:
        means = self.gains[block] @ kept
        return _Block(kept, means, self.gains[block] @ self.effects[block].T, jnp.zeros_like(means))

    def log_odds(self, step: Scalar, work: _Block, summed: Table) -> Table:
        z = self.kriging.innovations(step, summed)
        first, total = step % BLOCK * len(z), 0.0
        for number, own in enumerate(z):
            place = first + number
            shifts, variance = work.shifts[place], self.variances[step // BLOCK, place]
            mean = work.means[place] - sum(x * y for x, y in zip(shifts, work.drawn, strict=True))
            if len(own) > 2:
                mean = computed_once(mean)
            mean -= sum(shifts[first + earlier] * z[earlier] for earlier in range(number))
            total += (own**2 - (own - mean) ** 2 / variance - jnp.log(variance)) / 2
        return total

    def update(self, step: Scalar, work: _Block, summed: Table, code: Table) -> _Block:
        z = self.kriging.drawn(step, summed, code)
        drawn = lax.dynamic_update_slice_in_dim(work.drawn, z, step % BLOCK * len(z), 0)
        return work._replace(drawn=drawn)

    def close(self, block: Scalar, work: _Block) -> Table:
        return work.residuals - self.effects[block].T @ work.drawn


class Prediction(NamedTuple):
    """The Gaussian's view of the data before any cell is drawn."""

    precision: np.ndarray  # S₀⁻¹
    log_determinant: float  # of C⁻¹ S₀


def dense_guide(data: Observations, kriging: Kriging, path: Path) -> tuple[DenseGuide, Prediction]:
    steps, count, factors = len(path.cells), len(data.residual), len(data.factors)
    if count > MOST_DATA:
        raise InputError(
            f"particles can look ahead to at most {MOST_DATA:,} data that see many cells, and the "
            f"model has {count:,}; thin the survey, or average neighbouring rays"
        )
    need = 12 * steps * factors * count
    checks.fits_memory(f"{count:,} data on {steps:,} cells", need, "use larger cells or fewer data")
    effects = _aligned_zeros(-(-steps // BLOCK) * BLOCK, factors, count)
    responses = _responses(data.matrix, kriging, path)
    np.multiply(responses[:, None], data.loadings.T.astype(np.float32), out=effects[:steps])
    del responses
    blocks = (np.diag(x) if x.ndim == 1 else np.linalg.inv(x) for x in data.correlations)
    with one_blas_thread() if count < _DATA_FOR_THREADS else contextlib.nullcontext():
        gains, variances, precision = _gains(effects.reshape(-1, count), linalg.block_diag(*blocks))
    shape = -1, BLOCK * factors, count
    tables = effects.reshape(shape), gains.reshape(shape), variances.reshape(shape[:2])
    return DenseGuide(data.residual, kriging, *tables), Prediction(
        precision, -np.log(variances).sum()
    )


def _responses(matrix: sparse.csr_array, kriging: Kriging, path: Path) -> np.ndarray:
    """`[step, datum]`: what a unit of innovation adds to `matrix @ factor`.

    A cell's value reaches the data directly, and through every later cell that is kriged from it.
    """
    later = kriging.matrix(path).astype(np.float32).T.tocsr()
    totals = matrix.T.astype(np.float32).toarray(order="C")

    def from_later(rows: slice) -> np.ndarray:
        return later[rows] @ totals

    threads = cores() if len(totals.T) >= _DATA_FOR_THREADS else 1
    with ThreadPoolExecutor(threads) as pool, one_blas_thread():
        for start in reversed(range(0, len(totals), _STEPS_AT_ONCE)):
            some = slice(start, min(start + _STEPS_AT_ONCE, len(totals)))
            direct, totals[some] = totals[some].copy(), 0
            ends = np.linspace(some.start, some.stop, threads + 1).astype(int)
            direct += np.vstack(list(pool.map(from_later, map(slice, ends, ends[1:]))))
            totals[some] = linalg.solve_triangular(
                -later[some, some].toarray(), direct, unit_diagonal=True, check_finite=False
            )
    totals *= kriging.deviations[kriging.configuration, None].astype(np.float32)
    return totals


def _aligned_zeros(*shape: int) -> np.ndarray:
    """They start on a multiple of 64 bytes, so that JAX uses them without a copy."""
    room = np.zeros(math.prod(shape) + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][: math.prod(shape)].reshape(shape)


def _gains(effects: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """u and v for each innovation, and S₀⁻¹.

    Going backwards each innovation only adds variance, which is stable. For a batch A of them, the
    Cholesky factor R of I + A S⁻¹ Aᵀ gives W = R⁻¹ A S⁻¹, and S⁻¹ falls by Wᵀ W.
    """
    gains, variances = _aligned_zeros(*effects.shape), np.empty(len(effects))
    size = min(_GAINS_AT_ONCE, max(len(precision) // 2, 32))
    room = _MOST_VARIANCE / np.abs(precision).sum(axis=1).max()
    for start in range(0, len(effects), size):
        some = slice(start, start + size)
        room -= np.vdot(effects[::-1][some], effects[::-1][some])
        batch = effects[::-1][some].astype(np.float32 if room > 0 else float)
        precision = precision.astype(batch.dtype, copy=False)
        weighted = batch @ precision
        root = np.linalg.cholesky(np.eye(len(batch), dtype=batch.dtype) + weighted @ batch.T)
        whitened = linalg.solve_triangular(root, weighted, lower=True, check_finite=False)
        precision -= whitened.T @ whitened
        gains[::-1][some], variances[::-1][some] = (
            whitened / np.diag(root)[:, None],
            np.diag(root) ** -2,
        )
    return gains, variances, precision.astype(float)
