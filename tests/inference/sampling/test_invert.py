import numpy as np
import pytest

import mpsdsl as mps
from tests.catalogue import mesh

WELL = mps.HardData([(1.5, 1.5)], [1])


def test_invert_is_sample_of_the_composed_model():
    grid = mps.Grid(nx=3, ny=3)
    composed = mps.sample(mps.Model(grid, mesh(), WELL), seed=3)
    assert np.array_equal(mps.invert(mesh(), grid, WELL, seed=3).values, composed.values)


@pytest.mark.parametrize(
    ("grid", "data", "message"),
    [
        (mps.Grid(nx=3, ny=3, nz=3), WELL, "same dimensions"),
        (mps.Grid(nx=1, ny=1), WELL, "outside"),
        (mps.Grid(nx=3, ny=3), mps.HardData([(1, 1)], [5]), "5"),
        (mps.Grid(nx=3, ny=3), np.eye(3), "data must"),
    ],
)
def test_mistakes_are_reported_before_the_fit(grid, data, message, monkeypatch):
    monkeypatch.setattr("mpsdsl.inference.fitting.priors.fit_of", None)
    with pytest.raises(mps.InputError, match=message):
        mps.invert(mps.datasets.channels(), grid, data)


@pytest.mark.parametrize("options", [{"chains": 0}, {"checkpoint": "absent/run"}], ids=str)
def test_bad_options_are_refused_before_the_fit(options, monkeypatch):
    monkeypatch.setattr("mpsdsl.inference.fitting.priors.fit_of", None)
    with pytest.raises(mps.MpsError, match=r"chains|absent"):
        mps.invert(mps.datasets.channels(), mps.Grid(nx=3, ny=3), WELL, **options)
