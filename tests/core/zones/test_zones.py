import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpsdsl as mps
from mpsdsl.core.grids.training import TrainingSet
from mpsdsl.core.zones.knots import dithered
from mpsdsl.core.zones.zones import zoning_of
from mpsdsl.priors.counts.frequency_matching import ChiSquare
from mpsdsl.priors.counts.windows import Windows
from tests.reference import blobs, pattern_counts

GRID = mps.Grid(nx=60, ny=40)
Y, X = np.indices(GRID.shape)
IMAGE = blobs((30, 36), (0, 1, 2))
RAMP = np.indices(IMAGE.shape)[1] / 35


def zoning(image=IMAGE, grid=GRID, **options):
    return zoning_of(TrainingSet(image, grid.ndim), grid, **options)


@given(st.integers(-5, 5))
def test_quarter_turns_are_exact(turns):
    [image] = zoning(angle=90 * turns).images
    assert np.array_equal(image[0], np.rot90(IMAGE, -turns))


@pytest.mark.parametrize(
    ("angle", "axes"), [((90, 0, 0), (2, 1)), ((0, 90, 0), (2, 0)), ((0, 0, 90), (1, 0))]
)
def test_azimuth_dip_and_plunge_turn_one_axis_towards_another(angle, axes):
    volume = blobs((8, 10, 12), (0, 1))
    [image] = zoning(volume, mps.Grid(nx=4, ny=4, nz=4), angle=angle).images
    assert np.array_equal(image, np.rot90(volume, 1, axes))


def test_scales_follow_the_training_image_s_axes():
    [image] = zoning(scale=(3, 1), angle=90).images
    assert np.array_equal(image[0], np.rot90(IMAGE.repeat(3, axis=1), -1))


def test_angles_hold_in_world_coordinates():
    stripes = np.indices((60, 60))[0] // 4 % 2
    [[image]] = zoning(stripes, mps.Grid(nx=9, ny=9, dx=2), angle=45).images
    # At 45°, one cell of size 2 along x goes with two cells of size 1 along y.
    whole = (image[:-2, :-1] < 2) & (image[2:, 1:] < 2)
    assert np.mean((image[:-2, :-1] == image[2:, 1:])[whole]) == 1


def test_angles_wrap_around():
    assert len(zoning(angle=(X / 6 - 5) % 360).zones) == 2


@given(st.floats(0, 7))
def test_dithering_is_unbiased(value):
    knots, count = np.array([0.0, 1, 3, 7]), 4000
    found = knots[dithered(np.full(count, value), knots, np.random.default_rng(0))]
    assert abs(found.mean() - value) <= 4.5 * 2 / np.sqrt(count)


def test_every_way_to_give_two_secondary_maps_agrees():
    a, b = (RAMP, X / 59), (np.flip(RAMP), Y / 39)
    forms = [a, b], (a, b), ([a[0], b[0]], [a[1], b[1]])
    first, *others = (zoning(secondary=form).zone_of for form in forms)
    assert len(np.unique(first[0])) == len(np.unique(first[:, 0])) > 1
    assert all(np.array_equal(first, other) for other in others)


def test_the_polish_sums_each_zone_s_chi_square():
    template, found = mps.Template.box(nx=3, ny=3), zoning(angle=90 * (X > 20))
    values, total = blobs(GRID.shape, (0, 1, 2), 1), 0.0
    for part, turns in ((values[:, :22], 0), (values[:, 20:], -1)):
        p, q = (pattern_counts([x], template.offsets) for x in (part, np.rot90(IMAGE, turns)))
        ratio = np.sqrt(p.total() / q.total())
        total += sum((ratio * q[k] - p[k] / ratio) ** 2 / (p[k] + q[k]) for k in {*p, *q})
    tracker = ChiSquare.of(Windows(GRID.shape, template, 3, zone_of=found.zone_of), found.zones)
    assert tracker.energy(values.astype(np.uint8)) == pytest.approx(total)


def test_secondary_values_beyond_the_training_image_s_are_reported():
    with pytest.warns(mps.MpsWarning, match=r"outside its range .*\(0 to 1\) in 48.3%"):
        zoning(secondary=(RAMP, X / 30))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"angle": X.T}, "transpose"),
        ({"angle": (10, 20, 30)}, "a number or a map"),
        ({"angle": np.where(X > 5, np.nan, 0)}, "NaN in 2160 cells"),
        ({"scale": 0}, "scale must lie between"),
        ({"scale": 0.05}, "too small"),
        ({"secondary": X}, "secondary must be"),
        ({"secondary": (X, RAMP)}, "map over the grid"),
        ({"secondary": (1, X)}, "tells nothing"),
        ({"image": [IMAGE] * 3, "secondary": (RAMP, X)}, "each of the 3 training images"),
    ],
)
def test_bad_maps_are_refused(options, message):
    with pytest.raises(mps.InputError, match=message):
        zoning(**options)
