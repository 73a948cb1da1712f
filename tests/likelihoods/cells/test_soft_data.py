import numpy as np
import pytest

import mpsdsl as mps

GRID = mps.Grid(nx=3, ny=1)
POINTS = [(0.5, 0.5), (2.5, 0.5)]


def energy(term, values=(1, 2, 3)):
    return mps.Model(GRID, likelihood=term, categories=(1, 2, 3)).energy([values])


def test_energy_is_minus_the_log_probability():
    full = mps.SoftData(POINTS, {1: [0.5, 0.1], 2: [0.3, 0.1], 3: [0.2, 0.8]})
    assert energy(full) == pytest.approx(-np.log(0.5 * 0.8))
    assert energy(mps.SoftData(POINTS, {1: 0.4})) == pytest.approx(-np.log(0.4 * 0.3))
    assert energy(mps.SoftData(POINTS, {1: [0.0, 0.5]})) == np.inf


def test_points_in_one_cell_are_averaged_and_empty_ones_ignored():
    term = mps.SoftData([(0.2, 0.5), (0.7, 0.5), (2.5, 0.5)], {1: [0.2, 0.6, np.nan]})
    assert energy(term) == pytest.approx(-np.log(0.4))
    assert energy(mps.SoftData(POINTS, {1: np.nan})) == 0


def test_hard_data_win():
    both = mps.SoftData(POINTS, {1: [0.0, 0.5]}) + mps.HardData(POINTS[:1], [1])
    assert energy(both) == pytest.approx(-np.log(0.25))


@pytest.mark.parametrize(
    ("probabilities", "message"),
    [
        ({1: [50, 20]}, "row 0, 1 does not"),
        ({1: [0.5, np.nan], 2: [0.5, 0.5]}, "row 1 does not"),
        ({1: [0.5, 0.2, 0.1]}, "each of the 2 points"),
        ({1: 0.2, 2: 0.2, 3: [0.6, 0.2]}, "less than 1 in row 1"),
        ([0.5, 0.5], "must be a Mapping"),
        ({4: 0.5}, "disagree on categories"),
    ],
)
def test_bad_input(probabilities, message):
    with pytest.raises(mps.InputError, match=message):
        energy(mps.SoftData(POINTS, probabilities))
