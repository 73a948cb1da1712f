"""Legacy VTK structured points, as text or big-endian binary.

VTK's own reader refuses a file with a byte-order mark, and fills one that is cut short with stray
numbers. Importing it also takes longer than reading five million cells.
"""

import math
import re
import urllib.parse
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.io.raster import Maps, Raster, geometry, punched, stated_grid
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.names import as_text, choose_variable, write_legend
from mpsdsl.io.text.table import Body, read_values

_TYPES = {
    **{"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"},
    **{"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"},
    **{"float": "f4", "double": "f8", "vtkidtype": "i4"},
    **{f"vtktype{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)},
}
# The values for each cell in the arrays that are passed over.
_COMPONENTS = {"vectors": 3, "normals": 3, "tensors": 9, "tensors6": 6}
_COMPONENTS |= {"global_ids": 1, "pedigree_ids": 1, "edge_flags": 1}
# The flag in a ghost array by which VTK hides a cell or a point.
_HIDDEN = {"cell_data": 32, "point_data": 2}
_SIGNATURE = re.compile(r"^\s*#\s*vtk\s+DataFile", re.IGNORECASE | re.MULTILINE)
_FORMAT = re.compile(rb"^[ \t]*(ascii|binary)\s+dataset[ \t]+(\w+)", re.IGNORECASE | re.MULTILINE)
_NEXT_KEYWORD = re.compile(
    rb"^[ \t]*(?!(?:nan|inf|infinity)\s)[a-z_%']", re.IGNORECASE | re.MULTILINE
)
_LONGEST_NAME = 255


def has_signature(text: str) -> bool:
    return bool(_SIGNATURE.search(text[:1000]))


class _Cursor:
    """Reads a file in order: lines of keywords, with arrays as text or binary between them."""

    def __init__(self, source: Source) -> None:
        self.source, self.data = source, source.data
        match = _FORMAT.search(self.data[:4096])
        self.binary = bool(match and match[1].lower() == b"binary")
        if self.binary:
            source.refuse_decimal()
        else:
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
        if kind.lower() in ("string", "utf8_string"):
            return np.array([self._string() for _ in range(count)], object)
        if kind.lower() == "bit":
            stored = self.array("unsigned_char", -(-count // 8) if self.binary else count)
            return (np.unpackbits(stored)[:count] if self.binary else stored) != 0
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

    def _string(self) -> str:
        """A line of text; or in binary a length, whose top two bits give its width, and bytes."""
        if self.offset >= len(self.data):
            raise self.error("an array of strings is cut short")
        if not self.binary:
            return urllib.parse.unquote(self.raw_line().decode(errors="replace"))
        width = 8 >> (self.data[self.offset] >> 6)
        start = self.offset + width
        length = int.from_bytes(self.data[self.offset : start]) & (1 << 8 * width - 2) - 1
        self.offset = start + length
        return self.data[start : self.offset].decode(errors="replace")


def read(source: Source, variable: str | int | None) -> Raster:
    """The one array that `variable` names, or else those of the cells, or else of the points."""
    cursor = _Cursor(source)
    points: list[int] = []
    spacing, origin = [1.0] * 3, [0.0] * 3
    found: dict[str, list[tuple[str, np.ndarray]]] = {"cell_data": [], "point_data": [], "": []}
    section, count, first, texts = "", 0, [0] * 3, []
    while words := cursor.words():
        keyword = words[0].lower()
        if keyword == "dimensions" and not points:
            points = cursor.counts(words[1:], 3)
            source.check_claim(math.prod(_cells(points)), line=cursor.line())
        elif keyword == "extent" and not points:
            cursor.counts([word.removeprefix("-") for word in words[1:]], 6)
            first = [*map(int, words[1::2])]
            points = [int(last) - low + 1 for low, last in zip(first, words[2::2], strict=True)]
        elif keyword in ("spacing", "aspect_ratio"):
            spacing = cursor.triple(words[1:])
        elif keyword == "origin":
            origin = cursor.triple(words[1:])
        elif keyword == "direction":
            if [*map(notation.loose_number, words[1:])] != np.eye(3).ravel().tolist():
                raise cursor.error("its axes are turned; resample it along x, y and z")
        elif keyword in found and points:
            section, (count,) = keyword, cursor.counts(words[1:], 1)
            needed = math.prod(_cells(points) if section == "cell_data" else points)
            if count != needed:
                raise cursor.error(f"{words[0]} is {count}, but DIMENSIONS makes it {needed}")
        else:
            for name, values in _arrays(cursor, words, count):
                if values.dtype == object and not section:
                    texts += values.tolist()
                elif values.size == count:
                    found[section].append((urllib.parse.unquote(name), values))
    section, arrays = _chosen(cursor, found, variable)
    # A flat axis often has a spacing of zero.
    spacing = [step or float(n == 1) for step, n in zip(spacing, points, strict=True)]
    origin = [at + index * step for at, index, step in zip(origin, first, spacing, strict=True)]
    size = _cells(points) if section == "cell_data" else points
    grid = stated_grid(source, **geometry(size, spacing, origin, centred=section != "cell_data"))
    ghosts = dict(found[section]).get("vtkGhostType", np.zeros(()))
    hidden = np.isin(ghosts, [flags for flags in range(256) if flags & _HIDDEN[section]])
    variables = [
        np.where(hidden, "", x.astype(str)) if x.dtype == object else punched(x, hidden)
        for _, x in arrays
    ]
    return Raster(grid, [name for name, _ in arrays], variables, legends=texts)


def _chosen(
    cursor: _Cursor, found: dict[str, list[tuple[str, np.ndarray]]], variable: str | int | None
) -> tuple[str, list[tuple[str, np.ndarray]]]:
    """The section to read, and its arrays that the user may mean."""
    # VTK's own bookkeeping, such as vtkGhostType, is no variable.
    every = [(at, *x) for at in _HIDDEN for x in found[at] if not re.match("vtk[A-Z]", x[0])]
    if not every:
        raise cursor.error("it has no array of one value a cell or point; it may be cut short")
    if variable is not None:
        # Of two arrays with one name, the name means that of the cells.
        names = [name for _, name, _ in every]
        names = [f"{x} (points)" if x in names[:i] else x for i, x in enumerate(names)]
        every = [every[choose_variable(cursor.source, names, variable)]]
    # Strings and bits beside other arrays are most likely remarks and masks.
    every = [x for x in every if x[2].dtype not in (object, bool)] or every
    return every[0][0], [(name, values) for at, name, values in every if at == every[0][0]]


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
    elif keyword == "texture_coordinates" and len(words) == 4:
        cursor.array(words[3], count * cursor.counts(words[2:3], 1)[0])
    elif keyword == "field" and len(words) == 3:
        for _ in range(*cursor.counts(words[2:], 1)):
            entry = cursor.words()
            if len(entry) != 4:
                raise cursor.error("FIELD lacks some of its arrays, so the file is cut short")
            yield entry[0], cursor.array(entry[3], math.prod(cursor.counts(entry[1:3], 2)))
    else:
        raise cursor.error(f"expected a VTK keyword; got {' '.join(words)[:40]!r}")


def write(file: BinaryIO, maps: Maps) -> None:
    """Binary cell data, with an array for each map."""
    grid, legend = maps.grid, write_legend(maps.facies_names).encode()
    file.write(
        b"# vtk DataFile Version 3.0\nWritten by mpsdsl\nBINARY\nDATASET STRUCTURED_POINTS\n"
    )
    if legend:
        length = (1 << 30 | len(legend)).to_bytes(4)
        file.write(b"FIELD FieldData 1\nfacies_names 1 1 string\n" + length + legend + b"\n")
    header = (
        f"DIMENSIONS {grid.nx + 1} {grid.ny + 1} {(grid.nz or 0) + 1}\n"
        f"ORIGIN {grid.x0!r} {grid.y0!r} {grid.z0!r}\n"
        f"SPACING {grid.dx!r} {grid.dy!r} {grid.dz!r}\nCELL_DATA {grid.size}\n"
    )
    file.write(header.encode())
    for index, (name, image) in enumerate(zip(maps.names, maps.arrays, strict=True)):
        word = urllib.parse.quote(as_text(name))
        if len(word) > _LONGEST_NAME:
            raise InputError(f"name is too long for a VTK file; got {name[:40]!r}...")
        kind = "double" if image.dtype.kind == "f" else "int"
        # VTK reads only the first SCALARS unless told otherwise, but all arrays of a FIELD.
        if index == 0:
            lead = f"SCALARS {word} {kind} 1\nLOOKUP_TABLE default\n"
        else:
            lead = f"FIELD FieldData {len(maps.names) - 1}\n" if index == 1 else ""
            lead += f"{word} 1 {grid.size} {kind}\n"
        file.write(lead.encode() + image.astype(">" + _TYPES[kind]).tobytes() + b"\n")
