"""The dense guide's tables against dense linear algebra, on a path of several blocks."""

import numpy as np
import pytest
from scipy import sparse

import mpsdsl as mps
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.inference.smc.dense_guide import dense_guide
from mpsdsl.inference.smc.observations import Observations
from mpsdsl.inference.smc.surrogate import Surrogate
from tests.catalogue import mesh

GRID, FACTORS = mps.Grid(nx=30, ny=24), np.array([[-1.0, 1.0]])


# Weak data stay in 32 bits, fair ones change over on the way, and nearly exact ones never use them.
@pytest.mark.parametrize("data, loading", [(450, 0.01), (40, 0.7), (40, 300.0)])
def test_the_tables_equal_the_gaussian_s_own(data, loading):
    pilots = Surrogate.of(target_of(mps.Model(GRID, mesh())), 1, None).pilots
    path, rng = pilots.prior.path, np.random.default_rng(0)
    kriging = pilots.kriging(FACTORS, np.ones(pilots.prior.offsets.shape[:2], bool))
    matrix = 1.0 * (rng.random((data, GRID.size)) < 0.1)
    loadings, ones = np.full((data, 1), loading), np.ones(data)
    seen = Observations(FACTORS, sparse.csr_array(matrix), loadings, ones, [ones])
    guide, prediction = dense_guide(seen, kriging, path)

    spread = np.linalg.inv(np.eye(GRID.size) - kriging.matrix(path).toarray())
    effects = loading * matrix @ spread * kriging.deviations[kriging.configuration]
    assert np.allclose(guide.effects.reshape(-1, data), effects.T, atol=1e-5 * effects.max())
    whole = np.eye(data) + effects @ effects.T
    assert np.allclose(prediction.precision @ whole, np.eye(data), atol=1e-3)
    assert prediction.log_determinant == pytest.approx(np.linalg.slogdet(whole)[1], abs=1e-3)
    for step in (0, 300, 700):
        later = np.eye(data) + effects[:, step:] @ effects[:, step:].T
        gain = np.linalg.solve(later, effects[:, step])
        assert np.allclose(guide.gains.reshape(-1, data)[step], gain, atol=1e-3 * gain.max())
