import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.inference.reconstruction.hierarchy import Stage
from tests.reference import blobs, scan_of

TRAINING = [
    255 * mps.datasets.porous(nx=192, ny=192, seed=seed).values.astype(int) for seed in range(4)
]
TRUTH = mps.datasets.porous(nx=128, ny=96, seed=9).values == 1


def rms(x):
    return np.sqrt(np.nanmean(x**2))


def chord(mask, axis="x"):
    return mps.stats.chord_lengths(mask, 1, axis).mean()


@pytest.fixture(scope="module")
def result():
    return mps.reconstruct(TRAINING, scan_of(TRUTH, 8), factor=8, phase=255, seed=0, n=2)


def test_it_fits_the_scan_and_looks_like_the_rock(result):
    assert not np.array_equal(*result.values)
    for pores in result.values == 255:
        assert rms(scan_of(pores, 8) - scan_of(TRUTH, 8)) < 0.01
        assert chord(pores) == pytest.approx(chord(TRUTH), rel=0.15)


def test_decided_cells_stay_frozen(result):
    assert [scale.size for scale in result.scales] == [8, 4, 2, 1]
    pores = result.values[0] == 255
    for scale, finer in zip(result.scales, result.scales[1:], strict=False):
        decided = scale.values != 0.5
        moved = np.abs(scan_of(finer.values, 2) - scale.values)[decided].mean()
        # At the very end, the walls may drift by a cell or so.
        assert moved < 0.03 if finer.size == 1 else moved == 0
        assert finer.annealed == pytest.approx(1 - decided.mean(), abs=0.05)
    assert np.array_equal(result.scales[-1].values, pores)


def share_of_walls_on_edges(result):
    """Of the edges between cells 4 times as large, where chance would put a quarter."""
    pores = result.values == 255
    across = [np.diff(x, axis=1).sum(axis=(0, 2)) for x in (pores, pores.swapaxes(1, 2))]
    return sum(x[3::4].sum() for x in across) / sum(x.sum() for x in across)


@pytest.mark.slow
def test_the_thaw_halves_the_excess_of_walls_on_the_edges_of_coarser_cells(monkeypatch):
    def excess():
        found = mps.reconstruct(TRAINING, scan_of(TRUTH, 8), factor=8, phase=255, seed=0, n=12)
        return share_of_walls_on_edges(found) - 0.25

    thawed, thaw = excess(), Stage.thaw
    monkeypatch.setattr(Stage, "thaw", lambda self, codes, _: thaw(self, codes, 0))
    # 15,000 faces give each share an error of about 0.006.
    assert -0.02 < thawed < excess() / 2


def test_the_learned_measurement_model(result):
    model = result.scales[1].measurement
    # A block's phase lies in its cells that are all phase, and in some of each grey one.
    residual = model.measured - model.phase
    assert np.all(np.where(model.grey > 0, (residual > 0) & (residual < model.grey), residual == 0))
    assert model.density.sum() == pytest.approx(1)
    in_grey_cells = model.slope * model.density.sum(axis=1) @ np.linspace(0, 1, 5)
    assert model.density.sum(axis=0) @ model.residuals == pytest.approx(in_grey_cells, rel=0.03)


@pytest.mark.slow
def test_a_noisy_scan_with_a_hole_is_fitted_to_its_noise_and_no_closer():
    scan = scan_of(TRUTH, 8) + np.random.default_rng(0).normal(0, 0.05, (12, 16))
    scan[3:6, 4:8] = np.nan
    for sigma in (0.05, None):
        found = mps.reconstruct(TRAINING, scan, factor=8, seed=0, sigma=sigma)
        # The RMS of 180 residuals is itself uncertain by 5%, and sigma from 50 of them by 10%.
        assert rms(scan_of(found.values[0] == 255, 8) - scan) == pytest.approx(0.05, rel=0.3)
        assert found.settings["sigma"] == pytest.approx(0.05, rel=0.4)


@pytest.mark.slow
def test_without_a_measurement_on_any_grid():
    grid = mps.Grid(nx=150, ny=131, dx=2)
    found = mps.reconstruct(TRAINING, grid=grid, seed=0)
    assert found.grid == grid
    assert np.mean(found.values == 255) == pytest.approx(np.mean(TRAINING) / 255, abs=0.03)
    assert chord(found.values[0] == 255) == pytest.approx(chord(TRAINING[0] == 255), rel=0.2)


@pytest.mark.parametrize("source", ["volume", "slices"])
@pytest.mark.slow
def test_a_volume(source):
    rock, truth = (blobs((n,) * 3, (0, 1, 2), seed=n, scale=2) == 2 for n in (64, 32))
    training = rock if source == "volume" else list(rock[::4])
    found = mps.reconstruct(training, scan_of(truth, 4), factor=4, seed=0, sweeps=30).values[0]
    assert found.mean() == pytest.approx(truth.mean(), abs=0.005)
    for axis in "xyz":
        assert chord(found, axis) == pytest.approx(chord(truth, axis), rel=0.15)


def test_berea(data):
    rock = mps.read_image(data / "porousmediagan/berea.zip").values[:, :384, :384]
    truth = rock[300] == 0
    found = mps.reconstruct(list(rock[0:141:20]), scan_of(truth, 32), factor=32, phase=0, seed=0)
    pores = found.values[0] == 0
    assert pores.mean() == pytest.approx(truth.mean(), abs=0.003)
    assert rms(scan_of(pores, 32) - scan_of(truth, 32)) < 0.01
    assert chord(pores) == pytest.approx(chord(truth), rel=0.1)
    assert mps.stats.bodies(pores, 1) == pytest.approx(mps.stats.bodies(truth, 1), rel=0.25)
    assert [s.measurement.density is None for s in found.scales[1:-1]] == [False] * 2 + [True] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factor": 6}, "power of two"),
        ({"factor": None}, "needs factor="),
        ({"factor": 128}, "too small for factor=128"),
        ({"grid": mps.Grid(nx=130, ny=96)}, "covers nx=128, ny=96"),
        ({"measurement": 100 * scan_of(TRUTH, 8)}, "percent"),
        ({"measurement": 255 * scan_of(TRUTH, 8)}, "255"),
        ({"training": blobs((64, 64), (0, 1, 2))}, "must be binary"),
        ({"phase": 1}, r"not among .*\(0, 255\)"),
        ({"sigma": -1}, "sigma must"),
        ({"training": np.array(TRAINING), "measurement": np.zeros((2, 2, 2))}, r"list\(stack\)"),
    ],
)
def test_bad_arguments(options, message):
    arguments = {"training": TRAINING, "measurement": scan_of(TRUTH, 8), "factor": 8}
    with pytest.raises(mps.InputError, match=message):
        mps.reconstruct(**arguments | options)


def test_the_wrong_phase_is_noticed():
    with pytest.raises(mps.MpsWarning, match="Check phase="):
        mps.reconstruct(TRAINING, scan_of(TRUTH, 8), factor=8, phase=0)
