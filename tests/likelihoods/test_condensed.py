import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.likelihoods.simulators import condensed
from tests.catalogue import mesh
from tests.reference import blobs

GRID = mps.Grid(nx=12, ny=6, dx=2, dy=2, y0=-12)
LINE = np.c_[4.0 * np.arange(7), np.zeros(7)]
# Each is read 20 times.
READINGS = [(i, i + 3, i + 1, i + 2) for i in range(4)] * 20


@pytest.fixture
def repeated(monkeypatch):
    monkeypatch.setattr(condensed, "_FEW_DATA", 10)
    apparent = np.random.default_rng(0).lognormal(1, 0.2, len(READINGS))
    survey = mps.ResistivitySurvey(LINE, READINGS, apparent, 0.2)
    return mps.Resistivity(survey, resistivity={0: 1, 1: 10}, variability=0.1)


def test_repeated_readings_are_condensed_without_loss(repeated):
    whole = mps.Model(GRID, None, repeated)._terms[0].measurement
    images = np.array([blobs(GRID.shape, (0, 1), seed=x) for x in range(4)], np.uint8)
    few = condensed.condensed(whole, images)
    assert few.size == 4
    fits = [[x.gaussian.energy(x.residuals(image)) for image in images] for x in (few, whole)]
    np.testing.assert_allclose(*np.diff(fits))
    assert few.misfit(images[0]) == pytest.approx(whole.misfit(images[0]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the runs are few
def test_a_posterior_reports_all_the_readings(repeated):
    model = mps.Model(GRID, mesh(), repeated)
    posterior = mps.sample(model, 0, 2, 2, max_calls=400)
    fit = posterior.fits["Resistivity"]
    np.testing.assert_allclose(fit.observed, np.log(repeated.survey.apparent))
    assert fit.misfit < 1 + 3 / np.sqrt(2 * len(READINGS))
    last = model.energies(posterior.values[0, -1])["Resistivity"]
    assert posterior.energies["Resistivity"][0, -1] == pytest.approx(last)
