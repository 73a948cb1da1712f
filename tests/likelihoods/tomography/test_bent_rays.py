"""First arrivals against closed forms and another solver."""

import numpy as np
import pytest
from scipy import stats

import mpsdsl as mps
from mpsdsl.likelihoods.tomography.bent_rays import BentRays
from tests.catalogue import mesh
from tests.inference.smc.enumeration import (
    GRID,
    IMAGES,
    RECEIVERS,
    SOURCES,
    TIMES,
    assert_posterior,
)
from tests.reference import blobs

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("shape", "spacing"),
    [((120, 50), (10.0, 10.0)), pytest.param((40, 30, 20), (10.0, 8.0, 12.0), marks=slow)],
)
def test_a_linear_gradient(shape, spacing):
    rng, spacing = np.random.default_rng(0), np.array(spacing)
    starts, ends = rng.random((2, 100, len(shape))) * shape
    starts = starts[rng.integers(0, 4, 100)]
    starts[:, -1], ends[:, -1] = 0.3, shape[-1] - 0.6
    rays = BentRays(starts, ends, shape, spacing)
    lengths = np.linalg.norm((ends - starts) * spacing, axis=1)
    assert rays.times(np.ones((1, *shape)))[0] == pytest.approx(lengths, rel=1e-5)

    def velocity(row):
        return 1500 + row * spacing[0]

    exact = np.arccosh(1 + lengths**2 / (2 * velocity(starts[:, 0]) * velocity(ends[:, 0])))
    slowness = 1 / velocity(np.indices(shape)[0] + 0.5)
    errors = np.abs(rays.times(slowness[None])[0] / exact - 1)
    # The cells make steps of the gradient. A level ray stays in one step, whose velocity is off by
    # up to half a cell's change.
    level = np.abs(starts - ends)[:, 0] < 3
    assert errors[~level].max() < 1e-3
    assert errors[level].max() < spacing[0] / 2 / 1500


def test_head_waves_run_along_the_fast_layer():
    grid, far = mps.Grid(nx=100, ny=30), np.linspace(45, 99.3, 12)
    image = mps.Image(1 * (np.indices(grid.shape)[0] >= 10), grid)
    exact = (far - 0.6) / 2 + (7.7 + 8.3) * np.sqrt(1 - 1 / 2**2)
    ends = np.tile([0.6, 2.3], (12, 1)), np.c_[far, np.full(12, 1.7)]
    data = mps.Tomography(*ends, exact, velocity={0: 1, 1: 2}, sigma=1, rays="bent")
    predicted = mps.Model(grid, likelihood=data).predict(image.values)["Tomography"]
    assert predicted == pytest.approx(exact, rel=1e-3)
    path = data.paths(image)[-1]
    assert path[np.abs(path[:, 0] - 50) < 20, 1] == pytest.approx(10, abs=0.6)
    drawn = mps.plot.survey(data, image).axes[0].collections[0].get_segments()[-1]
    assert np.array_equal(drawn, path)


@slow
def test_against_fast_marching_on_a_finer_mesh():
    eikonalfm = pytest.importorskip("eikonalfm")
    slowness, refine = 1 / blobs((120, 50), (1600, 2000), scale=5), 8
    cells = np.pad(np.kron(slowness, np.ones((refine, refine))), 1, "edge")
    nodes = 4 / (cells[1:, 1:] + cells[1:, :-1] + cells[:-1, 1:] + cells[:-1, :-1])
    factor = eikonalfm.factored_fast_marching(nodes, (40 * refine, 0), (1 / refine,) * 2, 2)
    rows = np.arange(0, 121, 5)
    other = factor[rows * refine, -1] * np.hypot(rows - 40, 50)
    rays = BentRays(
        np.tile([40.0, 0], (25, 1)), np.c_[rows, np.full(25, 50.0)], (120, 50), np.ones(2)
    )
    times = rays.times(slowness[None])[0]
    assert times == pytest.approx(other, rel=5e-3)
    assert rays.matrix(slowness) @ slowness.ravel() == pytest.approx(times, rel=1e-4)


@slow
@pytest.mark.filterwarnings("ignore:The chains disagree")  # short chains; their means are tested
@pytest.mark.parametrize(
    "options",
    [{"chains": 48}, {"chains": 24, "draws": 40, "warmup": 10}],
    ids=["particles", "chains"],
)
def test_the_posterior_equals_enumeration(options):
    data = mps.Tomography(SOURCES, RECEIVERS, TIMES, velocity={0: 1, 1: 2}, sigma=0.3, rays="bent")
    rays = BentRays(SOURCES[:, ::-1], RECEIVERS[:, ::-1], GRID.shape, np.ones(2))
    logs = stats.norm.logpdf(TIMES, rays.times(1 / (1.0 + IMAGES)), 0.3).sum(axis=1)
    assert_posterior(mps.sample(mps.Model(GRID, mesh(), data), 0, **options), logs)


def test_boreholes_in_map_coordinates_are_projected_on_their_plane():
    depths, grid = np.array([1.5, 4.5]), mps.Grid(nx=5, ny=6)
    sources, receivers = np.c_[[700, 700], [50, 50], depths], np.c_[[703, 703], [54, 54], depths]
    data = mps.Tomography(sources, receivers, [5, 5], velocity={0: 1, 1: 2}, sigma=1)
    image = np.zeros(grid.shape, int)
    image[4, :2] = 1
    assert mps.Model(grid, likelihood=data).predict(image)["Tomography"] == pytest.approx([5, 4])
