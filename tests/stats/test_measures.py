import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpsdsl as mps
from tests.reference import blobs

S = mps.stats
SMALL = np.array([
    [1, 1, 0, 1, 0],
    [0, 1, 0, 1, 1],
    [1, 0, 0, 0, 1],
])  # fmt: skip


@given(st.integers(0, 1000), st.sampled_from("xyz"), st.integers(0, 3))
def test_pair_and_run_measures_equal_their_definitions(seed, axis, lag):
    values = blobs((4, 5, 6), (2, 3, 7), seed, scale=1).astype(float)
    values[seed % 4, seed % 5, seed % 6] = np.nan
    lines = np.moveaxis(values, "zyx".index(axis), -1).reshape(-1, values.shape["zyx".index(axis)])
    pairs = [
        (a == 3, b == 3)
        for line in lines
        for a, b in zip(line, line[lag:], strict=False)
        if not np.isnan(a + b)
    ]
    assert S.two_point(values, 3, axis)[lag] == pytest.approx(np.mean([a and b for a, b in pairs]))
    assert S.variogram(values, 3, axis)[lag] == pytest.approx(
        np.mean([a != b for a, b in pairs]) / 2
    )
    runs = [
        len(list(run)) for line in lines for label, run in itertools.groupby(line) if label == 3
    ]
    assert sorted(S.chord_lengths(values, 3, axis)) == sorted(runs)
    assert S.proportions(values)[3] == pytest.approx(np.sum(values == 3) / 119)


def test_bodies_of_a_small_image():
    assert S.bodies(SMALL, 1) == 3
    np.testing.assert_array_equal(S.connectivity(SMALL, 1, "x", 5), [1, 1, 0, 0, 0, np.nan])
    expected = {"pb": 8 / 15, "vp": 3 / 10, "hp": 2 / 12, "vq": 0, "hq": 0}
    assert S.properties(SMALL, run=3) == pytest.approx(
        expected | {"o": 3, "mho": 2, "mwo": 5 / 3, "lo": 4}
    )


def test_the_channel_column_of_nerhus_table_1(data):
    channel = mps.read_image(data / "mpslib/ti_strebelle_250_250_1.dat").values[::2, ::2].T
    # The table's quadruplets are runs of three, and its 2352 has two digits swapped.
    table = [0.277, 0.252, 0.214, 0.228, 0.150, 3, 112, 40, 2325]
    assert list(S.properties(channel, run=3).values()) == pytest.approx(table, abs=5e-4)


def test_copied_finds_exactly_the_pasted_windows():
    training, image = blobs((60, 70), (1, 2, 3), scale=1), blobs((16, 48), (1, 2, 3), 1, scale=1)
    assert S.copied(image, training, size=16) == 0
    image[:, :24] = training[44:, 46:]
    assert S.copied(image, [image[::-1, ::-1], training], size=16) == pytest.approx(3 / 9)


def test_compare_marks_what_differs(capsys):
    training = mps.datasets.channels(nx=90, ny=90)
    rows = S.compare([training.values.T] * 2, training)
    marked = [line for line in capsys.readouterr().out.splitlines() if "differs" in line]
    assert len(marked) == 4
    assert all("mean chord" in line for line in marked)
    assert rows["label 1: mean chord along x"].mean == rows["label 1: mean chord along y"].training
    assert S.compare(training, training)["share copied"].mean == 1


def test_a_2d_image_has_no_z():
    with pytest.raises(mps.InputError, match="axis must be 'x' or 'y'"):
        S.two_point(SMALL, 1, "z")


def test_properties_take_the_higher_of_two_labels():
    assert mps.stats.properties([[255, 0, 0, 0]])["pb"] == 0.25


@pytest.mark.parametrize(
    "measure", ["two_point", "variogram", "bodies", "chord_lengths", "connectivity"]
)
def test_a_label_may_be_a_name_and_an_absent_one_is_warned_of(measure):
    image, function = (
        mps.Image([[255, 255, 0, 255]], names=["grain", "pore"]),
        getattr(mps.stats, measure),
    )
    np.testing.assert_array_equal(function(image, "pore"), function(image.values // 255, 1))
    with pytest.warns(mps.MpsWarning, match=r"no label 1; its labels are 0 \(grain\), 255"):
        function(image, 1)


def test_measures_of_an_ensemble_and_of_wells():
    draws = np.array([[[1, 0, 1, 0]], [[1, 1, 1, 0]]])
    ensemble = mps.Ensemble(draws, mps.Grid(nx=4, ny=1), (0, 1), 0, names={1: "sand"})
    assert mps.stats.bodies(ensemble, "sand").tolist() == [2, 1]
    assert mps.stats.chord_lengths(ensemble, "sand").tolist() == [1, 1, 3]
    assert mps.stats.properties(ensemble)["lo"].tolist() == [1, 3]
    assert mps.stats.proportions(ensemble) == {0: 0.375, 1: 0.625}
    ends = np.array([[(0, 0), (0, 1)], [(0, 1), (0, 3)], [(5, 0), (5, 1)]])
    wells = mps.PointSet(ends.mean(axis=1), np.array(["sand", "clay", "Clay"]), ("rock",), ends)
    assert mps.stats.proportions(wells) == {"clay": 0.75, "sand": 0.25}
