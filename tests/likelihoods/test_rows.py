import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mpsdsl as mps
from mpsdsl.core.grids.point_set import PointSet
from mpsdsl.core.model.tracker import Domain
from mpsdsl.likelihoods.data_term import Rows
from tests.catalogue import TERMS, tomography
from tests.reference import blobs

GRID, LABELS = mps.Grid(nx=9, ny=7), (0, 1, 2)
DOMAIN, IMAGE = Domain(GRID, LABELS), blobs(GRID.shape, LABELS, seed=1)
CODES = np.asarray(IMAGE, np.uint8)
PRIORS = ("mdmc", "sequential", "mesh", "chi-square", "class", "histogram")  # slow to make
MADE = {name: make(GRID, LABELS) for name, make in TERMS.items() if not name.startswith(PRIORS)}
DATA = {name: term for name, term in MADE.items() if isinstance(term, Rows)}
DATA["soft map"] = mps.SoftData({1: np.where(np.eye(7, 9), np.nan, np.linspace(0.1, 0.9, 9))})


@pytest.mark.parametrize("name", DATA)
@settings(max_examples=3, derandomize=True, deadline=None)
@given(st.integers(0, 1000))
def test_some_rows_observe_and_predict_what_they_do_in_the_whole(name, seed):
    term = DATA[name]
    count = len(term._groups())
    mask = np.random.default_rng(seed).permutation(count) < count // 2
    some = term[mask]
    assert type(some) is type(term)
    np.testing.assert_array_equal(some._observed(DOMAIN), term._observed(DOMAIN)[mask])
    np.testing.assert_allclose(
        some._predictor(DOMAIN)(CODES, {}), term._predictor(DOMAIN)(CODES, {})[mask]
    )


@pytest.mark.parametrize("name", ["tomography", "noisy image", "low resolution", "soft map"])
def test_the_energies_of_independent_rows_add_up(name):
    term = DATA[name]
    assert term[::2].energy(IMAGE) + term[1::2].energy(IMAGE) == pytest.approx(term.energy(IMAGE))


def test_correlated_rows_keep_their_block_of_the_covariance():
    covariance, rows = np.eye(3) + 0.5 * np.array([[0, 1, 0.4], [1, 0, 1], [0.4, 1, 0]]), [2, 0]
    term = mps.Linear(np.eye(3, 63), [5, 6, 7], covariance=covariance)
    left = (np.array([5, 6, 7]) - CODES.ravel()[:3])[rows]
    expected = left @ np.linalg.solve(covariance[np.ix_(rows, rows)], left) / 2
    assert term[rows].energy(IMAGE) == pytest.approx(expected)


def test_a_well_and_both_directions_of_a_ray_are_groups():
    points = np.array([[1.5, 1], [2.5, 2], [4.5, 1], [4.5, 2]])
    logs = PointSet(points, np.array([0, 1, 1, 0]), ("facies",), wells=np.array(list("aabb")))
    assert mps.HardData(logs)._groups().tolist() == [0, 0, 1, 1]
    assert mps.HardData(points, 1)._groups().tolist() == [0, 1, 2, 2]
    a, b, c = points[:3]
    rays = mps.Tomography([a, b, a], [b, a, c], [1, 1, 3], velocity={0: 1}, sigma=1)
    assert rays._groups().tolist() == [0, 0, 1]


def test_predictions_follow_the_unknowns_and_skip_inactive_cells():
    term = mps.NoisyImage(np.ones((7, 9)), value={0: 0, 1: stats.norm(1, 1), 2: 5}, sigma=1)
    active = ~np.eye(7, 9, dtype=bool)
    found = term._predictor(Domain(GRID, LABELS, active=active))(CODES, {"value[1]": 2.0})
    np.testing.assert_allclose(found, np.where(active, np.array([0, 2, 5])[CODES], np.nan).ravel())
    wells = mps.HardData([[0.5, 0.5], [1.5, 0.5], [20, 0]], 1, outside="drop")
    found = wells._predictor(Domain(GRID, LABELS, active=active))(CODES, {})
    np.testing.assert_array_equal(found, [np.nan, CODES[0, 1], np.nan])


def test_a_delay_is_carried_from_the_fitted_rows_to_the_others():
    ends = np.c_[np.full(6, 9), np.arange(6) + 0.5]
    times = np.linalg.norm(ends, axis=1) + 1
    rays = mps.Tomography(0 * ends, ends, times, velocity={0: 1}, sigma=0.01, delays=1.0)
    found = rays._predictor(Domain(GRID, (0,)), np.arange(5))(0 * CODES, {})
    # The source's delay and five receivers' share the lateness of 1.
    assert times[5] - found[5] == pytest.approx(1 / 6, abs=1e-3)


@pytest.mark.parametrize("rows", [[], [12], [True], [1, 1], "a", 0.5, [[0, 1]]])
def test_bad_rows_are_refused(rows):
    with pytest.raises(mps.InputError, match="rows"):
        tomography(GRID, LABELS, sigma=1)[rows]
