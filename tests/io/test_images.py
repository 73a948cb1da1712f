import numpy as np
import pytest

import mpsdsl as mps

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
        ("", {}, "line 2"),
        ("free text" + BODY, {}, "grid="),
        ("5 5 1" + BODY, {}, "24 values.*needs 25.*cut short"),
        ("4 3 1" + BODY, {}, "2 images.*realization="),
        ("6 4 1" + BODY, {"grid": mps.Grid(nx=4, ny=6)}, "disagrees"),
        ("6 4 1" + BODY.replace("7", "x", 1), {}, "line 11.*'x'"),
        ("1 1 1\n2\na\nb\n1 2\n", {}, "'a', 'b'.*variable="),
        ("2 1 1\n1\na\n0.5\n1\n", {}, "continuous"),
        ("0 1 1" + BODY, {}, "line 1: nx"),
        ("\0\1\2", {}, "binary"),
    ],
)
def test_bad_files_are_named_with_the_cause(read, text, options, message):
    with pytest.raises(mps.FormatError, match=f"image.gslib.*{message}"):
        read(text, **options)


def test_a_missing_file():
    with pytest.raises(mps.FormatError, match=r"nowhere\.gslib: No such file"):
        mps.read_image("nowhere.gslib")


@pytest.mark.parametrize(
    ("name", "shape", "categories"),
    [
        ("gaia/ti_strebelle.sgems", (250, 250), (0, 1)),
        ("gaia/TI1_3D.SGEMS", (30, 60, 50), (0, 1)),
        ("gaia/concrete.gslib", (292, 292), (1, 2, 3, 4)),
        ("gaia/A_WLreferenceCAT.sgems", (300, 260), (0, 1, 2)),
        ("mpslib/ti_strebelle_250_250_1.dat", (250, 250), (0, 1)),
    ],
)
def test_public_images(data, name, shape, categories):
    image = mps.read_image(data / name)
    assert (image.values.shape, image.categories) == (shape, categories)
