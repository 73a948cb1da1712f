import numpy as np
import pytest
from scipy import ndimage

import mpsdsl as mps
from models import lange_2012

D = mps.datasets


@pytest.mark.parametrize("size", [{"nx": 90, "ny": 70}, {"nx": 40, "ny": 30, "nz": 20}])
@pytest.mark.parametrize("generate", [D.channels, D.ellipses, D.layers, D.porous])
def test_generators_have_the_size_asked_and_follow_their_seed(generate, size):
    first, again, other = (generate(**size, seed=seed) for seed in (0, 0, 1))
    assert first.grid == mps.Grid(**size)
    assert tuple(np.unique(first)) == first.categories
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_shares_are_met():
    assert D.channels(ny=2000, share=0.2).values.mean() == pytest.approx(0.2, abs=0.01)
    assert D.channels(ny=2000, share=0.4).values.mean() == pytest.approx(0.4, abs=0.02)
    assert D.ellipses(share=0.4).values.mean() == pytest.approx(0.4, abs=0.01)
    assert D.porous(porosity=0.15).values.mean() == pytest.approx(0.15, abs=0.001)
    shares = np.bincount(D.layers(ny=800, categories=4).values.ravel()) / (800 * 200)
    assert shares == pytest.approx([0.25] * 4, abs=0.04)


def test_channels_run_from_side_to_side():
    bodies, _ = ndimage.label(D.channels().values)
    through = np.intersect1d(bodies[:, 0], bodies[:, -1])[1:]
    assert np.isin(bodies, through).sum() > 0.95 * np.count_nonzero(bodies)


def test_layers_lie_flat():
    values = D.layers().values
    assert np.mean(values[1:] != values[:-1]) > 4 * np.mean(values[:, 1:] != values[:, :-1])


def test_the_truth_fits_the_crosshole_times_to_their_noise():
    case = D.crosshole()
    # Twice the energy is χ² with 120 degrees of freedom.
    energy = lange_2012.build(case).energies(case.truth)["Tomography"]
    assert 2 * energy == pytest.approx(120, abs=4 * np.sqrt(240))


def test_a_share_in_percent_is_refused():
    with pytest.raises(mps.InputError, match="porosity must lie between 0 and 1"):
        D.porous(porosity=20)
