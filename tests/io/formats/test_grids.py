"""ESRI, Surfer, GRDECL, Julia's GSLIB, VTK and raw grids as other programs write them."""

import cwrap
import numpy as np
import pytest
import rasterio
import rasterio.shutil
from resdata.grid import GridGenerator
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkBitArray, vtkStringArray
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkIOLegacy import vtkStructuredPointsWriter

import mpsdsl as mps
from tests.io.samples import ESRI, FILES, PLANE, SHEET, SPACE, VOLUME, lines, vtk

FACIES = f"FACIES\n{lines(VOLUME)}/\n"


def corner_points(x, y, z):
    pillars = [[i, j, z[0], i, j, z[-1]] for j in y for i in x]
    depths = " ".join(f"60*{depth}" for depth in np.repeat(z, 2)[1:-1])
    return f"SPECGRID\n5 3 2 1 F /\nCOORD\n{lines(np.array(pillars))}/\nZCORN\n{depths} /\n"


def test_julia_s_older_layout(save):
    image = mps.read_image(save(f"# title\n5 3\n-3.0 1000.25\n2.5 2.5\nfacies\n{lines(PLANE)}"))
    assert (image.values.tolist(), image.grid) == (PLANE.tolist(), SHEET)


def test_julia_s_grid_with_many_variables(save):
    rows = lines(np.c_[np.tile(np.arange(6) / 7, (49, 1)).T, [0, 1, 1, 0, 0, 1]])
    names = "".join(f"v{i}\n" for i in range(49))
    path = save(f"my grid\ngrid\n3 2\n10.0 20.0\n5.0 5.0\n50\n{names}facies\n{rows}")
    image = mps.read_image(path, variable="facies")
    assert image.values.tolist() == [[0, 1, 1], [0, 0, 1]]
    assert image.grid == mps.Grid(nx=3, ny=2, dx=5, dy=5, x0=10, y0=20)


@pytest.mark.parametrize(
    "text",
    [
        ESRI + lines(PLANE[::-1]) + "\nPROJECTION\nUTM 33\nNOTES\ncellsize 9 at first\n1 2 3\n",
        ESRI + "PROJECTION UTM\nNOTES none\n" + lines(PLANE[::-1]),
    ],
)
def test_an_esri_grid_with_notes(save, text):
    image = mps.read_image(save(text))
    assert (image.values.tolist(), image.grid) == (PLANE.tolist(), SHEET)


def test_what_gdal_writes_as_a_surfer_grid_is_read(tmp_path):
    transform = rasterio.Affine(2.5, 0, -3, 0, -2.5, 1007.75)
    with rasterio.MemoryFile() as memory:
        with memory.open("GTiff", 5, 3, 1, dtype="float32", transform=transform, nodata=7) as file:
            file.write(PLANE[None, ::-1])
        rasterio.shutil.copy(memory.name, tmp_path / "a.grd", driver="GSAG")
    image = mps.read_image(tmp_path / "a.grd")
    np.testing.assert_array_equal(image, np.where(PLANE == 7, np.nan, PLANE))
    assert image.grid == SHEET


def test_a_corner_point_grid_whose_rows_run_south(save):
    geometry = corner_points(np.arange(-3, 8, 2), 1001.75 - 0.5 * np.arange(4), [7, 11, 15])
    extras = "NOECHO\nGRIDUNIT\n'METRES' /\nPINCH\n0.1 GAP /\nACTNUM\n0 29*1 /\nPORO\n30*0.2 /\n"
    image = mps.read_image(save(geometry + extras + FACIES), variable="facies")
    np.testing.assert_array_equal(image, np.where(VOLUME, VOLUME, np.nan)[:, ::-1])
    assert image.grid == SPACE


def test_what_resdata_writes_is_read(tmp_path):
    with cwrap.open(str(tmp_path / "a.grdecl"), "w") as file:
        GridGenerator.create_rectangular((5, 3, 2), (2, 0.5, 4)).save_grdecl(file)
    with (tmp_path / "a.grdecl").open("a") as file:
        file.write(FACIES)
    image = mps.read_image(tmp_path / "a.grdecl")
    assert (image.values.tolist(), image.grid) == (
        VOLUME.tolist(),
        mps.Grid(nx=5, ny=3, nz=2, dx=2, dy=0.5, dz=4),
    )


