"""The variation within facies as a field: its distribution, its fit to the data, and its files."""

import pickle

import numpy as np
import pytest
from scipy import stats

import mpsdsl as mps
from mpsdsl.likelihoods import fields
from tests.catalogue import mesh
from tests.reference import blobs, seismogram

GRID, IMAGE, DRAWS = mps.Grid(nx=8, ny=6), blobs((6, 8), (0, 1)).astype(np.uint8), 600
Y, X = np.indices(GRID.shape).reshape(2, -1, 1)
DEPTHS = np.indices((6, 6)).reshape(2, -1) + 0.5
ENDS = np.c_[np.zeros(36), DEPTHS[0]], np.c_[np.full(36, 8), DEPTHS[1]]


def drawn(*terms, count=DRAWS):
    measured = [x.measurement for x in mps.Model(GRID, None, sum(terms))._terms]
    states = [(IMAGE, measured)] * count
    return np.array([*fields.variations(states, np.random.default_rng(0))]), measured


def assert_conditional(found, prior, slopes, noise, residuals):
    gain = prior @ slopes.T @ np.linalg.inv(slopes @ prior @ slopes.T + noise)
    variances = np.diag(prior - gain @ slopes @ prior)
    assert np.all(np.abs(found.mean(axis=0) - gain @ residuals) < 5 * np.sqrt(variances / DRAWS))
    assert np.all(np.abs(found.var(axis=0) / variances - 1) < 5 * np.sqrt(2 / DRAWS))


def test_rays_give_the_gaussian_conditional():
    options = {"velocity": {0: 1, 1: 1.5}, "sigma": 0.02, "variability_length": 0.7}
    probe = mps.Tomography(*ENDS, np.full(36, 8), **options)
    slopes = -probe._straight(GRID).toarray() / np.array([1, 1.5])[IMAGE.ravel()]
    residuals = slopes @ np.random.default_rng(1).normal(0, 0.01, 48)
    whole = mps.Tomography(*ENDS, residuals - slopes.sum(axis=1), variability=0.01, **options)
    prior = 0.01**2 * np.exp(-((X - X.T) ** 2 + (Y - Y.T) ** 2) / 0.7**2)
    # Two terms see one field.
    found = drawn(whole[::2], whole[1::2])[0]
    assert_conditional(found, prior, slopes, 0.02**2 * np.eye(36), residuals)


def test_traces_give_the_gaussian_conditional_and_repeat_from_trace_to_trace():
    wavelet, logs = [-0.4, 1, -0.4], np.log([7, 5])[IMAGE]
    slopes = np.array([seismogram(x.reshape(6, 8), wavelet).ravel() for x in np.eye(48)]).T
    residuals = slopes @ np.random.default_rng(1).normal(0, 0.05, 48)
    traces = seismogram(logs, wavelet) + residuals.reshape(6, 8)
    options = {"variability": 0.05, "variability_length": 2, "coherence": 3, "margin": False}
    found = drawn(mps.Seismic(traces, wavelet, impedance={0: 7, 1: 5}, sigma=0.02, **options))[0]
    across = 0.5 ** np.abs(X - X.T)  # which adds up to 3
    prior, noise = 0.05**2 * np.exp(-np.abs(Y - Y.T) / 2) * across, 0.02**2 * (Y == Y.T) * across
    assert_conditional(found, prior, slopes, noise, residuals)
    assert np.corrcoef(found[:, 3], found[:, 4])[0, 1] == pytest.approx(0.5, abs=4 / DRAWS**0.5)


def test_pumping_tests_are_fitted_through_the_true_physics():
    wells = np.array([(x, y) for x in (1.5, 4.5, 6.5) for y in (1.5, 4.5)])
    pumped, read = wells[np.array(np.triu_indices(6, 1))]
    options = {"conductivity": {0: 1, 1: 10}, "error": 0.01, "variability_length": 1.5}
    probe = mps.Model(GRID, None, mps.Drawdowns(pumped, read, np.full(15, 0.02), **options))
    physics, logs = probe._terms[0].measurement.physics, np.log([1, 10])[IMAGE.ravel()]
    true = physics.predict(logs + np.sin(X / 2 + Y / 3).ravel())
    found = drawn(mps.Drawdowns(pumped, read, np.exp(true), variability=0.7, **options), count=20)[
        0
    ]
    squares = np.mean((physics.predict_all(logs + found) - true) ** 2) / 0.01**2
    assert (
        squares < 1 + 4 * np.sqrt(2 / 300) and np.mean((physics.predict(logs) - true) ** 2) > 0.01
    )


