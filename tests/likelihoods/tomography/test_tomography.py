import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.diagnostics.terms import of_image
from tests.reference import texts

GRID = mps.Grid(nx=4, ny=2, dx=10, dy=5, x0=100, y0=-10)
VALUES = np.array([[1, 1, 2, 2], [2, 2, 2, 1]])
GOOD = {
    "sources": [(100, -8), (100, -10)],
    "receivers": [(140, -8), (140, 0)],
    "times": [31.0, 33.0],
    "velocity": {1: 1.0, 2: 2.0},
    "sigma": 0.5,
}
# The first ray runs along the first row; the second, a diagonal, crosses labels 1, 1, 2 and 1.
RESIDUALS = np.array([30 - 31, np.hypot(40, 10) / 4 * 3.5 - 33])


def model(**changes):
    return mps.Model(GRID, likelihood=mps.Tomography(**(GOOD | changes)))


def test_energy_is_half_the_squared_scaled_residuals():
    assert model().energy(VALUES) == pytest.approx(np.sum((RESIDUALS / 0.5) ** 2) / 2)
    assert model(sigma=[1, 2]).energy(VALUES) == pytest.approx(
        np.sum((RESIDUALS / [1, 2]) ** 2) / 2
    )


def test_energy_with_a_full_covariance():
    covariance = np.array([[2.0, 1.0], [1.0, 3.0]])
    expected = RESIDUALS @ np.linalg.solve(covariance, RESIDUALS) / 2
    assert model(sigma=None, covariance=covariance).energy(VALUES) == pytest.approx(expected)


def test_a_3d_ray_through_layers():
    grid = mps.Grid(nx=2, ny=3, nz=4, dz=3)
    values = np.broadcast_to(np.array([0, 1, 1, 1])[:, None, None], grid.shape)
    term = mps.Tomography([(0, 0, 0)], [(2, 3, 12)], [5], velocity={0: 1, 1: 3}, sigma=1)
    predicted = np.sqrt(4 + 9 + 144) * (1 / 4 + 3 / 4 / 3)
    assert term.energy(mps.Image(values, grid)) == pytest.approx((predicted - 5) ** 2 / 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": [31, np.nan]}, "times is NaN or infinite in row 1"),
        ({"times": [31]}, "one row for each ray"),
        ({"times": [31_000, 33_000]}, "milliseconds"),
        ({"times": [-31, -33]}, "above zero"),
        ({"sigma": 0}, "sigma must be above zero"),
        ({"sigma": [1, -1]}, "sigma must be above zero; got -1 in row 1"),
        ({"sigma": [1, 1, 1]}, "one number or 2"),
        ({"sigma": None}, "neither"),
        ({"covariance": np.eye(2)}, "both"),
        ({"sigma": None, "covariance": np.ones((2, 2))}, "positive definite"),
        ({"sigma": None, "covariance": [[2, 1], [0, 2]]}, "symmetric"),
        ({"sigma": None, "covariance": np.eye(3)}, r"shape \(2, 2\)"),
        ({"velocity": {1: 1, 2: 0}}, r"velocity\[2\] must be above zero"),
        ({"velocity": [1, 2]}, "must map each label"),
        ({"receivers": [(140, -8), (141, 0)]}, "receivers lie outside the grid in row 1"),
        ({"sources": [(100, -8, 2), (100, 30, 3)], "receivers": [(140, -8, 0)] * 2}, "3D and lie"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(mps.InputError, match=message):
        model(**changes)


def test_a_label_without_a_velocity():
    prior = mps.FrequencyMatching([[1, 2, 3]] * 3, mps.Template.box(nx=2, ny=2))
    with pytest.raises(mps.InputError, match="label 3 has no velocity"):
        mps.Model(GRID, prior, mps.Tomography(**GOOD))


def test_failed_picks_are_refused():
    sources, receivers = [(0, 0)] * 4, [(4, 0), (4, 1), (0, 0), (4, 2)]
    with pytest.raises(mps.InputError, match=r"row 1, 3, which.*failed pick"):
        mps.Tomography(sources, receivers, [4, -1, 0, 0], velocity={0: 1, 1: 2}, sigma=1)
    early = mps.Tomography(
        sources, receivers, [2, -1, 0, 0], velocity={0: 1, 1: 2}, sigma=1, time_zero=-3
    )
    assert early.times.min() == -1


@pytest.mark.parametrize(
    ("flaw", "options", "advised"),
    [
        ("none", {}, []),
        ("velocity", {}, []),
        ("delays", {}, ["delays="]),
        ("delays", {"delays": 0.1}, []),
        ("anisotropy", {"delays": 0.1}, ["anisotropy="]),
        ("anisotropy", {"anisotropy": 0.05}, []),
    ],
)
def test_advice_when_the_residuals_depend_on_sensor_or_angle(flaw, options, advised):
    rng, depths, grid = np.random.default_rng(0), np.arange(12) + 0.5, mps.Grid(nx=8, ny=12)
    sources = np.c_[np.zeros(144), depths.repeat(12)]
    receivers = np.c_[np.full(144, 8), np.tile(depths, 12)]
    speeds = {"velocity": [1.02, 1.02], "anisotropy": [1, 1.05]}.get(flaw, [1, 1])
    times = np.linalg.norm((receivers - sources) / speeds, axis=1) + rng.normal(0, 0.02, 144)
    times += (flaw == "delays") * rng.normal(0, 0.03, 12).repeat(12)
    data = mps.Tomography(sources, receivers, times, velocity={0: 1, 1: 2}, sigma=0.02, **options)
    model, image = mps.Model(grid, likelihood=data), np.zeros(grid.shape, np.uint8)
    fits = {"Tomography": model._terms[0].measurement.data_fit(image)}
    said = texts(of_image(model, image, {}, fits))
    assert [x for x in ("delays=", "anisotropy=") if x in said] == advised


def test_delays_are_sought_only_where_rays_share_sensors():
    ends = np.random.default_rng(0).random((2, 9, 2))
    known = {"times": np.ones(9), "velocity": {0: 1, 1: 2}, "sigma": 1}
    assert "delays" not in mps.Tomography(*ends, **known)._unset
    shared = np.repeat(ends[0, :3], 3, axis=0), np.tile(ends[1, :3], (3, 1))
    assert "delays" in mps.Tomography(*shared, **known)._unset
