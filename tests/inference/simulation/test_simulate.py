import _thread

import numpy as np
import pytest
from scipy import ndimage, stats

import mpsdsl as mps
from mpsdsl.core.model.tracker import Domain
from mpsdsl.inference.simulation.conditioning import ConditioningData
from mpsdsl.priors.sequential.multigrid import Multigrid
from mpsdsl.running import local
from mpsdsl.stats.training_statistics import TrainingStatistics
from tests.reference import blobs, compilations

CHANNELS = mps.Image(255 * mps.datasets.channels(width=6).values)
GRID = mps.Grid(nx=90, ny=70, dx=2, dy=2)
FIVE = mps.Template.box(nx=5, ny=5)
FLUKE = 4.5  # standard errors


def centres(y, x):
    return 2.0 * np.c_[np.ravel(x), np.ravel(y)] + 1


def isolated(values):
    """Cells `[image, y, x]` whose four neighbours all differ from them."""
    padded = np.pad(values, ((0, 0), (1, 1), (1, 1)), mode="reflect")
    shifts = [np.roll(padded, step, axis) for axis in (1, 2) for step in (1, -1)]
    return np.all(padded != shifts, axis=0)[:, 1:-1, 1:-1]


def test_strebelle_meets_its_targets(strebelle):
    ensemble = mps.simulate(strebelle, strebelle.grid, seed=0, n=20)
    assert ensemble.values.mean() == pytest.approx(strebelle.values.mean(), abs=0.01)
    assert np.mean([mps.stats.overlap(x, strebelle, FIVE) for x in ensemble]) >= 0.97
    four = mps.Template.box(nx=4, ny=4)
    assert np.mean([mps.stats.unseen(x, strebelle, four) for x in ensemble]) <= 0.001
    assert np.mean([mps.stats.bodies(x, 1) for x in ensemble]) <= 6
    assert mps.stats.copied(ensemble[0], strebelle) <= 0.05


@pytest.mark.slow
def test_the_polish_improves_the_match():
    rough, polished = (mps.simulate(CHANNELS, GRID, 0, n=6, polish=p) for p in (False, True))
    assert rough.categories == tuple(np.unique(polished.values)) == (0, 255)
    before, after = ([mps.stats.overlap(x, CHANNELS, FIVE) for x in e] for e in (rough, polished))
    assert np.mean(after) > max(before) > 0.8


def test_realizations_differ_and_repeat_however_the_work_is_shared(monkeypatch):
    first = mps.simulate(CHANNELS, GRID, 0, n=4).values
    assert len({values.tobytes() for values in first}) == 4
    monkeypatch.setattr(local, "cores", lambda: 1)
    assert np.array_equal(mps.simulate(CHANNELS, GRID, 0, n=2).values, first[:2])
    assert not np.array_equal(mps.simulate(CHANNELS, GRID, 1).values[0], first[0])


@pytest.mark.parametrize("polish", [False, True])
def test_wells_are_honoured_and_shape_their_surroundings(polish):
    truth = CHANNELS.values[100:170, 30:120]
    # A logged well, and points that lie on no coarse lattice.
    y, x = np.c_[[np.arange(70), np.full(70, 45)], np.mgrid[3:70:12, 7:90:26].reshape(2, -1)]
    wells = mps.HardData(centres(y, x), truth[y, x])
    values = mps.simulate(CHANNELS, GRID, 0, n=20, data=wells, polish=polish).values
    assert np.all(values[:, y, x] == truth[y, x])
    assert isolated(values)[:, y, x].mean() < 0.005
    # Channels continue sideways from the wells, where without them 0.3 of the cells are channel.
    sand = truth[y, x] == 255
    assert np.mean(values[:, y[sand], x[sand] + 3] == 255) > 0.75


@pytest.mark.slow
def test_the_mesh_gives_drafts_that_honour_wells():
    y, x = np.mgrid[3:70:12, 7:90:26].reshape(2, -1)
    wells = mps.HardData(centres(y, x), labels := CHANNELS.values[y, x])
    ensemble = mps.simulate(CHANNELS, GRID, 0, n=4, data=wells, method="mesh")
    assert np.all(ensemble.values[:, y, x] == labels)
    assert np.mean([mps.stats.overlap(x, CHANNELS, FIVE) for x in ensemble]) > 0.85


def test_sets_of_labels_are_honoured():
    training, (y, x) = blobs((80, 80), (1, 2, 3), scale=3), np.mgrid[:30, :45]
    values = mps.simulate(training, GRID, 0, n=2, data=mps.HardData(centres(y, x), {1, 3})).values
    assert set(values[:, y, x].ravel()) == {1, 3}