@pytest.mark.slow
def test_a_posterior_s_fields_fit_its_data_and_are_saved_written_and_drawn(tmp_path):
    options = {"velocity": {0: 1, 1: stats.norm(1.5, 0.05)}, "sigma": 0.02, "variability": 0.1}
    lengths = mps.Tomography(*ENDS, np.full(36, 8), **options)._straight(GRID)
    times = lengths @ (np.exp(0.1 * np.sin(X + Y).ravel()) / np.array([1, 1.5])[IMAGE.ravel()])
    posterior = mps.invert(mesh(), GRID, mps.Tomography(*ENDS, times, **options), 0, chains=8)
    found = posterior.fields("velocity")
    residuals = 1 / found.reshape(len(found), -1) @ lengths.T - times
    assert found.shape == (64, 6, 8) and np.mean(residuals**2) < 1.3 * 0.02**2
    mps.save(tmp_path / "a.mps", posterior)
    for copy in (mps.load(tmp_path / "a.mps"), pickle.loads(pickle.dumps(posterior))):
        assert np.array_equal(copy.fields("velocity"), found) and copy.found == posterior.found
    mps.write_image(tmp_path / "a.npy", posterior, maps="velocity")
    np.testing.assert_allclose(np.load(tmp_path / "a.npy")[1], np.median(found, axis=0))
    mps.write_image(tmp_path / "b.npy", found, grid=GRID)
    assert np.array_equal(np.load(tmp_path / "b.npy"), found)
    assert np.array_equal(
        mps.plot.fields(posterior, "velocity").axes[0].images[0].get_array(), found[0]
    )
    with pytest.raises(mps.InputError, match="no property 'speed'; it has 'velocity'"):
        posterior.fields("speed")


def test_without_variation_each_draw_has_its_own_values():
    data = mps.NoisyImage(IMAGE, sigma=0.5, value={0: 0, 1: stats.norm(1, 0.1)})
    with pytest.warns(mps.MpsWarning):
        posterior = mps.sample(mps.Model(GRID, None, data), 0, 2, 6, keep=3, warmup=0, thin=1)
    own = posterior.parameters["value[1]"][:, ::2].reshape(-1, 1, 1)
    assert np.array_equal(posterior.fields("value"), own * posterior.values.reshape(6, 6, 8))


def test_any_images_get_variation_that_heeds_no_data():
    images = mps.Ensemble(np.tile(IMAGE, (DRAWS, 1, 1)), GRID, (0, 1), seed=0)
    values, options = {0: 2, 1: 30}, {"variability": 0.5, "variability_length": [3, 1]}
    found = images.fields(values, **options)
    logs = np.log(found / images.fields(values)).reshape(DRAWS, -1) / 0.5
    wanted = np.exp(-((X - X.T) ** 2) / 9 - (Y - Y.T) ** 2)
    assert np.abs(logs.T @ logs / DRAWS - wanted).max() < 5 * np.sqrt(2 / DRAWS)
    assert np.array_equal(found, images.fields(values, **options))
    assert not np.array_equal(found, images.fields(values, seed=1, **options))
    sand = images.fields({0: 2, 1: stats.expon()})[:, IMAGE == 1]
    assert np.ptp(sand, axis=1).max() == 0 and stats.kstest(sand[:, 0], "expon").pvalue > 1e-4
    with pytest.raises(mps.InputError, match="no conductivity of their own"):
        images.fields("conductivity")
    with pytest.raises(mps.InputError, match="variability must be from 0 to 5"):
        images.fields(values, variability=30)
