"""One small file of each dialect, made without the library's writers."""

import gzip
import io
import struct
import zipfile

import numpy as np
import PIL.Image
import tifffile
from scipy.io import savemat

import mpsdsl as mps

# No flip, swap or shift of the axes leaves these as they are.
VOLUME = np.arange(30).reshape(2, 3, 5)
PLANE = VOLUME[0]
SPACE = mps.Grid(nx=5, ny=3, nz=2, dx=2, dy=0.5, dz=4, x0=-3, y0=1000.25, z0=7)
SHEET = mps.Grid(nx=5, ny=3, dx=2.5, dy=2.5, x0=-3, y0=1000.25)
POINTS = np.array([[1510.5, 6225020.25, -3.5], [1514.5, 6225021.5, -4.25], [1560, 6225032.5, 1]])
LABELS = [2, 0, 1]
RAYS = np.array([[0, -1, 5, -1, 36.5, 0.8], [0, -1, 5, -4, 42, 0.8], [0, -2, 5, -9.5, 61, 0.9]])


def lines(rows, separator=" "):
    rows = np.reshape(rows, (-1, 1)) if np.ndim(rows) != 2 else rows
    return "".join(separator.join(f"{value:.12g}" for value in row) + "\n" for row in rows)


def geoeas(title, names, rows):
    return "\n".join([title, str(len(names)), *names, lines(rows)])


