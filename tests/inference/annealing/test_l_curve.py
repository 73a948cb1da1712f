import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.inference.annealing.l_curve import find_corner
from tests.reference import blobs, compilations

GRID = mps.Grid(nx=16, ny=16)
TRUTH = blobs(GRID.shape, (0, 1), seed=1, scale=3)
NOISY = TRUTH + np.random.default_rng(0).normal(0, 0.6, GRID.shape)
PRIOR = mps.FrequencyMatching(blobs((90, 90), (0, 1), scale=3), mps.Template.box(nx=3, ny=3))
LIKELIHOOD = mps.Linear(np.eye(GRID.size), NOISY.ravel(), sigma=0.6)


@pytest.mark.slow
def test_the_corner_denoises_and_all_weights_share_one_compilation():
    mps.anneal(mps.Model(GRID, PRIOR, LIKELIHOOD), 0, steps=100)
    weights = np.geomspace(1e-4, 100, 9)
    with compilations() as seen:
        curve = mps.l_curve(mps.Model(GRID, 7 * PRIOR, LIKELIHOOD), weights, 0, steps=20_000)
    assert not seen
    for weight, estimate, prior in zip(weights, curve.estimates, curve.prior_energies, strict=True):
        assert estimate.energy == pytest.approx(
            mps.Model(GRID, weight * PRIOR, LIKELIHOOD).energy(estimate)
        )
        assert prior == pytest.approx(PRIOR.energy(estimate))
    errors = [np.mean(estimate.values != TRUTH) for estimate in (curve.best, *curve.estimates)]
    assert errors[0] < min(errors[1], errors[-1])
    assert "<- corner" in str(curve)


def test_the_corner_of_a_known_l_whatever_the_order():
    weights = np.random.default_rng(0).permutation(np.geomspace(1e-3, 1e3, 13))
    assert weights[find_corner(1 + weights**2, 1 + weights**-2)] == pytest.approx(1)


@pytest.mark.parametrize(
    ("likelihood", "weights", "message"),
    [
        (LIKELIHOOD, [1, 2], "three or more"),
        (LIKELIHOOD, [0, 1, 2], "above zero"),
        (None, [1, 2, 3], "both"),
    ],
)
def test_bad_input(likelihood, weights, message):
    with pytest.raises(mps.InputError, match=message):
        mps.l_curve(mps.Model(GRID, PRIOR, likelihood), weights)
