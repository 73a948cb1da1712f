"""What the data give for the arguments that a user leaves unset."""

import numpy as np
import pytest
from scipy import ndimage

import mpsdsl as mps
from tests.calibration import table
from tests.reference import seismogram

pytestmark = pytest.mark.slow
GRID, SIGMA = mps.Grid(nx=32, ny=32), 0.1
SOURCE, RECEIVER = np.indices((10, 10)).reshape(2, -1)
ENDS = np.c_[np.zeros(100), 2.5 + 3 * SOURCE], np.c_[np.full(100, 32), 2.5 + 3 * RECEIVER]
NONE = {"rays": "straight", "variability": 0, "anisotropy": 0, "delays": 0}


def truth():
    return table.prior("channels").draw(GRID, 1).values[0]


def rays(physics="straight", extra=0, slower=1, **options):
    known = {"velocity": {0: 1, 1: 1.25}, "sigma": SIGMA}
    probe = mps.Tomography(*ENDS, np.full(100, 32), rays=physics, **known)
    clean = slower * mps.Model(GRID, None, probe).predict(truth())["Tomography"]
    times = np.random.default_rng(0).normal(clean + extra, SIGMA)
    return mps.Tomography(*ENDS, times, **known | options)


def inverted(data, **options):
    return mps.invert(table.prior("channels"), GRID, data, 0, chains=8, **options)


def test_clean_data_lose_nothing():
    free, fixed = inverted(rays()), inverted(rays(**NONE))
    assert free.found == {"Tomography": NONE} and not fixed.found
    assert np.array_equal(free.values, fixed.values) and "rays-bend" not in str(free.findings)
    assert "found from the data: rays='straight', variability=0" in repr(free)


def test_first_arrivals_bend_and_a_checkpoint_keeps_that(tmp_path):
    data = rays("bent")
    posterior = inverted(data, checkpoint=tmp_path / "a")
    assert posterior.found["Tomography"] == NONE | {"rays": "bent"}
    assert np.array_equal(
        posterior.values, inverted(rays("bent", **NONE | {"rays": "bent"})).values
    )
    assert np.array_equal(posterior.values, inverted(data, checkpoint=tmp_path / "a").values)
    gaps = data.predict(posterior, *ENDS) - data.times
    assert np.sqrt(np.mean(gaps**2)) < 1.3 * SIGMA


def test_a_search_under_pattern_counts_bends_its_rays_too():
    counts = mps.FrequencyMatching(table.training("channels"), mps.Template.box(nx=3, ny=3))
    best = mps.anneal(mps.Model(GRID, 0.02 * counts, rays("bent")), 0, steps=3000, restarts=1)
    assert best.found["Tomography"]["rays"] == "bent" and "rays='bent'" in repr(best)


def test_delays_are_found_and_a_given_number_stays():
    delays = np.random.default_rng(1).normal(0, 0.8, (2, 10))
    data = rays(extra=delays[0, SOURCE] + delays[1, RECEIVER], rays="straight", variability=0.005)
    posterior = inverted(data)
    found = posterior.found["Tomography"]
    assert found.keys() == {"delays", "anisotropy"} and not found["anisotropy"]
    assert abs(np.log(found["delays"] / delays.std())) < 3 / np.sqrt(2 * delays.size)
    assert np.corrcoef(posterior.parameters["source_delay"].mean((0, 1)), delays[0])[0, 1] > 0.8
    # Each fold finds its own, and predicts the other rays with them.
    scores = mps.cross_validate(table.prior("channels"), GRID, data, 2, 0, chains=8).scores
    assert scores["posterior"].value < delays.std() / 2


def test_variation_does_not_hide_velocities_that_are_wrong():
    with pytest.warns(mps.MpsWarning, match="not fitted by the facies' own values"):
        inverted(rays(slower=1.6, rays="straight", delays=0))
    with pytest.warns(mps.MpsWarning, match="longer than the facies' velocities give.*swapped"):
        inverted(rays(slower=1.12, rays="straight", delays=0, anisotropy=0))


@pytest.mark.parametrize("copies", [1, 8])
def test_traces_give_their_variation_and_its_coherence(copies):
    wavelet, rng = mps.ricker(25, 4), np.random.default_rng(0)
    errors = ndimage.uniform_filter1d(rng.normal(size=(2, 32, 32)), copies, mode="wrap")
    within, noise = errors * np.sqrt(copies) * [[[0.08]], [[0.02]]]
    traces = seismogram(np.log([7, 5.6])[truth()] + within, wavelet) + noise
    data = mps.Seismic(
        traces,
        wavelet,
        impedance={0: 7, 1: 5.6},
        sigma=0.02,
        variability_length=1e-3,
        coloured_noise=0,
    )
    found = inverted(data).found["Seismic"]
    # About a quarter of the samples lie in the wavelet's band.
    assert abs(np.log(found["variability"] / 0.08)) < 4 / np.sqrt(2 * 32**2 / 4 / copies)
    assert 2 < found["coherence"] < 2 * copies if copies > 1 else not found["coherence"]
