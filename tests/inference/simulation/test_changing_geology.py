import numpy as np
import pytest
from scipy import ndimage

import mpsdsl as mps
from mpsdsl.cli import main
from tests.inference.simulation.test_simulate import isolated

CHANNELS = mps.datasets.channels(width=6)
GRID = mps.Grid(nx=160, ny=120)
Y, X = np.indices(GRID.shape)


def direction(values):
    """Of the edges, in degrees from x towards y, by the structure tensor."""
    gy, gx = np.gradient(ndimage.gaussian_filter(values * 1.0, 2, axes=(-2, -1)), axis=(-2, -1))
    gy, gx = gy[..., 5:-5, 5:-5], gx[..., 5:-5, 5:-5]  # the filter mirrors the image at its edges
    return np.degrees(np.arctan2(-2 * np.mean(gx * gy), np.mean(gy**2 - gx**2)) / 2)


def chord(values, axis):
    return mps.stats.chord_lengths(values, 1, axis).mean()


@pytest.mark.slow
def test_a_map_of_angles_is_followed_without_a_seam():
    values = mps.simulate(CHANNELS, GRID, 0, n=12, angle=np.interp(X, (50, 110), (-30, 30))).values
    ends = np.array([direction(values[..., :50]), direction(values[..., 110:])])
    assert ends - direction(CHANNELS.values) == pytest.approx([-30, 30], abs=5)
    walls = np.mean(values[..., 1:] != values[..., :-1], axis=(0, 1))
    assert walls[50:110].max() < walls[:50].max()


@pytest.mark.slow
@pytest.mark.parametrize(("angle", "scale"), [(30, 1), (0, 0.7), (-60, 1.5)])
def test_turned_and_scaled_realizations_match_the_image_treated_likewise(strebelle, angle, scale):
    ensemble = mps.simulate(strebelle, strebelle.grid, 0, n=8, angle=angle, scale=scale)
    larger = ndimage.zoom(strebelle.values * 1.0, scale, order=1)
    turned = ndimage.rotate(larger, -angle, order=1, cval=np.nan).round()
    four = mps.Template.box(nx=4, ny=4)
    assert direction(ensemble.values) - direction(strebelle.values) == pytest.approx(angle, abs=5)
    assert np.mean([mps.stats.overlap(x, turned, four) for x in ensemble]) >= 0.93
    assert np.mean([chord(x, "y") for x in ensemble]) == pytest.approx(chord(turned, "y"), rel=0.15)


def test_a_secondary_map_carries_a_trend_to_another_axis(data):
    training = mps.read_image(data / "geone/ti3.txt").values
    secondary = np.indices(training.shape)[0] / 499, X / 159
    values = mps.simulate(training, GRID, 0, n=6, secondary=secondary).values
    found = [np.mean(part == 2) for part in np.array_split(values, 4, axis=2)]
    assert found == pytest.approx([np.mean(x == 2) for x in np.split(training, 4)], abs=0.04)


@pytest.mark.slow
def test_two_training_images_are_blended():
    images, blend = [CHANNELS.values, CHANNELS.values.T], np.interp(X, (60, 100), (0, 1))
    values = mps.simulate(images, GRID, 0, n=6, secondary=([0, 1], blend)).values
    assert abs(direction(values[..., :50])) < 15 < 75 < abs(direction(values[..., 110:]))


def rough_map():
    training = mps.datasets.channels(nx=100, ny=100, width=4)
    truth, share = mps.datasets.channels(nx=30, ny=30, width=4, seed=3), training.values.mean()
    seen = truth.values + np.random.default_rng(3).normal(0, 0.5, (30, 30))
    return training, truth, 1 / (1 + (1 - share) / share * np.exp((0.5 - seen) / 0.25))


@pytest.mark.slow
def test_a_rough_probability_map_is_followed_without_specks():
    training, truth, given = rough_map()
    ensemble = mps.simulate(training, truth.grid, 0, n=20, data=mps.SoftData({1: given}))
    assert ensemble.probability(1)[given > 0.9].mean() >= 0.9
    assert isolated(ensemble.values).mean() < 0.001


@pytest.mark.slow
def test_invert_follows_a_rough_map_and_refuses_a_smooth_one():
    training, truth, given = rough_map()
    prior = mps.fit(mps.MarkovMesh(), training)
    with pytest.raises(mps.InputError, match="smooth map"):
        mps.invert(prior, truth.grid, mps.SoftData(ndimage.gaussian_filter(given, 3)))
    odds = given / (1 - given) / training.values.mean() * (1 - training.values.mean())
    posterior = mps.invert(prior, truth.grid, mps.SoftData(odds / (1 + odds)), 0, chains=8)
    assert np.mean(posterior.mode != truth.values) < np.mean((given > 0.5) != truth.values) / 2


