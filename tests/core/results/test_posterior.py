import numpy as np
import pytest

import mpsdsl as mps

pytestmark = pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")


@pytest.fixture(scope="module")
def posterior():
    data = mps.NoisyImage(np.eye(3), sigma=0.6)
    model = mps.Model(mps.Grid(nx=3, ny=3), likelihood=(data * 0.5).named("energy") + data * 0.5)
    return mps.sample(model, seed=0, draws=22, keep=4, warmup=2)


def test_a_draw_has_one_number_in_xarray_and_arviz(posterior):
    images, traces = posterior.to_xarray()["facies"], posterior.to_arviz().posterior
    assert images["draw"].values.tolist() == [0, 5, 11, 16]
    np.testing.assert_allclose(
        images.mean(("x", "y")), traces["share of 1"].sel(draw=images["draw"])
    )


def test_a_term_called_energy_is_kept_beside_the_total(posterior):
    traces = posterior.to_arviz().posterior
    assert np.array_equal(traces["energy (term)"], posterior.energies["energy"])
    assert np.array_equal(traces["energy"], 2 * posterior.energies["energy"])
    assert "energy (term)" in repr(posterior)
