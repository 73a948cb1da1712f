"""TIFF pictures and stacks, whose rows stay as stored, unless a GeoTIFF is north-up.

tifffile makes stacks of the pages. rasterio reads what a GIS adds, and the rarer compressions.
"""

import contextlib
import dataclasses
import html
import io
import json
import math
import re
import struct
import warnings
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, unit_grid
from mpsdsl.io.raster import Maps, with_gaps
from mpsdsl.io.source import Source
from mpsdsl.io.text import units
from mpsdsl.io.text.names import as_text

from .pixels import NOTE_KEY, Affine, Pixels, from_channels, pack, write_note

_RGB = 2  # the kind of page; lower ones are grey
_PALETTE = 3  # the kind of page whose values index colours
_GDAL_METADATA = 42112  # the tag with the bands' names and scales
_GDAL_NODATA = 42113  # the tag with the code for a gap
# The tags that place a page: the size of a pixel, a point to tie it to, or a matrix for both.
_PIXEL_SCALE, _TIEPOINTS, _TRANSFORMATION = _PLACING_TAGS = 33550, 33922, 34264
# The tag that holds the keys below.
_KEYS = 34735
_MODEL_KEY = 1024  # 1 for a projection, and 2 for longitude and latitude
_RASTER_KEY = 1025  # 1 if a pixel is an area
_GEOGRAPHIC_KEY = 2048  # an EPSG code
_PROJECTED_KEY = 3072  # an EPSG code
# ImageJ numbers its functions. The first four are the polynomials of degree 1 to 4.
_POLYNOMIALS = range(4)


def read(source: Source) -> tuple[Pixels, Affine | None]:
    """The pixels as they are stored, and where they lie if it is a GeoTIFF."""
    import tifffile

    with source.decoding("TIFF", "tifffile"), tifffile.TiffFile(io.BytesIO(source.data)) as tiff:
        page = tiff.pages.first
        source.check_claim(math.prod(page.shape))
        source.check_claim(_stated_size(tiff))
        _check_whole(source, tiff)
        array, axes = _array(source, tiff)
        if array.size < _stated_size(tiff):
            raise source.error(
                f"it is cut short: it has {array.size} of its {_stated_size(tiff)} values"
            )
        mapped = any(tag in page.tags for tag in _PLACING_TAGS)
        pixels, affine = _pixels(source, tiff, array, axes, mapped=mapped), None
        if not 2 <= pixels.values.ndim <= 4 or pixels.values.size == 0:
            raise source.error(f"it has the axes {axes} and shape {array.shape}; expected an image")
        if mapped or _GDAL_METADATA in page.tags or _GDAL_NODATA in page.tags:
            with _in_gdal(source) as open_page, open_page() as dataset:
                pixels = _as_in_gis(pixels, dataset)
                affine = _placement(source, dataset) if mapped else None
        note = (tiff.shaped_metadata or [{}])[0].get(NOTE_KEY)
        return _calibrated(source, tiff, dataclasses.replace(pixels, note=note)), affine


@contextlib.contextmanager
def _in_gdal(source: Source) -> Iterator[Any]:
    """A function that opens the file in rasterio, with a prefix to choose a page."""
    import rasterio

    with warnings.catch_warnings(), rasterio.MemoryFile(source.data) as memory:
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        yield lambda prefix="": rasterio.open(prefix + memory.name)


def _as_in_gis(pixels: Pixels, dataset: Any) -> Pixels:
    """With the gaps and the bands' names, and the true values where whole numbers are stored."""
    values, changes = pixels.values, dict[str, Any]()
    missing = pixels.missing if dataset.nodata is None else (dataset.nodata,)
    if [flag.name for flag in dataset.mask_flag_enums[0]] == ["per_dataset"]:
        changes["gaps"] = np.broadcast_to(dataset.read_masks(1) == 0, values.shape)
    if values.ndim == 3 and len(values) == dataset.count and all(dataset.descriptions):
        changes["bands"] = dataset.descriptions
    if np.any((scales := np.transpose([dataset.scales, dataset.offsets])) != [1, 0]):
        scale, offset = scales.T.reshape(2, *values.shape[:-2], 1, 1)
        values, missing = with_gaps(values, missing).astype(float) * scale + offset, ()
        changes["scales"] = scales.tolist()
    return dataclasses.replace(pixels, values=values, missing=missing, **changes)


