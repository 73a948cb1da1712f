"""Inputs on which other tools are known to fail their users."""

import numpy as np
import PIL.Image
import pytest

import mpsdsl as mps
from mpsdsl.running import local

# One training image and one grid serve every simulation, so that they compile once.
CHANNELS = mps.datasets.channels(nx=120, ny=120)
GRID = mps.Grid(nx=40, ny=30)
BOX = mps.Template.box(nx=3, ny=3)
SPEEDS = {0: 1000, 1: 2000}


def simulate(training=CHANNELS, n=4, **options):
    return mps.simulate(training, GRID, seed=0, n=n, polish=False, **options).values


@pytest.fixture
def points(tmp_path):
    def read(rows, names="x,y,facies"):
        np.savetxt(tmp_path / "p.csv", rows, "%.17g", ",", header=names, comments="")
        return mps.read_points(tmp_path / "p.csv")

    return read


@pytest.mark.parametrize("suffix", ["gslib", "vtk", "tif", "npy", "png"])
def test_an_uneven_grid_keeps_each_cell_at_its_coordinate(tmp_path, suffix):
    nz, z = (None, {}) if suffix == "png" else (2, {"z": 7.5})
    grid = mps.Grid(nx=5, ny=3, nz=nz, dx=2, dy=4, dz=5, x0=100, y0=-8)
    values = np.arange(grid.size).reshape(grid.shape)
    mps.write_image(tmp_path / f"a.{suffix}", mps.Image(values, grid))
    back = mps.read_image(tmp_path / f"a.{suffix}", grid=grid if suffix == "npy" else None)
    assert np.array_equal(back.values, values)
    assert back.to_xarray().sel(x=107, y=2, **z) == 3 + 2 * 5 + 15 * bool(z)


@pytest.mark.parametrize("suffix", ["gslib", "vtk", "tif", "npy", "png"])
@pytest.mark.parametrize("axis", [1, 2], ids=["ny=1", "nx=1"])
def test_a_section_stays_in_its_plane_and_trains_a_2d_prior(tmp_path, suffix, axis):
    plane = CHANNELS.values[:50, :70]
    mps.write_image(tmp_path / f"a.{suffix}", np.expand_dims(plane, axis))
    section = mps.read_image(tmp_path / f"a.{suffix}")
    assert np.array_equal(section.values, np.expand_dims(plane, axis))
    model = mps.Model(mps.Grid(nx=70, ny=50), mps.FrequencyMatching(section, BOX))
    assert model.energy(plane) == pytest.approx(0, abs=1e-6)


def test_close_and_fully_logged_wells_are_honoured_without_specks(points):
    y, x = np.mgrid[:30, 18:23:2].reshape(2, -1)
    truth = CHANNELS.values[40:70, 30:70]
    wells = points(np.c_[x + 0.5, y + 0.5, truth[y, x]])
    values = simulate(n=10, data=mps.HardData(wells.points, wells.values))
    assert 0 < truth[y, x].mean() < 1
    assert np.all(values[:, y, x] == truth[y, x])
    around = [np.roll(values, step, axis) for axis in (1, 2) for step in (1, -1)]
    assert np.all(values != around, axis=0)[:, 1:-1, 16:25].mean() < 0.005


def test_hard_data_beat_soft_data_and_empty_soft_data_do_nothing(points):
    hard = mps.HardData([(5.5, 5.5)], [1])
    against = mps.SoftData([(5.2, 5.7)], {0: 1, 1: 0})
    assert np.all(simulate(data=hard + against)[:, 5, 5] == 1)
    empty = points([[9, 9, np.nan, np.nan], [20, 3, -997799, -997799]], "x,y,p0,p1")
    nothing = mps.SoftData(empty.points, empty.probabilities())
    assert np.array_equal(simulate(data=hard + nothing), simulate(data=hard))


def test_clashing_and_outside_points_name_their_rows_and_the_remedy(points):
    wells = points([[1, 1, 0], [5.1, 5.1, 0], [5.5, 5.5, 1], [99, 1, 0]])
    with pytest.raises(mps.InputError, match=r'row 3.*outside="drop"'):
        mps.Model(GRID, mps.HardData(wells.points, wells.values))
    with pytest.raises(mps.InputError, match=r'rows 1, 2.*conflicts="nearest"'):
        mps.Model(GRID, mps.HardData(wells.points, wells.values, outside="drop"))
    resolved = mps.HardData(wells.points, wells.values, outside="drop", conflicts="nearest")
    values = np.zeros(GRID.shape)
    values[5, 5] = 1
    assert mps.Model(GRID, resolved).energy(values) == 0


def test_points_and_rays_on_edges():
    values = np.zeros(GRID.shape)
    values[3], values[-1, -1] = 1, 1
    assert mps.Model(GRID, mps.HardData([(7, 3), (40, 30)], 1)).energy(values) == 0
    # Along the edge below row 3, and along the far edge.
    times = [40 / 2000, 39 / 1000 + 1 / 2000]
    rays = mps.Tomography(
        [(0, 3), (0, 30)], [(40, 3), (40, 30)], times, velocity=SPEEDS, sigma=1e-5
    )
    assert mps.Model(GRID, rays).energy(values) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("suffix", ["gslib", "vtk", "tif", "png"])
