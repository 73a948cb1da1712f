"""Legacy VTK structured points, as text or big-endian binary."""

import math
import re
import urllib.parse
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid
from mpsdsl.io.raster import Raster, geometry, stated_grid
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.names import as_text
from mpsdsl.io.text.rows import Body, read_values

_TYPES = {
    **{"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"},
    **{"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"},
    **{"float": "f4", "double": "f8", "vtkidtype": "i4"},
    **{f"vtktype{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)},
}
_COMPONENTS = {"vectors": 3, "normals": 3, "tensors": 9}
_SIGNATURE = re.compile(r"^\s*#\s*vtk\s+DataFile", re.IGNORECASE | re.MULTILINE)
_FORMAT = re.compile(rb"^[ \t]*(ascii|binary)\s+dataset[ \t]+(\w+)", re.IGNORECASE | re.MULTILINE)
_NEXT_KEYWORD = re.compile(
    rb"^[ \t]*(?!(?:nan|inf|infinity)\s)[a-z_%']", re.IGNORECASE | re.MULTILINE
)
_LONGEST_NAME = 255


def has_signature(text: str) -> bool:
    return bool(_SIGNATURE.search(text[:1000]))


class _Cursor:
    """Lines of keywords, with arrays of either kind between them."""

    def __init__(self, source: Source) -> None:
        self.source, self.data = source, source.data
        match = _FORMAT.search(self.data[:4096])
        self.binary = bool(match and match[1].lower() == b"binary")
        if not self.binary:
            self.data = re.sub(r"(?m)[,;]+$", "", source.text).encode()
            match = _FORMAT.search(self.data[:4096])
        if not match:
            raise source.error("expected ASCII or BINARY, and then DATASET", 3)
        self.start, self.offset = match.start(2), match.end()
        if match[2].lower() != b"structured_points":
            raise self.error(f"it holds {match[2].decode()}; only STRUCTURED_POINTS is an image")

    def line(self) -> int:
        return self.data.count(b"\n", 0, self.start) + 1

    def error(self, cause: str) -> Exception:
        return self.source.error(cause, None if self.binary and self.start > 4096 else self.line())

    def raw_line(self) -> bytes:
        self.start = self.offset
        self.offset = self.data.find(b"\n", self.start) + 1 or len(self.data)
        return self.data[self.start : self.offset].strip()

    def words(self) -> list[str]:
        """The next line that has any, or none at the end. Notes on arrays are passed over."""
        while self.offset < len(self.data):
            line = self.raw_line()
            if line.upper() == b"METADATA":
                while self.raw_line():
                    pass
            elif words := line.decode(errors="replace").split():
                return words
        return []

    def counts(self, words: list[str], length: int) -> list[int]:
        if len(words) != length or not all(re.fullmatch(r"[0-9]{1,30}", word) for word in words):
            raise self.error(f"expected {length} whole numbers; got {' '.join(words)[:40]!r}")
        return [int(word) for word in words]

    def triple(self, words: list[str]) -> list[float]:
        numbers = [n for n in map(notation.loose_number, words) if n is not None]
        if len(numbers) != 3 or len(words) != 3:
            raise self.error(f"expected 3 numbers; got {' '.join(words)[:40]!r}")
        return numbers

    def array(self, kind: str, count: int) -> np.ndarray:
        self.source.check_claim(count)
        if kind.lower() not in _TYPES:
            raise self.error(f"arrays of the type {kind[:40]!r} cannot be read")
        if self.binary:
            dtype = np.dtype(">" + _TYPES[kind.lower()])
            found = min(count, (len(self.data) - self.offset) // dtype.itemsize)
            values = np.frombuffer(self.data, dtype, found, self.offset)
            self.offset += values.nbytes
        else:
            keyword = _NEXT_KEYWORD.search(self.data, self.offset)
            end = keyword.start() if keyword else len(self.data)
            text = self.data[self.offset : end].decode()
            values = read_values(Body(self.source, text, self.line() + 1))
            self.offset = end
        if len(values) != count:
            short = ", so the file is cut short" if len(values) < count else ""
            raise self.error(f"this array has {len(values)} values and needs {count}{short}")
        return values


def read(source: Source) -> Raster:
    cursor = _Cursor(source)
    points: list[int] = []
    spacing, origin = [1.0] * 3, [0.0] * 3
    found: dict[str, list[tuple[str, np.ndarray]]] = {"cell_data": [], "point_data": [], "": []}
    section, count = "", 0
    while words := cursor.words():
        keyword = words[0].lower()
        if keyword == "dimensions" and not points:
            points = cursor.counts(words[1:], 3)
            source.check_claim(math.prod(_cells(points)), line=cursor.line())
        elif keyword in ("spacing", "aspect_ratio"):
            spacing = cursor.triple(words[1:])
        elif keyword == "origin":
            origin = cursor.triple(words[1:])
        elif keyword in found and points:
            section, (count,) = keyword, cursor.counts(words[1:], 1)
            needed = math.prod(_cells(points) if section == "cell_data" else points)
            if count != needed:
                raise cursor.error(f"{words[0]} is {count}, but DIMENSIONS makes it {needed}")
        else:
            found[section] += [
                pair for pair in _arrays(cursor, words, count) if pair[1].size == count
            ]
    on_cells = bool(found["cell_data"])
    arrays = found["cell_data"] or found["point_data"]
    if not arrays:
        raise cursor.error("it has no array of one value a cell or point; it may be cut short")
    # A flat axis often has a spacing of zero.
    spacing = [step or float(n == 1) for step, n in zip(spacing, points, strict=True)]
    size = _cells(points) if on_cells else points
    grid = stated_grid(source, **geometry(size, spacing, origin, centred=not on_cells))
    return Raster(grid, [urllib.parse.unquote(name) for name, _ in arrays], [a for _, a in arrays])


def _cells(points: list[int]) -> list[int]:
    return [n - 1 if n > 1 else n for n in points]


def _arrays(cursor: _Cursor, words: list[str], count: int) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays that a line of keywords announces."""
    keyword = words[0].lower()
    if keyword == "scalars" and len(words) >= 3:
        (components,) = cursor.counts(words[3:] or ["1"], 1)
        before = cursor.start, cursor.offset
        if [word.lower() for word in cursor.words()[:1]] != ["lookup_table"]:
            cursor.start, cursor.offset = before
        yield words[1], cursor.array(words[2], count * components)
    elif keyword in ("color_scalars", "lookup_table") and len(words) == 3:
        (length,) = cursor.counts(words[2:], 1)
        values = cursor.array("unsigned_char", length * (4 if keyword == "lookup_table" else count))
        if keyword == "color_scalars":  # VTK writes bytes so, and as text divides them by 255
            yield words[1], values if cursor.binary else np.round(values.clip(0, 1) * 255)
    elif keyword in _COMPONENTS and len(words) == 3:
        cursor.array(words[2], count * _COMPONENTS[keyword])
    elif keyword == "field" and len(words) == 3:
        for _ in range(*cursor.counts(words[2:], 1)):
            entry = cursor.words()
            if len(entry) != 4:
                raise cursor.error("FIELD lacks some of its arrays, so the file is cut short")
            yield entry[0], cursor.array(entry[3], math.prod(cursor.counts(entry[1:3], 2)))
    else:
        raise cursor.error(f"expected a VTK keyword; got {' '.join(words)[:40]!r}")


def write(file: BinaryIO, images: np.ndarray, grid: Grid, names: list[str]) -> None:
    """Binary cell data, with an array for each image."""
    kind = "double" if images.dtype.kind == "f" else "int"
    header = (
        "# vtk DataFile Version 3.0\nWritten by mpsdsl\nBINARY\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {grid.nx + 1} {grid.ny + 1} {(grid.nz or 0) + 1}\n"
        f"ORIGIN {grid.x0!r} {grid.y0!r} {grid.z0!r}\n"
        f"SPACING {grid.dx!r} {grid.dy!r} {grid.dz!r}\nCELL_DATA {grid.size}\n"
    )
    file.write(header.encode())
    for index, (name, image) in enumerate(zip(names, images, strict=True)):
        word = urllib.parse.quote(as_text(name))
        if len(word) > _LONGEST_NAME:
            raise InputError(f"name is too long for a VTK file; got {name[:40]!r}...")
        # VTK reads only the first SCALARS unless told otherwise, but all arrays of a FIELD.
        if index == 0:
            lead = f"SCALARS {word} {kind} 1\nLOOKUP_TABLE default\n"
        else:
            lead = f"FIELD FieldData {len(names) - 1}\n" * (index == 1)
            lead += f"{word} 1 {grid.size} {kind}\n"
        file.write(lead.encode() + image.astype(">" + _TYPES[kind]).tobytes() + b"\n")
