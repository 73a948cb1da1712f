"""Unknowns that several terms share, and unknown amplitudes, against enumeration."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mpsdsl as mps
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.inference.mcmc.unknowns import Measurements
from tests.catalogue import mesh
from tests.inference.smc.enumeration import FLAT, GRID, IMAGES, TIMES, assert_mean, straight_times
from tests.likelihoods.seismic.test_seismic import LOGS, LOPSIDED, covariance
from tests.likelihoods.test_unknowns import CHAINS, FAST, MIDPOINTS, SIGMA, assert_joint, rays
from tests.reference import seismogram

# The most error of the log evidence, where the weights have heavy tails.
ROUGH = 0.3
BOTH_SAMPLERS = pytest.mark.parametrize("options", [{"chains": 32}, CHAINS], ids=["smc", "chains"])


def names(data):
    return mps.Model(GRID, None, data)._parameters.names


def total(value, datum=13.0):
    return mps.Linear(np.ones((1, 9)), [datum], value=value, sigma=1)


def test_equal_distributions_of_one_property_are_one_unknown_and_noise_never_is():
    first, second = (rays(fast=stats.norm(2, 0.25), sigma=SIGMA) for _ in range(2))
    assert names(first + second) == ("velocity[1]", "Tomography.sigma", "Tomography 2.sigma")


def test_plain_values_are_shared_only_through_one_object():
    value = {0: 1, 1: FAST}
    assert names(total(value) + mps.Forward(np.sum, [9], value=value, sigma=1)) == ("value[1]",)
    assert names(total(value) + total(dict(value))) == ("Linear.value[1]", "Linear 2.value[1]")


def test_two_distributions_are_refused_unless_the_waves_differ():
    one, other = rays(fast=FAST, sigma=1), stats.norm(2, 0.26)
    with pytest.raises(mps.InputError, match=r"disagree on velocity\[1\].*Tomography 2.*wave="):
        names(one + rays(fast=other, sigma=1))
    found = names(one + rays(fast=other, sigma=1, wave="radar"))
    assert found == ("velocity[1]", "radar velocity[1]")
    assert names(one + 0 * rays(fast=other, sigma=1)) == ("velocity[1]",)


@settings(max_examples=10)
@given(st.integers(0, 511), st.integers(1, 5), st.floats(-2, 2))
def test_splitting_a_survey_changes_no_energy(image, cut, normal):
    whole, codes = rays(fast=FAST, sigma=0.3), IMAGES[image].astype(np.uint8)

    def energy(data):
        state = Measurements.of(target_of(mps.Model(GRID, None, data))).at(np.array([normal]))
        return state.energies.sum() + sum(x.misfit(codes) for x in state)

    assert energy(whole[:cut] + whole[cut:]) == pytest.approx(energy(whole))


@pytest.mark.slow
@BOTH_SAMPLERS
def test_two_surveys_share_both_velocities(options):
    priors = stats.norm(1, 0.15), stats.norm(2, 0.3)
    data = rays(sigma=0.25)
    data = mps.Tomography(
        data.sources, data.receivers, TIMES, velocity=dict(enumerate(priors)), sigma=0.25
    )
    posterior = mps.sample(mps.Model(GRID, mesh(), data[:3] + data[3:]), 0, **options)
    low, high = (x.ppf(MIDPOINTS) for x in priors)
    times = np.array([[straight_times(y / x) / x for y in high] for x in low])
    logs = stats.norm.logpdf(TIMES, times, 0.25).sum(-1)
    assert_joint(posterior, logs, **{"velocity[0]": low, "velocity[1]": high})


@pytest.mark.slow
def test_a_simulator_and_a_matrix_share_a_value():
    value, nodes = {0: 1, 1: FAST}, FAST.ppf(MIDPOINTS)
    squares = mps.Forward(lambda x: [np.sum(x[0] ** 2)], [10], value=value, sigma=2.5, jit=False)
    posterior = mps.sample(mps.Model(GRID, mesh(), total(value) + squares), 0, chains=32)
    fields = 1 + np.multiply.outer(nodes - 1, FLAT)
    logs = stats.norm.logpdf(13, fields.sum(-1), 1)
    logs += stats.norm.logpdf(10, np.sum(fields[..., :3] ** 2, -1), 2.5)
    assert_joint(posterior, logs, ROUGH, **{"value[1]": nodes})


@pytest.mark.slow
@BOTH_SAMPLERS
def test_the_size_of_the_delays_is_found(options):
    size, times = stats.lognorm(0.7, scale=0.2), TIMES + np.array([0, 0, 0.2, 0, 1.5, 0])
    model = mps.Model(GRID, mesh(), rays(times, sigma=0.2, delays=size))
    nodes = size.ppf(MIDPOINTS)  # each ray has its own two sensors
    deviations = np.sqrt(0.2**2 + 2 * nodes**2)[:, None, None]
    logs = stats.norm.logpdf(times, straight_times(2), deviations).sum(-1)
    assert_joint(mps.sample(model, 0, **options), logs, ROUGH, delays=nodes)


def marginals(grid, term, image):
    state = Measurements.of(target_of(mps.Model(grid, None, term)))
    found = [state.log_marginal([0], image, np.random.default_rng(i)) for i in range(30)]
    return np.reshape(found, (30, 1))


def test_traces_of_unknown_variability_have_the_density_of_quadrature():
    rng, size = np.random.default_rng(0), stats.lognorm(0.5, scale=0.05)
    image = rng.integers(0, 2, (9, 3), np.uint8)
    left = rng.multivariate_normal(np.zeros(9), covariance(9, 3 * LOPSIDED, 0.02, 0.1, 2), 3)
    options = {"sigma": 0.02, "variability_length": 2, "wavelet_scale": 3, "margin": False}
    traces, impedance = seismogram(LOGS[image], 3 * LOPSIDED) + left.T, np.exp(LOGS[:2])
    term = mps.Seismic(
        traces, LOPSIDED, impedance=dict(enumerate(impedance)), variability=size, **options
    )
    each = (covariance(9, 3 * LOPSIDED, 0.02, x, 2) for x in size.ppf((np.arange(400) + 0.5) / 400))
    exact = np.mean([stats.multivariate_normal.pdf(left, cov=x).prod() for x in each])
    assert_mean(np.exp(marginals(mps.Grid(nx=3, ny=9), term, image)) / exact, 1, 0.2)


def test_heavy_tails_with_delays_of_unknown_size_have_the_density_of_quadrature():
    late, size, nodes = np.array([0.5, 0.3, 0.6, 3.0]), stats.lognorm(0.4, scale=0.3), MIDPOINTS
    options = {"velocity": {0: 1, 1: 2}, "sigma": 0.2, "noise": "student-t", "delays": size}
    term = mps.Tomography([[0, 0.5]] * 4, [[3, 0.5]] * 4, 3 + late, **options)
    shifts = np.outer(2**0.5 * size.ppf(nodes), stats.norm.ppf((np.arange(200) + 0.5) / 200))
    exact = np.mean(stats.t.pdf(late, 4, shifts[..., None], 0.2).prod(axis=-1))
    found = marginals(mps.Grid(nx=3, ny=1), term, np.zeros((1, 3), np.uint8))
    assert_mean(np.exp(found) / exact, 1, 0.3)
