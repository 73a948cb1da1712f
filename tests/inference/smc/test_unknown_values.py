"""The search for the facies' values, on an evidence that is known in closed form."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from mpsdsl.inference.smc import unknown_values

DRAWS = 1500


@dataclasses.dataclass
class StuckModel:
    """One unknown that an image fixes completely, so only the evidence can move it."""

    latent: SimpleNamespace
    names = ("value",)

    def shifts(self):
        return np.zeros((1, 0))

    def redrawn(self, *_):
        return self


class StuckStandIn:
    noise = SimpleNamespace(log_constant=lambda: 0.0)

    def __init__(self, normal):
        self.model = StuckModel(SimpleNamespace(normal=np.array(normal, float)))

    def at(self, normal):
        return StuckStandIn(normal)


@pytest.mark.parametrize(("centre", "width"), [(1.5, 1.0), (0.8, 0.3), (-1.0, 0.5)])
def test_it_finds_the_product_of_evidence_and_prior(centre, width, monkeypatch):
    monkeypatch.setattr(unknown_values, "_DRAWS_A_ROUND", DRAWS)

    def trial(stand_ins, seed):
        (normal,) = stand_ins[0].model.latent.normal
        return -(((normal - centre) / width) ** 2) / 2, np.zeros((1, 1))

    found = unknown_values.posterior_of_unknowns({0: StuckStandIn([0])}, np.ones(1), trial)
    mean, spread = centre / (1 + width**2), width / np.hypot(1, width)
    # The second round draws from nearly the answer, so the fit rests on at least its draws. These
    # are four standard errors, which is 7% of the spread.
    assert found.mean[0] == pytest.approx(mean, abs=4 * spread / np.sqrt(DRAWS))
    assert np.sqrt(found.covariance[0, 0]) == pytest.approx(spread, rel=4 / np.sqrt(2 * DRAWS))
