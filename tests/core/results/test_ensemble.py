import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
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


def ensemble_of(values, **grid):
    sizes = dict(zip(("nx", "ny", "nz"), values.shape[:0:-1], strict=False))
    names = {0: "clay", 1: "sand", 2: "gravel"}
    return mps.Ensemble(values, mps.Grid(**sizes, **grid), (0, 1, 2), seed=0, names=names)


def flood(passable, start):
    """The cells reached from `start`, by steps across faces."""
    reached, frontier = set(), [start]
    while frontier:
        cell = frontier.pop()
        inside = all(0 <= i < n for i, n in zip(cell, passable.shape, strict=True))
        if inside and passable[cell] and cell not in reached:
            reached.add(cell)
            steps = np.eye(len(cell), dtype=int)
            frontier += [tuple(cell + step) for step in (*steps, *-steps)]
    return reached


@given(st.lists(st.integers(2, 4), min_size=2, max_size=3), st.integers(0, 999))
def test_answers_agree_with_a_count_and_a_flood_fill(shape, seed):
    values = np.random.default_rng(seed).integers(3, size=(6, *shape)).astype(float)
    values[:, 0, 1] = np.nan
    ensemble = ensemble_of(values, dx=2, dy=3, dz=5, x0=100)
    sizes, corner = np.array([2, 3, 5])[: len(shape)], np.array([100, 0, 0])[: len(shape)]
    first, last = (0,) * len(shape), tuple(np.subtract(shape, 1))
    a, b = (corner + sizes * (np.array(cell[::-1]) + 0.5) for cell in (first, last))

    sand = [sum(cell == 1 for cell in x.flat) * sizes.prod() for x in values]
    np.testing.assert_allclose(ensemble.volume("sand"), sand)
    np.testing.assert_allclose(ensemble.apply(lambda x: np.sum(x == 1)) * sizes.prod(), sand)
    shares = ensemble.apply(lambda x: mps.stats.two_point(x, "sand", lags=0)[0])
    np.testing.assert_allclose(shares * np.sum(values[0] >= 0) * sizes.prod(), sand)
    joined = [last in flood(x > 0, first) for x in values]
    answer = ensemble.connected(a, b, ["sand", 2])
    assert answer.draws.tolist() == joined and answer == np.mean(joined)
    at_ends = [np.mean(values[:, *cell] == 1) for cell in (first, last)]
    np.testing.assert_allclose(ensemble.probability("sand", at=[a, b]), at_ends)
    assert ensemble.connected(a, a, "sand") == at_ends[0]
    np.testing.assert_allclose(ensemble.fields({"clay": 1, 1: 10, "Gravel": 100}), 10**values)


def test_places_may_be_maps():
    ensemble = ensemble_of(np.array([[[1, 1, 0], [0, 1, 1]], [[1, 0, 1], [0, 1, 1]]]))
    x = np.indices((2, 3))[1]
    answer = pickle.loads(pickle.dumps(ensemble.connected(x == 0, x == 2, "sand")))
    assert answer.draws.tolist() == [True, False] and repr(answer) == "0.500 ± 0.500"
    assert ensemble.volume(1, within=x == 2).tolist() == [1, 2]


def test_errors_count_runs_and_not_their_draws():
    runs = np.random.default_rng(0).integers(2, size=(20, 3, 3))
    single = ensemble_of(runs)
    repeated = dataclasses.replace(single, values=np.repeat(runs[:, None], 8, axis=1))
    assert repeated.error(repeated.volume(1)) == pytest.approx(stats.sem(single.volume(1)))
    ends = (0.5, 0.5), (1.5, 0.5)
    assert repeated.connected(*ends, 1).error == pytest.approx(single.connected(*ends, 1).error)
    assert single.connected(*ends, "gravel").error > 0
    assert np.isnan(ensemble_of(runs[:1]).connected(*ends, 1).error)


def test_volume_refuses_pinned_shares():
    pinned = dataclasses.replace(ensemble_of(np.ones((2, 2, 2))), settings={"pinned shares": True})
    with pytest.raises(mps.InputError, match=r"too little.*invert.*Proportions"):
        pinned.volume(1)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda x: x.volume("silt"), "not among the facies"),
        (lambda x: x.volume([]), "empty"),
        (lambda x: x.volume(1, within=np.ones((3, 1))), "within has shape"),
        (lambda x: x.probability(1, at=[(9, 0)]), "outside the grid"),
        (lambda x: x.connected((0, 0), (1, 0, 7), 1), "dimensions must agree"),
        (lambda x: x.connected((0, 0), (2.5, 0), 1), "b lies in inactive"),
        (lambda x: x.fields({0: 1, 1: 2}), "each of the facies"),
        (lambda x: x.fields({0: 1, 1: 2, 2: 3, "sand": 4}), "one value for each"),
        (lambda x: x.apply(3), "must be a function"),
        (lambda x: x.apply(lambda image: None), "must return"),
        (lambda x: x.error([1, 2, 3]), "each of the 2 draws"),
    ],
)
def test_bad_question_is_refused(ask, message):
    with pytest.raises(mps.InputError, match=message):
        ask(ensemble_of(np.array([[[0, 1, np.nan]]] * 2)))
