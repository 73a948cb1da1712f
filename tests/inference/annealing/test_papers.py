"""The papers' cases and the field data, with default moves and cooling."""

import numpy as np
import pytest

import mpsdsl as mps
from models import arrenaes, lange_2011, lange_2012


def test_2011_matches_the_patterns_of_strebelle(strebelle):
    best = mps.anneal(lange_2011.build(strebelle), seed=0, restarts=1)
    assert mps.stats.overlap(best, strebelle, mps.Template.box(nx=3, ny=3)) >= 0.99


@pytest.mark.slow
def test_2012_recovers_the_channels():
    case = mps.datasets.crosshole()
    model = lange_2012.build(case)
    best = mps.anneal(model, seed=0)
    assert best.energy < model.energy(case.truth)
    assert best.fits["Tomography"].misfit < 1
    # Half of what calling every cell floodplain gets wrong.
    assert np.mean(best.values != case.truth.values) < case.truth.values.mean() / 2


@pytest.mark.parametrize("correlated", [False, True])
def test_arrenaes_is_fitted_to_its_noise(data, correlated):
    best = mps.anneal(arrenaes.build(correlated=correlated), seed=0, steps=50_000, restarts=1)
    fit = best.fits["Tomography"]
    assert fit.misfit < 1
    assert correlated or fit.rms < 0.8
