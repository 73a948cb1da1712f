"""Left-out predictions against enumeration, and the scores against their definitions."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from sklearn.model_selection import KFold

import mpsdsl as mps
from mpsdsl.cli import main
from mpsdsl.core.grids.point_set import PointSet
from mpsdsl.core.model.tracker import Domain
from mpsdsl.questions.validation import cross_validate as module
from mpsdsl.questions.validation.folds import folds_of
from mpsdsl.questions.validation.scoring import Entries
from mpsdsl.questions.validation.wells import indicator_kriging
from tests.catalogue import mesh
from tests.inference.smc.enumeration import (
    FLAT,
    GRID,
    IMAGES,
    RECEIVERS,
    SOURCES,
    TIMES,
    log_prior,
    straight_times,
)

CELLS, LABELS = np.array([0, 4, 8, 2, 6]), np.array([1, 1, 0, 0, 1])
WELLS = mps.HardData(np.c_[CELLS % 3, CELLS // 3] + 0.5, LABELS)
RUNS = 128


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*smooth map")
def test_wells_match_enumeration_with_a_further_term_kept(tmp_path):
    soft, cv = 0.2 + 0.6 * np.eye(3)[::-1], [([0, 1, 2], [4]), ([2, 3, 4], [1, 0])]
    data = WELLS + mps.SoftData({1: soft})
    result = mps.cross_validate(mesh(), GRID, data, cv, seed=0, groups=range(5), chains=RUNS)
    exact = np.full(5, np.nan)
    for fitted, left_out in cv:
        logs = log_prior() + np.log(np.where(IMAGES, soft, 1 - soft)).sum(axis=(1, 2))
        logs[np.any(FLAT[:, CELLS[fitted]] != LABELS[fitted], axis=1)] = -np.inf
        exact[left_out] = special.softmax(logs) @ FLAT[:, CELLS[left_out]]
    found = result.probability(1)
    np.testing.assert_allclose(found, exact, atol=4 * 0.5 / RUNS**0.5)
    squares = (found - LABELS)[[0, 1, 4]] ** 2
    assert result.scores["posterior"][:2] == pytest.approx((squares.mean(), stats.sem(squares)))
    shares = (np.array([1 / 3, 1 / 3, 2 / 3]) - 1) ** 2
    paired = shares - squares
    assert result.scores["shares"][2:] == pytest.approx((paired.mean(), stats.sem(paired)))
    mps.save(tmp_path / "a.mps", result)
    assert repr(mps.load(tmp_path / "a.mps")) == repr(result)


@pytest.mark.slow
def test_rays_match_enumeration():
    rays = mps.Tomography(SOURCES, RECEIVERS, TIMES, velocity={0: 1, 1: 2}, sigma=0.3)
    result = mps.cross_validate(mesh(), GRID, rays, KFold(2), seed=0, chains=RUNS)
    for fitted, left_out in KFold(2).split(TIMES):
        times = straight_times(2)
        logs = stats.norm.logpdf(TIMES, times, 0.3)[:, fitted].sum(axis=1)
        weights = special.softmax(log_prior() + logs)
        mean = weights @ times[:, left_out]
        variance = weights @ (times[:, left_out] - mean) ** 2
        assert np.all(np.abs(result.predicted[left_out] - mean) < 4 * np.sqrt(variance / RUNS))
        np.testing.assert_allclose(
            result.spread[left_out] ** 2, variance + 0.09, rtol=4 * np.sqrt(2 / RUNS)
        )
    rms = np.sqrt(np.mean((result.predicted - TIMES) ** 2))
    assert result.scores["posterior"].value == pytest.approx(rms)
    assert len(mps.plot.cross_validation(result).axes) == 3
    with pytest.raises(mps.InputError, match="for wells"):
        result.probability(1)


@pytest.fixture
def known_truth(monkeypatch):
    """Every inversion returns the given image, so that only the scoring is tested."""

    def install(values, categories=(0, 1), stop=None, error=KeyboardInterrupt):
        def sampled(model, options):
            grid, seed = model.grid, options["seed"]
            calls.append(model.likelihood._parts()[0].term)
            if len(calls) == stop:
                raise error
            zeros = np.zeros((1, 1))
            return mps.Posterior(
                values[None, None], grid, categories, seed, kind="exact", energies={"a": zeros},
                proportions={}, fits={}, acceptance={}, r_hat={}, ess={}, advice=(),
                interrupted=False, _counts=np.equal.outer(categories, values),
            )  # fmt: skip

        calls = []
        monkeypatch.setattr(module, "sampled", sampled)
        monkeypatch.setattr(module, "fitted", lambda model, _: model)
        return calls

    return install


@pytest.mark.parametrize("noise", ["gaussian", "student-t"])
@pytest.mark.parametrize("understated", [1, 2])
def test_intervals_cover_as_their_noise_says(known_truth, noise, understated):
    law, truth = stats.norm if noise == "gaussian" else stats.t(4), np.tri(40)
    known_truth(truth)
    observed, active = truth + law.rvs(size=truth.shape, random_state=0), np.eye(40) == 0
    data = mps.NoisyImage(observed, sigma=1 / understated, noise=noise)
    result = mps.cross_validate(truth, mps.Grid(nx=40, ny=40), data, seed=0, active=active)
    exact = 2 * law.cdf(law.ppf(0.95) / understated) - 1
    assert result.coverage.found == pytest.approx(exact, abs=4 * result.coverage.error)
    assert understated == 1 or "too narrow" in result.advice[0]
    np.testing.assert_allclose(result.predicted, np.where(active, truth, np.nan).ravel())


def test_intervals_allow_for_delays_that_rays_share(known_truth):
    known_truth(np.zeros((30, 5)))
    rng, (i, j) = np.random.default_rng(0), np.indices((30, 30)).reshape(2, -1)[:, ::7]
    ends = np.c_[0 * i, i + 0.5], np.c_[0 * j + 5, j + 0.5]
    delays = rng.normal(size=(2, 30))
    times = 9 + np.hypot(5, i - j) + delays[0, i] + delays[1, j] + rng.normal(0, 0.1, len(i))
    rays = mps.Tomography(*ends, times, velocity={0: 1, 1: 2}, sigma=0.1, delays=1.0, time_zero=9)
    result = mps.cross_validate(np.eye(9), mps.Grid(nx=5, ny=30), rays, seed=0)
    assert result.coverage.found == pytest.approx(0.9, abs=4 * result.coverage.error)
    assert np.median(result.spread) < 0.3  # the delays alone would give 1.4


@pytest.mark.parametrize(
    "term",
    [
        mps.Forward(lambda v: jnp.sum(v, axis=0), [1, 1, 1], sigma=1),
        mps.Linear(np.eye(9)[::4], [1, 1, 1], sigma=1),
        mps.SoftData({1: np.eye(3)}),
        mps.LowResolution(np.eye(3), factor=1, sigma=0.1),
    ],
    ids=repr,
)
def test_every_term_is_predicted_exactly_from_the_truth(known_truth, term):
    known_truth(np.eye(3))
    result = mps.cross_validate(np.eye(9), GRID, term, seed=0)
    np.testing.assert_allclose(result.predicted, result.observed)
    assert result.scores["posterior"].value == 0 and "RMS" in repr(result)


def test_intervals_of_drawdowns_are_relative(known_truth):
    known_truth(truth := np.tri(12))
    rng, grid = np.random.default_rng(0), mps.Grid(nx=12, ny=12)
    ends, options = rng.uniform(2, 10, (2, 300, 2)), {"rates": 1, "conductivity": {0: 0.1, 1: 0.3}}
    clean = mps.Drawdowns(*ends, np.ones(300), error=0.1, **options)
    clean = clean._predictor(Domain(grid, (0, 1)))(truth.astype(np.uint8), {})
    data = mps.Drawdowns(*ends, clean * rng.lognormal(0, 0.1, 300), error=0.1, **options)
    result = mps.cross_validate(truth, grid, data, 2, seed=0)
    assert result.coverage.found == pytest.approx(0.9, abs=4 * result.coverage.error)
    np.testing.assert_allclose(result.spread, 0.1 * clean, rtol=0.01)


def test_logs_in_3d_are_left_out_whole_and_count_by_length(known_truth):
    truth = np.broadcast_to(np.array([0, 0, 1, 2])[:, None, None], (4, 3, 3))
    calls = known_truth(truth, (0, 1, 2))
    ends = np.array([[(x, 0.5, a), (x, 0.5, b)] for x in (0.5, 2.5) for a, b in ((0, 3), (3, 4))])
    logs = PointSet(ends.mean(1), np.array([0, 2, 0, 2]), ("f",), ends, np.array(list("aabb")))
    result = mps.cross_validate(truth, mps.Grid(nx=3, ny=3, nz=4), mps.HardData(logs), seed=0)
    assert sorted(x.points[:, 0].tolist() for x in calls) == [[0.5, 0.5], [2.5, 2.5]]
    np.testing.assert_allclose(result.probability(0), [2 / 3, 0, 2 / 3, 0])
    assert result.scores["posterior"].value == result.wrong.found == pytest.approx(1 / 4)
    assert result.scores["nearest well"].value == 0


def test_a_sure_and_wrong_model_is_called_so(known_truth):
    truth = np.tri(12)
    known_truth(1 - truth)
    y, x = np.indices(truth.shape).reshape(2, -1)[:, ::5]
    points, labels = np.r_[np.c_[x, y] + 0.5, [(99, 0), (1.5, 0.5)]], [*truth[y, x], 1, {0, 1}]
    wells = mps.HardData(points, labels, outside="drop")
    result = mps.cross_validate(truth, mps.Grid(nx=12, ny=12), wells, seed=0)
    assert "predicts better and the probabilities are too sure" in result.advice[0]
    np.testing.assert_array_equal(result.probability(1)[-2:], [np.nan, 1])


def test_ctrl_c_returns_the_finished_folds(known_truth):
    known_truth(np.eye(3), stop=2)
    result = mps.cross_validate(np.eye(9), GRID, WELLS, seed=0)
    assert result.interrupted and "Ctrl-C" in repr(result)
    assert np.flatnonzero(~np.isnan(result.predicted)).tolist() == result.folds[0].tolist()


@given(st.lists(st.integers(0, 8), min_size=12, max_size=40), st.integers(0, 99))
def test_folds_leave_out_every_group_whole_and_once(groups, seed):
    groups = np.unique([*groups, 9], return_inverse=True)[1]
    folds = folds_of(None, groups, np.random.default_rng(seed))
    assert sorted(np.concatenate([x.left_out for x in folds])) == list(range(len(groups)))
    assert not any(set(groups[x.fitted]) & set(groups[x.left_out]) for x in folds)


def test_errors_count_groups():
    values, rows = np.random.default_rng(0).random(7), np.arange(70)
    found = Entries(rows, rows // 10, np.ones(70)).mean(values.repeat(10))
    assert found == pytest.approx((values.mean(), stats.sem(values)))


def test_kriging_nears_the_exact_answer_for_a_markov_chain():
    rng = np.random.default_rng(0)
    chain = np.cumsum(rng.random(1200) < 0.04) % 2
    known, wanted = np.arange(0, 1200, 4), np.arange(2, 1190, 4)
    found = indicator_kriging(
        np.c_[known, 0 * known], np.eye(2)[chain[known]], np.c_[wanted, 0 * wanted]
    )
    step = np.linalg.matrix_power([[0.96, 0.04], [0.04, 0.96]], 2)
    exact = step[chain[wanted - 2]] * step[chain[wanted + 2]]
    assert np.abs(found - exact / exact.sum(axis=1, keepdims=True)).mean() < 0.03


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": 1}, "at least 2"),
        ({"cv": 4}, "the data have 3"),
        ({"cv": "five"}, "whole number"),
        ({"cv": []}, "empty"),
        ({"cv": [([0, 1], [1, 2])]}, "both fits and leaves out row 1"),
        ({"cv": [([0, 1], [7])]}, "from 0 to 4"),
        ({"cv": [([0, 1], [])]}, "at least one"),
        ({"cv": [0, 1, 0, 1, 0]}, "must be a pair"),
        ({"groups": [0, 1]}, "each of the 5 rows"),
        ({"executor": 3}, "executor must"),
        ({"checkpoint": "no/a"}, "folder"),
        ({"data": mps.Proportions({1: 0.3}) + WELLS}, "first in the sum"),
        ({"grid": mps.Grid(nx=2, ny=2)}, "outside"),
    ],
)
def test_mistakes_are_reported_before_the_fit(options, message, monkeypatch):
    monkeypatch.setattr(module, "fitted", None)
    with pytest.raises(mps.InputError, match=message):
        mps.cross_validate(**{"training": np.eye(9), "grid": GRID, "data": WELLS} | options)


def test_command(known_truth, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    known_truth(np.eye(3))
    mps.write_image("ti.gslib", np.eye(3))
    (tmp_path / "w.csv").write_text("x,y,facies\n0.5,0.5,1\n1.5,0.5,0\n2.5,2.5,1\n")
    command = "cross-validate ti.gslib --hard w.csv --cv 3 --leave-out wells --figure a.png"
    assert main(command.split()) == 0
    assert "indicator kriging" in capsys.readouterr().out
    assert mps.load("mpsdsl-cross-validate.mps").probability(1).tolist() == [1, 0, 1]


def test_an_exception_and_a_checkpoint_keep_the_finished_folds(known_truth, tmp_path):
    def run(**options):
        model = mps.Model(GRID, likelihood=WELLS)
        return mps.cross_validate(model, 3, checkpoint=tmp_path / "folds", **options)

    known_truth(np.zeros(GRID.shape), stop=3, error=OSError)
    with pytest.raises(OSError) as failure:
        run()
    assert len(failure.value.partial.folds) == 2 and failure.value.partial.interrupted
    calls = known_truth(np.ones(GRID.shape))
    resumed = run()
    assert len(calls) == 1 and resumed.seed == failure.value.partial.seed
    assert [set(resumed.probability(1)[rows]) for rows in resumed.folds] == [{0}, {0}, {1}]
    with pytest.raises(mps.InputError, match=r"another model or run.*the options"):
        run(chains=9)


def test_splitters_get_rows_labels_and_groups(known_truth):
    from sklearn.model_selection import StratifiedKFold

    class ByRiver:
        def split(self, X, y, groups):
            assert X.shape == (10, 2) and y.tolist() == labels
            yield np.flatnonzero(groups == "Rhine"), np.flatnonzero(groups == "Aare")

    known_truth(np.zeros((3, 10)))
    labels, rivers = [0] * 5 + [1] * 5, np.array(["Rhine", "Aare"] * 5)
    wells = mps.HardData(np.c_[np.arange(10) + 0.5, np.ones(10)], labels)
    model = mps.Model(mps.Grid(nx=10, ny=3), likelihood=wells)
    folds = mps.cross_validate(model, cv=StratifiedKFold(5)).folds
    assert [rows.tolist() for rows in folds] == [[i, i + 5] for i in range(5)]
    assert mps.cross_validate(model, ByRiver(), groups=rivers).folds[0].tolist() == [1, 3, 5, 7, 9]
    with pytest.raises(mps.InputError, match="cannot split these rows"):
        mps.cross_validate(model, StratifiedKFold(6))
