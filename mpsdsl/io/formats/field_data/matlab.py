"""SIPPI's crosshole surveys in MATLAB files, through SciPy."""

import io
import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from mpsdsl.io.source import Source

_NAMES = ("S", "R", "d_obs", "d_std", "Ct")
_HEADER = 128
# The format's codes: types of elements, then classes of arrays and one of their flags.
_NUMBER_TYPES, _MATRIX, _COMPRESSED = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}, 14, 15
_SPARSE, _DENSE, _COMPLEX = 5, range(6, 16), 0x800


def is_matlab(data: bytes) -> bool:
    """A text file may have a title that starts with the same word."""
    return data.startswith(b"MATLAB") and b"MAT-file" in data[:40]


def read(source: Source) -> dict[str, np.ndarray]:
    """`S`, `R` and `d_obs`, and `d_std` and `Ct` if the file has them, in shapes that agree."""
    if source.data.startswith(b"MATLAB 7.3"):
        raise source.error("it is a MATLAB file of version 7.3; save it with -v7")
    with source.decoding("a MATLAB file"):
        arrays = {name: array for name, array in _load(source) if array.size}
    if lacking := [name for name in _NAMES[:3] if name not in arrays]:
        raise source.error(f"it lacks {' and '.join(lacking)}; a survey needs S, R and d_obs")
    n = arrays["d_obs"].size
    allowed = {"S": [(n, 2), (n, 3)], "R": [arrays["S"].shape], "Ct": [(n, n)]}
    for name, array in arrays.items():
        if array.shape not in allowed.get(name, [(n, 1), (1, n), (1, 1)]):
            raise source.error(f"{name} has shape {array.shape}, which does not suit {n} times")
    return arrays


def _load(source: Source) -> Iterator[tuple[str, np.ndarray]]:
    from scipy import sparse
    from scipy.io import loadmat, whosmat

    header = source.data[:_HEADER]
    order = "<" if header.endswith(b"IM") else ">"
    elements = _elements(memoryview(source.data)[_HEADER:], order, padded=False)
    listed = zip(list(elements), whosmat(io.BytesIO(source.data)), strict=True)
    variables = {name: (shape, element) for element, (name, shape, _) in listed}
    folded = {name.lower(): name for name in variables}
    for name in _NAMES:
        if stored := name if name in variables else folded.get(name.lower()):
            shape, (kind, contents) = variables[stored]
            source.check_claim(math.prod(shape))
            if kind == _COMPRESSED:
                unpacked = zlib.decompressobj().decompress(contents, source.limit + 1)
                source.check_claim(len(unpacked), "bytes or more")
                ((_, contents),) = _elements(memoryview(unpacked), order, padded=False)
            _check_numeric(name, contents, order)
            alone = header + struct.pack(f"{order}II", _MATRIX, len(contents)) + contents
            array = loadmat(io.BytesIO(alone))[stored]
            if sparse.issparse(array):
                array = array.tocsc()
                array.check_format()
                array = array.toarray()
            with np.errstate(invalid="ignore"):
                array = array.astype(float)
            yield name, array


def _elements(data: memoryview, order: str, *, padded: bool) -> Iterator[tuple[int, memoryview]]:
    """The type and contents of each element."""
    offset = 0
    while offset < len(data):
        kind, length = struct.unpack_from(f"{order}II", data, offset)
        if kind >> 16:  # up to four bytes share the tag
            yield kind & 0xFFFF, data[offset + 4 : offset + 8]
            length = 0
        elif offset + 8 + length > len(data):
            raise ValueError("it ends within a variable")
        else:
            yield kind, data[offset + 8 : offset + 8 + length]
        offset += 8 + length + (-length % 8 if padded else 0)


def _check_numeric(name: str, contents: memoryview, order: str) -> None:
    """SciPy trusts the types in a file, and crashes the interpreter on an unknown one."""
    parts = list(_elements(contents, order, padded=True))
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    if flags & _COMPLEX or flags & 255 not in (_SPARSE, *_DENSE):
        raise ValueError(f"{name} is no array of real numbers")
    # The flags, the shape and the name come first. A sparse array adds two lists of indices.
    whole = len(parts) == (6 if flags & 255 == _SPARSE else 4) and len(parts[0][1]) == 8
    if not whole or any(kind not in _NUMBER_TYPES for kind, _ in parts[3:]):
        raise ValueError(f"{name} is garbled")
