"""Raw volumes: the values alone, x fastest. The user gives the size."""

from typing import Any

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, size_text
from mpsdsl.io.raster import SCAN_CODES, Raster
from mpsdsl.io.source import Source

SUFFIXES = (".raw", ".raw.gz", ".raw)")  # the last for a member of a zip
_SAMPLE = 2**16
# For each number of bytes in a cell, the types that it may be, with the usual one first.
_TYPES = {1: ["u1"], 2: ["<u2", "<i2", ">u2", ">i2"], 4: ["<i4", "<f4", ">i4", ">f4"]}
_TYPES[8] = ["<i8", "<f8", ">i8", ">f8"]


def checked_type(dtype: Any) -> np.dtype:
    try:
        if (found := np.dtype(dtype)).kind in "biuf":
            return found
    except (TypeError, ValueError, SyntaxError):
        pass
    raise InputError(f'dtype must be a type of number, such as "uint8" or ">u2"; got {dtype!r}')


def fits(source: Source, grid: Grid) -> bool:
    return len(source.data) in [grid.size * width for width in _TYPES]


def read(source: Source, grid: Grid | None, dtype: np.dtype | None = None) -> Raster:
    size = len(source.data)
    if grid is None:
        raise source.error(
            f"it is a raw volume of {size:,} bytes, which does not state its size; pass it as "
            "grid=Grid(nx=..., ny=..., nz=...)"
        )
    source.check_claim(grid.size)
    if not (fits(source, grid) if dtype is None else size == grid.size * dtype.itemsize):
        each = "1, 2, 4 or 8" if dtype is None else dtype.itemsize
        raise source.error(
            f"it has {size:,} bytes, which is not {each} for each of the {grid.size:,} cells of "
            f"{size_text(grid.shape)}; mend grid= or dtype=, unless it has a header or is cut short"
        )
    dtype = _type_of(source, size // grid.size) if dtype is None else dtype
    return Raster(grid, [""], [np.frombuffer(source.data, dtype)], SCAN_CODES)


def _type_of(source: Source, width: int) -> np.dtype:
    """The type under which the values look like an image. Doubt is an error."""
    stride = max(len(source.data) // width // _SAMPLE, 1)

    def sample(kind: str, shift: int = 0) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.frombuffer(source.data, kind)[shift::stride].astype(float)

    def largest(kind: str) -> float:
        # Integers read as floats are vanishingly small, and floats read as integers are huge.
        sizes = np.abs(sample(kind))
        sizes = sizes[sizes > 0]
        ordinary = np.all(sizes < 2**24 if "i" in kind else (sizes > 1e-30) & (sizes < 1e30))
        return float(sizes.max(initial=0)) if ordinary else np.inf

    def roughness(kind: str) -> float:
        left, right = sample(kind), sample(kind, 1)
        return float(np.abs(left[: len(right)] - right).sum())

    usual, *others = kinds = _TYPES[width]
    if width > 2:
        if np.isfinite(largest(best := min(kinds, key=largest))):
            return np.dtype(best)
        others = kinds
    else:
        # The wrong sign or byte order makes neighbouring cells differ far more than they do.
        binary = set(np.unique(sample(usual))) <= {0, 65535}
        others = [kind for kind in others if not binary and roughness(kind) < roughness(usual) / 2]
        if not others:
            return np.dtype(usual)
        others = [*sorted(others, key=roughness), usual]
    raise source.error(
        f"it has {width} bytes for each cell, but their type is in doubt; name it with dtype=, "
        f'probably {others[0]!r} ("<" is little-endian and ">" big-endian)'
    )
