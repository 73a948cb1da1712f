import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpsdsl as mps
from mpsdsl.likelihoods.banded import Banded

LINE = np.c_[2.0 * np.arange(16), np.zeros(16)]
ARRAYS = {
    "Wenner": [(i, i + 3 * n, i + n, i + 2 * n) for n in (1, 2, 4) for i in (0, 3)],
    "dipoles": [(i + 1, i, i + n + 1, i + n + 2) for n in (1, 3, 6) for i in (0, 5)],
    "pole-dipole": [(2, -1, 2 + n, 3 + n) for n in (1, 3, 8)],
}
FOUR = [x for readings in ARRAYS.values() for x in readings]
SECTION = mps.Grid(nx=34, ny=12, x0=-2, y0=-12)
HOLES = np.array([(x, -1.0 - 2 * i) for x in (4, 14) for i in range(5)])
ACROSS = [(i, 5 + j, i + 1, 6 + j) for i in range(4) for j in range(4)]


def model(grid, electrodes, readings, values=(1, 10), active=None, **survey):
    survey = mps.ResistivitySurvey(electrodes, readings, 1, **survey)
    term = mps.Resistivity(survey, resistivity=dict(enumerate(values)))
    return mps.Model(grid, None, term, active=active)


def predicted(image, *arguments, **options):
    return model(*arguments, **options).predict(image)["Resistivity"]


def centres(grid):
    """x, (y,) and the elevation of each cell."""
    axes = zip(np.indices(grid.shape)[::-1], "xyz", strict=False)
    return [getattr(grid, f"{x}0") + (i + 0.5) * getattr(grid, f"d{x}") for i, x in axes]


def layered(electrodes, readings, thickness, ratio):
    """The series of images, for electrodes in a layer of resistivity 1 on one of `ratio`."""
    orders = np.arange(-2000, 2001)

    def potential(source, receiver, reflected):
        if min(source, receiver) < 0:
            return 0
        (*here, a), (*there, b) = electrodes[source], electrodes[receiver]
        offsets = 2 * orders * thickness + [[a - b], [a + b]]
        distances = np.hypot(np.linalg.norm(np.subtract(here, there)), offsets)
        return np.sum(reflected ** np.abs(orders) / distances)

    def voltages(k):
        pairs = (((a, m), (a, n), (b, m), (b, n)) for a, b, m, n in readings)
        return np.array([[potential(*x, k) for x in four] for four in pairs]) @ [1, -1, -1, 1]

    return voltages((ratio - 1) / (ratio + 1)) / voltages(0.0)


@given(st.integers(1, 30), st.integers(0, 7), st.integers(1, 6), st.integers(0, 99))
def test_a_band_matrix_is_solved_as_a_dense_one(size, width, cases, seed):
    rng = np.random.default_rng(seed)
    lower = np.triu(np.tril(rng.uniform(-1, 1, (size, size)), -1), -width) + 16 * np.eye(size)
    sources = rng.normal(size=(size, cases)) * (rng.random((size, cases)) < 0.3)
    factor = Banded(*np.nonzero(lower), lower[lower != 0])
    solved = np.linalg.solve(lower + np.tril(lower, -1).T, sources)
    np.testing.assert_allclose(factor.solve(sources), solved, atol=1e-12)
    np.testing.assert_allclose(factor.between(sources), sources.T @ solved, atol=1e-12)


def test_a_half_space_gives_the_resistances_of_the_closed_form():
    found = predicted(np.ones(SECTION.shape), SECTION, LINE, ARRAYS["Wenner"], factors=1)
    np.testing.assert_allclose(found, 10 / (2 * np.pi * np.repeat([2, 4, 8], 2)))


@pytest.mark.parametrize("ratio", [0.1, 10])
@pytest.mark.parametrize(
    ("electrodes", "readings", "thickness"),
    [
        (LINE, FOUR, 2),
        (LINE, FOUR, 6),
        (np.add(LINE, [0.37, 0]), FOUR, 2),
        (LINE, [(0, -1, n, -1) for n in (2, 5, 12)], 4),
        (HOLES, ACROSS, 11),
    ],
    ids=["thin", "thick", "between nodes", "poles", "boreholes"],
)
def test_two_layers_are_within_a_hundredth(electrodes, readings, thickness, ratio):
    found = predicted(centres(SECTION)[1] < -thickness, SECTION, electrodes, readings, (1, ratio))
    np.testing.assert_allclose(found, layered(electrodes, readings, thickness, ratio), 0.01)


@pytest.mark.slow
def test_two_layers_in_a_volume_are_within_a_hundredth():
    grid = mps.Grid(nx=8, ny=6, nz=5, z0=-5)
    electrodes = [(1, 1, 0), (3, 1, 0), (5, 1, 0), (7, 1, 0), (3, 5, 0), (7, 5, 0), (5, 3, -1)]
    readings = [(0, 3, 1, 2), (1, 0, 2, 3), (0, 5, 4, 3), (0, -1, 6, 5)]
    found = predicted(centres(grid)[2] < -3, grid, electrodes, readings)
    np.testing.assert_allclose(found, layered(electrodes, readings, 3, 10), 0.01)


