import subprocess
import sys

import numpy as np
import PIL.Image
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkIOLegacy import vtkStructuredPointsReader, vtkStructuredPointsWriter

import mpsdsl as mps
from mpsdsl.io.images import read_realizations

from .samples import PLANE, SHEET, SPACE, VOLUME

IMAGE = mps.Image(VOLUME, SPACE)
ENSEMBLE = mps.Ensemble(np.stack([VOLUME, 29 - VOLUME, VOLUME // 2]), SPACE, IMAGE.categories, 0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("written")


def open_in_vtk(path):
    reader = vtkStructuredPointsReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


@st.composite
def realizations(draw, flat):
    sizes = {f"n{axis}": draw(st.integers(1, 5)) for axis in "xy"}
    sizes["nz"] = None if flat else draw(st.none() | st.integers(2, 4))
    for axis in "xyz":
        sizes[f"d{axis}"] = draw(st.just(1) | st.floats(1e-12, 1e12))
        sizes[f"{axis}0"] = draw(st.just(0) | st.floats(-1e8, 1e8))
    grid = mps.Grid(**sizes)
    label = st.integers(0, 65535) if flat else st.integers(-998, 2**31 - 1)
    labels = draw(st.lists(label, min_size=1, max_size=6))
    cell = st.sampled_from(labels + [np.nan] * draw(st.booleans()))
    count = 1 if flat else draw(st.integers(1, 4))
    values = draw(arrays(float, (count, grid.size), elements=cell))
    values[:, 0] = labels[0]
    return [mps.Image(one.reshape(grid.shape), grid) for one in values]


@pytest.mark.parametrize("suffix", ["gslib", "vtk", "tif", "png", "npy"])
@given(data=st.data(), name=st.text(min_size=1, max_size=12).filter(str.strip))
def test_every_writer_round_trips(folder, suffix, data, name):
    images, path = data.draw(realizations(flat=suffix == "png")), folder / f"image.{suffix}"
    mps.write_image(path, images, name=name)
    back = read_realizations(path, grid=images[0].grid if suffix == "npy" else None)
    assert [image.grid for image in back] == [image.grid for image in images]
    np.testing.assert_array_equal(back, images)


@pytest.mark.parametrize("image", [IMAGE, mps.Image(PLANE, SHEET)], ids=["3D", "2D"])
def test_vtk_finds_each_cell_at_its_coordinates(folder, image):
    mps.write_image(folder / "a.vtk", image, name="rock type")
    found, grid = open_in_vtk(folder / "a.vtk"), image.grid
    values = vtk_to_numpy(found.GetCellData().GetArray("rock type"))
    assert found.GetNumberOfCells() == grid.size
    for cell, value in enumerate(values):
        bounds = np.reshape(found.GetCell(cell).GetBounds(), (3, 2))
        index = (bounds.mean(axis=1) - (grid.x0, grid.y0, grid.z0)) // (grid.dx, grid.dy, grid.dz)
        assert value == image.values[tuple(index[: grid.ndim][::-1].astype(int))]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("dtype", ["u1", "i8", "f4"])
def test_what_vtk_writes_is_read(folder, binary, dtype):
    image = vtkImageData(dimensions=(6, 4, 3), spacing=(2, 0.5, 4), origin=(-3, 1000.25, 7))
    for name, values in (("a", VOLUME), ("b c", 29 - VOLUME)):
        array = numpy_to_vtk(values.ravel().astype(dtype), deep=True)
        array.SetName(name)
        array.SetComponentName(0, "label")  # adds a METADATA block
        image.GetCellData().AddArray(array)
    image.GetCellData().SetActiveScalars("a")
    writer = vtkStructuredPointsWriter(file_name=str(folder / "b.vtk"), file_type=1 + binary)
    writer.SetInputData(image)
    writer.Write()
    first, second = (mps.read_image(folder / "b.vtk", variable=name) for name in ("a", "b c"))
    assert first.grid == SPACE
    assert np.array_equal([first, second], ENSEMBLE.values[:2])


def test_an_ensemble_opens_in_vtk_tifffile_and_numpy(folder):
    for suffix in ("vtk", "tif", "npy"):
        mps.write_image(folder / f"e.{suffix}", ENSEMBLE)
    cells = open_in_vtk(folder / "e.vtk").GetCellData()
    found = [vtk_to_numpy(cells.GetArray(f"facies_real{i}")) for i in range(3)]
    assert np.array_equal(found, ENSEMBLE.values.reshape(3, -1))
    assert np.array_equal(np.load(folder / "e.npy"), ENSEMBLE)
    with tifffile.TiffFile(folder / "e.tif") as tiff:
        assert np.array_equal(tiff.asarray(), ENSEMBLE)
        assert (len(tiff.pages), tiff.pages.first.resolution) == (6, (0.5, 2))


def test_a_png_opens_in_pillow(folder):
    mps.write_image(folder / "a.PNG", PLANE)
    with PIL.Image.open(folder / "a.PNG") as picture:
        assert (picture.size, picture.getpixel((4, 1))) == ((5, 3), PLANE[1, 4])


@pytest.mark.filterwarnings("ignore")
def test_gslib_opens_in_mpslib(folder, monkeypatch):
    monkeypatch.setattr(np, "NaN", np.nan, raising=False)  # scikit-mps predates NumPy 2
    from mpslib import eas

    gapped = np.where(VOLUME == 7, np.nan, VOLUME)
    mps.write_image(folder / "a.dat", gapped)
    np.testing.assert_array_equal(eas.read(str(folder / "a.dat"))["Dmat"], gapped.T)
    mps.write_image(folder / "a.dat", ENSEMBLE)
    assert np.array_equal(eas.read(str(folder / "a.dat"))["D"].T, ENSEMBLE.values.reshape(3, -1))


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("two\nlines\r\n3", "two lines 3"),
        ("=SUM(A1)", "'=SUM(A1)"),
        ("\t@cmd", "'@cmd"),
        ("a,=1+1", "a,'=1+1"),
        ("12", "'12"),
    ],
)
def test_names_stay_text(folder, name, line):
    for suffix in ("gslib", "vtk"):
        mps.write_image(folder / f"n.{suffix}", IMAGE, name=name)
        assert np.array_equal(mps.read_image(folder / f"n.{suffix}", variable=line), VOLUME)
    assert (folder / "n.gslib").read_text().splitlines()[2:4] == [line, "0"]
    assert open_in_vtk(folder / "n.vtk").GetCellData().GetArrayName(0) == line


@pytest.mark.parametrize(
    ("name", "image", "message"),
    [
        ("a.jpg", PLANE, r"suffix must be one of \.gslib"),
        ("a.png", VOLUME, "one 2D image"),
        ("a.png", -PLANE, "0 to 65535"),
        ("a.gslib", [[0, -999]], "read back as a gap"),
        ("a.gslib", [IMAGE, mps.Image(VOLUME)], "same grid"),
        ("nowhere/a.vtk", PLANE, "cannot write.*no folder"),
    ],
)
def test_what_cannot_be_written_leaves_nothing(tmp_path, name, image, message):
    with pytest.raises(mps.InputError, match=message):
        mps.write_image(tmp_path / name, image)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")
def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path):
    paths = [tmp_path / f"a.{suffix}" for suffix in ("gslib", "npy", "png", "tif", "vtk")]
    for path in paths:
        mps.write_image(path, PLANE)
    code = """if True:
        import resource, sys, numpy, mpsdsl as mps
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
        for path in sys.argv[1:]:
            try:
                mps.write_image(path, numpy.random.default_rng(0).integers(9, size=(200, 200)))
            except mps.MpsError as error:
                print(error)
    """
    output = subprocess.check_output([sys.executable, "-B", "-c", code, *paths], text=True)
    assert sorted(tmp_path.iterdir()) == paths
    for path, message in zip(paths, output.splitlines(), strict=True):
        assert message.startswith(f"cannot write {path}: ")
        assert np.array_equal(mps.read_image(path), PLANE)
