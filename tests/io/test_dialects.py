"""Every dialect, clean and as people really save it."""

import re
import subprocess
import sys
from contextlib import nullcontext

import pytest

import mpsdsl as mps
from mpsdsl.io.detect import identify

from .samples import FILES, IMAGES, POINT_SETS, check, reader, zipped

HEAVY = {"jax", "pandas", "pint", "rasterio"}
TEXTS = [name for name, contents in FILES.items() if isinstance(contents, str)]


def in_rows(change):
    """Apply `change` to the lines that hold only numbers."""
    return lambda text: re.sub(r"(?m)^[-\d][-\d., ]*$", lambda row: change(row[0]), text)


def separated(separator, mark="."):
    return in_rows(lambda row: re.sub("[ ,]", separator, row).replace(".", mark))


def fortran(row):
    return re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.10E}".replace("E", "D"), row)


def padded(text):
    return text.replace("\n", ";;\n")


HABITS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "big-endian utf-16": lambda text: f"\ufeff{text}".encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line break": str.rstrip,
    "ctrl-z": lambda text: text + "\x1a",
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n"),
    "indented": lambda text: "  " + text.replace("\n", " \n  "),
    "title": lambda text: "Brønderslev site, survey of 2019\n" + text,
    "upper case": str.upper,
    "lower case": str.lower,
    "tabs": separated("\t"),
    "aligning tabs": separated("\t\t"),
    "semicolons": separated(";"),
    "commas": separated(", "),
    "non-breaking spaces": separated("\xa0"),
    "decimal commas": separated(" ", ","),
    "decimal commas and tabs": separated("\t", ","),
    "decimal commas and semicolons": separated(";", ","),
    "fortran exponents": in_rows(fortran),
    "true minus": in_rows(lambda row: row.replace("-", "\N{MINUS SIGN}")),
    "quoted": in_rows(lambda row: re.sub(r"[^ ,]+", r'"\g<0>"', row)),
    "spreadsheet padding": lambda text: padded(separated(";")(text)),
}


@pytest.mark.parametrize("name", FILES)
def test_a_clean_file(save, name):
    check(name, save(FILES[name]))
    kind = "image" if name in IMAGES else "points" if name in POINT_SETS else "survey"
    if name != "csv":  # a bare matrix in which no value repeats could be anything
        assert identify(save(FILES[name])).kind == kind


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("name", TEXTS)
def test_a_habit_changes_nothing(save, name, habit):
    doubtful = (name, habit) == ("csv", "spreadsheet padding")
    with pytest.warns(mps.MpsWarning, match="empty cell") if doubtful else nullcontext():
        check(name, save(HABITS[habit](FILES[name])))


@pytest.mark.parametrize("name", ["tiff", "csv points", "sgt", "mat"])
def test_anything_may_be_zipped(save, name):
    check(name, save(zipped({"data": FILES[name]})))


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("gslib", mps.read_points),
        ("png", mps.read_points),
        ("eas", mps.read_points),
        ("sgt", mps.read_image),
        ("gslib points", mps.read_image),
        ("csv points", mps.read_image),
        ("vtk cells", mps.read_traveltimes),
    ],
)
def test_the_wrong_reader_names_the_right_one(save, name, wrong):
    with pytest.raises(mps.FormatError, match=reader(name).__name__):
        wrong(save(FILES[name]))


def test_dialects_are_named(save):
    names = ("gslib", "geone", "gzip", "zipped slices", "sgt", "csv points")
    assert [identify(save(FILES[name])).dialect for name in names] == [
        *("GSLIB", "geone text", "GSLIB", "PNG stack", "pyGIMLi", "delimited text")
    ]
    assert identify(save("0,1,1,0,0\n1,1,0,0,0\n0,0,0,1,0\n")) == ("image", "delimited text")


def test_plain_files_are_read_and_written_without_heavy_libraries(tmp_path):
    calls = []
    for name in ("gslib", "tiff", "png", "csv points", "mat"):
        contents = FILES[name]
        (tmp_path / name).write_bytes(contents.encode() if isinstance(contents, str) else contents)
        calls.append(f"mps.{reader(name).__name__}({str(tmp_path / name)!r})")
    calls.append(f"mps.write_image({str(tmp_path / 'out.vtk')!r}, [[0, 1]])")
    code = f"import sys, mpsdsl as mps; {'; '.join(calls)}; assert not {HEAVY} & {{*sys.modules}}"
    subprocess.run([sys.executable, "-c", code], check=True)
