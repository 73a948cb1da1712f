"""Maps and draws reach other programs at their coordinates."""

import cwrap
import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from resdata.grid import Grid as ReservoirGrid
from resdata.resfile import ResdataKW
from vtkmodules.util.numpy_support import vtk_to_numpy

import mpsdsl as mps
from mpsdsl.io.images import read_realizations

from .samples import SPACE, VOLUME
from .test_writing import open_in_vtk

NAMES = {1: "shale", 4: "fine sand"}
GRID = mps.Grid(nx=5, ny=3, dx=10, dy=2.5, x0=500000.5, y0=6225000.25)


def ensemble(grid):
    values = np.where(np.random.default_rng(0).random((7, *grid.shape)) < 0.4, 4.0, 1)
    values[..., 0, 1] = np.nan
    return mps.Ensemble(values, grid, (1, 4), 0, names=NAMES)


SHEET, BLOCK = ensemble(GRID), ensemble(SPACE)


def sampled(file):
    """`[band, y, x]`, from asking GDAL for the value at each cell's centre."""
    centres = [(500005.5 + 10 * i, 6225001.5 + 2.5 * j) for j in range(3) for i in range(5)]
    values = np.ma.array(list(file.sample(centres, masked=True)), float).filled(np.nan)
    return values.T.reshape(-1, 3, 5)


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.asc", {}), ("a.tif", {}), ("a.tif", {"crs": 32633}), ("a.geotiff", {})],
)
def test_gdal_finds_each_cell_of_a_map_at_its_coordinates(tmp_path, name, options):
    for content, extra, wanted in (
        (SHEET, {"maps": "fine sand"}, SHEET.probability(4)),
        (SHEET, {"maps": "mode"}, SHEET.mode),
        (SHEET.entropy, {"grid": GRID}, SHEET.entropy),
        (SHEET[2], {}, SHEET.values[2]),
    ):
        mps.write_image(tmp_path / name, content, **options, **extra)
        with rasterio.open(tmp_path / name) as file:
            np.testing.assert_allclose(sampled(file), [wanted], rtol=1e-7)


def test_a_geotiff_is_north_up_with_a_named_band_for_each_map(tmp_path):
    mps.write_image(tmp_path / "a.tif", SHEET, maps=True, crs="EPSG:32633")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (file.crs.to_epsg(), file.bounds) == (
            32633,
            (500000.5, 6225000.25, 500050.5, 6225007.75),
        )
        assert file.descriptions == (
            "mode",
            "probability_shale",
            "probability_fine_sand",
            "entropy",
        )
        np.testing.assert_array_equal(sampled(file)[3], SHEET.entropy)
    mps.write_image(tmp_path / "a.tif", SHEET, geotiff=True)
    with rasterio.open(tmp_path / "a.tif") as file:
        np.testing.assert_array_equal(sampled(file), SHEET.values)


def test_vtk_opens_the_maps_the_draws_and_the_names(tmp_path):
    mps.write_image(tmp_path / "a.vtk", BLOCK, maps=["entropy", 4, "draws"])
    found = open_in_vtk(tmp_path / "a.vtk")
    for name, wanted in (
        ("entropy", BLOCK.entropy),
        ("probability_fine_sand", BLOCK.probability(4)),
        ("facies_real6", BLOCK.values[6]),
    ):
        np.testing.assert_array_equal(
            vtk_to_numpy(found.GetCellData().GetArray(name)), wanted.ravel()
        )
    assert found.GetOrigin() == (-3, 1000.25, 7)
    assert "fine sand" in found.GetFieldData().GetAbstractArray("facies_names").GetValue(0)


@pytest.mark.filterwarnings("ignore")
def test_mpslib_opens_the_maps(tmp_path, monkeypatch):
    monkeypatch.setattr(np, "NaN", np.nan, raising=False)  # scikit-mps predates NumPy 2
    from mpslib import eas

    mps.write_image(tmp_path / "a.dat", BLOCK, maps=["mode", "entropy"])
    np.testing.assert_array_equal(
        eas.read(str(tmp_path / "a.dat"))["D"].T, [BLOCK.mode.ravel(), BLOCK.entropy.ravel()]
    )


