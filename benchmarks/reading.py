"""How long large files take to read and write, and how soon oversized ones are refused."""

import gzip
import resource
import struct
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
from _common import in_new_process, table

import mpsdsl as mps

SHAPE = (80, 250, 250)  # five million cells
CAP = 2 * 10**9  # bytes of address space
SPELLINGS = {
    "`1`": "{:.0f}\n".format,
    "`1.000000`, CRLF": "{:.6f} \r\n".format,
    "`1.0000000D+00`": lambda value: f"  {value:.7E}\n".replace("E", "D"),
    "`1,000000`": lambda value: f"{value:.6f}\n".replace(".", ","),
}


def timed(call):
    """In processor time, which other work on the machine changes little."""
    began = time.process_time()
    return call(), time.process_time() - began


def read(path, options):
    image, seconds = timed(lambda: mps.read_image(path, **options))
    assert image.values.size == np.prod(SHAPE)
    return {"seconds": seconds}


def refuse(path):
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))

    def attempt():
        try:
            mps.read_image(path)
        except mps.FormatError as error:
            return "more than the limit" in str(error)
        return False

    refused, seconds = timed(attempt)
    return {"refused": refused, "seconds": seconds}


def measured(function, *arguments):
    return list(in_new_process(function, *arguments).values())


def write_gslib(path, spell, layers):
    with path.open("w", newline="") as file:
        file.write("250 250 80\n1\nfacies\n")
        for layer in layers:
            file.write("".join(map(spell, layer.ravel().tolist())))


def texts(folder, labels):
    path = folder / "text.gslib"
    for name, spell in SPELLINGS.items():
        write_gslib(path, spell, labels)
        yield [name, *measured(read, str(path), {})]
    random = np.random.default_rng(0)
    write_gslib(path, "{:.6f}\n".format, (random.random(SHAPE[1:]) for _ in labels))
    yield ["continuous, with `threshold=`", *measured(read, str(path), {"threshold": 0.5})]


def formats(folder, labels):
    volume, sheet = mps.Image(labels), mps.Image(labels.reshape(2000, -1))
    for suffix in (".gslib", ".vtk", ".tif", ".npy", ".asc", ".geotiff"):
        path, image = folder / f"image{suffix}", sheet if suffix in (".asc", ".geotiff") else volume
        _, seconds = timed(lambda: mps.write_image(path, image))
        yield [suffix, seconds, in_new_process(read, str(path), {})["seconds"]]


def oversized(folder):
    def packed(mebibytes):
        return gzip.compress(b"0\n" * 2**19 * mebibytes)

    with zipfile.ZipFile(folder / "small.zip", "w") as archive:
        archive.writestr("scan.tif", "0")
    forged = bytearray((folder / "small.zip").read_bytes())
    struct.pack_into("<I", forged, forged.rindex(b"PK\1\2") + 24, 4 * 10**9)
    files = {
        "GSLIB header of 2000³": b"2000 2000 2000\n1\nfacies\n0\n",
        "zip that states 4 GB": forged,
        "gzip of 3 GiB that states it": packed(16) * 191
        + packed(16)[:-4]
        + struct.pack("<I", 3 << 30),
        "gzip of 16 GiB that hides it": packed(16) * 1024,
    }
    for name, contents in files.items():
        (folder / "oversized").write_bytes(contents)
        yield [name, *measured(refuse, str(folder / "oversized"))]


if __name__ == "__main__":
    labels = np.random.default_rng(0).integers(3, size=SHAPE, dtype=np.uint8)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table(
            ["Five million values of GSLIB (target 3 s)", "Read s", "Peak MB"],
            texts(folder, labels),
        )
        table(["Under a 2 GB cap", "Refused for the limit", "s", "Peak MB"], oversized(folder))
        table(["Format", "Write s", "Read s"], formats(folder, labels))
