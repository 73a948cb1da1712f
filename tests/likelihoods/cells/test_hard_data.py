import numpy as np
import pytest

import mpsdsl as mps

GRID = mps.Grid(nx=3, ny=2, dx=10, dy=10)
VALUES = np.array([[1, 2, 3], [4, 5, 6]])


def energy(*terms):
    return mps.Model(GRID, likelihood=sum(terms), categories=range(1, 7)).energy(VALUES)


@pytest.mark.parametrize(
    ("point", "label"), [((25, 5), 3), ((0, 0), 1), ((10, 10), 5), ((30, 20), 6), ((5, 15, 0), 4)]
)
def test_a_point_constrains_the_cell_it_lies_in(point, label):
    assert energy(mps.HardData([point], [label])) == 0
    assert energy(mps.HardData([point], label % 6 + 1)) == np.inf


def test_sets_of_labels_intersect():
    points = [(15, 5), (16, 6)]
    assert energy(mps.HardData(points, [{1, 2}, (2, 3)])) == 0
    assert energy(mps.HardData(points, [{1, 2, 3}, {1, 3}])) == np.inf


def test_options_resolve_conflicts_and_points_outside():
    assert energy(mps.HardData([(1, 1), (5, 6)], [2, 1], conflicts="nearest")) == 0
    assert energy(mps.HardData([(99, 1), (5, 6)], [2, 1], outside="drop")) == 0
    assert energy(mps.HardData([(99, 1), (5, 6)], [1, 2], outside="drop")) == np.inf
    assert energy(mps.HardData([(99, 1)], [2], outside="drop")) == 0


def test_weight_zero_switches_even_an_impossible_term_off():
    assert energy(0 * mps.HardData([(5, 5)], [2])) == 0


@pytest.mark.parametrize(
    ("points", "labels", "message"),
    [
        ([(1, 1), (15, 5), (5, 6)], [1, 2, 2], "contradicts itself in 1 cells: rows 0, 2"),
        ([(5, 5), (5, -1)], [1, 1], "outside the grid in row 1"),
        ([(5, 5)], [7], "disagree on categories"),
        ([(5, 5)], [1, 2], "one entry for each of the 1 points"),
        ([(5, 5)], [set()], "allows no label"),
        ([(5, 5)], [1.5], "whole-number"),
        ([(5, 5)], [np.nan], r"labels\[0\] must be finite"),
        ([(5, 5, 1), (5, 5, 2)], [1, 1], "3D but the grid is 2D"),
    ],
)
def test_bad_input(points, labels, message):
    with pytest.raises(mps.InputError, match=message):
        energy(mps.HardData(points, labels))


def test_two_terms_that_contradict_each_other():
    with pytest.raises(mps.InputError, match=r"contradict each other.*\[0, 2\]"):
        energy(mps.HardData([(25, 5)], [1]), mps.HardData([(26, 5)], [2]))