@pytest.mark.slow
def test_soft_points_are_followed_in_frequency():
    (y, x), wanted, n = ([10, 35, 60, 60], [15, 45, 75, 15]), np.array([0.9, 0.5, 0.1, 0.0]), 150
    data = mps.SoftData(centres(y, x), {255: wanted})
    found = mps.simulate(CHANNELS, GRID, 0, n=n, data=data).probability(255)[y, x]
    assert np.all(np.abs(found - wanted) <= FLUKE * np.sqrt(wanted * (1 - wanted) / n))


@pytest.mark.slow
def test_a_soft_map_is_followed_region_by_region():
    y, x = np.mgrid[:70, :90]
    wanted = np.where(y < 35, 0.15, 0.45)
    data = mps.SoftData(centres(y, x), {255: wanted.ravel()})
    found = mps.simulate(CHANNELS, GRID, 0, n=10, data=data).probability(255)
    assert [found[:35].mean(), found[35:].mean()] == pytest.approx([0.15, 0.45], abs=0.03)


def test_empty_soft_data_change_nothing():
    nothing = mps.SoftData(centres([3], [3]), {255: np.nan})
    assert np.array_equal(
        mps.simulate(CHANNELS, GRID, 0, data=nothing), mps.simulate(CHANNELS, GRID, 0)
    )


@pytest.mark.parametrize("share", [0.18, 0.4])
def test_proportions_are_met(share):
    ensemble = mps.simulate(CHANNELS, GRID, 0, n=6, data=mps.Proportions({255: share}))
    assert ensemble.probability(255).mean() == pytest.approx(share, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("polish", [True, False])
def test_the_share_varies_as_the_tolerance_says(polish):
    wells, n = mps.HardData([(20, 20), (60, 50)], [255, 0]), 60
    data = wells + mps.Proportions({255: 0.3}, tolerance=0.06)
    ensemble = mps.simulate(CHANNELS, GRID, 0, n=n, data=data, polish=polish)
    shares = np.mean(ensemble.values == 255, axis=(1, 2))
    assert shares.mean() == pytest.approx(0.3, abs=4 * 0.06 / n**0.5)
    assert shares.std(ddof=1) == pytest.approx(0.06, rel=4 / (2 * n) ** 0.5)
    assert not ensemble.settings["pinned shares"]
    assert mps.simulate(CHANNELS, GRID, 0, data=wells, polish=polish).settings["pinned shares"]


@pytest.mark.slow
def test_pasting_does_not_pin_shares_that_have_a_tolerance():
    def spread(data):
        values = mps.simulate(CHANNELS, GRID, 0, n=12, data=data, method="stored-patterns").values
        return np.mean(values == 255, axis=(1, 2)).var(ddof=1)

    assert spread(mps.Proportions({255: 0.3}, tolerance=0.1)) > stats.f.isf(1e-3, 11, 11) * spread(
        None
    )


@pytest.mark.parametrize(
    ("data", "sigma"),
    [
        (mps.Proportions({0: 0.4}, tolerance=0.05), 0.05),
        (4 * mps.Proportions({0: [0.0, 0.6, 0.6]}, tolerance=0.05), 0.025),
        # Three Gaussian shares, given their sum.
        (mps.Proportions({0: 0.4, 1: 0.3, 2: 0.3}, tolerance=0.05), 0.05 * (2 / 3) ** 0.5),
    ],
)
def test_drawn_shares_follow_the_energy_of_proportions(data, sigma):
    statistics, n = TrainingStatistics([np.arange(9, dtype=np.uint8).reshape(1, 3, 3) % 3], 3), 500
    conditioning = ConditioningData(data, Domain(mps.Grid(nx=4, ny=3), (0, 1, 2)), statistics)
    drawn = map(conditioning.drawn_regions, np.random.SeedSequence(0).spawn(n))
    shares = np.array([x.shares[x.region_of].mean(axis=0) for x in drawn])
    assert shares.sum(axis=1) == pytest.approx(1)
    assert shares[:, 0].mean() == pytest.approx(0.4, abs=4 * sigma / n**0.5)
    assert shares[:, 0].std() == pytest.approx(sigma, rel=4 / (2 * n) ** 0.5)
    # A mesh's draft has strayed by itself, so the polish is told to keep its shares.
    kept = conditioning.regions_of(np.array([[0, 1, 2, 2]] * 3))
    assert kept.shares[kept.region_of].mean(axis=0) == pytest.approx([0.25, 0.25, 0.5])


def test_inactive_cells_stay_missing_and_gaps_are_not_copied():
    training = CHANNELS.values.astype(float)
    training[50:120, 80:200] = np.nan
    active = np.hypot(*np.mgrid[-35:35, -45:45]) < 33
    ensemble = mps.simulate(training, GRID, 0, n=4, active=active)
    assert np.all(np.isnan(ensemble.values) == ~active)
    assert np.nanmean(ensemble.values) / 255 == pytest.approx(np.nanmean(training) / 255, abs=0.01)


@pytest.mark.slow
def test_ten_categories_in_3d():
    training = mps.datasets.layers(nx=40, ny=40, nz=90, categories=10, thickness=3)
    ensemble = mps.simulate(training, mps.Grid(nx=24, ny=20, nz=70), 0, n=2)
    template = mps.Template.box(nx=2, ny=2, nz=2)
    assert set(np.unique(ensemble.values)) == set(range(10))
    assert mps.stats.overlap(ensemble[0], training, template) > 0.7


def test_stripes_come_out_as_stripes_of_the_right_width():
    training = np.tile(np.repeat([0, 1, 2], 2), (60, 12))
    [values] = mps.simulate(training, mps.Grid(nx=30, ny=20), 0, polish=False).values
    assert any(np.array_equal(values, training[:20, shift : shift + 30]) for shift in range(6))


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (3, 3)])
def test_tiny_grids(shape):
    ensemble = mps.simulate(CHANNELS, mps.Grid(nx=shape[1], ny=shape[0]), 0, n=60)
    assert ensemble.values.shape == (60, *shape)
    assert set(np.unique(ensemble.values)) == {0, 255}


