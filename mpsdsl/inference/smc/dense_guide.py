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

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve_triangular

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.loops.primitives import Scalar, Table
from mpsdsl.priors.mesh.path import MeshPath
from mpsdsl.running.local import cores, one_blas_thread

from .kriging import Kriging
from .observations import Observations

# The residuals are updated once for this many steps, as one matrix product.
BLOCK = 8
# The gains are computed for this many innovations at once, and the effects for this many data.
_GAINS_AT_ONCE, _DATA_AT_ONCE = 256, 128
MOST_DATA = 5000
# Each thread that computes effects holds a copy of the kriging weights.
_MOST_THREADS = 4


class DenseGuide(NamedTuple):
    """An innovation's place in its block counts the steps, and within a step the factors."""

    factors: Table
    kriging: Kriging
    effects: Table  # [block, innovation, datum]: a
    gains: Table  # [block, innovation, datum]: u
    variances: Table  # [block, innovation]: v

    def open_block(self, block: Scalar, residuals: Table) -> tuple[Table, Table]:
        """Each innovation's mean at the start of the block, and how the earlier ones shift it."""
        return self.gains[block] @ residuals, self.gains[block] @ self.effects[block].T

    def log_odds(self, step: Scalar, opened: tuple[Table, Table], drawn: Table, z: Table) -> Table:
        """`[code, particle]`, for innovations `z[factor, code, particle]`.

        `drawn[innovation, particle]` holds those of the block so far, and zero for the rest.
        """
        first, total = step % BLOCK * len(z), 0.0
        for number, own in enumerate(z):
            shifts, variance = (
                opened[1][first + number],
                self.variances[step // BLOCK, first + number],
            )
            mean = opened[0][first + number] - sum(
                x * row for x, row in zip(shifts, drawn, strict=True)
            )
            mean -= sum(shifts[first + earlier] * z[earlier] for earlier in range(number))
            total += (own**2 - (own - mean) ** 2 / variance - jnp.log(variance)) / 2
        return total

    def close_block(self, block: Scalar, residuals: Table, drawn: Table) -> Table:
        return residuals - self.effects[block].T @ drawn


class Prediction(NamedTuple):
    """The Gaussian's view of the data before any cell is drawn."""

    precision: np.ndarray  # S₀⁻¹
    log_determinant: float  # of C⁻¹ S₀


def dense_guide(
    data: Observations, kriging: Kriging, path: MeshPath
) -> tuple[DenseGuide, Prediction]:
    steps, count, factors = len(path.cells), len(data.residual), len(data.factors)
    if count > MOST_DATA:
        raise InputError(
            f"particles can look ahead to at most {MOST_DATA:,} data that see many cells, and the "
            f"model has {count:,}; thin the survey, or average neighbouring rays"
        )
    need = 12 * steps * factors * count
    checks.fits_memory(f"{count:,} data on {steps:,} cells", need, "use larger cells or fewer data")
    effects = np.zeros((-(-steps // BLOCK) * BLOCK, factors, count), np.float32)
    # A cell's value reaches the data directly, and through every later cell that is kriged from it.
    upper = (sparse.eye_array(steps) - kriging.matrix(path)).T.tocsr().astype(np.float32)
    deviations = kriging.deviations[kriging.configuration, None].astype(np.float32)

    def solve(start: int) -> None:
        some = slice(start, start + _DATA_AT_ONCE)
        direct = data.matrix[some].T.toarray().astype(np.float32)
        total = spsolve_triangular(upper, direct, lower=False, unit_diagonal=True) * deviations
        effects[:steps, :, some] = total[:, None] * data.loadings[some].T

    with ThreadPoolExecutor(min(cores(), _MOST_THREADS)) as pool:
        list(pool.map(solve, range(0, count, _DATA_AT_ONCE)))
    blocks = (np.diag(x) if x.ndim == 1 else np.linalg.inv(x) for x in data.correlations)
    with one_blas_thread():
        gains, variances, precision = _gains(effects.reshape(-1, count), linalg.block_diag(*blocks))
    shape = -1, BLOCK * factors, count
    tables = effects.reshape(shape), gains.reshape(shape), variances.reshape(shape[:2])
    return DenseGuide(data.factors, kriging, *tables), Prediction(
        precision, -np.log(variances).sum()
    )


def _gains(effects: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """u and v for each innovation, and S₀⁻¹.

    Going backwards each innovation only adds variance, which is stable. For a batch A of them, the
    Cholesky factor R of I + A S⁻¹ Aᵀ gives W = R⁻¹ A S⁻¹, and S⁻¹ falls by Wᵀ W.
    """
    gains, variances = np.empty_like(effects), np.empty(len(effects))
    size = min(_GAINS_AT_ONCE, max(len(precision) // 2, 32))
    for start in range(0, len(effects), size):
        some = slice(start, start + size)
        batch = effects[::-1][some].astype(float)
        weighted = batch @ precision
        root = np.linalg.cholesky(np.eye(len(batch)) + weighted @ batch.T)
        whitened = linalg.solve_triangular(root, weighted, lower=True, check_finite=False)
        precision -= whitened.T @ whitened
        gains[::-1][some], variances[::-1][some] = (
            whitened / np.diag(root)[:, None],
            np.diag(root) ** -2,
        )
    return gains, variances, precision
