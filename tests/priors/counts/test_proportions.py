import numpy as np
import pytest

import mpsdsl as mps


def test_energy_counts_only_the_listed_labels():
    values = np.array([[1, 1, 2, 3]])
    assert mps.Proportions({1: 0.4}).energy(values) == pytest.approx(50)
    assert mps.Proportions({1: 0.5, 2: 0.5}, tolerance=0.25).energy(values) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("shares", "message"),
    [({0: 70, 1: 30}, "percentages"), ({0: -0.1}, "between 0 and 1"), ({0: 0.2, 1: 0.3}, "0.5")],
)
def test_bad_shares(shares, message):
    with pytest.raises(mps.InputError, match=message):
        mps.Model(mps.Grid(nx=2, ny=2), mps.Proportions(shares))


def test_cells_with_nan_have_no_target():
    term = mps.Proportions({1: np.array([[0.5, 0.5, np.nan, np.nan]])}, tolerance=0.5)
    assert term.energy(np.array([[1, 0, 1, 1]])) == term.energy(np.array([[1, 0, 0, 0]])) == 0
    assert term.energy(np.array([[1, 1, 0, 0]])) == pytest.approx(0.5)


@pytest.mark.slow
def test_simulate_gives_those_cells_the_training_image_s_share():
    training, share = mps.datasets.channels(), np.full((60, 60), np.nan)
    share[:30] = 0.5
    data, grid = mps.Proportions({1: share}), mps.Grid(nx=60, ny=60)
    found = mps.simulate(training, grid, seed=0, n=4, data=data).probability(1)
    wanted = 0.5, training.values.mean()
    assert (found[:30].mean(), found[30:].mean()) == pytest.approx(wanted, abs=0.04)
