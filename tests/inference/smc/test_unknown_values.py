"""The search for the facies' values, on an evidence that is known in closed form."""

import numpy as np
import pytest

from mpsdsl.inference.smc import unknown_values

DRAWS = 1500


@pytest.mark.parametrize(("centre", "width"), [(1.5, 1.0), (0.8, 0.3), (-1.0, 0.5)])
def test_it_finds_the_product_of_evidence_and_prior(centre, width, monkeypatch):
    monkeypatch.setattr(unknown_values, "DRAWS_A_ROUND", DRAWS)

    def attempt(normal, rng):  # an image fixes the unknown, so only the evidence can move it
        return -(((normal[0] - centre) / width) ** 2) / 2, [normal]

    prior = unknown_values.Gaussian(np.zeros(1), np.eye(1))
    found = unknown_values.searched(attempt, prior, np.zeros(1), np.eye(1))
    mean, spread = centre / (1 + width**2), width / np.hypot(1, width)
    # The second round draws from nearly the answer, so the fit rests on at least its draws. These
    # are four standard errors, which is 7% of the spread.
    assert found.mean[0] == pytest.approx(mean, abs=4 * spread / np.sqrt(DRAWS))
    assert np.sqrt(found.covariance[0, 0]) == pytest.approx(spread, rel=4 / np.sqrt(2 * DRAWS))
