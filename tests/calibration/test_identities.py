"""What must hold at real size, whichever way a likelihood is written."""

import functools

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import mpsdsl as mps
from tests.calibration.table import prior

pytestmark = pytest.mark.slow
GRID = mps.Grid(nx=40, ny=30)
BOXES = np.zeros((2, *GRID.shape))
BOXES[0, 5:9, 10:30] = BOXES[1, 16:20, 10:30] = 1 / 80


@functools.cache
def prior_draws(geology):
    return prior(geology).draw(GRID, 1, 6000).values.astype(np.uint8)


def box_means(values):
    return BOXES.reshape(2, -1) @ values.ravel()


def assert_agrees(posterior, geology, log_likelihood, measure):
    """With weighted draws from the prior, in `measure(images)[image, ...]` and in the evidence."""
    draws = prior_draws(geology)
    logs, measured = log_likelihood(draws), measure(draws).astype(float)
    weights = special.softmax(logs)
    worth, mean = 1 / np.sum(weights**2), np.tensordot(weights, measured, 1)
    assert worth > 20
    variance = np.tensordot(weights, (measured - mean) ** 2, 1) + 1e-3 * measured.var(axis=0)
    runs = np.array([measure(run).mean(axis=0) for run in posterior.values])
    assert np.all(
        np.abs(runs.mean(axis=0) - mean)
        <= 4 * np.sqrt(variance / worth + variance / len(runs)) + 1e-9
    )
    error = np.hypot(posterior.log_evidence_error, worth**-0.5)
    assert abs(posterior.log_evidence - special.logsumexp(logs) + np.log(len(logs))) < 4 * error < 3


@pytest.mark.parametrize(
    "data",
    [
        mps.SoftData({1: np.full(GRID.shape, 0.5)}),
        mps.ProbabilityMap({1: np.full(GRID.shape, 0.5)}),
        mps.NoisyImage(np.random.default_rng(0).normal(0, 100, GRID.shape), sigma=100),
    ],
    ids=repr,
)
def test_useless_data_give_the_prior(data):
    shares = mps.invert(prior("channels"), GRID, data, 0, chains=64).proportions[1][:, 0]
    assert stats.ks_2samp(shares, prior_draws("channels").mean(axis=(1, 2))).pvalue > 1e-4


SEEN, SIGMA = np.array([0.6, 0.5]), 0.1
WRITTEN = {
    "Linear": lambda seen, sigma: mps.Linear(BOXES, seen, sigma=sigma),
    "Forward": lambda seen, sigma: mps.Forward(box_means, seen, sigma=sigma),
    "Energy": lambda seen, sigma: mps.Energy(
        lambda x: (
            jnp.sum(((box_means(x == 1) - seen) / sigma) ** 2 + np.log(2 * np.pi * sigma**2)) / 2
        )
    ),
}


@pytest.mark.parametrize("written", WRITTEN)
def test_one_likelihood_gives_one_posterior(written):
    def means(images):
        return np.tensordot(images, BOXES, ((1, 2), (1, 2)))

    posterior = mps.invert(prior("channels"), GRID, WRITTEN[written](SEEN, SIGMA), 0, chains=16)
    assert_agrees(
        posterior, "channels", lambda x: stats.norm.logpdf(SEEN, means(x), SIGMA).sum(1), means
    )


def test_an_energy_that_the_prior_hardly_ever_meets_is_honoured_as_linear_data_are():
    def means(written):
        data = WRITTEN[written](np.full(2, 0.9), 0.05)
        posterior = mps.invert(prior("channels"), GRID, data, 0, chains=16)
        return np.array([box_means(x).mean() for x in posterior.values[:, -1]])

    assert stats.ttest_ind(means("Energy"), means("Linear")).pvalue > 1e-4


def test_an_energy_without_a_slope_is_honoured():
    def far_apart(x):
        return (x[..., 8, 5] == 1) & (x[..., 22, 35] == 1)

    data = mps.Energy(lambda x: jnp.where(far_apart(x), 0.0, jnp.inf))
    posterior = mps.invert(prior("channels"), GRID, data, 0, chains=24)
    assert_agrees(
        posterior,
        "channels",
        lambda x: np.where(far_apart(x), 0, -np.inf),
        lambda x: x[:, 8, 5:40:5],
    )


def test_a_well_in_a_rare_facies_gives_what_rejection_gives():
    posterior = mps.invert(prior("rare"), GRID, mps.HardData([(21.5, 14.5)], [2]), 0)
    assert_agrees(
        posterior,
        "rare",
        lambda x: np.where(x[:, 14, 21] == 2, 0, -np.inf),
        lambda x: x[:, 14, 17:26] == 2,
    )
