"""Maps that have a position, a scale or a coordinate system of their own."""

import dataclasses

import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st

import mpsdsl as mps

GRID = mps.Grid(nx=4, ny=3, dx=10, dy=10, x0=500, y0=200)
VALUES = np.arange(12).reshape(3, 4) / 16


def geotiff(path, values, **options):
    transform = rasterio.Affine(10, 0, 500, 0, -10, 230)
    return rasterio.open(
        path, "w", "GTiff", 4, 3, 1, dtype=values.dtype, transform=transform, **options
    )


def test_a_list_of_cells_is_no_matrix(save):
    cells = "0 0 {}\n25 0 {}\n0 25 {}\n25 25 {}\n"
    assert mps.read_map(save(cells.format(0.2, 0.3, 0.4, 0.5))).tolist() == [[0.2, 0.3], [0.4, 0.5]]
    image = mps.read_image(path := save(cells.format(1, 0, 0, 1)))
    assert image.values.tolist() == [[1, 0], [0, 1]]
    assert image.grid == mps.Grid(nx=2, ny=2, dx=25, dy=25, x0=-12.5, y0=-12.5)
    assert mps.read_image(path, grid=mps.Grid(nx=3, ny=4)).values[1].tolist() == [25, 0, 0]
    assert mps.read_image(save("0 0 1\n1 0 0\n0 1 0\n1 1 1\n")).values.shape == (4, 3)


def test_a_list_of_cells_may_have_gaps(save):
    rows = "".join(f"{x} {y} {x + y / 8}\n" for y in range(5) for x in range(6) if x + y)
    wanted = np.add.outer(np.arange(5) / 8, np.arange(6))
    np.testing.assert_array_equal(mps.read_map(save(rows)), np.where(wanted, wanted, np.nan))


def test_a_geotiff_s_scale_and_offset(tmp_path):
    stored = np.array([[4500, 65535, 7, 0]] * 3, "u2")
    with geotiff(tmp_path / "a.tif", stored, nodata=65535) as file:
        file.write(stored[None])
        file.scales, file.offsets = [0.01], [2]
    np.testing.assert_allclose(mps.read_map(tmp_path / "a.tif")[0], [47, np.nan, 2.07, 2])
    assert np.isnan(mps.read_map(tmp_path / "a.tif", missing=7)[0, 2])


@pytest.mark.parametrize("suffix", ["asc", "tif", "gslib", "vtk"])
@given(st.integers(0, 3), st.integers(0, 2), st.integers(1, 3))
def test_a_map_is_resampled_where_the_grid_lies(tmp_path_factory, suffix, i, j, finer):
    path = tmp_path_factory.getbasetemp() / f"map.{suffix}"
    mps.write_image(path, VALUES, grid=GRID)
    size = {"nx": (4 - i) * finer, "ny": (3 - j) * finer, "dx": 10 / finer, "dy": 10 / finer}
    grid = mps.Grid(**size, x0=500 + 10 * i, y0=200 + 10 * j)
    wanted = np.kron(VALUES[j:, i:], np.ones((finer, finer)))
    assert np.array_equal(mps.read_map(path, grid=grid), wanted)


def test_a_map_that_lies_elsewhere(tmp_path):
    mps.write_image(path := tmp_path / "a.tif", VALUES, grid=GRID, crs=32632)
    for change, message in (({"x0": 510}, "x 500 to 540.*x 510 to 550"), ({"crs": 4326}, "EPSG")):
        with pytest.raises(mps.FormatError, match=message):
            mps.read_map(path, grid=dataclasses.replace(GRID, **change))
    with pytest.warns(mps.MpsWarning, match="the grid has no position"):
        assert np.array_equal(mps.read_map(path, grid=mps.Grid(nx=4, ny=3)), VALUES)


@pytest.mark.parametrize("north_up", [False, True])
def test_the_coordinate_system_follows_the_grid(tmp_path, north_up):
    with geotiff(tmp_path / "a.tif", labels := np.eye(3, 4, dtype="u1"), crs="EPSG:32632") as file:
        file.write(labels[None])
    mps.save(tmp_path / "a.mps", mps.read_image(tmp_path / "a.tif"))
    image = mps.load(tmp_path / "a.mps")
    assert (image.grid, image.grid.crs, repr(image.grid)) == (GRID, 32632, repr(GRID))
    mps.write_image(tmp_path / "b.tif", image, geotiff=north_up)
    with rasterio.open(tmp_path / "b.tif") as file:
        assert file.crs.to_epsg() == 32632


@pytest.mark.parametrize(
    ("suffix", "name"),
    [("grdecl", "END"), ("grdecl", "skip"), ("grdecl", "SPECGRID"), ("gslib", "DSAA")],
)
def test_reserved_words_are_refused(tmp_path, suffix, name):
    with pytest.raises(mps.InputError, match="reserved"):
        mps.write_image(tmp_path / f"a.{suffix}", np.eye(2), name=name)
    assert not list(tmp_path.iterdir())
