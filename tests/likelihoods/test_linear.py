import numpy as np
import pytest
from scipy import sparse

import mpsdsl as mps
from mpsdsl.inference.smc.observations import is_local

GRID = mps.Grid(nx=5, ny=4)
RANDOM = np.random.default_rng(0)
MATRIX, DATA = RANDOM.normal(size=(35, 20)), RANDOM.normal(size=35)
VALUES = RANDOM.choice([1, 3], GRID.shape)


@pytest.mark.parametrize(
    "form", [np.array, sparse.csr_matrix, sparse.coo_array, lambda m: m.reshape(35, 4, 5)]
)
def test_every_form_of_matrix_gives_the_same_energy(form):
    term = mps.Linear(form(MATRIX), DATA, value={1: 0.5, 3: -2}, sigma=3)
    residuals = MATRIX @ np.where(VALUES == 1, 0.5, -2).ravel() - DATA
    assert mps.Model(GRID, likelihood=term).energy(VALUES) == pytest.approx(
        residuals @ residuals / 18
    )


def test_without_values_a_label_stands_for_itself():
    residuals = MATRIX @ VALUES.ravel() - DATA
    assert mps.Linear(MATRIX, DATA, sigma=1).energy(VALUES) == pytest.approx(
        residuals @ residuals / 2
    )


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (MATRIX[:-1], "one row for each of the 35 data"),
        (MATRIX[:, :-1], "one column for each of the 20 cells"),
        (MATRIX.reshape(35, 5, 4), r"shape is \(4, 5\)"),
        (sparse.csr_array(MATRIX * np.nan), "NaN"),
    ],
)
def test_bad_matrix(matrix, message):
    with pytest.raises(mps.InputError, match=message):
        mps.Model(GRID, likelihood=mps.Linear(matrix, DATA, sigma=1))


@pytest.mark.parametrize(("reach", "local"), [(3, True), (40, False)])
def test_many_data_that_see_scattered_cells_nearby_need_no_dense_guide(reach, local):
    grid, step = mps.Grid(nx=100, ny=100), sparse.eye_array(100 - reach, 100)
    shifted = sparse.eye_array(100 - reach, 100, k=reach)
    matrix = sparse.vstack([sparse.kron(step, step) + sparse.kron(shifted, shifted)] * 2)
    term = mps.Linear(matrix, np.ones(matrix.shape[0]), sigma=1)
    (data,) = mps.Model(grid, None, term)._terms[0].tracker.linear_data()
    assert is_local(data, grid.shape) == local
    assert data.covariance.shape == (matrix.shape[0],)
