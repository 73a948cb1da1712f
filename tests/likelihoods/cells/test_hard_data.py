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


def logs(*rows, **options):
    """The labels down each of two columns of cells, from rows of (well, x, from, to, label)."""
    wells, x, tops, bases, labels = map(np.array, zip(*rows, strict=True))
    intervals = np.stack([np.c_[x, tops], np.c_[x, bases]], axis=1)
    points = mps.PointSet(intervals.mean(axis=1), labels, ("facies",), intervals, wells)
    model = mps.Model(mps.Grid(nx=2, ny=4), mps.HardData(points, **options), categories=(1, 2, 3))
    cells, energies = model._terms[0].tracker.cell_energies()
    found = np.zeros(8, int)
    found[cells] = energies.argmin(axis=1) + 1
    return found.reshape(4, 2).T.tolist()


def test_an_interval_fills_the_cells_that_it_crosses_and_no_more():
    assert logs(("A", 0.5, 0.9, 3, 1), ("B", 2, 1, 2, 2)) == [[1, 1, 1, 0], [0, 2, 0, 0]]


def test_a_cell_takes_the_facies_that_fills_most_of_the_log_in_it():
    beds = [(0, 1.3, 1), (1.3, 1.7, 2), (1.7, 2.2, 1), (2.2, 4, 3)]
    assert logs(*(("A", 0.5, *bed) for bed in beds))[0] == [1, 1, 3, 3]
    samples = [(0.1, 1), (0.5, 2), (0.9, 1), (1.1, 1), (1.5, 2)]
    assert logs(*(("A", 0.5, z, z, label) for z, label in samples))[0] == [1, 2, 0, 0]


def test_wells_that_disagree_or_leave_the_grid_need_an_option():
    rows = ("A", 0.5, 0, 1, 1), ("B", 0.1, 0, 2, 2), ("C", 0.9, 0, 1, 2)
    with pytest.raises(mps.InputError, match="rows 0, 1, 2"):
        logs(*rows)
    assert logs(*rows, conflicts="nearest")[0] == [1, 2, 0, 0]
    assert logs(*rows, conflicts="majority")[0] == [2, 2, 0, 0]
    rows = ("A", 0.5, -5, 0, 3), ("A", 0.5, 2.5, 90, 1), ("B", 7, 0, 4, 2)
    with pytest.raises(mps.InputError, match='outside="drop"'):
        logs(*rows)
    assert logs(*rows, outside="drop") == [[0, 0, 1, 1], [0] * 4]
    with pytest.raises(mps.InputError, match="both use depth or both use elevation"):
        logs(("A", 0.5, -1, -3, 1))


def wells_in_utm(*places):
    ends = np.array([[(500_000 + x, 6_200_000 + y, z) for z in (0, 2)] for x, y in places])
    labels, names = np.arange(len(places)) % 2, np.arange(len(places)).astype(str)
    return mps.PointSet(ends.mean(axis=1), labels, ("facies",), ends, names)


def test_wells_on_the_map_are_projected_on_a_section():
    grid, wells = mps.Grid(nx=4, ny=2, dx=20), wells_in_utm((30, 40), (0, 0))

    def fixed(term):
        cells, energies = mps.Model(grid, term)._terms[0].tracker.cell_energies()
        return dict(zip(cells.tolist(), energies.argmin(axis=1).tolist(), strict=True))

    with pytest.warns(mps.MpsWarning, match=r"\(500030, 6200040\) has x = 0.*section="):
        assert fixed(mps.HardData(wells)) == {0: 0, 4: 0, 2: 1, 6: 1}
        assert fixed(mps.HardData(wells)[[1]]) == {2: 1, 6: 1}
    line = (499_985, 6_199_980), (500_030, 6_200_040)
    assert fixed(mps.HardData(wells, section=line)) == {1: 1, 5: 1, 3: 0, 7: 0}
    for places in ([(0, 0)], [(0, 0), (30, 0), (0, 30)]):
        with pytest.raises(mps.InputError, match="section="):
            fixed(mps.HardData(wells_in_utm(*places)))
