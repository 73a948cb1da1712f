"""Files that are cut short, garbled, or claim too much."""

import contextlib
import gzip
import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

import mpsdsl as mps
from mpsdsl.io.detect import identify

from .samples import ESRI, FILES, GEONE, IMAGES, PLANE, check, reader, sgems, vtk, written, zipped

pytestmark = pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning", "ignore:::PIL")

BYTES = {name: data.encode() if isinstance(data, str) else data for name, data in FILES.items()}
PIECES = [b"", b"\n", b",", b";", b'"', b"#", b"-", b"0", b"nan", b"1e999", b"9" * 12, b"\xff" * 4]
EDITS = st.tuples(
    st.floats(0, 1),
    st.integers(0, 8),
    st.sampled_from(PIECES) | st.binary(max_size=3),
    st.booleans(),
)


@settings(max_examples=600)
@given(st.sampled_from(sorted(BYTES)), st.lists(EDITS, min_size=1, max_size=4))
def test_mutated_files_raise_only_our_errors(save, name, edits):
    data = bytearray(BYTES[name])
    for place, length, piece, overwrite in edits:
        start = int(place * len(data))
        data[start : start + (len(piece) if overwrite else length)] = piece
    for read in (reader(name), identify):
        with contextlib.suppress(mps.FormatError):
            read(save(data), limit=10**6)


@pytest.mark.parametrize("name", [name for name in IMAGES if not name.startswith("csv")])
def test_an_image_cut_anywhere_is_refused_or_whole(save, name):
    data = BYTES[name]
    # A cut within the last number of a text can only be suspected.
    for length in range(0, len(data) - 3, 1 + len(data) // 60):
        with contextlib.suppress(mps.FormatError):
            check(name, save(data[:length]))


def huge_png():
    header = b"IHDR" + struct.pack(">II", 10**5, 10**5) + BYTES["png"][24:29]
    return BYTES["png"][:12] + header + struct.pack(">I", zlib.crc32(header)) + BYTES["png"][33:]


def huge_zip():
    data = bytearray(zipped({"a": b"0"}))
    struct.pack_into("<I", data, data.rindex(b"PK\1\2") + 24, 4 * 10**9)
    return bytes(data)


def huge_tiff():
    description = "ImageJ=1.51\nimages=1000000000\nslices=1000000000\n"
    return written(tifffile.imwrite, PLANE.astype("u1"), description=description, metadata=None)


CLAIMS = {
    "gslib": b"2000 2000 2000\n1\na\n0\n",
    "geone": GEONE.replace("NX 5", "NX 5000000000").encode() + b"a\n0\n",
    "esri": ESRI.replace("ncols 5", "ncols 5000000000").encode() + b"0\n",
    "vtk": vtk("BINARY", "2000 2000 2000", "0 0 0", "CELL_DATA").encode(),
    "sgems": sgems("Cgrid", struct.pack(">3I6f", *[2000] * 3, *[1] * 6), ["a"], [0]),
    "npy": written(
        np.lib.format.write_array_header_1_0,
        {"descr": "|u1", "fortran_order": False, "shape": (2000,) * 3},
    ),
    "pgm": b"P5 100000 100000 255\n\0",
    "png": huge_png(),
    "tiff": huge_tiff(),
    "zip": huge_zip(),
}


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_huge_claims_are_refused_under_a_memory_cap(tmp_path):
    for name, data in CLAIMS.items():
        (tmp_path / name).write_bytes(data)
    code = """if True:
        import os, resource, sys
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
        import mpsdsl as mps
        for path in sys.argv[1:]:
            try:
                mps.read_image(path)
            except mps.FormatError as error:
                print(error)
    """
    paths = [tmp_path / name for name in CLAIMS]
    output = subprocess.check_output([sys.executable, "-c", code, *paths], text=True)
    for path, message in zip(paths, output.splitlines(), strict=True):
        assert message.startswith(str(path))
        assert "more than the limit of 2,147,483,648" in message


@pytest.mark.parametrize("name", [*IMAGES, "sgt", "mat", "npy points"])
def test_the_limit_can_be_set(save, name):
    with pytest.raises(mps.FormatError, match=r"more than the limit of 4;.*limit="):
        reader(name)(save(FILES[name]), limit=4)


def test_a_gzip_that_understates_its_size_is_counted(save):
    with pytest.raises(mps.FormatError, match="bytes or more"):
        mps.read_image(save(gzip.compress(b"0\n" * 10**5) + gzip.compress(b"0\n")), limit=1000)


def test_a_1000_cubed_header_passes_the_limit(save):
    with pytest.raises(mps.FormatError, match="cut short"):
        mps.read_image(save("1000 1000 1000\n1\na\n0\n"))
