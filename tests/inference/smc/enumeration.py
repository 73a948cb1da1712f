"""The exact posterior of a tiny grid, and the comparison of a sampler's with it."""

import functools

import numpy as np
from scipy import special

import mpsdsl as mps
from tests.catalogue import mesh
from tests.reference import all_images

GRID = mps.Grid(nx=3, ny=3)
IMAGES = all_images(GRID.shape, (0, 1))
FLAT = IMAGES.reshape(len(IMAGES), -1)
# One ray along each row and each column.
MIDDLES = np.arange(3) + 0.5
SOURCES = np.r_[np.c_[0 * MIDDLES, MIDDLES], np.c_[MIDDLES, 0 * MIDDLES]]
RECEIVERS = SOURCES + np.repeat([[3, 0], [0, 3]], 3, axis=0)
FAST_LENGTHS = np.c_[IMAGES.sum(axis=2), IMAGES.sum(axis=1)]  # [image, ray], in label 1
TIMES = np.array([2.9, 2.1, 1.4, 2.6, 1.9, 2.2])


def straight_times(fast):
    """`[image, ray]`, if label 0 has the velocity 1."""
    return 3 - FAST_LENGTHS + FAST_LENGTHS / fast


@functools.cache
def log_prior():
    return mesh().log_prob(IMAGES)


def assert_mean(draws, expected, spread):
    """`draws[run, draw, ...]` have this mean within five standard errors of independent runs.

    A run that never saw a rare event shows no scatter, so the error is at least that of
    independent draws with the true `spread`.
    """
    means = draws.mean(axis=1)
    least = spread / np.sqrt(draws.shape[0] * draws.shape[1])
    error = np.maximum(means.std(axis=0, ddof=1) / np.sqrt(len(means)), least)
    assert np.all(np.abs(means.mean(axis=0) - expected) <= 5 * error + 1e-12)
    assert np.all(error <= 0.2 * spread + 1e-12), "the runs are too short to show anything"


def assert_posterior(posterior, log_likelihood, most_error=0.1):
    """`log_likelihood[image]` is the log density of the data."""
    joint = log_prior() + log_likelihood
    exact = np.tensordot(special.softmax(joint), IMAGES, 1).clip(0, 1)
    assert_mean(posterior.values, exact, np.sqrt(exact * (1 - exact)))
    if posterior.log_evidence is not None:
        assert posterior.log_evidence_error < most_error
        miss = abs(posterior.log_evidence - special.logsumexp(joint))
        assert miss <= 5 * posterior.log_evidence_error + 1e-4
