"""The sizes of errors that residuals show, against the Gaussian density itself."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, stats

import mpsdsl as mps
from mpsdsl.likelihoods import amplitudes
from mpsdsl.likelihoods.seismic.inspection import coherence

DEPTHS = np.indices((8, 8)).reshape(2, -1) + 0.5
NAMES = ["delays", "anisotropy"]


def measurement(sigma=0.1):
    ends = np.c_[np.zeros(64), DEPTHS[0]], np.c_[np.full(64, 8), DEPTHS[1]]
    options = {"velocity": {0: 1, 1: 1.2}, "sigma": sigma, "delays": 1, "anisotropy": 0.25}
    term = mps.Tomography(*ends, np.full(64, 8), **options)._given({"anisotropy": 1.0})
    return mps.Model(mps.Grid(nx=8, ny=8), None, term)._terms[0].measurement


def covariance(sigma, sizes):
    parts = (sizes[x.name] ** 2 * x.basis @ x.basis.T for x in measurement().noise.components)
    return sigma**2 * np.eye(64) + sum(parts)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(0.1, 1), st.floats(0.03, 0.2), st.floats(0.05, 0.2), st.integers(0, 99))
def test_no_nearby_size_is_likelier(delays, anisotropy, sigma, seed):
    true = covariance(sigma, {"delays": delays, "anisotropy": anisotropy})
    residuals = np.random.default_rng(seed).multivariate_normal(np.zeros(64), true, 20)
    found, scale, _ = amplitudes.likeliest(
        measurement(stats.lognorm(1, scale=0.1)), residuals, NAMES, 1
    )

    def density(sigma, sizes):
        return stats.multivariate_normal(cov=covariance(sigma, sizes)).logpdf(residuals).sum()

    best = density(0.1 * scale, found)
    assert found["delays"] > 0
    for factor in (0.8, 1.25):
        assert best > density(0.1 * scale * factor, found)
        assert all(best >= density(0.1 * scale, found | {k: factor * found[k]}) for k in NAMES)


def test_noise_alone_seldom_shows_an_error():
    term, noise = measurement(), np.random.default_rng(0).normal(0, 0.1, (200, 1, 64))
    shown = [any(amplitudes.likeliest(term, x, NAMES, 1)[0].values()) for x in noise]
    # Twice the gain is half a χ² of one degree of freedom, for each of the two.
    chance = stats.chi2(1).sf(2 * amplitudes.PRICE)
    assert sum(shown) <= stats.binom(200, chance).ppf(0.999)


@pytest.mark.parametrize("copies", [1, 5])
def test_traces_that_are_copies_count_as_one(copies):
    errors = np.random.default_rng(0).normal(size=(1, 400, 60))
    errors = ndimage.uniform_filter1d(errors, copies, mode="wrap")
    level = np.random.default_rng(1).normal(size=(1, 400, 1)) * np.ones(60)
    # The ratio is a mean over about 100 independent powers.
    assert coherence(errors, level) == pytest.approx(copies if copies > 1 else 0, rel=4 / 100**0.5)