def written(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def picture(array, kind="PNG", **options):
    image = array if isinstance(array, PIL.Image.Image) else PIL.Image.fromarray(array.astype("u1"))
    return written(image.save, kind, **options)


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def sgems(kind, head, names, values):
    def string(text):
        return struct.pack(">I", len(text) + 1) + text.encode() + b"\0"

    start = b"\xb2\x11\x17\x5d" + string(kind) + string("object") + struct.pack(">I", 100)
    listed = struct.pack(">I", len(names)) + b"".join(map(string, names))
    return start + head + listed + np.asarray(values, ">f4").tobytes()


def vtk(encoding, dimensions, origin, section):
    return (
        f"# vtk DataFile Version 3.0\ntitle\n{encoding}\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {dimensions}\nORIGIN {origin}\nSPACING 2 0.5 4\n{section} 30\n"
        "SCALARS facies short\nLOOKUP_TABLE default\n"
    )


GSLIB = geoeas("5 3 2 2 0.5 4 -3 1000.25 7", ["faciès"], VOLUME)
GEONE = "# NX 5\n# NY 3\n# NZ 2\n# SX 2\n# SY 0.5\n# SZ 4\n# OX -3\n# OY 1000.25\n# OZ 7\n"
ESRI = "ncols 5\nnrows 3\nxllcorner -3\nyllcorner 1000.25\ncellsize 2.5\nNODATA_value -9999\n"
SGT = (
    "5 # sensors\n#x y\n0 -1\n0 -2\n5 -1\n5 -4\n5 -9.5\n"
    "3 # data\n#s g t err\n1 3 36.5 0.8\n1 4 42 0.8\n2 5 61 0.9\n"
)
_BYTES = VOLUME.astype("u1")
_UNIT, _FLAT = mps.Grid(nx=5, ny=3, nz=2), mps.Grid(nx=5, ny=3)
_CENTRES = np.mgrid[9:14:4, 1000.5:1001.6:0.5, -2:7:2].reshape(3, -1)[::-1].T
_CELLS = np.c_[_CENTRES, VOLUME.ravel()][np.random.default_rng(0).permutation(30)]
_ROWS = np.c_[POINTS, LABELS]

# Each holds VOLUME or PLANE, on the grid beside it.
IMAGES = {
    "gslib": (GSLIB, SPACE),
    "gslib 3": (f"title\n1 5 3 2 -2 1000.5 9 2 0.5 4 1\nfacies\n{lines(VOLUME)}", SPACE),
    "mpslib": (geoeas("5 3 2", ["col1, unknown"], VOLUME), _UNIT),
    "sgems text": (geoeas("ti (5x3x2)", ["facies"], VOLUME), _UNIT),
    "geone": (f"{GEONE}code\n{lines(VOLUME)}", SPACE),
    "geone sorted": (
        f"{GEONE}# SORTING +Z-X+Y\ncode\n{lines(VOLUME[..., ::-1].transpose(1, 2, 0))}",
        SPACE,
    ),
    "esri": (ESRI + lines(PLANE[::-1]), SHEET),
    "esri centred": (
        ESRI.replace("corner -3", "center -1.75").replace("corner 1000.25", "center 1001.5")
        + lines(PLANE[::-1]),
        SHEET,
    ),
    "vtk points": (vtk("ASCII", "5 3 2", "-2 1000.5 9", "POINT_DATA") + lines(VOLUME), SPACE),
    "julia": (
        f"my grid\ngrid\n5 3 2\n-3.0 1000.25 7.0\n2.0 0.5 4.0\n1\nfacies\n{lines(VOLUME)}",
        SPACE,
    ),
    "surfer": (f"DSAA\n5 3\n-1.75 8.25\n1001.5 1006.5\n0 14\n{lines(PLANE)}", SHEET),
    "grdecl": (
        "-- exported\nSPECGRID\n5 3 2 1 F /\nMAPAXES\n-3 2000 -3 1000.25 9 1000.25 /\nDX\n30*2 /\n"
        f"DY\n30*0.5 /\nDZ\n30*4 /\nTOPS\n15*7 /\nFACIES\n{lines(PLANE)}{lines(VOLUME[1])}/\n",
        SPACE,
    ),
    "csv": (lines(PLANE, ","), _FLAT),
    "csv by coordinate": ("x,y,z,facies\n" + lines(_CELLS, ","), SPACE),
    "pgm text": (f"P2\n# remark\n5 3\n14\n{lines(PLANE)}".encode(), _FLAT),
    "pgm": (b"P5 5 3 1000\n" + PLANE.astype(">u2").tobytes(), _FLAT),
    "vtk cells": (
        vtk("BINARY", "6 4 3", "-3 1000.25 7", "CELL_DATA").encode()
        + VOLUME.astype(">i2").tobytes(),
        SPACE,
    ),
    "sgems binary": (
        sgems("Cgrid", struct.pack(">3I6f", 5, 3, 2, 2, 0.5, 4, -2, 1000.5, 9), ["f"], VOLUME),
        SPACE,
    ),
    "png": (picture(PLANE), _FLAT),
    "png as rgb": (picture(np.dstack([PLANE] * 3)), _FLAT),
    "bmp": (picture(PLANE, "BMP"), _FLAT),
    "tiff": (written(tifffile.imwrite, VOLUME.astype("f4"), metadata=None), _UNIT),
    "tiff lzw": (
        picture(
            _BYTES[0],
            "TIFF",
            compression="tiff_lzw",
            save_all=True,
            append_images=[PIL.Image.fromarray(_BYTES[1])],
        ),
        _UNIT,
    ),
    "imagej": (
        written(
            tifffile.imwrite,
            _BYTES,
            imagej=True,
            resolution=(0.5, 2),
            metadata={"axes": "ZYX", "spacing": 4, "unit": "um"},
        ),
        mps.Grid(nx=5, ny=3, nz=2, dx=2, dy=0.5, dz=4),
    ),
    "matlab volume": (
        written(
            tifffile.imwrite,
            _BYTES.transpose(1, 2, 0),
            photometric="minisblack",
            planarconfig="contig",
            metadata=None,
        ),
        _UNIT,
    ),
    "geotiff": (
        written(
            tifffile.imwrite,
            _BYTES[0, ::-1],
            metadata=None,
            extratags=[(33550, "d", 3, (2.5, 2.5, 0)), (33922, "d", 6, (0, 0, 0, -3, 1007.75, 0))],
        ),
        SHEET,
    ),
    "npy": (written(np.save, np.asfortranarray(VOLUME)), _UNIT),
    "gzip": (gzip.compress(GSLIB.encode(), mtime=0), SPACE),
    "zip": (zipped({"a/ti.dat": GSLIB, "__MACOSX/a/._ti.dat": "?", "README.txt": "?"}), SPACE),
    "zipped slices": (zipped({"s10.png": picture(VOLUME[1]), "s9.png": picture(PLANE)}), _UNIT),
}
POINT_SETS = {
    "gslib points": geoeas("3", ["Xlocation", "Ylocation", "Elevation", "rock type"], _ROWS),
    "mpslib points": geoeas("title", [f"col{i}, unknown" for i in range(1, 5)], _ROWS),
    "geone points": "# POINT SET\nX Y Z code\n" + lines(_ROWS),
    "csv points": "facies,z,y,x\n" + lines(_ROWS[:, ::-1], ","),
    "julia points": "title\npset\nx\ny\nz\n4\nx\ny\nz\nfacies\n" + lines(_ROWS),
    "bare points": lines(_ROWS),
    "npy points": written(np.save, _ROWS),
}
SURVEYS = {
    "sgt": SGT,
    "eas": geoeas("title", ["sx", "sy", "rx", "ry", "time", "sigma"], RAYS),
    "csv rays": "std,Time (ns),rec_z,rec_x,Source depth,Source X\n" + lines(RAYS[:, ::-1], ","),
    "bare rays": lines(RAYS),
    "mat": written(
        savemat, {"S": RAYS[:, :2], "R": RAYS[:, 2:4], "d_obs": RAYS[:, 4], "d_std": RAYS[:, 5]}
    ),
}
FILES = {name: contents for name, (contents, _) in IMAGES.items()} | POINT_SETS | SURVEYS


def flat(survey):
    return np.column_stack([survey.sources, survey.receivers, survey.times, survey.sigma])


def reader(name):
    if name in IMAGES:
        return mps.read_image
    return mps.read_points if name in POINT_SETS else mps.read_traveltimes


def check(name, path):
    """Read the sample `name` from `path`, and compare it with what it was made from."""
    found = reader(name)(path)
    if name in IMAGES:
        assert found.grid == IMAGES[name][1]
        assert np.array_equal(found.values, VOLUME if found.grid.nz else PLANE)
    elif name in POINT_SETS:
        assert np.array_equal(found.points, POINTS)
        assert found.values.tolist() == LABELS
    else:
        assert np.array_equal(flat(found), RAYS)
