"""Concepts against the geometry that they state, and the measures of wells."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, stats

import mpsdsl as mps
from mpsdsl.cli import main
from mpsdsl.datasets import Bedrock, Channels, Layers, Lenses, concept

SECTION = mps.Grid(nx=400, ny=200, dx=5, dy=0.25)
SAND = Lenses("sand", share=0.2, length=100, thickness=4)


def boxes(image, label):
    """The sides of each body that touches no edge, in the order of the array's axes."""
    found = ndimage.find_objects(ndimage.label(image.values == label)[0])
    ends = np.array([[(side.start, side.stop) for side in box] for box in found])
    whole = np.all((ends[..., 0] > 0) & (ends[..., 1] < image.grid.shape), axis=1)
    return np.diff(ends[whole])[..., 0]


@pytest.mark.parametrize(("angle", "sides"), [(0, (6, 20, 60)), (90, (6, 60, 20))])
def test_lenses_have_their_sizes_on_cells_that_are_not_cubes(angle, sides):
    grid, cells = mps.Grid(nx=100, ny=150, nz=60, dx=4, dy=2, dz=0.5), np.array([0.5, 2, 4])
    lenses = Lenses(1, share=0.01, length=60, width=20, thickness=6, angle=angle)
    assert np.all(np.abs(np.median(boxes(concept(grid, 0, lenses), 1), 0) * cells - sides) <= cells)


def test_sizes_have_their_spread():
    lenses = Lenses(1, share=0.01, length=(10, 30), width=5)
    lengths = boxes(concept(mps.Grid(nx=1500, ny=1500), 0, lenses), 1)[:, 1]
    assert (
        stats.kstest(lengths, stats.uniform(10, 20).cdf).statistic < 2 / len(lengths) ** 0.5 + 0.05
    )


@settings(max_examples=6)
@given(st.lists(st.floats(0.05, 0.2), min_size=1, max_size=4), st.integers(0, 99))
def test_several_facies_meet_their_shares_of_the_cover(shares, seed):
    kinds = [Channels, Lenses] * 2
    parts = [
        kinds[k](k + 2, share=x, length=60, width=40, thickness=2) for k, x in enumerate(shares)
    ]
    values = concept(SECTION, 0, *parts, Bedrock(1, depth=(30, 45)), seed=seed).values
    one_body = 60 * 2 / 5 / 0.25 / np.sum(values != 1)
    found = [np.mean(values[values != 1] == k + 2) for k in range(len(shares))]
    np.testing.assert_allclose(found, shares, atol=one_body)
    assert np.all(np.diff((values == 1).astype(int), axis=0) <= 0), "no cover lies under bedrock"


def test_channels_cross_the_site_at_their_angle_and_width():
    channels = Channels(1, share=0.1, width=40, angle=90, amplitude=0)
    values = concept(mps.Grid(nx=2000, ny=20, dx=4, dy=10), 0, channels).values
    assert np.all(values == values[0]) and np.median(mps.stats.chord_lengths(values, 1)) == 10
    winding = concept(mps.Grid(nx=200, ny=900), 0, Channels(1, share=0.1, width=6))
    assert mps.stats.connected_share(winding, 1) > 0.08


@pytest.mark.parametrize("vertical", ["elevation", "depth"])
def test_channels_have_flat_tops(vertical):
    channels = Channels(1, share=0.02, width=100, thickness=3)
    image = concept(SECTION, 0, channels, view="section", vertical=vertical)
    downwards = image.values[::-1] if vertical == "elevation" else image.values
    bodies = (downwards[box] for box in ndimage.find_objects(ndimage.label(downwards)[0]))
    assert np.median([x[0].mean() - x[-1].mean() for x in bodies]) > 0.5


def test_layers_and_bedrock_have_their_thickness_order_and_depth():
    grid = mps.Grid(nx=3000, ny=200, dy=0.25)
    layers = Layers({"silt": 1, "clay": (2, 4), "sand": 2}, wavelength=30)
    image = concept(grid, layers, Bedrock("rock", depth=(40, 48), wavelength=30), vertical="depth")
    assert image.names == {0: "clay", 1: "rock", 2: "sand", 3: "silt"}
    firsts = [np.median(np.argmax(image.values == label, axis=0)) for label in (3, 0, 2)]
    assert firsts == sorted(firsts)
    # Seven beds of each have a mean within 0.6 / √7 of 3, and the last is cut short.
    means = [mps.stats.thicknesses(image, name).mean() for name in layers.thickness]
    assert np.all(np.abs(np.subtract(means, [1, 3, 2])) < [0.15, 0.9, 0.3])
    depths = 50 - mps.stats.thicknesses(image, "rock")
    assert stats.kstest(depths, stats.uniform(40, 8).cdf).statistic < 2 / (3000 / 15) ** 0.5


