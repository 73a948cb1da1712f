import numpy as np
import pytest

from mpsdsl.inference.reconstruction.training_weights import training_weights_for
from tests.reference import scan_of


def stripes(pore, solid):
    row = np.tile(np.repeat([1, 0], [pore, solid]), 1200 // (pore + solid))
    return np.tile(row, (64, 1)).astype(np.float32)


@pytest.mark.parametrize(("pore", "solid"), [(11, 30), (11, 42), (15, 38), (9, 28)])
def test_the_weighted_image_has_the_scan_s_porosity_and_amount_of_wall(pore, solid):
    training, truth = stripes(11, 30), stripes(pore, solid)[:, : 16 * (pore + solid)]
    (weights,) = training_weights_for([training], scan_of(truth, 4), 4, 0)
    assert np.average(training, weights=weights) == pytest.approx(truth.mean())
    walls = np.average(np.diff(training) != 0, weights=weights[:, 1:])
    assert walls == pytest.approx(2 / (pore + solid), rel=0.03)


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_thin_bodies_gaps_and_a_scan_of_one_value_give_usable_weights(share):
    training = stripes(1, 2)
    training[:9, :9] = np.nan
    (weights,) = training_weights_for([training], np.full((3, 3, 3), float(share)), 4, 0)
    assert np.all(np.isfinite(weights) & (weights > 0))
