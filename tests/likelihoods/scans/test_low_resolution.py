import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpsdsl as mps
from tests.reference import blobs


@given(st.lists(st.integers(4, 9), min_size=2, max_size=3), st.integers(1, 4), st.booleans())
def test_the_energy_is_the_misfit_of_the_blocks(shape, factor, cut_short):
    image = blobs(shape, (2, 5, 7))
    blocks = [-(-n // factor) if cut_short else n // factor for n in shape]
    scan = np.random.default_rng(0).random(blocks)
    scan.flat[1:2] = np.nan
    means = [
        np.mean(image[tuple(slice(i * factor, (i + 1) * factor) for i in index)] == 5)
        for index in np.ndindex(*blocks)
    ]
    wanted = np.nansum((means - scan.ravel()) ** 2) / 2 / 0.1**2
    term = mps.LowResolution(scan, factor=factor, phase=5, sigma=0.1)
    assert term.energy(image) == pytest.approx(wanted)


@pytest.mark.slow
def test_it_anneals_and_samples_alone():
    scan = np.array([[0, 0.25, 1], [0.5, np.nan, 0.75]])
    model = mps.Model(mps.Grid(nx=6, ny=4), likelihood=mps.LowResolution(scan, factor=2, sigma=0.1))
    assert mps.anneal(model, 0).energy == pytest.approx(0)
    posterior = mps.sample(model, 0, warmup=20)
    # Four cells of the missing block, in 2,000 nearly independent draws.
    assert posterior.probability(1)[2:, 2:4].mean() == pytest.approx(0.5, abs=5 * 0.5 / 8000**0.5)


@pytest.mark.parametrize(
    ("scan", "message"),
    [
        (np.full((2, 2), 35.0), "percent by 100"),
        (np.full((2, 2), 255), "by 255"),
        (np.zeros((3, 2)), "covers nx=8, ny=12, but the grid"),
        (np.zeros((2, 2, 2)), "but the grid"),
        (np.full((2, 2), np.nan), "some finite"),
    ],
)
def test_bad_scans(scan, message):
    with pytest.raises(mps.InputError, match=message):
        mps.Model(mps.Grid(nx=8, ny=8), likelihood=mps.LowResolution(scan, factor=4))
