import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.io.images import read_realizations

from .samples import ESRI, GEONE, GSLIB, PLANE, VOLUME, lines, vtk, written, zipped

BODY = "\n1\nfacies\n" + "\n".join(map(str, range(24))) + "\n"


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8", **options):
        (tmp_path / "image.gslib").write_bytes(text.encode(encoding))
        return mps.read_image(tmp_path / "image.gslib", **options)

    return run


@pytest.mark.parametrize(
    ("title", "grid"),
    [
        ("4 3 2", mps.Grid(nx=4, ny=3, nz=2)),
        ("6\N{NO-BREAK SPACE}4 1", mps.Grid(nx=6, ny=4)),
        ("6 1 4", mps.Grid(nx=6, ny=1, nz=4)),
        ("my grid (4x3x2)", mps.Grid(nx=4, ny=3, nz=2)),
        ("6 4 1 2 .5 1 -3 6225000.25 0", mps.Grid(nx=6, ny=4, dx=2, dy=0.5, x0=-3, y0=6225000.25)),
    ],
)
def test_titles_give_the_grid_and_x_runs_fastest(read, title, grid):
    image = read(title + BODY)
    assert image.grid == grid
    assert np.array_equal(image.values, np.arange(24).reshape(grid.shape))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows(read, encoding):
    image = read("2 1 1\r\n1\r\nfaciès\r\n1.0D+00\r\n\r\n2\r\n", encoding)
    assert image.values.tolist() == [[1, 2]]


def test_choices_and_missing_values(read):
    text = "free text\n2\na\nb\n1 5\n2 6\n3 -999\n4 8\n"
    image = read(text, grid=mps.Grid(nx=2, ny=1), variable="b", realization=1)
    np.testing.assert_array_equal(image.values, [[np.nan, 8]])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "line 1: it is empty"),
        ("free text" + BODY, {}, "grid="),
        ("5 5 1" + BODY, {}, "24 values.*needs 25.*cut short"),
        ("4 3 1" + BODY, {}, "2 images.*realization="),
        ("6 4 1" + BODY, {"grid": mps.Grid(nx=4, ny=6)}, "disagrees"),
        ("6 4 1" + BODY.replace("7", "x", 1), {}, "line 11.*'x'"),
        ("1 1 1\n2\na\nb\n1 2\n", {}, "'a', 'b'.*variable="),
        ("2 1 1\n1\na\n0.5\n1\n", {}, "continuous"),
        ("0 1 1" + BODY, {}, "line 1: nx"),
        ("\0\1\2", {}, "binary"),
        ("2 1 1\n3\na\nb\n1 2\n3 4\n", {}, "line 2: it announces 3 variables but names 2"),
        ("2 1 1\n2\na\nb\n1\n2 3 4\n", {}, "line 5: expected 2 values; got 1"),
        ("2 1 1\n2\na\nb\n1 2\n3 4\n", {"realization": 1}, "variable="),
        ("6 4 1 2 2" + BODY, {}, "line 1: the title has 5 numbers"),
        ("t\n1 4 3 1 0 0 0 1 1 1 3" + BODY[2:], {}, "2 of 3 realizations"),
        ("0,1,1\n1,0\n0,0,1\n", {}, "line 2: expected 3 values; got 2"),
        ("0,x,1\n1,0,0\n0,0,1\n", {}, "line 1: .*column 2; got 'x'"),
        ("0,1,1\n,,\n0,0,1\n", {}, "line 2: this row is empty"),
        ("x,y,f\n0,0,1\n0,0,1\n1,0,1\n1,1,0\n", {}, "one in each cell"),
        (ESRI.replace("cellsize 2.5\n", "") + lines(PLANE), {}, "lacks CELLSIZE"),
        (ESRI + lines(VOLUME), {}, "30 values.*size is wrong"),
        (GEONE + "# SORTING +X+X+Z\ncode\n" + lines(VOLUME), {}, "line 10: SORTING"),
        (vtk("ASCII", "5 3 2", "0 0 0", "CELL_DATA"), {}, "line 8: CELL_DATA is 30.*makes it 8"),
        (",10,20,30\n5,0,1,1\n6,1,0,0\n", {}, "line 1: .*look like coordinates"),
        ("<!DOCTYPE html>", {}, "web page"),
    ],
)
def test_bad_files_are_named_with_the_cause(read, text, options, message):
    with pytest.raises(mps.FormatError, match=f"image.gslib.*{message}"):
        read(text, **options)


def test_a_missing_file():
    with pytest.raises(mps.FormatError, match=r"nowhere\.gslib: No such file"):
        mps.read_image("nowhere.gslib")


@pytest.mark.parametrize(
    "code", ["-9966699", "-997799", "-999", "-9999999", "-9999", "1e21", "NaN"]
)
def test_each_code_for_missing_is_a_gap(read, code):
    np.testing.assert_array_equal(read(f"2 1 1\n1\na\n{code}\n3\n").values, [[np.nan, 3]])


