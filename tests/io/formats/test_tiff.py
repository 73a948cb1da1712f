"""TIFF as GIS programs, MATLAB and ImageJ write it."""

import numpy as np
import pytest
import rasterio
import tifffile
from rasterio.transform import Affine

import mpsdsl as mps
from tests.io.samples import PLANE, picture, written

NORTH_UP = Affine(10, 0, 500000, 0, -5, 6225010.25)
ROWS = np.array([[1, 1, 2], [2, 2, 2]])
GRID = mps.Grid(nx=3, ny=2, dx=10, dy=5, x0=500000, y0=6225000.25)


def by_gdal(path, bands, transform=NORTH_UP, dtype="uint8", edit=None, **options):
    options |= {"count": len(bands), "height": len(bands[0]), "width": len(bands[0][0])}
    with rasterio.open(path, "w", "GTiff", dtype=dtype, transform=transform, **options) as file:
        file.write(np.array(bands, dtype))
        if edit:
            edit(file)
    return path


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compress": "lzw", "dtype": "int16", "crs": "EPSG:32633"},
        {"compress": "deflate", "dtype": "float32", "tiled": True},
        {"compress": "lzw", "edit": lambda file: file.build_overviews([2])},
        {"edit": lambda file: file.update_tags(AREA_OR_POINT="Point")},
        {"edit": lambda file: file.write_colormap(1, {1: (9, 9, 9), 2: (70, 70, 70)})},
    ],
)
def test_a_north_up_geotiff_lies_at_its_map_coordinates(tmp_path, options):
    image = mps.read_image(by_gdal(tmp_path / "a.tif", [ROWS], **options))
    assert (image.values.tolist(), image.grid) == ([[2, 2, 2], [1, 1, 2]], GRID)


def test_a_geotiff_s_gaps_bands_and_turn(tmp_path):
    path, gapped = tmp_path / "a.tif", [[2, 2, 2], [np.nan, np.nan, 2]]
    for options in ({"nodata": 1}, {"edit": lambda file: file.write_mask(ROWS == 2)}):
        np.testing.assert_array_equal(mps.read_image(by_gdal(path, [ROWS], **options)), gapped)
    by_gdal(path, [ROWS, ROWS + 5], edit=lambda file: setattr(file, "descriptions", ("a", "b & c")))
    assert mps.read_image(path, variable="b & c").values[1].tolist() == [6, 6, 7]
    by_gdal(path, [ROWS], Affine(10, 1, 0, 1, -5, 0))
    with pytest.raises(mps.FormatError, match=r"turned.*grid="):
        mps.read_image(path)
    assert np.array_equal(mps.read_image(path, grid=GRID), ROWS[::-1])


def test_a_world_file_places_a_picture(tmp_path):
    (tmp_path / "a.png").write_bytes(picture(ROWS))
    (tmp_path / "a.pgw").write_text("10\n0\n0\n-5\n500005\n6225007.75\n")
    image = mps.read_image(tmp_path / "a.png")
    assert (image.values.tolist(), image.grid) == (ROWS[::-1].tolist(), GRID)


def test_a_geotiff_that_a_gis_has_moved_follows_its_tags(tmp_path):
    mps.write_image(tmp_path / "a.tif", mps.Image(ROWS), geotiff=True)
    with rasterio.open(tmp_path / "a.tif", "r+") as file:
        file.transform = NORTH_UP
    image = mps.read_image(tmp_path / "a.tif")
    assert (image.values.tolist(), image.grid) == (ROWS.tolist(), GRID)


@pytest.mark.parametrize(
    "options",
    [
        {"compress": "lzw"},
        {"compress": "zstd", "interleave": "band"},
        {"compress": "lzw", "dtype": "float32", "predictor": 3},
    ],
)
def test_any_compression_of_several_bands_is_read(tmp_path, options):
    bands = [ROWS + i for i in range(5)]
    image = mps.read_image(by_gdal(tmp_path / "a.tif", bands, **options))
    assert np.array_equal(image, np.flip(bands, axis=1))


@pytest.mark.parametrize("orientation", [2, 3, 6, 7])
@pytest.mark.parametrize("compression", ["raw", "tiff_lzw"])
def test_rows_stay_as_stored_whatever_the_orientation_and_compression(
    save, orientation, compression
):
    data = picture(PLANE, "TIFF", compression=compression, tiffinfo={274: orientation})
    assert np.array_equal(mps.read_image(save(data)), PLANE)


@pytest.mark.parametrize("layers", [2, 3, 4, 7])
def test_a_volume_as_matlab_saves_it(save, layers):
    volume = np.arange(6 * layers, dtype="u2").reshape(2, 3, layers)
    options = {"photometric": "minisblack", "planarconfig": "contig", "metadata": None}
    image = mps.read_image(save(written(tifffile.imwrite, volume, **options)))
    assert np.array_equal(image, volume.transpose(2, 0, 1))


@pytest.mark.parametrize("unit", ["um", "micron", "\\u00B5m"])
def test_imagej_s_calibration(save, unit):
    values = np.array([[[-1000, 0]], [[40, -1000]]])
    metadata = {
        "axes": "ZYX",
        "unit": unit,
        "zunit": "nm",
        "spacing": 500,
        "cf": 0,
        "c0": -32768,
        "c1": 1,
    }
    data = written(tifffile.imwrite, (values + 32768).astype("u2"), imagej=True, metadata=metadata)
    image = mps.read_image(save(data))
    assert (image.values.tolist(), image.grid.dz) == (values.tolist(), 0.5)
