"""NumPy's .npy files, never through pickle."""

import io
import math

import numpy as np

from mpsdsl.core.grids.grid import Grid
from mpsdsl.io.raster import SCAN_CODES, Raster, array_grid
from mpsdsl.io.source import Source


def read_array(source: Source) -> np.ndarray:
    file = io.BytesIO(source.data)
    with source.decoding("a NumPy array"):
        first = np.lib.format.read_magic(file) == (1, 0)
        header = (
            np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        )
        shape, fortran, dtype = header(file)
        count = math.prod(shape)
        source.check_claim(count)
        if dtype.kind not in "biuf":
            raise source.error(f"it holds values of the type {dtype}; save an array of numbers")
        found = (len(source.data) - file.tell()) // dtype.itemsize
        if found < count:
            raise source.error(f"it is cut short: it has {found} of its {count} values")
        values = np.frombuffer(source.data, dtype, count, file.tell())
        return values.reshape(shape, order="F" if fortran else "C")


def read(source: Source, given: Grid | None) -> Raster:
    array = read_array(source)
    if array.ndim == 1 and given is not None and array.size == given.size:
        array = array.reshape(given.shape)
    if not 2 <= array.ndim <= 4 or array.size == 0:
        raise source.error(
            f"its array has shape {array.shape}; expected [y, x], [z, y, x] or "
            "[realization, z, y, x], or one row of all cells with grid="
        )
    grid = array_grid(source, array.shape[-3:])
    return Raster(grid, [""], [array], SCAN_CODES, stacked=array.ndim == 3)