def _stated_size(tiff: Any) -> int:
    """How many values ImageJ or tifffile says that it wrote."""
    if tiff.is_imagej:
        return int(tiff.imagej_metadata.get("images", 1)) * math.prod(tiff.pages.first.shape)
    if tiff.is_shaped and (description := tiff.pages.first.shaped_description).startswith("{"):
        return math.prod(json.loads(description)["shape"])
    return 0


def _check_whole(source: Source, tiff: Any) -> None:
    """Refuse a file that is cut short, which tifffile would read as far as it goes."""
    size = 0
    for index, page in enumerate(tiff.pages):
        size += math.prod(page.shape)
        source.check_claim(size)
        spans = list(zip(page.dataoffsets, page.databytecounts, strict=True))
        if not spans or any(start + length > len(source.data) for start, length in spans):
            raise source.error(f"it is cut short in page {index + 1}")
    (link,) = struct.unpack_from(tiff.tiff.offsetformat, source.data, tiff.pages.next_page_offset)
    if link:
        raise source.error(f"it is cut short or damaged after page {len(tiff.pages)}")


def _array(source: Source, tiff: Any) -> tuple[np.ndarray, str]:
    """The values, and tifffile's letters for their axes."""
    import tifffile

    # Stacks that were written a page at a time have a series for each.
    series = [one for one in tiff.series if not (one.keyframe.is_reduced or one.keyframe.is_mask)]
    series = series or tiff.series
    first, page = series[0], series[0].keyframe
    if any(one.shape != first.shape or one.dtype != first.dtype for one in series):
        raise source.error("its pages differ in size or type, so they make no stack")
    shape, axes = first.shape, first.axes
    if len(series) > 1:
        shape, axes = (len(series), *shape), "Q" + axes
    source.check_claim(math.prod(shape))
    codecs = tifffile.TIFF.DECOMPRESSORS, tifffile.TIFF.UNPREDICTORS
    if page.compression in codecs[0] and page.predictor in codecs[1]:
        with contextlib.suppress(ImportError, NotImplementedError):
            arrays = [one.asarray() for one in series]
            return (np.stack(arrays) if len(arrays) > 1 else arrays[0]).reshape(shape), axes
    frames = []
    with _in_gdal(source) as open_page:
        for one in (x for part in series for x in part.pages):
            with open_page(f"GTIFF_DIR:off:{one.offset}:") as dataset:
                frames.append(np.moveaxis(dataset.read(), 0, -1 if axes[-1] == "S" else 0))
    return np.array(frames, page.dtype).reshape(shape), axes


def _pixels(source: Source, tiff: Any, array: np.ndarray, axes: str, *, mapped: bool) -> Pixels:
    page = tiff.pages.first
    # More than four channels in a single layer are a stack whose writer did not name its axes.
    channels = array.shape[axes.index("C")] if "C" in axes else 1
    if channels > 1 and (channels <= 4 or array.ndim > 3):
        raise source.error("it has several channels; save the one that holds the image")
    # MATLAB saves a volume as one grey page with a sample for each layer, and GIS programs so save
    # their bands.
    alpha = page.samplesperpixel == 2 and any(page.extrasamples)
    if "S" in axes and page.photometric < _RGB and not alpha:
        return Pixels(np.moveaxis(array, axes.index("S"), -3))
    # tifffile stores a volume of three or four layers as planes of colour, unless told otherwise.
    if "S" in axes and not (tiff.is_shaped and axes[-1] != "S"):
        if page.photometric > _RGB and page.compression != 7:  # JPEG decodes to RGB
            raise source.error("its colours are not RGB; save it as grey or RGB")
        return from_channels(source, np.moveaxis(array, axes.index("S"), -1))
    # In ImageJ and in a GIS, a palette only says how to display the values.
    if page.photometric == _PALETTE and not (tiff.is_imagej or mapped):
        colours = page.colormap.T
        return Pixels(array, palette=pack(colours >> 8 if colours.max() > 255 else colours))
    return Pixels(array)


def _calibrated(source: Source, tiff: Any, pixels: Pixels) -> Pixels:
    """By ImageJ's notes, in the unit of x. Other programs' resolutions are only for printing."""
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
    factor = 1.0 if words[0] == words[1] else units.factor(*words)
    if factor is None:
        source.warn(f"d{axis} is in {words[0]!r} and dx in {words[1]!r}; mend that with grid=")
    return factor or 1.0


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