@pytest.mark.parametrize(
    "geometry",
    [
        "",
        corner_points([0, 1, 2, 3, 4, 9], range(4), [0, 1, 2]),
        corner_points(range(6), range(4), [0, 1, 2]) + "MAPAXES\n-1 1 0 0 1 1 /\n",
    ],
    ids=["no size", "refined", "turned"],
)
def test_a_grdecl_file_without_a_regular_grid_needs_one(save, geometry):
    with pytest.raises(mps.FormatError, match="grid=Grid"):
        mps.read_image(save(geometry + FACIES))
    assert np.array_equal(mps.read_image(save(geometry + FACIES), grid=SPACE), VOLUME)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FILES["grdecl"] + "EQUALS\nFACIES 1 1 2 1 1 1 1 /\n/\n", "EQUALS edits"),
        (FILES["grdecl"].replace(" 29", "") + "SATNUM\n30*1 /\n", "FACIES has 29 values"),
        (FILES["grdecl"].replace(" 29", " 99999999999*1"), "more than the limit"),
        (FILES["esri"].replace("6 7", "6\nNOTES\n7"), "expected a number"),
        (FILES["esri"] * 2, "expected a number"),
    ],
    ids=range(5),
)
def test_grids_that_would_be_misread_are_refused(save, text, message):
    with pytest.raises(mps.FormatError, match=message):
        mps.read_image(save(text))


@pytest.mark.parametrize("binary", [False, True])
def test_vtk_s_extent_ghosts_bits_and_strings(tmp_path, binary):
    image = vtkImageData(extent=(2, 6, -1, 1, 0, 1), spacing=(2, 0.5, 4), origin=(-6, 1001, 9))
    bits, words = vtkBitArray(name="mask"), vtkStringArray(name="rock")
    for value in VOLUME.ravel():
        bits.InsertNextValue(value % 2)
        words.InsertNextValue(["fine sand", "clay" * 20, ""][value % 3])
    for data, name, values in (
        (image.GetCellData(), "vtkGhostType", np.zeros(8, "u1")),
        (image.GetPointData(), "facies", VOLUME.ravel()),
    ):
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        for one in (bits, words, array) if name == "facies" else [array]:
            data.AddArray(one)
    writer = vtkStructuredPointsWriter(file_name=str(tmp_path / "a.vtk"), file_type=1 + binary)
    writer.SetWriteExtent(True)
    writer.SetInputData(image)
    writer.Write()
    found = mps.read_image(tmp_path / "a.vtk")
    assert (found.values.tolist(), found.grid) == (VOLUME.tolist(), SPACE)
    assert np.array_equal(mps.read_image(tmp_path / "a.vtk", variable="mask"), VOLUME % 2)
    rock = mps.read_image(tmp_path / "a.vtk", variable="rock")
    np.testing.assert_array_equal(rock, np.array([1, 0, np.nan])[VOLUME % 3])
    assert rock.names[1] == "fine sand"


def test_vtk_s_variable_reaches_cells_and_points(save):
    cells = (
        "CELL_DATA 8\nFIELD f 2\nzone 1 8 int\n"
        + "7 " * 8
        + "\nvtkGhostType 1 8 char\n32"
        + " 1" * 7
    )
    path = save(vtk("ASCII", "5 3 2", "-2 1000.5 9", "POINT_DATA") + lines(VOLUME) + cells + "\n")
    np.testing.assert_array_equal(mps.read_image(path), [[np.nan, 7, 7, 7], [7] * 4])
    assert mps.read_image(path, variable="facies").grid == SPACE


@pytest.mark.parametrize("dtype", ["u1", "<u2", "<i4", "<f4", "<f8", "<i8", ">f4"])
@pytest.mark.parametrize("name", ["a.raw", "a"])
def test_a_raw_volume_s_type_follows_from_its_size(tmp_path, name, dtype):
    (VOLUME % 3 + 1).astype(dtype).tofile(tmp_path / name)
    assert np.array_equal(mps.read_image(tmp_path / name, grid=SPACE), VOLUME % 3 + 1)


