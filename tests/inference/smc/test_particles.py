"""Sequential Monte Carlo against enumeration, for each kind of data."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import mpsdsl as mps
from tests.catalogue import mesh
from tests.inference.smc.enumeration import (
    FLAT,
    GRID,
    IMAGES,
    RECEIVERS,
    SOURCES,
    TIMES,
    assert_posterior,
    straight_times,
)
from tests.reference import scan_of

RNG = np.random.default_rng(0)
NOISY, MATRIX, CORRELATED = RNG.random((3, 3)), RNG.normal(size=(4, 9)), 0.1 * np.eye(6) + 0.05


def normal(observed, predicted, sigma):
    return stats.norm.logpdf(observed, predicted, sigma).reshape(len(IMAGES), -1).sum(axis=1)


def rays(**noise):
    return mps.Tomography(SOURCES, RECEIVERS, TIMES, velocity={0: 1, 1: 2}, **noise)


# Each term, with its log likelihood for every image.
DATA = {
    "rays": (rays(sigma=0.3), normal(TIMES, straight_times(2), 0.3)),
    "correlated rays": (
        rays(covariance=CORRELATED),
        stats.multivariate_normal(TIMES, CORRELATED).logpdf(straight_times(2)),
    ),
    "linear": (
        mps.Linear(MATRIX, [1, 0, -1, 2], value={0: -1, 1: 0.5}, sigma=1.5),
        normal([1, 0, -1, 2], (1.5 * FLAT - 1) @ MATRIX.T, 1.5),
    ),
    "scan": (
        mps.LowResolution([[0.3]], factor=3, sigma=0.1),
        normal(0.3, IMAGES.mean(axis=(1, 2)), 0.1),
    ),
    "noisy": (mps.NoisyImage(NOISY, sigma=0.5), normal(NOISY, IMAGES, 0.5)),
    "hard": (
        mps.HardData([(1.5, 1.5), (2.5, 0.5)], [1, 0]),
        np.where((IMAGES[:, 1, 1] == 1) & (IMAGES[:, 0, 2] == 0), 0, -np.inf),
    ),
    "soft": (
        mps.SoftData([(0.5, 2.5)], {1: [0.9]}),
        np.log(np.where(IMAGES[:, 2, 0], 0.9, 0.1)),
    ),
    "forward": (
        mps.Forward(lambda v: jnp.sum(v, axis=0) ** 2.0, [1, 4, 8], sigma=2),
        normal([1, 4, 8], IMAGES.sum(axis=1) ** 2, 2),
    ),
    "energy": (
        mps.Energy(lambda v: 0.7 * jnp.sum(v[1:] == v[:-1]) + v[0, 0]),
        -0.7 * np.sum(IMAGES[:, 1:] == IMAGES[:, :-1], axis=(1, 2)) - IMAGES[:, 0, 0],
    ),
}
SUM = "rays+scan+noisy+hard+soft"


def model_of(names):
    return mps.Model(GRID, mesh(), sum(DATA[name][0] for name in names.split("+")))


@pytest.mark.parametrize("names", [SUM, *(pytest.param(x, marks=pytest.mark.slow) for x in DATA)])
def test_marginals_and_evidence_equal_enumeration(names):
    posterior = mps.sample(model_of(names), seed=0)
    assert posterior.kind == "sequential Monte Carlo"
    assert_posterior(posterior, sum(DATA[name][1] for name in names.split("+")))


@pytest.mark.slow
def test_markov_chains_give_the_same_posterior():
    posterior = mps.sample(model_of("rays"), seed=0, chains=24, draws=60, warmup=20)
    assert posterior.kind == "exact"
    assert_posterior(posterior, DATA["rays"][1])


@pytest.mark.slow
def test_a_scan_of_many_small_blocks_is_fitted_to_its_noise():
    grid = mps.Grid(nx=40, ny=40)
    truth = mesh().draw(grid, seed=1).values[0]
    scan = scan_of(truth, 2) + np.random.default_rng(0).normal(0, 0.15, (20, 20))
    posterior = mps.invert(mesh(), grid, mps.LowResolution(scan, factor=2, sigma=0.15), seed=0)
    assert posterior.fits["LowResolution"].misfit == pytest.approx(
        1, abs=4 / np.sqrt(2 * scan.size)
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # one truth in many is unlikely by chance
def test_truths_from_the_prior_are_calibrated():
    grid, rng, gaps = mps.Grid(nx=12, ny=10), np.random.default_rng(0), []
    matrix = 1.0 * (rng.random((20, grid.size)) < 0.15)
    for seed, truth in enumerate(mesh().draw(grid, seed=1, n=30).values):
        observed = matrix @ truth.ravel() + rng.normal(0, 0.7, 20)
        data = mps.Linear(matrix, observed, value={0: 0, 1: 1}, sigma=0.7)
        draws = mps.invert(mesh(), grid, data, seed, chains=32, draws=1).values[:, 0]
        # Under a right posterior, the truth is as far from a draw as another draw is.
        gaps.append(np.mean(draws != truth) - np.mean(draws != np.roll(draws, 1, axis=0)))
    assert abs(np.mean(gaps)) < 4 * stats.sem(gaps) < 0.04


@pytest.mark.slow
def test_a_small_change_to_the_data_changes_few_draws():
    def draws(shift, seed):
        data = mps.Tomography(SOURCES, RECEIVERS, TIMES + shift, velocity={0: 1, 1: 2}, sigma=0.3)
        return mps.invert(mesh(), GRID, data, seed).values

    first = draws(0, 0)
    assert np.array_equal(first, draws(0, 0))
    assert np.mean(first != draws(0.001, 0)) < np.mean(first != draws(0, 1)) / 2


@pytest.mark.slow
def test_a_checkpoint_and_a_saved_file_give_the_same_result(tmp_path, monkeypatch):
    first = mps.sample(model_of(SUM), checkpoint=tmp_path / "run")
    mps.save(tmp_path / "a.mps", first)
    monkeypatch.setattr("mpsdsl.inference.sampling.particle_runs.run_plan", None)
    for again in (
        mps.sample(model_of(SUM), checkpoint=tmp_path / "run"),
        mps.load(tmp_path / "a.mps"),
    ):
        assert np.array_equal(again.values, first.values)
        assert again.log_evidence == first.log_evidence


@pytest.mark.slow
def test_dask_gives_the_same_result():
    from distributed import Client

    options = {"n_workers": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with Client(**options) as client:
        remote = mps.sample(model_of(SUM), seed=0, executor=client)
    assert np.array_equal(remote.values, mps.sample(model_of(SUM), seed=0).values)


def test_data_that_the_prior_cannot_explain_get_advice():
    data = mps.Tomography(SOURCES, RECEIVERS, TIMES + 3, velocity={0: 1, 1: 2}, sigma=0.3)
    with pytest.warns(mps.MpsWarning, match="not fitted.*unlikely under the prior"):
        mps.invert(mesh(), GRID, data, seed=0)


def test_predict_gives_each_term_s_data():
    predicted = model_of("rays+hard").predict(IMAGES[77])
    assert predicted.keys() == {"Tomography"}
    assert predicted["Tomography"] == pytest.approx(straight_times(2)[77])
