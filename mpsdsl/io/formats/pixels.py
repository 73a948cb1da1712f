"""What picture formats share: colours as labels, stacks, and their place on the map."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.grids.grid import Grid
from mpsdsl.io.raster import SCAN_CODES, Maps, Raster, array_grid, punched, stated_grid
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.names import as_text, write_legend

NOTE_KEY = "mpsdsl"
# A picture counts as unturned if the turn moves no pixel by more than this fraction of one.
_SKEW = 0.01


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Pixels:
    """A decoded picture or stack.

    Attributes:
        values: grey levels, indices into `palette`, or colours as 0xRRGGBB if `coloured`.
        gaps: true where the picture is transparent.
        note: what `write_note` left in the file.
        geometry: those of the fields of `Grid` that the file states, apart from the counts.
        bands: the name of each layer, if the layers are separate variables.
        scales: as in `Raster`.
    """

    values: np.ndarray
    coloured: bool = False
    palette: np.ndarray | None = None
    gaps: np.ndarray | None = None
    note: str | None = None
    geometry: dict[str, Any] = dataclasses.field(default_factory=dict)
    bands: Sequence[str] = ()
    missing: tuple[float, ...] = SCAN_CODES
    scales: Sequence[Sequence[float]] = ()


def pack(rgb: np.ndarray) -> np.ndarray:
    """Red, green and blue on the last axis, as 0xRRGGBB."""
    red, green, blue = (rgb[..., channel].astype(np.int32) for channel in range(3))
    return red << 16 | green << 8 | blue


def from_channels(source: Source, array: np.ndarray) -> Pixels:
    """From grey and alpha, RGB or RGBA on the last axis."""
    channels = array.shape[-1]
    gaps = array[..., -1] == 0 if channels in (2, 4) else None
    if channels == 2 or (channels <= 4 and np.all(array[..., 1:3] == array[..., :1])):
        return Pixels(array[..., 0], gaps=gaps)
    if channels > 4 or array.dtype != np.uint8:
        raise source.error(
            f"it has {channels} channels of {array.dtype}; save it as grey or as 8-bit RGB"
        )
    return Pixels(pack(array), coloured=True, gaps=gaps)


def stack(sources: Sequence[Source], slices: Sequence[Pixels]) -> Pixels:
    first = slices[0]
    for source, layer in zip(sources, slices, strict=True):
        if layer.values.ndim != 2 or layer.values.shape != first.values.shape:
            raise source.error(
                f"it has shape {layer.values.shape}, but a stack needs 2D slices of one shape, "
                f"and the first has {first.values.shape}; choose one with member="
            )
    palettes = {None if one.palette is None else one.palette.tobytes() for one in slices}
    if len(palettes) > 1 or any(one.coloured for one in slices):
        # Each slice may number its colours differently.
        first = Pixels(first.values, coloured=True)
        layers = [_colours(one) for one in slices]
    else:
        layers = [one.values for one in slices]
    gaps = None
    if any(one.gaps is not None for one in slices):
        none = np.zeros(first.values.shape, bool)
        gaps = np.stack([none if one.gaps is None else one.gaps for one in slices])
    return dataclasses.replace(first, values=np.stack(layers), gaps=gaps, note=None)


def _colours(pixels: Pixels) -> np.ndarray:
    if pixels.palette is not None:
        return pixels.palette.take(pixels.values, mode="clip")
    return pixels.values if pixels.coloured else pixels.values.astype(np.int32) * 0x010101


def to_raster(source: Source, pixels: Pixels) -> Raster:
    """A pixel's value is its grey level, its index in a coloured palette, or its colour's rank."""
    values, brightness = pixels.values, None
    gaps = np.zeros((), bool) if pixels.gaps is None else pixels.gaps
    if pixels.coloured or pixels.palette is not None:
        colours = _colours(pixels)
        used = np.unique(colours[~gaps] if gaps.ndim else colours)
        if np.all(used == (used & 255) * 0x010101):
            values = (colours & 255).astype(np.uint8)
        else:
            values = np.searchsorted(used, colours) if pixels.coloured else values

            def brightness() -> np.ndarray:  # the luma of ITU-R 601
                luma = 299 * (colours >> 16) + 587 * (colours >> 8 & 255) + 114 * (colours & 255)
                return punched(luma / 1000, gaps)

    values = punched(values, gaps)
    if pixels.note is not None and (noted := _noted(source, pixels, values)):
        return noted
    layers = list(values) if pixels.bands else [values]
    grid = array_grid(source, layers[0].shape[-3:])
    grid = stated_grid(source, None, **dataclasses.asdict(grid) | pixels.geometry)
    # A map of classes is not drawn, so its thin classes are no sign of anti-aliasing.
    drawn, stacked = "x0" not in pixels.geometry, layers[0].ndim == 3
    names = [*pixels.bands] or [""]
    return Raster(
        grid, names, layers, pixels.missing, stacked, drawn, brightness, scales=pixels.scales
    )


def write_note(maps: Maps) -> str:
    """What `read_image` needs beyond the pixels, as JSON."""
    names = [maps.draws_of] if maps.draws_of else maps.names
    note = {
        "grid": {k: x for k, x in dataclasses.asdict(maps.grid).items() if x not in (None, "")},
        "categories": maps.categories,
        "name": as_text(names[0]),
    }
    if len(names) > 1:
        note["variables"] = [as_text(name) for name in names]
    if maps.facies_names:
        note["legend"] = write_legend(maps.facies_names)
    return json.dumps(note)


def _noted(source: Source, pixels: Pixels, values: np.ndarray) -> Raster | None:
    """The raster as our note describes it, or None if the picture no longer fits the note.

    An editor may keep the note while it crops, moves or repaints the picture.
    """
    fallback = (
        "its position comes from its tags" if pixels.geometry else "its cells are given size 1"
    )
    try:
        fields = json.loads(str(pixels.note))
        grid = Grid(**fields["grid"])
        names = [*map(str, fields.get("variables") or [fields["name"]])]
        categories, legend = checks.labels("categories", fields["categories"]), fields.get("legend")
    except (ValueError, TypeError, KeyError):
        source.warn(f"its note of the grid is damaged, so {fallback}")
        return None
    sides, stored = ([n for n in shape if n > 1] for shape in (grid.shape, values.shape))
    same = sides in (stored, stored[1:] if values.ndim > 2 else stored)
    if not (same or values.shape[-2:] == grid.shape[-2:]) or values.size % (grid.size * len(names)):
        source.warn(f"it was resized after it was written, so {fallback}")
        return None
    # The note has the exact numbers, unless a GIS has since moved the picture.
    moved = {
        key: x
        for key, x in pixels.geometry.items()
        if key in ("crs", "unit") or not np.isclose(getattr(grid, key), x, 1e-12, 1e-6 * grid.dy)
    }
    grid = stated_grid(source, None, **dataclasses.asdict(grid) | moved)
    listed = sum(np.count_nonzero(values == label) for label in categories)
    return Raster(
        grid,
        names,
        list(values.reshape(len(names), -1)),
        pixels.missing,
        categories=categories
        if listed + np.count_nonzero(np.isnan(values)) == values.size
        else None,
        legends=[str(legend)],
    )


class Affine(NamedTuple):
    """The corner of the pixel in `column` and `row` is at `origin + steps @ (column, row)`."""

    steps: np.ndarray
    origin: np.ndarray
    crs: int | None = None
    unit: str | None = None


def from_world_file(source: Source) -> Affine | None:
    """From the six lines of `a.tfw`, `a.tifw` or `a.wld`, for a picture called `a.tif`."""
    path = Path(source.name).expanduser()
    suffix = path.suffix.lower()
    for ending in (f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w", ".wld") if suffix else ():
        for world in (path.with_suffix(ending), path.with_suffix(ending.upper())):
            if world.is_file():
                with source.decoding(f"a picture with the world file {world.name}"):
                    words = Source(str(world), world.read_bytes()).text.split()
                    numbers = np.array([*map(notation.loose_number, words)], float).reshape(3, 2)
                # The last two numbers are the centre of the first pixel.
                return Affine(numbers[:2].T, numbers[2] - numbers[:2].sum(axis=0) / 2)
    return None


def placed(source: Source, pixels: Pixels, affine: Affine, *, lenient: bool) -> Pixels:
    """The picture with its position, flipped so that x and y grow with the index.

    Args:
        lenient: whether the user gives a grid, in which case the picture may be turned.
    """
    counts, steps = np.array(pixels.values.shape[:-3:-1]), np.diag(affine.steps)
    if not np.all(np.abs(np.append(affine.steps, affine.origin)) < 1e21):
        raise source.error("its position on the map is damaged")
    skews = np.abs([affine.steps[0, 1], affine.steps[1, 0]]) * counts[::-1]
    turned = np.any(skews >= _SKEW * np.abs(steps))
    if turned and not lenient:
        raise source.error(
            "it is turned against the map's axes; warp it to north-up, or pass grid= to read it "
            "along its own axes"
        )
    order: Any = (..., *(slice(None, None, -1 if step < 0 else 1) for step in steps[::-1]))
    corner = np.minimum(affine.origin, affine.origin + steps * counts)
    place = dict(
        zip(("dx", "dy", "x0", "y0"), np.append(np.abs(steps), corner).tolist(), strict=True)
    )
    place |= {key: x for key, x in (("crs", affine.crs), ("unit", affine.unit)) if x}
    return dataclasses.replace(
        pixels,
        values=pixels.values[order],
        gaps=None if pixels.gaps is None else pixels.gaps[order],
        geometry=pixels.geometry if turned else pixels.geometry | place,
    )