@pytest.mark.parametrize("dtype", [">u2", "<i2"])
def test_a_raw_volume_in_doubt_needs_its_type(tmp_path, dtype):
    values, path = VOLUME % 3 - (dtype == "<i2"), tmp_path / "a.raw"
    values.astype(dtype).tofile(path)
    for options, message in (
        ({}, "grid="),
        ({"grid": SPACE}, f"dtype=, probably '{dtype}'"),
        ({"grid": mps.Grid(nx=7, ny=2)}, "60 bytes"),
    ):
        with pytest.raises(mps.FormatError, match=message):
            mps.read_image(path, **options)
    assert np.array_equal(mps.read_image(path, grid=SPACE, dtype=dtype), values)


def test_names_come_from_the_file_or_the_user(save):
    legend = "2 1 1\n1\nfacies (0=shale, 1=fine sand, 2=coal)\n0\n1\n"
    assert mps.read_image(save(legend)).names == {0: "shale", 1: "fine sand"}
    assert mps.read_image(save(legend), names=["a", "b"]).names == {0: "a", 1: "b"}
    assert mps.read_image(save(legend), threshold=0.5).names == {}
    words = "x,y,rock\n0,0,sand\n1,0,clay\n0,1,\n1,1,Sand\n"
    np.testing.assert_array_equal(mps.read_image(save(words)), [[1, 0], [np.nan, 1]])
    assert mps.read_image(save(words), names={3: "sand", 5: "clay"}).values[0].tolist() == [3, 5]


def deck(text):
    return f"DIMENS\n2 1 1 /\n{text}\n".replace(";", "/\n")


@pytest.mark.parametrize(
    ("units", "size", "unit"),
    [
        ("MAPUNITS\nMETRES;GRIDUNIT\nFEET;", 30.48, "m"),
        ("MAPUNITS 'METRES';GRIDUNIT\n-- of the cells\nFEET\n;", 30.48, "m"),
        ("FIELD\nMAPUNITS\n'METRES';", 30.48, "m"),
        ("GRIDUNIT\n'FEET' ' ';", 100, "ft"),
    ],
)
def test_a_deck_s_cells_are_in_the_unit_of_its_map(save, units, size, unit):
    grid = mps.read_image(save(deck(f"{units}MAPAXES\n0 1 0 0 1 0;DX\n2*100;FACIES\n1 2;"))).grid
    assert (grid.dx, grid.unit) == (size, unit)


@pytest.mark.parametrize(
    "rest",
    [
        "SKIP\nFACIES\n7 7;BOX\n1 1 1 1 1 1;ENDSKIP",
        "END\nFACIES\n7 7;",
        "ROCK\n14.7 3E-6;",
        "ROCK\n14.7 3E-6 1.5;DENSITY\n50 64;",
        "PROPS\nPLYVISC\n" + "0.5 1 " * 9 + ";",
    ],
)
def test_what_a_simulator_takes_for_no_property(save, rest):
    assert mps.read_image(save(deck(f"FACIES\n1 2;{rest}"))).values.tolist() == [[1, 2]]


@pytest.mark.parametrize("edit", ["MULTIREG", "ADDREG", "COPYREG"])
def test_edits_by_region_are_refused(save, edit):
    with pytest.raises(mps.FormatError, match=f"{edit} edits"):
        mps.read_image(save(deck(f"FACIES\n1 2;{edit}\nFACIES 2 1 M;;")))


def test_properties_take_the_order_of_their_geometry_s_file(save, monkeypatch):
    monkeypatch.setattr("mpsdsl.io.formats.grdecl._BLOCK", 7)
    geometry = corner_points(np.arange(-3, 8, 2), 1001.75 - 0.5 * np.arange(4), [7, 11, 15])
    with pytest.warns(mps.MpsWarning, match="only a geometry"):
        grid = mps.read_image(save(geometry.replace("60*11 ", "59*11\n11\n"))).grid
    assert grid == SPACE
    assert np.array_equal(mps.read_image(save(FACIES), grid=grid), VOLUME[:, ::-1])
    with pytest.raises(mps.FormatError, match="not evenly spaced along z"):
        mps.read_image(save(geometry.replace("60*15", "30*15\n16 29*15") + FACIES))
