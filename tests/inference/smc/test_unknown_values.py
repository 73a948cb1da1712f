"""The search for the facies' values, on an evidence that is known in closed form."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from mpsdsl.inference.smc.unknown_values import posterior_of_unknowns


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
def test_it_finds_the_product_of_evidence_and_prior(centre, width):
    def trial(stand_ins, seed):
        (normal,) = stand_ins[0].model.latent.normal
        return -(((normal - centre) / width) ** 2) / 2, np.zeros((1, 1))

    found = posterior_of_unknowns({0: StuckStandIn([0])}, np.ones(1), trial)
    mean, spread = centre / (1 + width**2), width / np.hypot(1, width)
    # The fit rests on at least ten effective draws. These are three of its standard errors.
    assert found.mean[0] == pytest.approx(mean, abs=3 * spread / np.sqrt(10))
    assert np.sqrt(found.covariance[0, 0]) == pytest.approx(spread, rel=3 / np.sqrt(20))