def test_utm_coordinates_lose_no_digit(tmp_path, points, suffix):
    grid = mps.Grid(nx=2, ny=3, dx=0.1, dy=0.25, x0=512345.678901, y0=6225000.25)
    values = np.array([[0, 0], [0, 1], [0, 0]])
    mps.write_image(tmp_path / f"a.{suffix}", mps.Image(values, grid))
    back = mps.read_image(tmp_path / f"a.{suffix}")
    wells = points([[512345.8, 6225000.51, 1], [512345.8, 6225000.49, 0]])
    assert (back.grid, wells.points[0, 1]) == (grid, 6225000.51)
    assert mps.Model(back.grid, mps.HardData(wells.points, wells.values)).energy(values) == 0


def test_gaps_are_left_out_and_inactive_cells_stay_missing(tmp_path):
    gapped = CHANNELS.values.astype(float)
    gapped[:, 80:] = np.nan
    mps.write_image(tmp_path / "ti.gslib", gapped)
    prior = mps.FrequencyMatching(mps.read_image(tmp_path / "ti.gslib"), BOX)
    known = gapped[:, :80]
    assert mps.Model(mps.Grid(nx=80, ny=120), prior).energy(known) == pytest.approx(0, abs=1e-6)
    active = np.tri(30, 40, 10, dtype=bool)
    mps.write_image(tmp_path / "out.gslib", simulate(active=active)[0])
    assert np.array_equal(np.isnan(mps.read_image(tmp_path / "out.gslib").values), ~active)


@pytest.mark.parametrize("shrink", [2, 7.3], ids=["anti-aliased", "grey-scale"])
def test_a_soft_picture_is_refused_with_its_levels_and_the_remedy(tmp_path, shrink):
    y, x = np.mgrid[:400, :400]
    drawn = PIL.Image.fromarray(np.uint8(255) * (np.hypot(x - 170, y - 210) < 120))
    method = PIL.Image.Resampling.BOX if shrink == 2 else PIL.Image.Resampling.LANCZOS
    soft = drawn.resize((int(400 / shrink),) * 2, method)
    soft.save(tmp_path / "ti.png")
    with pytest.raises(
        mps.FormatError, match=f"{len(np.unique(soft))} levels.*threshold= or bins="
    ):
        mps.read_image(tmp_path / "ti.png")
    crisp = mps.read_image(tmp_path / "ti.png", threshold=128)
    assert np.array_equal(crisp.values, np.asarray(soft) >= 128)


def test_repeated_rays_and_negative_depths_work_and_milliseconds_are_named(tmp_path):
    (tmp_path / "a.sgt").write_text(
        "3\n#x y\n0 -5\n0 -5\n40 -5\n3\n#s g t err\n1 3 .04 .001\n1 3 .04 .001\n2 3 .042 .001\n"
    )
    survey = mps.read_traveltimes(tmp_path / "a.sgt")
    ends, noise = (survey.sources, survey.receivers), survey.sigma
    rays = mps.Tomography(*ends, survey.times, velocity=SPEEDS, sigma=noise)
    model = mps.Model(mps.Grid(nx=40, ny=30, y0=-30), rays)
    assert model.energy(np.zeros((30, 40))) == pytest.approx(2)
    with pytest.raises(mps.InputError, match="milliseconds"):
        mps.Tomography(*ends, 1000 * survey.times, velocity=SPEEDS, sigma=noise)


def test_realizations_of_seed_0_differ_and_repeat_on_any_number_of_workers(monkeypatch):
    runs = []
    for cores in (1, 3):
        monkeypatch.setattr(local, "cores", lambda cores=cores: cores)
        runs.append(simulate())
    assert len({values.tobytes() for values in runs[0]}) == 4
    assert np.array_equal(*runs)


def test_more_cells_than_32_bits_count_are_refused(tmp_path):
    # In 32 bits, 65537 · 65536 wraps around to the 65536 values that the file has.
    (tmp_path / "a.gslib").write_text("65537 65536 1\n1\nfacies\n" + "0\n" * 65536)
    with pytest.raises(mps.FormatError, match="claims 4,295,032,832 values"):
        mps.read_image(tmp_path / "a.gslib")
    with pytest.raises(mps.FormatError, match=r"needs 4295032832.*cut short"):
        mps.read_image(tmp_path / "a.gslib", limit=10**10)


@pytest.mark.slow
def test_a_2d_training_image_serves_a_3d_grid_and_keeps_its_proportions():
    training, template = mps.datasets.porous(), mps.Template.box(nx=3, ny=3)
    wells = mps.HardData([(5, 6, z) for z in range(8)], 1)
    volume = mps.simulate(training, mps.Grid(nx=40, ny=36, nz=32), 0, data=wells).values[0]
    assert volume[:8, 6, 5].all()
    assert volume.mean() == pytest.approx(training.values.mean(), abs=0.01)
    for axis in range(3):
        assert mps.stats.overlap(list(np.moveaxis(volume, axis, 0)), training, template) > 0.93
