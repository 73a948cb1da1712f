"""SIPPI's crosshole surveys in MATLAB files, through SciPy."""

import io
import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from mpsdsl.io.source import Source

_Arrays = dict[str, np.ndarray]
_COVARIANCES = ("Ct", "Cd", "CD")
_NAMES = ("S", "R", "d_obs", "d_std", "d_var", "dt", "i_use", *_COVARIANCES)
_HEADER = 128
# The format's codes: types of elements, then classes of arrays and one of their flags.
_NUMBER_TYPES, _MATRIX, _COMPRESSED = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}, 14, 15
_SPARSE, _DENSE, _COMPLEX = 5, range(6, 16), 0x800


def read(source: Source) -> _Arrays:
    """`S`, `R`, `d_obs`, and the other variables of a survey that the file has.

    Covariances are `[ray, ray]`, `S` and `R` are `[ray, axis]`, and the others are `[ray]`.
    """
    if source.data.startswith(b"MATLAB 7.3"):
        raise source.error("it is a MATLAB file of version 7.3; save it with -v7")
    with source.decoding("a MATLAB file"):
        arrays = {name: array for name, array in _load(source) if array.size}
    if lacking := [name for name in _NAMES[:3] if name not in arrays]:
        raise source.error(f"it lacks {' and '.join(lacking)}; a survey needs S, R and d_obs")
    n = arrays["d_obs"].size
    each = [(n, 1), (1, n), (1, 1)]
    allowed = {"S": [(n, 2), (n, 3)], "R": [arrays["S"].shape], "Ct": [(n, n)], "CD": [(n, n)]}
    allowed["Cd"] = [(n, n), *each]
    used = _mask(source, arrays.pop("i_use", np.ones(n)).ravel(), n)
    for name, array in arrays.items():
        if array.shape not in allowed.get(name, each):
            raise source.error(f"{name} has shape {array.shape}, which does not suit {n} times")
        if name not in allowed:
            arrays[name] = np.broadcast_to(array.ravel(), n)
        elif name == "Cd" and array.shape != (n, n):
            arrays[name] = np.diag(np.broadcast_to(array.ravel(), n))
    return arrays | {"i_use": used}


def _mask(source: Source, chosen: np.ndarray, count: int) -> np.ndarray:
    """MATLAB picks rows by their numbers or by a mask."""
    if len(chosen) == count and np.isin(chosen, (0, 1)).all():
        return chosen == 1
    if not np.isin(chosen, np.arange(count) + 1).all():
        raise source.error(f"i_use must list rays by their numbers, from 1 to {count}")
    return np.isin(np.arange(count) + 1, chosen)


def of_rays(source: Source, arrays: _Arrays, kept: np.ndarray) -> _Arrays:
    arrays = {k: x[np.ix_(kept, kept)] if k in _COVARIANCES else x[kept] for k, x in arrays.items()}
    if bad := [name for name, array in arrays.items() if not np.all(np.abs(array) < 1e100)]:
        raise source.error(f"{bad[0]} has values that are NaN or infinite")
    return arrays


def noise(source: Source, arrays: _Arrays) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Each ray's own sigma, and the covariance: `CD`, or else `Ct` plus `Cd`."""
    # The variances of the measurements themselves, from each variable that states them.
    own = {"Cd": np.diag(arrays["Cd"])} if "Cd" in arrays else {}
    own |= {x: arrays[x] ** power for x, power in (("d_std", 2), ("d_var", 1)) if x in arrays}
    name, variances = next(iter(own.items()), ("", None))
    if variances is not None and variances.min() < 0:
        raise source.error(f"{name} has a negative variance")
    if differing := [x for x in own if not np.allclose(own[x], own[name], rtol=1e-6, atol=0)]:
        source.warn(f"{name} and {differing[0]} give different noise; {name} was used")
    sigma = None if variances is None else arrays[name] if name == "d_std" else np.sqrt(variances)
    parts = [arrays[x] for x in ("Ct", "Cd") if x in arrays]
    if parts and variances is not None and "Cd" not in arrays:
        parts.append(np.diag(variances))
    return sigma, arrays.get("CD", np.sum(parts, axis=0) if parts else None)


def _load(source: Source) -> Iterator[tuple[str, np.ndarray]]:
    from scipy import sparse
    from scipy.io import loadmat, whosmat

    header = source.data[:_HEADER]
    order = "<" if header.endswith(b"IM") else ">"
    elements = _elements(memoryview(source.data)[_HEADER:], order, padded=False)
    listed = zip(list(elements), whosmat(io.BytesIO(source.data)), strict=True)
    variables = {name: (shape, element) for element, (name, shape, _) in listed}
    # Letter case is ignored, except that it tells Cd from CD, and dt from any DT.
    folded = {name.lower(): name for name in variables if name.lower() not in ("cd", "dt")}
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
    """Refuse all but real numbers, since an unknown type makes SciPy crash the interpreter."""
    parts = list(_elements(contents, order, padded=True))
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    if flags & _COMPLEX or flags & 255 not in (_SPARSE, *_DENSE):
        raise ValueError(f"{name} is no array of real numbers")
    # The flags, the shape and the name come first. A sparse array adds two lists of indices.
    whole = len(parts) == (6 if flags & 255 == _SPARSE else 4) and len(parts[0][1]) == 8
    if not whole or any(kind not in _NUMBER_TYPES for kind, _ in parts[3:]):
        raise ValueError(f"{name} is garbled")