def write(file: BinaryIO, maps: Maps) -> None:
    """A page for each layer of each map, with row 0 first. A 2D grid gets its map position."""
    import tifffile

    grid, images = maps.grid, _compact(maps)
    axes = ("Q" if len(images) > 1 else "") + "ZYX"[-grid.ndim :]
    placed = grid.ndim == 2 and (grid != unit_grid(grid.shape) or grid.crs)
    # The resolution tags hold ratios of 32-bit numbers. The note has the exact sizes.
    fits = all(1e-9 < step < 1e9 for step in (grid.dx, grid.dy))
    tifffile.imwrite(
        file,
        images if len(images) > 1 else images[0],
        photometric="minisblack",
        resolution=(1 / grid.dx, 1 / grid.dy) if fits else None,
        resolutionunit="NONE",
        metadata={"axes": axes, NOTE_KEY: write_note(maps)},
        extratags=_placing_tags(grid, north_up=False) + _gap_tags(images) if placed else [],
    )


def write_geotiff(file: BinaryIO, maps: Maps) -> None:
    """One north-up page, with a band for each layer of each map."""
    import tifffile

    grid = maps.grid
    bands = _compact(maps).reshape(-1, grid.ny, grid.nx)[:, ::-1]
    if len(bands) >= 2**16:
        raise InputError(f"a GeoTIFF holds at most 65,535 bands; got {len(bands):,}. Write fewer")
    layers = [f"_layer{k}" for k in range(grid.nz)] if grid.nz else [""]
    items = "".join(
        f'<Item name="DESCRIPTION" sample="{index}" role="description">'
        f"{html.escape(html.escape(name, False))}</Item>"
        for index, name in enumerate(as_text(x) + layer for x in maps.names for layer in layers)
    )
    described = f"<GDALMetadata>{items}</GDALMetadata>".encode()
    tags = [(_GDAL_METADATA, "s", 0, described, False), *_gap_tags(bands)]
    tifffile.imwrite(
        file,
        bands if len(bands) > 1 else bands[0],
        photometric="minisblack",
        planarconfig="separate" if len(bands) > 1 else None,
        metadata={NOTE_KEY: write_note(maps)},
        extratags=_placing_tags(grid, north_up=True) + tags,
    )


def _compact(maps: Maps) -> np.ndarray:
    """`[map, *grid.shape]`, in the smallest usual type that holds the values exactly."""
    images = np.asarray(maps.arrays)
    least, most = np.nanmin(images), np.nanmax(images)
    if not all(maps.labelled):
        dtype = "f8"
    elif images.dtype.kind == "f":
        dtype = "f4" if max(-least, most) <= 2**24 else "f8"
    else:
        dtype = "i4" if least < 0 or most > 65535 else "u1" if most < 256 else "u2"
    return images.astype(dtype, copy=False)


def _gap_tags(images: np.ndarray) -> list[tuple[Any, ...]]:
    return [(_GDAL_NODATA, "s", 0, "nan", False)] if images.dtype.kind == "f" else []


def _placement(source: Source, dataset: Any) -> Affine | None:
    """From a GeoTIFF that rasterio has opened."""
    if dataset.gcps[0]:
        source.warn("it is placed only by control points, so its cells are given size 1")
        return None
    matrix, crs = np.reshape(dataset.transform, (3, 3)), dataset.crs
    unit = units.spelled(crs.linear_units) if crs and crs.is_projected else None
    return Affine(matrix[:2, :2], matrix[:2, 2], crs.to_epsg() if crs else None, unit)


def _placing_tags(grid: Grid, *, north_up: bool) -> list[tuple[Any, ...]]:
    """The tags that place a page whose first row is the northern one, or else the southern."""
    keys = {_RASTER_KEY: 1}
    if (epsg := grid.crs) is not None:
        # EPSG numbers most systems of longitude and latitude in this range.
        geographic = 4000 <= epsg < 5000 and max(abs(grid.x0) / 2, abs(grid.y0)) <= 180
        keys |= {
            _MODEL_KEY: 1 + geographic,
            _GEOGRAPHIC_KEY if geographic else _PROJECTED_KEY: epsg,
        }
    directory = [1, 1, 0, len(keys), *(x for key in sorted(keys) for x in (key, 0, 1, keys[key]))]
    numbers: dict[int, Any] = {
        _TRANSFORMATION: [grid.dx, 0, 0, grid.x0, 0, grid.dy, 0, grid.y0, *[0] * 7, 1]
    }
    if north_up:
        top = grid.y0 + grid.ny * grid.dy
        numbers = {_PIXEL_SCALE: [grid.dx, grid.dy, 0], _TIEPOINTS: [0, 0, 0, grid.x0, top, 0]}
    entries = [(code, "d", len(values), values, False) for code, values in numbers.items()]
    return [*entries, (_KEYS, "H", len(directory), directory, False)]