def test_soft_data_that_cannot_be_followed_are_reported():
    stripes = np.indices((100, 100))[0] // 10 % 2
    bands = mps.SoftData(np.where(np.indices((30, 30))[1] // 6 % 2, 0.2, 0.8))
    with pytest.warns(mps.MpsWarning, match="soft data are not followed"):
        mps.simulate(stripes, mps.Grid(nx=30, ny=30), 0, n=200, data=bands, polish=False)


@pytest.mark.slow
def test_proportions_by_layer_are_followed():
    wanted = np.linspace(0.15, 0.45, 120)
    values = mps.simulate(CHANNELS, GRID, 0, n=10, data=mps.Proportions({1: wanted})).values
    found = [part.mean() for part in np.split(values, 3, axis=1)]
    assert found == pytest.approx(wanted.reshape(3, -1).mean(axis=1), abs=0.03)


def test_the_energy_of_proportions_by_layer():
    term = mps.Proportions({1: [0.25, 0.5]}, tolerance=0.1)
    assert term.energy([[1, 1, 0, 0], [1, 1, 0, 0]]) == pytest.approx(0.25**2 / (2 * 0.1**2) / 2)
    with pytest.raises(mps.InputError, match="one for each of the 3 layers"):
        term.energy(np.eye(3))


@pytest.mark.slow
def test_each_section_is_honoured_in_its_own_plane():
    noise = np.random.default_rng(0).normal(size=(120,) * 3)
    rock = (ndimage.gaussian_filter(noise, (1.3, 1.3, 3)) > 0.04) * 1
    sections = {"xy": rock[50], "xz": rock[:, 50], "yz": rock[:, :, 50]}
    [found] = mps.simulate(sections, mps.Grid(nx=48, ny=48, nz=48), 0)
    wanted = [chord(rock[:48, :48, :48], axis) for axis in "xyz"]
    assert [chord(found, axis) for axis in "xyz"] == pytest.approx(wanted, rel=0.15)


@pytest.mark.parametrize(
    ("planes", "grid", "message"),
    [(["xy"], None, "two or three"), (["xy", "zx"], None, "zx"), (["xy", "xz"], GRID, "3D grid")],
)
def test_bad_sections_are_refused(planes, grid, message):
    with pytest.raises(mps.InputError, match=message):
        mps.simulate(dict.fromkeys(planes, CHANNELS), grid or mps.Grid(nx=9, ny=9, nz=9))


def test_bodies_keep_their_true_size_where_the_cell_sizes_differ():
    training = mps.Image(CHANNELS.values, mps.Grid(nx=250, ny=250, dx=5, dy=2))
    grid = mps.Grid(nx=20, ny=20, dx=10, dy=1)
    own, scaled, cell_for_cell = (
        mps.simulate(training, grid, 0, polish=False, scale=x).values for x in (None, (0.5, 2), 1)
    )
    assert np.array_equal(own, scaled) and not np.array_equal(own, cell_for_cell)
    with pytest.raises(mps.InputError, match=r"5 × 2 in the training images and 500 × 2 in"):
        mps.invert(training, mps.Grid(nx=9, ny=9, dx=500, dy=2), mps.HardData([(1, 1)], [0]))


@pytest.mark.slow
def test_the_command_line_takes_numbers_and_maps(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    maps = {"ti": CHANNELS.values, "angle": X / 8, "active": X > 9, "p": 0.2 + Y / 600}
    for name, values in (maps | {"there": np.indices((250, 250))[0], "here": 2 * Y}).items():
        np.save(name, values)
    flags = "--angle angle.npy --scale 1 1.5 --active active.npy --secondary there.npy here.npy"
    command = f"simulate ti.npy --nx 160 --ny 120 --seed 0 {flags} --proportions 1=p.npy -o a.mps"
    assert main(command.split()) == 0
    options = {"angle": X / 8, "scale": (1, 1.5), "active": X > 9}
    options |= {"secondary": (np.load("there.npy"), 2 * Y), "data": mps.Proportions({1: maps["p"]})}
    np.testing.assert_array_equal(mps.load("a.mps"), mps.simulate(CHANNELS, GRID, 0, **options))


@pytest.mark.slow
def test_a_mesh_learns_a_map_of_angles_and_keeps_it_when_saved(tmp_path):
    angle = np.where(X < 80, -35, 35)
    mps.save(tmp_path / "a.mps", mps.fit(mps.MarkovMesh(), CHANNELS, grid=GRID, angle=angle))
    prior = mps.load(tmp_path / "a.mps").model
    values = prior.draw(GRID, 0, n=20).values
    ends = np.array([direction(values[..., :70]), direction(values[..., 90:])])
    assert ends - direction(CHANNELS.values) == pytest.approx([-35, 35], abs=5)
    assert np.all(prior.log_prob(values) > prior.log_prob(values[:, ::-1]))
    with pytest.raises(mps.InputError, match="fitted with maps over nx=160"):
        prior.draw(mps.Grid(nx=50, ny=50))


def test_a_trend_that_defeats_the_shares_is_named():
    x = np.indices((90, 90))[1]
    image = np.where(x < 24, 2, mps.datasets.ellipses(nx=90, ny=90).values)
    with pytest.raises(mps.InputError, match=r"for 2, because .* trend: .* along x.*secondary="):
        mps.simulate(image, mps.Grid(nx=60, ny=60), 0, 6)
    followed = mps.simulate(image, mps.Grid(nx=60, ny=60), 0, secondary=(x, 1.5 * x[:60, :60]))
    assert (
        np.mean(followed.values[..., :10] == 2)
        > 0.9
        > 0.01
        > np.mean(followed.values[..., 25:] == 2)
    )