def test_other_codes_for_missing(read):
    text = "3 1 1\n1\na\n-1\n-999\n3\n"
    np.testing.assert_array_equal(read(text, missing=-1).values, [[np.nan, -999, 3]])
    assert read(text, missing=()).categories == (-999, -1, 3)
    gap = np.isnan(read(ESRI.replace("-9999", "14") + lines(PLANE[::-1])).values)
    assert np.array_equal(gap, PLANE == 14)


@pytest.mark.parametrize(
    "text",
    [
        "2 1 1\n1\nf\n1\n2\n3\n4\n",
        "2 1 1\n1\nf\n1 2 3\n4\n",
        "2 1 1\n2\nsim__real0\nsim__real1\n1 3\n2 4\n",
        "2 1 1\n2\n\n\n1 3\n2 4\n",
    ],
)
def test_realizations_follow_one_another_or_stand_in_columns(save, text):
    assert mps.read_image(save(text), realization=1).values.tolist() == [[3, 4]]
    images = read_realizations(save(text))
    assert [image.values.tolist() for image in images] == [[[1, 2]], [[3, 4]]]
    assert images[0].categories == (1, 2, 3, 4)


def test_a_given_grid_settles_a_dated_title_and_named_columns(read):
    assert read("2019 03 12 first run" + BODY, grid=mps.Grid(nx=6, ny=4)).values[1, 0] == 6
    assert read("a,b,c\n0,1,1\n2,0,0\n", grid=mps.Grid(nx=3, ny=2)).values[1, 0] == 2


def test_rows_wrapped_by_fortran(read):
    assert read("2 1 1\n3\na\nb\nc\n1 2\n3\n4 5\n6\n", variable="C").values.tolist() == [[3, 6]]


def test_a_stack_is_a_volume_unless_a_layer_is_asked_for(save):
    path = save(written(np.save, VOLUME))
    assert np.array_equal(mps.read_image(path, realization=1).values, VOLUME[1])
    assert len(read_realizations(path)) == 1
    assert len(read_realizations(path, grid=mps.Grid(nx=5, ny=3))) == 2


@pytest.mark.parametrize(
    "text", [",0,1,2\n0,1,1,0\n1,0,,1\n", '"","V1","V2","V3"\n"1",1,1,0\n"2",0,NA,1\n']
)
def test_row_and_column_numbers_are_no_cells(read, text):
    np.testing.assert_array_equal(read(text).values, [[1, 1, 0], [0, np.nan, 1]])


def test_a_header_of_column_numbers_is_left_out_aloud(read):
    with pytest.warns(mps.MpsWarning, match="line 1: this row counts the columns"):
        assert read("0,1,2,3\n1,1,0,0\n0,1,1,0\n").values.shape == (2, 4)


def test_a_cut_within_the_last_number(read):
    with pytest.warns(mps.MpsWarning, match="line 9: it ends in '25'.*cut short"):
        read("3 2 1\n1\na\n0\n255\n0\n255\n0\n25")


def test_continuous_values_become_classes(read):
    text = "5 1 1\n1\nporosity\n0\n0.2\n-999\n0.25\n0.6\n"
    for options, labels in [
        ({"threshold": 0.25}, [0, 0, np.nan, 1, 1]),
        ({"bins": [0.1, 0.5]}, [0, 1, np.nan, 1, 2]),
        ({"bins": 2}, [0, 0, np.nan, 0, 1]),
    ]:
        np.testing.assert_array_equal(read(text, **options).values, [labels])
    with pytest.warns(mps.MpsWarning, match="span 0 to 0.6"):
        read(text, threshold=128)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 1, "bins": 2}, "not both"),
        ({"bins": [2, 1]}, "rising"),
        ({"bins": 1000}, "more than 250"),
        ({"threshold": "high"}, "threshold"),
        ({"decimal": ";"}, "decimal"),
        ({"member": "a"}, "member= is for zip"),
        ({"limit": 0}, "limit"),
        ({"grid": (6, 4)}, "Grid"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(mps.InputError, match=message):
        read("6 4 1" + BODY, **options)


def test_members_of_an_archive(save):
    path = save(written(np.savez, truth=PLANE, other=VOLUME))
    assert np.array_equal(mps.read_image(path, member="truth").values, PLANE)
    with pytest.raises(mps.FormatError, match=r"'other.npy', 'truth.npy'.*member="):
        mps.read_image(path)
    with pytest.raises(mps.FormatError, match=r"sample \(ti.dat\), line 32.*cut short"):
        mps.read_image(save(zipped({"ti.dat": GSLIB[:-3]})))
    with pytest.raises(mps.FormatError, match="save the sheet as CSV"):
        mps.read_image(save(zipped({"[Content_Types].xml": "", "xl/workbook.xml": ""})))


def test_arrays_of_objects_are_not_unpickled(save):
    with pytest.raises(mps.FormatError, match="type object"):
        mps.read_image(save(written(np.save, np.array([[{}]]))))
