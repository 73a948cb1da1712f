import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpsdsl as mps
from mpsdsl.core.grids.grid import cell_coordinates
from mpsdsl.likelihoods.tomography.straight_rays import ray_fractions


def shares(grid, source, receiver):
    ends = (cell_coordinates(grid, [point]) for point in (source, receiver))
    return ray_fractions(*ends, grid.shape).toarray().reshape(grid.shape)


@given(st.sampled_from([2, 3]), st.integers(0, 10**6))
def test_shares_equal_the_ray_clipped_to_each_cell(ndim, seed):
    grid = mps.Grid(nx=5, ny=4, nz=3 if ndim == 3 else None, dx=2, dy=0.5, dz=3, x0=-4, y0=7)
    corner, size = np.array([-4, 7, 0])[:ndim], np.array([2, 0.5, 3])[:ndim]
    a, b = corner + np.random.default_rng(seed).random((2, ndim)) * size * grid.shape[::-1]
    expected = np.zeros(grid.shape)
    for index in np.ndindex(grid.shape):
        low = corner + size * index[::-1]
        enter, leave = np.sort([(low - a) / (b - a), (low + size - a) / (b - a)], axis=0)
        expected[index] = max(0, min(1, leave.min()) - max(0, enter.max()))
    np.testing.assert_allclose(shares(grid, a, b), expected, atol=1e-9)


@pytest.mark.parametrize(("y", "row"), [(0.0, 0), (0.3, 3), (0.5, 4)])
def test_a_ray_along_an_edge_counts_once(y, row):
    grid = mps.Grid(nx=4, ny=5, dy=0.1, x0=575000.5, y0=6225000.25)
    expected = np.zeros(grid.shape)
    expected[row] = 0.25
    found = shares(grid, (grid.x0 + 4, grid.y0 + y), (grid.x0, grid.y0 + y))
    np.testing.assert_allclose(found, expected)


def test_a_ray_through_corners_touches_only_the_diagonal():
    found = shares(mps.Grid(nx=7, ny=7, dx=0.1, dy=0.3), (0, 0), (0.7, 2.1))
    assert np.array_equal(found > 0, np.eye(7))
