"""TIFF pictures and stacks, through tifffile. Rows and values stay as they are stored."""

import contextlib
import dataclasses
import io
import json
import logging
import math
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from mpsdsl.core.grids.grid import Grid
from mpsdsl.io.source import Source

from .pillow import open_picture
from .pixels import NOTE_KEY, Pixels, from_channels, pack

MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MIN_IS_WHITE, _RGB, _PALETTE = 0, 2, 3
_GDAL_NODATA = 42113


def read(source: Source) -> Pixels:
    import tifffile

    with source.decoding("TIFF"), _unlogged(), tifffile.TiffFile(io.BytesIO(source.data)) as tiff:
        page = tiff.pages.first
        source.check_claim(math.prod(page.shape))
        source.check_claim(_stated_size(tiff))
        _check_whole(source, tiff)
        array, axes = _array(source, tiff)
        if array.size < _stated_size(tiff):
            raise source.error(
                f"it is cut short: it has {array.size} of its {_stated_size(tiff)} values"
            )
        pixels = _pixels(source, tiff, array, axes)
        if not 2 <= pixels.values.ndim <= 4 or pixels.values.size == 0:
            raise source.error(f"it has the axes {axes} and shape {array.shape}; expected an image")
        if (tag := page.tags.get(_GDAL_NODATA)) is not None:
            pixels = dataclasses.replace(pixels, missing=(float(tag.value),))
        note = (tiff.shaped_metadata or [{}])[0].get(NOTE_KEY)
        return dataclasses.replace(pixels, note=note, spacing=_spacing(tiff))


@contextlib.contextmanager
def _unlogged() -> Iterator[None]:
    """tifffile logs damage and reads on. We look for it ourselves, and raise."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(drop)
    try:
        yield
    finally:
        logger.removeFilter(drop)


def _stated_size(tiff: Any) -> int:
    """How many values ImageJ or tifffile says that it wrote."""
    if tiff.is_imagej:
        return int(tiff.imagej_metadata.get("images", 1)) * math.prod(tiff.pages.first.shape)
    if tiff.is_shaped and (description := tiff.pages.first.shaped_description).startswith("{"):
        return math.prod(json.loads(description)["shape"])
    return 0


def _check_whole(source: Source, tiff: Any) -> None:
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
    series = [one for one in tiff.series if not one.keyframe.is_reduced] or tiff.series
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
    return _through_pillow(source, page, shape, axes), axes


def _through_pillow(source: Source, page: Any, shape: tuple[int, ...], axes: str) -> np.ndarray:
    """LZW and fax compression, for which tifffile needs the large imagecodecs package."""
    from PIL import ImageSequence

    picture = open_picture(source, "TIFF")
    frames = np.stack([np.asarray(frame) for frame in ImageSequence.Iterator(picture)])
    if page.photometric == _MIN_IS_WHITE and picture.mode in ("1", "L"):
        frames = ~frames  # Pillow has inverted them
    if "S" in axes[:-1]:
        frames = np.moveaxis(frames, -1, 1)
    return frames.astype(page.dtype).reshape(shape)


def _pixels(source: Source, tiff: Any, array: np.ndarray, axes: str) -> Pixels:
    page = tiff.pages.first
    # Many channels and no layers are a stack whose writer did not name the axes.
    channels = array.shape[axes.index("C")] if "C" in axes else 1
    if channels > 1 and (channels <= 4 or array.ndim > 3):
        raise source.error("it has several channels; save the one that holds the image")
    # tifffile stores a volume of three or four layers as planes of colour, unless told otherwise.
    if "S" in axes and not (tiff.is_shaped and axes[-1] != "S"):
        if page.photometric > _RGB and page.compression != 7:  # JPEG decodes to RGB
            raise source.error("its colours are not RGB; save it as grey or RGB")
        return from_channels(source, np.moveaxis(array, axes.index("S"), -1))
    # ImageJ's palettes only display the values.
    if page.photometric == _PALETTE and not tiff.is_imagej:
        colours = page.colormap.T
        return Pixels(array, palette=pack(colours >> 8 if colours.max() > 255 else colours))
    return Pixels(array)


def _spacing(tiff: Any) -> tuple[float, ...]:
    """ImageJ's calibration. The resolution that other programs state is for printing."""
    metadata = tiff.imagej_metadata or {}
    if "unit" not in metadata and "spacing" not in metadata:
        return ()
    ratios = (tiff.pages.first.tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "XY")
    return (*(length / count for count, length in ratios), abs(metadata.get("spacing", 1.0)))


def write(file: BinaryIO, images: np.ndarray, grid: Grid, note: str) -> None:
    """A page for each layer of each image."""
    import tifffile

    least, most = np.nanmin(images), np.nanmax(images)
    if images.dtype.kind == "f":
        dtype = "f4" if max(-least, most) <= 2**24 else "f8"
    else:
        dtype = "i4" if least < 0 or most > 65535 else "u1" if most < 256 else "u2"
    axes = "Q" * (len(images) > 1) + "ZYX"[-grid.ndim :]
    # The tags hold ratios of 32-bit numbers. The note has the exact sizes.
    fits = all(1e-9 < step < 1e9 for step in (grid.dx, grid.dy))
    tifffile.imwrite(
        file,
        (images if len(images) > 1 else images[0]).astype(dtype, copy=False),
        photometric="minisblack",
        resolution=(1 / grid.dx, 1 / grid.dy) if fits else None,
        resolutionunit="NONE",
        metadata={"axes": axes, NOTE_KEY: note},
    )
