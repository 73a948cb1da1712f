"""PNG, Netpbm, BMP, GIF and JPEG, through Pillow. The top row of the picture is row 0."""

import dataclasses
import importlib
import io
import re
from typing import Any, BinaryIO

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.io.raster import Maps
from mpsdsl.io.source import Source

from .pixels import NOTE_KEY, Pixels, from_channels, pack, write_note

_PLUGINS = {"PNG": "Png", "PGM": "Ppm", "BMP": "Bmp", "GIF": "Gif", "JPEG": "Jpeg"}


def _open(source: Source, kind: str) -> Any:
    """Open it without `PIL.Image.open`, which would apply Pillow's size limit in place of ours."""
    plugin = importlib.import_module(f"PIL.{_PLUGINS[kind]}ImagePlugin")
    picture = getattr(plugin, f"{_PLUGINS[kind]}ImageFile")(io.BytesIO(source.data))
    source.check_claim(picture.width * picture.height)
    return picture


def read(source: Source, kind: str) -> Pixels:
    with source.decoding(kind):
        _open(source, kind).verify()  # load() alone does not test the checksums
        picture = _open(source, kind)
        if getattr(picture, "is_animated", False):
            raise source.error("it is an animation; save its frames as a TIFF stack")
        picture.load()
        pixels = _pixels(source, picture)
        if kind == "PGM" and picture.mode != "RGB":
            pixels = Pixels(_netpbm_levels(source.data, pixels.values))
    return dataclasses.replace(pixels, note=picture.info.get(NOTE_KEY))


def _pixels(source: Source, picture: Any) -> Pixels:
    clear = picture.info.get("transparency")
    if picture.mode == "P":
        palette = pack(np.array(picture.getpalette(), np.uint8).reshape(-1, 3))
        gaps = None if clear is None else np.asarray(picture.convert("RGBA"))[..., 3] == 0
        return Pixels(np.asarray(picture), palette=palette, gaps=gaps)
    if len(picture.getbands()) > 1:
        return from_channels(source, np.asarray(picture.convert("RGBA")))
    values = np.asarray(picture)
    if picture.mode == "1":
        values, clear = values.astype(np.uint8), clear and 1
    return Pixels(values, gaps=None if clear is None else values == clear)


def _netpbm_levels(data: bytes, values: np.ndarray) -> np.ndarray:
    """The numbers in the file: Pillow stretches them to its full range, and inverts bitmaps."""
    words = re.sub(rb"#[^\r\n]*", b"", data[:4096]).split()
    if words[0] in (b"P1", b"P4"):
        return 1 - values
    top = int(words[3])
    return np.round(values * (top / (255 if top < 256 else 65535))).astype(values.dtype)


def write(file: BinaryIO, maps: Maps) -> None:
    """A grey PNG whose levels are the labels. Gaps take an unused level, marked transparent."""
    from PIL import Image, PngImagePlugin

    values = maps.only_plane("a PNG")
    if not maps.labelled[0]:
        raise InputError(
            "a PNG holds only labels; write a .tif, .asc, .vtk or .gslib file, or draw a figure "
            "with mpsdsl.plot"
        )
    gaps = np.isnan(values)
    levels = np.unique(values[~gaps])
    if levels[0] < 0 or levels[-1] > 65535:
        raise InputError(
            f"a PNG holds labels from 0 to 65535; got {levels[0]:.0f} to {levels[-1]:.0f}. "
            "Write a .tif, .vtk, .gslib or .npy file"
        )
    options: dict[str, Any] = {"pnginfo": PngImagePlugin.PngInfo()}
    options["pnginfo"].add_text(NOTE_KEY, write_note(maps))
    if gaps.any():
        options["transparency"] = max(set(range(256)) - set(levels.tolist()))
        values = np.where(gaps, options["transparency"], values)
    dtype = np.uint8 if levels[-1] < 256 else np.uint16
    Image.fromarray(values.astype(dtype)).save(file, "PNG", **options)
