"""TIFF pictures and stacks, through tifffile. Rows stay as stored, unless a GeoTIFF is north-up."""

import contextlib
import dataclasses
import html
import io
import itertools
import json
import math
import re
import struct
from typing import Any, BinaryIO

import numpy as np

from mpsdsl.core import extras
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import unit_grid
from mpsdsl.io.raster import Maps, with_gaps
from mpsdsl.io.source import Source
from mpsdsl.io.text.names import as_text

from . import georeference, imagej
from .pillow import open_picture
from .pixels import NOTE_KEY, Pixels, from_channels, pack, write_note

MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MIN_IS_WHITE, _RGB, _PALETTE = 0, 2, 3
_ORIENTATION, _GDAL_METADATA, _GDAL_NODATA = 274, 42112, 42113
_BAND_NAME = re.compile(r'<Item name="DESCRIPTION" sample="(\d+)" role="description">([^<]*)<')
_BAND_SCALE = re.compile(r'sample="(\d+)" role="(scale|offset)">([^<]*)<')


def read(source: Source) -> tuple[Pixels, georeference.Affine | None]:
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
        affine = georeference.from_tags(source, page.tags)
        pixels = _pixels(source, tiff, array, axes, mapped=affine is not None)
        if not 2 <= pixels.values.ndim <= 4 or pixels.values.size == 0:
            raise source.error(f"it has the axes {axes} and shape {array.shape}; expected an image")
        if (tag := page.tags.get(_GDAL_NODATA)) is not None:
            pixels = dataclasses.replace(pixels, missing=(float(tag.value),))
        masks = (x for x in tiff.pages if x.shape == pixels.values.shape and x.aspage().is_mask)
        if affine is not None and (mask := next(masks, None)) is not None:
            pixels = dataclasses.replace(pixels, gaps=mask.asarray() == 0)
        bands = dict(_BAND_NAME.findall(page.tags.valueof(_GDAL_METADATA, "")))
        if pixels.values.ndim == 3 and len(bands) == len(pixels.values):
            # GDAL escapes these names twice.
            names = [html.unescape(html.unescape(bands[str(index)])) for index in range(len(bands))]
            pixels = dataclasses.replace(pixels, bands=names)
        pixels = _scaled(pixels, page.tags.valueof(_GDAL_METADATA, ""))
        note = (tiff.shaped_metadata or [{}])[0].get(NOTE_KEY)
        return imagej.calibrated(source, tiff, dataclasses.replace(pixels, note=note)), affine


def _scaled(pixels: Pixels, metadata: str) -> Pixels:
    """A GIS may store each band as whole numbers, with the scale and offset of the true values."""
    stored = pixels.values
    bands = np.tile([1.0, 0.0], (math.prod(stored.shape[:-2]), 1))
    for band, role, number in _BAND_SCALE.findall(metadata):
        bands[int(band), int(role == "offset")] = float(number)
    if np.all(bands == [1, 0]):
        return pixels
    scale, offset = bands.T.reshape(2, *stored.shape[:-2], 1, 1)
    values = with_gaps(stored, pixels.missing).astype(float) * scale + offset
    return dataclasses.replace(pixels, values=values, missing=(), scales=bands.tolist())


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
    return _through_pillow(source, tiff, shape, axes), axes


def _through_pillow(source: Source, tiff: Any, shape: tuple[int, ...], axes: str) -> np.ndarray:
    """Decode LZW and fax compression, for which tifffile would need the large imagecodecs."""
    from PIL import ImageSequence

    page, data = tiff.pages.first, bytearray(source.data)
    # Pillow turns a page by its Orientation tag and tifffile does not, so the tag is reset.
    for tag in filter(None, (one.aspage().tags.get(_ORIENTATION) for one in tiff.pages)):
        struct.pack_into(tiff.byteorder + tag.dataformat[-1], data, tag.valueoffset, 1)
    try:
        # Pillow would drop bands, or cut them to 8 bits.
        grey = page.photometric != _RGB and page.samplesperpixel > 1 + _has_alpha(page)
        if grey or (page.samplesperpixel > 1 and page.bitspersample != 8):
            raise NotImplementedError
        picture = open_picture(dataclasses.replace(source, data=bytes(data)), "TIFF")
        whole = (not (one.aspage().is_reduced or one.aspage().is_mask) for one in tiff.pages)
        frames = np.stack(
            [np.asarray(x) for x in itertools.compress(ImageSequence.Iterator(picture), whole)]
        )
    except (NotImplementedError, SyntaxError, KeyError):  # the last two are Pillow's "unsupported"
        extras.require("imagecodecs", "tiff", f"{source.name}: its compression")
        raise
    if page.photometric == _MIN_IS_WHITE and picture.mode in ("1", "L"):
        frames = ~frames  # Pillow has inverted them
    if "S" in axes[:-1]:
        frames = np.moveaxis(frames, -1, 1)
    return frames.astype(page.dtype).reshape(shape)


def _has_alpha(page: Any) -> bool:
    return page.samplesperpixel == 2 and any(page.extrasamples)


def _pixels(source: Source, tiff: Any, array: np.ndarray, axes: str, *, mapped: bool) -> Pixels:
    page = tiff.pages.first
    # More than four channels in a single layer are a stack whose writer did not name its axes.
    channels = array.shape[axes.index("C")] if "C" in axes else 1
    if channels > 1 and (channels <= 4 or array.ndim > 3):
        raise source.error("it has several channels; save the one that holds the image")
    # MATLAB saves a volume as one grey page with a sample for each layer, and GIS programs so save
    # their bands.
    if "S" in axes and page.photometric < _RGB and not _has_alpha(page):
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


def write(file: BinaryIO, maps: Maps) -> None:
    """A page for each layer of each map, with row 0 first. A 2D grid gets its map position."""
    import tifffile

    grid, images = maps.grid, _compact(maps)
    axes = "Q" * (len(images) > 1) + "ZYX"[-grid.ndim :]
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
        extratags=georeference.tags(grid, north_up=False) + _gap_tags(images) if placed else [],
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
        extratags=georeference.tags(grid, north_up=True) + tags,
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