def test_template_and_levels_can_be_set():
    options = {"polish": False, "template": mps.Template([(1, 0), (-1, 0)]), "levels": 1}
    [values] = mps.simulate(CHANNELS, GRID, 0, **options).values
    # Rows that cannot see each other give many small bodies.
    assert ndimage.label(values)[1] > 25


def test_ctrl_c_returns_the_finished_realizations(monkeypatch, ctrl_c):
    draw, calls = Multigrid.draw, []

    def interrupting(*arguments):
        calls.append(None)
        if len(calls) == 6:
            _thread.interrupt_main()
        return draw(*arguments)

    monkeypatch.setattr(local, "cores", lambda: 1)
    monkeypatch.setattr(Multigrid, "draw", interrupting)
    with pytest.warns(mps.MpsWarning, match="Ctrl-C"):
        assert 5 <= len(mps.simulate(CHANNELS, GRID, 0, n=5000)) < 5000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n must"),
        ({"grid": (70, 90)}, "grid must be a Grid"),
        ({"training": np.indices((5, 5, 5))[0] % 2}, "same dimensions"),
        ({"training": np.ones((9, 9))}, "only the label 1"),
        ({"training": np.eye(2)}, "too small"),
        ({"training": np.where(np.indices((30, 30)).sum(0) % 2, np.nan, np.eye(30))}, "gap"),
        ({"levels": 9}, "use fewer"),
        ({"template": mps.Template.box(nx=300, ny=3)}, "larger than the training image"),
        ({"polish": -1}, "polish must"),
        ({"active": np.zeros((70, 90))}, "at least one"),
        ({"active": np.ones((90, 70))}, "transpose"),
        (
            {"data": mps.Energy(sum)},
            "data takes HardData, SoftData, ProbabilityMap and Proportions",
        ),
        ({"data": mps.HardData([(1, 1)], [1])}, "HardData has the label 1"),
        ({"data": mps.Proportions({0: 0.5}) + mps.Proportions({0: 0.6})}, "one share"),
    ],
)
def test_bad_input_is_refused_before_compiling(options, message):
    with compilations() as seen, pytest.raises(mps.InputError, match=message):
        mps.simulate(**({"training": CHANNELS, "grid": GRID} | options))
    assert not seen


@pytest.mark.parametrize("grid", [mps.Grid(nx=90, ny=70, nz=1), mps.Grid(nx=1, ny=90, nz=70)])
def test_a_2d_training_image_lies_in_the_plane_of_a_flat_grid(grid):
    values = mps.simulate(CHANNELS, grid, 0, polish=False).values[0].squeeze()
    assert mps.stats.unseen(values, CHANNELS, mps.Template.box(nx=3, ny=3)) < 0.01
    assert mps.stats.chord_lengths(values, 255, "x").mean() > 10