@pytest.mark.parametrize(("vertical", "sign"), [(None, 1), ("elevation", -1)])
def test_resdata_finds_each_cell_at_its_coordinates(tmp_path, vertical, sign):
    path = str(tmp_path / "a.grdecl")
    mps.write_image(path, BLOCK, maps=True, vertical=vertical)
    grid = ReservoirGrid.load_from_grdecl(path)
    with cwrap.open(path) as file:
        values = ResdataKW.read_grdecl(file, "P_SAND")
    found = np.full(SPACE.shape, np.nan)
    for cell in filter(lambda cell: cell.active, grid):
        x, y, depth = cell.coordinate
        found[int((sign * depth - 7) // 4), int((y - 1000.25) // 0.5), int((x + 3) // 2)] = values[
            cell.global_index
        ]
    np.testing.assert_allclose(found, BLOCK.probability(4), rtol=1e-6)


@pytest.mark.parametrize("suffix", ["gslib", "vtk", "tif", "geotiff", "grdecl"])
def test_the_mode_and_the_draws_come_back_with_their_names(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    mps.write_image(path, BLOCK, maps=True)
    mode = mps.read_image(path, variable="mode")
    np.testing.assert_array_equal(mode, BLOCK.mode)
    assert (mode.grid, mode.names) == (SPACE, NAMES)
    mps.write_image(path, BLOCK)
    np.testing.assert_array_equal(read_realizations(path), BLOCK.values)


@pytest.mark.parametrize("suffix", ["gslib", "vtk", "png", "geotiff", "grdecl", "asc"])
@settings(max_examples=15)
@given(
    sizes=st.lists(st.sampled_from([0.1, 1, 25]), min_size=2, max_size=2),
    corner=st.integers(-(10**9), 10**9),
    word=st.text(min_size=1, max_size=9).filter(str.split),
    rows=st.integers(1, 3),
)
def test_position_and_any_name_round_trip(save, suffix, sizes, corner, word, rows):
    grid = mps.Grid(nx=5, ny=rows, dx=sizes[0], dy=sizes[1], x0=corner / 100, y0=-7.25)
    image = mps.Image(SHEET.values[0, :rows], grid, names={4: word})
    path = save("").with_suffix(f".{suffix}")
    mps.write_image(path, image)
    back = mps.read_image(path)
    np.testing.assert_array_equal(back, image)
    assert (back.grid.dx, back.grid.dy, back.grid.y0) == pytest.approx((*sizes, -7.25), rel=1e-7)
    assert (back.grid.x0, back.names) == (grid.x0, {} if suffix == "asc" else image.names)


def test_a_bare_map_is_written_with_a_warning_that_it_has_no_position(tmp_path):
    with pytest.warns(mps.MpsWarning, match="no position.*grid="):
        mps.write_image(tmp_path / "a.npy", SHEET.entropy)
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), SHEET.entropy)


@pytest.mark.parametrize(
    ("name", "image", "options", "message"),
    [
        ("a.asc", SHEET, {}, "one 2D image; got 7.*maps="),
        ("a.asc", VOLUME[:, :1], {}, "vertical section"),
        ("a.png", SHEET, {"maps": "entropy"}, "only labels"),
        ("a.vtk", SHEET, {"maps": "mean"}, r"maps takes.*4 \(fine sand\)"),
        ("a.vtk", SHEET[0], {"maps": True}, "simulate or sample"),
        ("a.vtk", SHEET.entropy.T, {"grid": GRID}, "transpose"),
        ("a.vtk", SHEET, {"crs": 32633}, r"\.tif"),
        ("a.tif", SHEET, {"crs": "UTM"}, "EPSG"),
    ],
)
def test_what_cannot_be_written_says_why(tmp_path, name, image, options, message):
    with pytest.raises(mps.InputError, match=message):
        mps.write_image(tmp_path / name, image, **options)
    assert not list(tmp_path.iterdir())


def test_only_grdecl_takes_a_vertical(tmp_path):
    with pytest.raises(mps.InputError, match="vertical= is for"):
        mps.write_image(tmp_path / "a.vtk", BLOCK, vertical="depth")
