"""The calibration that ImageJ and Fiji store in a TIFF: of the cell size, and of the values."""

import dataclasses
import re
from typing import Any

import numpy as np

from mpsdsl.io.source import Source
from mpsdsl.io.text import units

from .pixels import Pixels

# ImageJ numbers its functions. The first four are the polynomials of degree 1 to 4.
_POLYNOMIALS = range(4)


def calibrated(source: Source, tiff: Any, pixels: Pixels) -> Pixels:
    """The cell sizes are in the unit of x. Other programs' resolutions are only for printing."""
    metadata = tiff.imagej_metadata or {}
    if "unit" in metadata or "spacing" in metadata:
        ratios = (tiff.pages.first.tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "XY")
        sizes = (*(length / count for count, length in ratios), abs(metadata.get("spacing", 1.0)))
        geometry = {
            f"d{axis}": size * _factor(source, metadata, axis)
            for axis, size in zip("xyz", sizes, strict=True)
        }
        pixels = dataclasses.replace(pixels, geometry=geometry)
    if "cf" in metadata and pixels.values.dtype.kind == "u" and not pixels.coloured:
        pixels = dataclasses.replace(pixels, values=_values(source, metadata, pixels.values))
    return pixels


def _factor(source: Source, metadata: dict[str, Any], axis: str) -> float:
    """What converts a length along `axis` to the unit of x."""
    first = str(metadata.get("unit", ""))
    # ImageJ writes µ as an escape sequence.
    words = [
        re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), str(word))
        for word in (metadata.get(f"{axis}unit", first), first)
    ]
    if words[0] != words[1] and (factor := units.factor(*words)):
        return factor
    if words[0] != words[1]:
        source.warn(f"d{axis} is in {words[0]!r} and dx in {words[1]!r}; mend that with grid=")
    return 1.0


def _values(source: Source, metadata: dict[str, Any], stored: np.ndarray) -> np.ndarray:
    """ImageJ stores signed 16-bit values as unsigned ones, with a line that subtracts 32768."""
    if metadata["cf"] not in _POLYNOMIALS or stored.dtype.itemsize > 2:
        source.warn("its values are calibrated by a curve that was not applied; they are as stored")
        return stored
    coefficients = [float(metadata.get(f"c{i}", i == 1)) for i in range(metadata["cf"] + 2)]
    table = np.polynomial.polynomial.polyval(np.arange(2**16), coefficients)
    if np.all(table == np.round(table)) and np.abs(table).max() < 2**31:
        return table.astype(np.int16 if np.abs(table + 0.5).max() < 2**15 else np.int32)[stored]
    return table.astype(np.float32)[stored]
