import numpy as np
import pytest
from scipy import stats

import mpsdsl as mps


def test_maps_of_a_small_ensemble_with_an_inactive_cell():
    values = np.array([[[5, 5, 9, np.nan]], [[5, 7, 7, np.nan]], [[5, 9, 7, np.nan]]])
    ensemble = mps.Ensemble(values, mps.Grid(nx=4, ny=1), (5, 7, 9), seed=0)
    np.testing.assert_allclose(ensemble.probability(7), [[0, 1 / 3, 2 / 3, np.nan]])
    np.testing.assert_array_equal(ensemble.mode, [[5, 5, 7, np.nan]])
    np.testing.assert_allclose(ensemble.entropy, [[0, np.log(3), stats.entropy([2, 1]), np.nan]])
    np.testing.assert_array_equal([image.values for image in ensemble], values)
    with pytest.raises(mps.InputError, match="label 6"):
        ensemble.probability(6)
