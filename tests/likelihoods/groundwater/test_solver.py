"""The flow solver against closed forms, finite differences and MODFLOW 6."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpsdsl as mps
from mpsdsl.core.grids.grid import cell_centres
from mpsdsl.likelihoods.groundwater import aquifer
from tests.reference import blobs

PLANE, SPACE = mps.Grid(nx=13, ny=9, dx=3, dy=2), mps.Grid(nx=6, ny=8, nz=4, dx=3, dy=2, dz=0.5)
CONDUCTIVITY = {0: 1e-5, 1: 3e-4, 2: 1e-2}


def predicted(term, grid, image, active=None):
    return model_of(grid, term, active).predict(image)[type(term).__name__]


def model_of(grid, term, active=None):
    return mps.Model(grid, likelihood=term, active=active)


def site(grid, seed):
    """An image, active cells, and the keywords of `Heads`."""
    rng, active, fixed = (
        np.random.default_rng(seed),
        np.ones(grid.shape, bool),
        np.full(grid.shape, np.nan),
    )
    active[..., -1, -3:] = active.flat[-8] = False
    fixed[..., 0], fixed[..., 1, -1] = 101, 100
    well = *cell_centres(grid, np.array([2 * grid.nx + 3]))[0], -1e-4
    options = {
        "fixed_heads": fixed,
        "wells": [well],
        "recharge": 1e-7 * rng.random(grid.shape[-2:]),
    }
    options |= {"anisotropy": [1, 0.7, 0.1][: grid.ndim], "conductivity": CONDUCTIVITY}
    options |= {"thickness": rng.uniform(2, 4, grid.shape)} if grid.ndim == 2 else {}
    return blobs(grid.shape, (0, 1, 2), seed=seed, scale=1), active, options


def heads_everywhere(grid, active, options):
    points = cell_centres(grid, np.flatnonzero(active))
    return mps.Heads(points, np.full(len(points), 100.5), sigma=1, **options)


def test_heads_near_a_well_follow_thiem():
    grid, rate, conductivity, thickness = mps.Grid(nx=121, ny=121, dx=2, dy=2), 1e-3, 1e-4, 5
    radii = 2 * np.hypot(*np.indices(grid.shape) - 60.0)
    cells = np.flatnonzero((radii >= 16) & (radii <= 100))
    term = mps.Heads(
        cell_centres(grid, cells),
        np.full(len(cells), 19.5),
        conductivity={0: conductivity, 1: 1},
        fixed_heads=np.where(radii >= 118, 20, np.nan),
        wells=[(121, 121, -rate)],
        thickness=thickness,
        sigma=1,
    )
    heads = predicted(term, grid, np.zeros(grid.shape))
    thiem = rate / (2 * np.pi * conductivity * thickness) * np.log(radii.flat[cells])
    # Thiem's formula gives the differences between heads. The cells' error falls as 1 / radius².
    assert np.ptp(heads - thiem) < 2e-3 * np.ptp(thiem)


def test_recharge_between_two_rivers_makes_a_parabola():
    grid, x = mps.Grid(nx=11, ny=1, dx=10), np.arange(11) * 10.0
    rivers = np.where(x % 100 == 0, 3, np.nan)[None]
    options = {"conductivity": {0: 2, 1: 9}, "fixed_heads": rivers, "recharge": 1e-3, "sigma": 1}
    term = mps.Heads(np.c_[x + 5, np.full(11, 0.5)], np.full(11, 3.2), **options)
    assert predicted(term, grid, np.zeros((1, 11))) == pytest.approx(3 + 1e-3 / 4 * x * (100 - x))


def test_drawdowns_with_open_sides_follow_the_sine_series():
    grid, modes = mps.Grid(nx=60, ny=40), np.pi * np.arange(1, 100)
    pumped, observed = (20.5, 15.5), np.array([[40.5, 25.5], [30.5, 10.5], [50.5, 35.5]])
    term = mps.Drawdowns(
        [pumped] * 3, observed, [0.1] * 3, rates=-3, conductivity={0: 2, 1: 9}, error=1
    )
    waves, (x, y) = modes / 40, observed.T[..., None]
    along = np.sinh(waves * pumped[0]) / np.sinh(waves * 60) * np.sinh(waves * (60 - x))
    series = 2 / modes * np.sin(waves * pumped[1]) * np.sin(waves * y) * along
    found = np.exp(predicted(term, grid, np.zeros(grid.shape)))
    assert found == pytest.approx(3 / 2 * series.sum(axis=1), rel=3e-3)


@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from([PLANE, SPACE]), st.booleans())
def test_the_adjoint_equals_a_finite_difference(seed, grid, pumping):
    image, active, options = site(grid, seed)
    term = heads_everywhere(grid, active, options)
    if pumping:
        wells = cell_centres(grid, np.array([[8, 8, 20], [20, 33, 8]]).ravel()).reshape(2, 3, -1)
        term = mps.Drawdowns(*wells, [1, 1, 1], rates=1e-2, conductivity=CONDUCTIVITY, error=1)
        active = np.ones(grid.shape, bool)
        active[..., 3, 4] = False  # open sides must be whole
    physics = model_of(grid, term, active)._terms[0].measurement.physics
    field = np.log(list(CONDUCTIVITY.values()))[image.ravel()]
    step = 1e-4 * np.random.default_rng(seed).normal(size=grid.size)
    change = (physics.predict(field + step) - physics.predict(field - step)) / 2
    assert physics.derivative(field) @ step == pytest.approx(
        change, abs=1e-5 * np.abs(change).max()
    )


@pytest.mark.parametrize("grid", [PLANE, SPACE], ids=["factors", "iterations"])
def test_the_solvers_for_large_grids_agree_with_the_banded_one(grid, monkeypatch):
    image, active, options = site(grid, 0)
    term = heads_everywhere(grid, active, options)
    banded = predicted(term, grid, image, active)
    monkeypatch.setattr(aquifer, "_MOST_BAND_ENTRIES", 0)
    assert predicted(term, grid, image, active) == pytest.approx(banded, abs=1e-8 * np.ptp(banded))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("mf6"), reason="needs MODFLOW 6")
@pytest.mark.parametrize("grid", [PLANE, SPACE], ids=["2D", "3D"])
def test_heads_and_drawdowns_equal_modflow_s(grid):
    pytest.importorskip("flopy")
    modflow = runpy.run_path(str(Path(__file__).parents[3] / "models/modflow.py"))["modflow"]
    image, active, options = site(grid, 1)
    volume = (-1, *grid.shape[-2:])
    field = np.array(list(CONDUCTIVITY.values()))[image].reshape(volume)
    others = {"k22": 0.7, "k33": 0.1, "thickness": options.get("thickness", grid.dz)}
    others |= {"active": active.reshape(volume), "recharge": options["recharge"]}
    pumped, still = (
        modflow(grid, field, options["fixed_heads"].reshape(volume), wells, **others).ravel()
        for wells in ([(0, 2, 3, -1e-4)], [])
    )
    ours = predicted(heads_everywhere(grid, active, options), grid, image, active)
    assert ours == pytest.approx(pumped[active.ravel()], abs=1e-6 * np.ptp(ours), rel=0)

    cells = np.flatnonzero(active & np.isnan(options["fixed_heads"]))
    fallen, well = (still - pumped)[cells], [options.pop("wells")[0][:-1]] * len(cells)
    del options["recharge"]
    term = mps.Drawdowns(well, cell_centres(grid, cells), fallen, rates=1e-4, error=1, **options)
    ours = np.exp(predicted(term, grid, image, active))
    assert ours == pytest.approx(fallen, abs=1e-6 * np.ptp(fallen), rel=0)