def test_a_grid_that_is_too_small_warns():
    with pytest.warns(mps.MpsWarning, match="larger grid"):
        concept(mps.Grid(nx=3, ny=3), 0, Lenses(1, share=0.05, length=900, width=900))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Lenses(1, share=30), "between 0 and 1"),
        (lambda: Lenses(1, share=0.3, length=(9, 3)), "length must be a number, a range"),
        (lambda: Lenses(1, share=0.3, width=stats.norm(1, 5)), "above zero"),
        (lambda: Channels(1, share=0.3, width=9, wavelength=1), "at least the width"),
        (lambda: Layers({"clay": 1}), "two facies"),
        (lambda: concept(SECTION, "sand", SAND), "two facies"),
        (lambda: concept(SECTION, SAND), "takes a background"),
        (lambda: concept(SECTION, 0, SAND), "mix names and labels"),
        (lambda: concept(SECTION, "clay", *[SAND] * 5), "sum to 1"),
        (lambda: concept(mps.Grid(nx=9, ny=9, nz=9), "clay", SAND), "needs a width="),
        (lambda: concept(mps.Grid(nx=9, ny=9, dy=9), "clay", SAND), "less than a cell"),
        (lambda: concept(SECTION, 0, Channels(1, share=0.1, width=9, thickness=2)), "suit both"),
        (lambda: concept(SECTION, 0, Bedrock(1, depth=-30)), "measured down from the top"),
        (lambda: concept(SECTION, 0, Bedrock(1, depth=9), view="map"), "cannot show"),
        (lambda: concept(SECTION, Layers({0: 0.01, 1: 0.01})), "thinner than a cell"),
    ],
)
def test_mistakes_are_refused(make, message):
    with pytest.raises(mps.InputError, match=message):
        make()


def test_wells_measure_what_their_columns_do(tmp_path):
    image = concept(mps.Grid(nx=12, ny=200, dx=50, dy=0.25), "clay", SAND, vertical="depth")
    y, x = np.indices(image.grid.shape).reshape(2, -1)
    rows = zip(x, y / 4, (image.names[k] for k in image.values[y, x]), strict=True)
    lines = [f"W{i},{i},0,{top},{top + 0.25},{name}" for i, top, name in rows]
    (tmp_path / "a.csv").write_text("\n".join(["well,x,y,top,base,facies", *lines]))
    logs = mps.read_wells(tmp_path / "a.csv", vertical="depth")
    samples = mps.PointSet(logs.points, logs.values, logs.names, facies_names=logs.facies_names)
    for wells in (logs, samples):
        found = mps.stats.thicknesses(wells, "Sand")
        np.testing.assert_allclose(np.sort(found), np.sort(mps.stats.thicknesses(image, "sand")))
    assert len(mps.plot.thicknesses(logs, image).axes) == 2


def test_a_gap_in_a_log_ends_a_bed():
    log = mps.PointSet(np.c_[np.zeros(5), [0, 1, 2, 7, 8]], np.ones(5, int), ("facies",))
    assert mps.stats.thicknesses(log, 1).tolist() == [3, 2]
    with pytest.raises(mps.InputError, match="no thickness"):
        mps.stats.thicknesses(mps.PointSet(np.eye(2), np.arange(2), ("facies",)), 1)


def test_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = """
        [layers]
        thickness = {clay = [3, 8], silt = 2}
        [[lenses]]
        facies = "sand"
        share = 0.2
        length = 100
        thickness = 4
    """
    Path("a.toml").write_text(text)
    command = "concept a.toml --nx 400 --ny 200 --dx 5 --dy 0.25 -o a.vtk --figure a.png --force"
    assert main(command.split()) == 0
    wanted = concept(SECTION, Layers({"clay": (3, 8), "silt": 2}), SAND)
    assert np.array_equal(mps.read_image("a.vtk").values, wanted.values)
    Path("a.toml").write_text(text.replace("length", "lenght"))
    assert main(command.split()) == 2 and "lenght" in capsys.readouterr().err
