"""Noise and operators against dense algebra, and the kernel of the unknowns against quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import mpsdsl as mps
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.inference.mcmc.unknowns import Measurements
from mpsdsl.likelihoods.noise import Noise
from tests.inference.smc.enumeration import assert_mean

MIDPOINTS = (np.arange(200) + 0.5) / 200


def measured(grid, term):
    return Measurements.of(target_of(mps.Model(grid, likelihood=term)))


@given(st.integers(0, 1000), st.booleans(), st.integers(0, 7))
def test_noise_whitens_and_knows_its_determinant(seed, correlated, shared):
    rng = np.random.default_rng(seed)
    own, basis = np.diag(rng.uniform(0.1, 2, 5)) + 0.3 * correlated, rng.normal(size=(5, shared))
    noise = Noise.of(own if correlated else np.diag(own)).with_shared(basis)
    whitener, whole = noise.whiten(np.eye(5)), own + basis @ basis.T
    np.testing.assert_allclose(whitener @ whole @ whitener.T, np.eye(5), atol=1e-9)
    np.testing.assert_allclose(noise.whiten(np.arange(5.0)), whitener @ np.arange(5.0), atol=1e-9)
    assert noise.log_determinant() == pytest.approx(np.linalg.slogdet(whole)[1])


def test_heavy_tails_with_delays_have_the_density_of_quadrature():
    sources, receivers = [[0, 0.5]] * 4, np.c_[np.full(4, 3), np.full(4, 0.5)]
    late, zero = np.array([0.5, 0.3, 0.6, 3.0]), stats.norm(0, 0.2)
    options = {"sigma": 0.2, "noise": "student-t", "delays": 0.3, "time_zero": zero}
    term = mps.Tomography(sources, receivers, 3 + late, velocity={0: 1, 1: 2}, **options)
    model, image = measured(mps.Grid(nx=3, ny=1), term), np.zeros((1, 3), np.uint8)
    # Two delays and the time zero add up to one Gaussian number.
    shifts = stats.norm.ppf(MIDPOINTS, 0, np.sqrt(2 * 0.3**2 + 0.2**2))
    exact = np.mean(stats.t.pdf(late, 4, shifts[:, None], 0.2).prod(axis=1))
    found = [np.exp(model.log_marginal([0], image, np.random.default_rng(i))) for i in range(30)]
    assert_mean(np.reshape(found, (30, 1)), exact, 0.05 * exact)


@pytest.mark.slow
def test_a_velocity_under_bent_rays_is_accepted_on_the_true_times():
    """Below a velocity of 1 the ray avoids the layer, and its time says nothing more."""
    grid, image, prior = mps.Grid(nx=12, ny=4), np.zeros((4, 12), np.uint8), stats.uniform(0.5, 1.5)
    image[2:] = 1

    def ray(fast):
        velocity, ends = {0: 1, 1: fast}, ([[0, 1]], [[12, 1]])
        return measured(
            grid, mps.Tomography(*ends, [10.5], velocity=velocity, sigma=1, rays="bent")
        )

    speeds = prior.ppf(MIDPOINTS[2::5])
    weights = special.softmax([-ray(x).terms[0].misfit(image) for x in speeds])
    mean = weights @ speeds
    draws, rng, first = np.zeros((40, 30)), np.random.default_rng(0), ray(prior)
    for run, start in enumerate(rng.choice(speeds, len(draws), p=weights)):
        model = first.at(np.array([special.ndtri(prior.cdf(start))]))
        for step in range(draws.shape[1]):
            model = model.redrawn(image, rng, exact=True)
            draws[run, step] = model.drawn(image, None)["velocity[1]"]
    spread = np.sqrt(weights @ (speeds - mean) ** 2)
    assert np.mean(np.diff(draws) != 0) > 0.5
    assert_mean(draws, mean, spread)
    assert_mean((draws - mean) ** 2, spread**2, 2 * spread**2)