@pytest.mark.slow
def test_a_long_slope_is_a_tilted_half_space():
    grid, electrodes = mps.Grid(nx=110, ny=44, x0=-40, y0=-22), LINE + LINE[:, ::-1] * 0.3
    x, y = centres(grid)
    found = predicted(0 * x, grid, electrodes, FOUR[:12], active=y < 0.3 * x)
    np.testing.assert_allclose(found, 1, 0.01)


def test_inactive_cells_in_the_ground_are_not_air():
    x, y = centres(SECTION)
    shown = (y > -8) & (x < 31)
    whole, some = (predicted(y < -3, SECTION, LINE, FOUR, active=mask) for mask in (None, shown))
    np.testing.assert_allclose(some, whole)


@settings(max_examples=3)
@given(st.integers(0, 1000), st.booleans())
def test_readings_are_reciprocal_and_the_jacobian_is_their_slope(seed, volume):
    rng = np.random.default_rng(seed)
    grid = mps.Grid(nx=6, ny=3, nz=4) if volume else mps.Grid(nx=6, ny=4)
    electrodes = np.c_[[0, 2, 4, 6, 6], np.ones((5, int(volume))), [4, 4, 4, 4, 1]]
    readings = np.array([(0, 3, 1, 2), (1, 0, 2, 4), (0, -1, 2, 3)])
    both = np.r_[readings, readings[:, [2, 3, 0, 1]]]
    physics = model(grid, electrodes, both)._terms[0].measurement.physics
    field, step = rng.normal(0, 1.5, grid.size), rng.normal(0, 1e-4, grid.size)
    low, high = physics.predict_all(np.array([field - step, field + step]))
    np.testing.assert_allclose(low[:3], low[3:], atol=1e-9)
    np.testing.assert_allclose(physics.derivative(field) @ step, (high - low) / 2, 1e-4, 1e-10)


def test_a_reading_that_turns_negative_is_a_large_misfit_with_a_slope():
    physics = model(SECTION, LINE, FOUR, factors=-1)._terms[0].measurement.physics
    low, high = (physics.predict(np.full(SECTION.size, x)) for x in (-1e-4, 1e-4))
    assert np.all(low < np.log(0.05 / (2 * np.pi * 2)))
    slopes = physics.derivative(np.zeros(SECTION.size)).sum(axis=1)
    np.testing.assert_allclose(slopes, (high - low) / 2e-4, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("block", "hill"), [(1, 0), (100, 0), (100, 3)])
def test_a_buried_block_agrees_with_pygimli(block, hill, monkeypatch):
    monkeypatch.setenv("BERT_NUM_THREADS", "1")
    pg = pytest.importorskip("pygimli", exc_type=ImportError)
    from pygimli import meshtools
    from pygimli.physics import ert

    def surface(x):
        return hill * np.cos(np.pi * np.clip((x - 15) / 30, -0.5, 0.5)) ** 2

    electrodes = np.c_[LINE[:, 0], surface(LINE[:, 0])]
    scheme = ert.DataContainer()
    for place in electrodes:
        scheme.createSensor(place)
    scheme.resize(len(FOUR))
    for row, reading in enumerate(FOUR):
        scheme.createFourPointData(row, *reading)
    scheme["k"] = np.ones(len(FOUR))
    xs = np.r_[-600, np.arange(-2, 32.1, 0.25), 600]
    outline = [*zip(xs, surface(xs), strict=True), (600, -600), (-600, -600)]
    world = meshtools.createPolygon(outline, isClosed=True, marker=1)
    for edge in world.boundaries():
        far = abs(edge.center()[0]) > 599 or edge.center()[1] < -599
        edge.setMarker(pg.core.MARKER_BOUND_MIXED if far else pg.core.MARKER_BOUND_HOMOGEN_NEUMANN)
    body = meshtools.createRectangle(start=(12, -2), end=(18, -6), marker=2, area=0.1)
    mesh = meshtools.createMesh(world + body, quality=33.5).createP2()
    values = np.where(np.array(mesh.cellMarkers()) == 2, block, 10.0)
    theirs = ert.simulate(mesh, scheme, values, sr=not hill, calcOnly=True, verbose=False)

    grid = mps.Grid(nx=68, ny=24 + 2 * hill, dx=0.5, dy=0.5, x0=-2, y0=-12)
    x, y = centres(grid)
    image, active = (abs(x - 15) < 3) & (abs(y + 4) < 2), y < surface(x)
    found = predicted(image, grid, electrodes, FOUR, (10, block), active, factors=1)
    np.testing.assert_allclose(found, theirs["r"], 0.02)
