import io

import numpy as np
import PIL.Image
import pytest
import tifffile

import mpsdsl as mps
from tests.io.samples import PLANE, VOLUME, picture, written, zipped

CODES = np.array([[0, 1, 2], [2, 2, 1]], np.uint8)
COLOURS = np.array([[255, 255, 0], [0, 0, 255], [200, 0, 0]], np.uint8)


@pytest.fixture
def read(save):
    return lambda contents, **options: mps.read_image(save(contents), **options).values


def indexed(codes, palette):
    image = PIL.Image.fromarray(codes)
    image.putpalette(np.ravel(palette).tolist())
    return image


@pytest.mark.parametrize("kind", ["PNG", "TIFF"])
def test_colours_become_labels(read, kind):
    assert np.array_equal(read(picture(indexed(CODES, COLOURS), kind)), CODES)
    greys = np.repeat([255, 0, 128], 3)
    assert read(picture(indexed(CODES, greys), kind)).tolist() == [[255, 0, 128], [128, 128, 0]]
    assert read(picture(COLOURS[CODES], kind)).tolist() == [[2, 0, 1], [1, 1, 0]]
    for coloured in (COLOURS[CODES], indexed(CODES, COLOURS)):
        assert np.array_equal(read(picture(coloured, kind), threshold=128), CODES == 0)


def test_transparent_cells_are_gaps(read):
    values = read(picture(np.dstack([CODES, CODES, CODES, 255 * (CODES != 1)])))
    np.testing.assert_array_equal(values, np.where(CODES == 1, np.nan, CODES))


def test_bitmaps_keep_their_stored_bits(read):
    assert read(b"P1\n3 1\n1 0 0\n").tolist() == [[1, 0, 0]]
    assert np.array_equal(read(picture(PIL.Image.fromarray(CODES == 2))), CODES == 2)


def test_compression_does_not_invert_a_white_is_zero_tiff(read):
    plain, packed = (
        read(picture(PLANE, "TIFF", tiffinfo={262: 0}, compression=compression))
        for compression in ("raw", "tiff_lzw")
    )
    assert np.array_equal(plain, packed)


def test_a_stack_written_a_page_at_a_time(read):
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as tiff:
        for layer in VOLUME:
            tiff.write(layer)
    assert np.array_equal(read(file.getvalue()), VOLUME)


def test_three_layers_that_tifffile_stored_as_colours(read):
    volume = np.arange(60, dtype="u1").reshape(3, 4, 5)
    stored = written(tifffile.imwrite, volume, photometric="rgb", planarconfig="separate")
    assert np.array_equal(read(stored), volume)


def test_channels_are_a_stack_only_if_there_are_many(read):
    volume = np.arange(60, dtype="u1").reshape(6, 2, 5)
    assert np.array_equal(read(written(tifffile.imwrite, volume, imagej=True)), volume)
    with pytest.raises(mps.FormatError, match="several channels"):
        read(written(tifffile.imwrite, volume[:2], imagej=True))


def test_air_in_a_scan_is_no_gap_but_a_declared_code_is(read):
    scan = np.array([[-999, 300, -5]], np.int16)
    assert read(written(tifffile.imwrite, scan), threshold=0).tolist() == [[0, 1, 0]]
    declared = written(tifffile.imwrite, scan, extratags=[(42113, "s", 0, "-5")])
    np.testing.assert_array_equal(read(declared), [[-999, 300, np.nan]])


def test_a_folder_of_slices(tmp_path):
    for number in (8, 9, 10):
        (tmp_path / f"scan_{number}.png").write_bytes(picture(PLANE + number))
    (tmp_path / "scan.log").write_text("voxel size")
    assert mps.read_image(tmp_path).values[:, 0, 0].tolist() == [8, 9, 10]
    (tmp_path / "scan_12.png").write_bytes(picture(PLANE))
    with pytest.raises(mps.FormatError, match=r"scan_12\.png follows scan_10\.png"):
        mps.read_image(tmp_path)


def test_slices_agree_on_their_colours_and_size(read):
    same = indexed(2 - CODES, COLOURS[::-1])
    values = read(zipped({"1.png": picture(indexed(CODES, COLOURS)), "2.png": picture(same)}))
    assert np.array_equal(values[0], values[1])
    with pytest.raises(mps.FormatError, match=r"2\.png.*one shape"):
        read(zipped({"1.png": picture(PLANE), "2.png": picture(PLANE.T)}))


def test_many_labels_can_be_declared(read):
    levels = np.arange(100).reshape(10, 10)
    assert np.array_equal(read(picture(levels), categories=range(100)), levels)
