"""Write images, ensembles and their maps for other programs."""

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.atomic import PathLike, replacing
from mpsdsl.core.errors import InputError, warn
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.grid import Grid, epsg_code, unit_grid
from mpsdsl.core.grids.image import Image, as_image, categories_of, check_shape, names_of
from mpsdsl.core.results.ensemble import Ensemble

from . import detect
from .formats import grdecl, gslib, headed, pillow, tiff, vtk
from .raster import MISSING_CODES, Maps
from .source import Source

_FORMATS = {
    **dict.fromkeys((".gslib", ".dat", ".eas", ".out", ".sgems", ".txt"), "GSLIB"),
    **{".vtk": "VTK", ".asc": "ESRI ASCII", ".grdecl": "GRDECL", ".geotiff": "GeoTIFF"},
    **{".tif": "TIFF", ".tiff": "TIFF", ".png": "PNG", ".npy": "NumPy"},
}
_WRITERS = {
    "GSLIB": gslib.write,
    "VTK": vtk.write,
    "ESRI ASCII": headed.write_esri,
    "PNG": pillow.write,
}
_SUMMARIES = ("mode", "probability", "entropy")
_PERCENTILES = (5, 50, 95)


def write_image(
    path: PathLike,
    image: Any,
    *,
    name: str | None = None,
    maps: bool | int | str | Sequence[int | str] | None = None,
    grid: Grid | None = None,
    geotiff: bool = False,
    crs: int | str | None = None,
    vertical: Literal["depth", "elevation"] | None = None,
) -> None:
    """Write images or maps, with their position, in the format that the suffix names.

    The suffix is .gslib, .vtk, .asc (ESRI ASCII), .grdecl, .tif, .png or .npy. An earlier file is
    replaced only once the new one is complete.

    The facies' names are stored in every format but .asc and .npy. A PNG's grey levels are the
    labels, so 0 and 1 look black; use `plot` for a figure. A label that is a code for a gap is
    refused.

    In GRDECL, a 2D grid becomes one horizontal layer. Keywords have at most eight characters, so a
    comment gives each one's full name. OPM Flow stops at `FACIES`; for it, pass `name="SATNUM"` and
    labels from 1.

    A `name` that the format reserves, such as `END`, is refused. Line breaks in it become spaces,
    and an apostrophe goes before anything that a spreadsheet would take for a formula or a number.

    Args:
        image: an `Image`, an `Estimate`, an `Ensemble` or a list of `Image`s; or an array of
            labels or of other numbers; or `{name: array}`; or what `fields` returns, with `grid`.
        name: what to call the variable, by default "facies". Realizations are numbered after it.
        maps: what to write of an `Ensemble` in place of its realizations: "mode", "entropy",
            "probability" for that of every facies, a label or a name for that of one facies,
            a posterior's property such as "velocity" for its 5%, 50% and 95% quantiles, "draws", or
            a list of these. True writes the mode, the probabilities and the entropy.
        grid: the position of an array, or one in place of the image's own.
        geotiff: write a .tif as GIS programs do, with north at the top and a band for each map.
        crs: the EPSG code of the coordinates, such as 32633, in place of the grid's own. It implies
            `geotiff`.
        vertical: for GRDECL, whether z is the "depth", as it is by default, or the "elevation".

    Examples:
        >>> mps.write_image("channels.vtk", mps.datasets.channels())
        >>> images = mps.simulate(mps.datasets.channels(), mps.Grid(nx=60, ny=40), seed=0, n=3)
        >>> mps.write_image("entropy.asc", images, maps="entropy")
    """
    kind = written_format(path, geotiff=geotiff, crs=crs, vertical=vertical)
    if name is not None and not checks.instance("name", name, str, '"facies"').strip():
        raise InputError(f'name must not be blank, as in name="facies"; got {name!r}')
    if grid is not None:
        checks.instance("grid", grid, Grid, "posterior.grid")
    if maps is None or maps is False:
        content = _contents(image, name, grid)
    else:
        content = _summaries(image, maps, name)
    if grid is not None:
        check_shape("the image", content.arrays[0], grid)
        content = dataclasses.replace(content, grid=grid)
    if crs is not None:
        placed = dataclasses.replace(content.grid, crs=epsg_code(crs))
        content = dataclasses.replace(content, grid=placed)
    if kind == "GSLIB":
        _check_header(content)
    if taken := [label for label in content.categories if label in MISSING_CODES]:
        raise InputError(
            f"the label {taken[0]} would be read back as a gap; use NaN for gaps, or another label"
        )
    if kind == "GRDECL" and vertical is None and content.grid.z0 < 0:
        warn(
            "z starts below 0, so it may be an elevation, but GRDECL takes it for a depth; pass "
            'vertical="elevation" to turn it over, or vertical="depth" to confirm that'
        )
    with replacing(path) as file:
        if kind == "NumPy":
            stacked = len(content.arrays) > 1 or (isinstance(image, Ensemble) and maps is None)
            np.save(file, content.arrays if stacked else content.arrays[0], allow_pickle=False)
        elif kind == "GRDECL":
            grdecl.write(file, content, rising=vertical == "elevation")
        elif kind == "GeoTIFF":
            tiff.write_geotiff(file, content)
        else:
            _WRITERS.get(kind, tiff.write)(file, content)


def _check_header(maps: Maps) -> None:
    """Refuse names that make a GSLIB file look like another format, as "DSAA" does."""
    found = detect.dialect(Source("the header", gslib.header(maps)))
    if found not in ("GSLIB", "delimited text"):
        raise InputError(
            f"the name {checks.listing(map(repr, maps.names))} is reserved, since the file would "
            f"be read back as {found}; choose another name"
        )


def written_format(
    path: PathLike,
    *,
    geotiff: bool = False,
    crs: int | str | None = None,
    vertical: str | None = None,
) -> str:
    """The format that `write_image` would write, or the error that it would raise."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"path must be the name of a file, as in write_image(path, image); got {path!r:.60}"
        )
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(f"cannot write {path}: its suffix must be one of {', '.join(_FORMATS)}")
    if vertical is not None:
        checks.choice("vertical", vertical, ("depth", "elevation"))
        if _FORMATS[suffix] != "GRDECL":
            raise InputError(f"vertical= is for .grdecl files; leave it out for {path}")
    if epsg_code(crs) is None and not geotiff:
        return _FORMATS[suffix]
    if not _FORMATS[suffix].endswith("TIFF"):
        raise InputError(f"geotiff= and crs= are for .tif files; leave them out for {path}")
    return "GeoTIFF"


def _contents(image: Any, name: str | None, grid: Grid | None) -> Maps:
    """The images that `image` is or holds."""
    if isinstance(image, Mapping):
        return _named_arrays(image, grid)
    if isinstance(image, list | tuple) and image and all(isinstance(i, Image) for i in image):
        if len({one.grid for one in image}) > 1:
            raise InputError("the images in the list must all have the same grid")
        values = np.stack([one.values for one in image])
        return _realizations(values, image[0].grid, categories_of(image), names_of(image), name)
    if isinstance(image, Ensemble):
        return _realizations(image.values, image.grid, image.categories, image.names, name)
    if isinstance(image, np.ndarray | list) and (_is_continuous(image) or _is_stack(image, grid)):
        if _is_stack(image, grid):
            return _named_arrays(
                {f"{name or 'value'}_real{i}": x for i, x in enumerate(image)}, grid
            )
        return _named_arrays({name or "value": image}, grid)
    one = as_image(image)
    return _realizations(one.values, one.grid, one.categories, one.names, name)


def _realizations(
    values: np.ndarray,
    grid: Grid,
    categories: tuple[int, ...],
    names: facies.Names,
    name: str | None,
) -> Maps:
    images, name = values.reshape(-1, *grid.shape), name or "facies"
    titles = [f"{name}_real{i}" for i in range(len(images))] if len(images) > 1 else [name]
    return Maps(grid, titles, images, [True] * len(images), categories, names, draws_of=name)


def _is_stack(values: Any, grid: Grid | None) -> bool:
    return grid is not None and getattr(values, "shape", ())[1:] == grid.shape


def _is_continuous(values: Any) -> bool:
    try:
        array = np.ma.asarray(values)
    except ValueError:
        return False
    return array.dtype.kind == "f" and bool(np.any(checks.snapped(array.compressed()) % 1 > 0))


def _named_arrays(arrays: Mapping[Any, Any], grid: Grid | None) -> Maps:
    if not arrays or not all(isinstance(name, str) and name.strip() for name in arrays):
        raise InputError('the image must map names to arrays, as in {"porosity": array}')
    values = [checks.measurements(name, array) for name, array in arrays.items()]
    grid = grid or next((x.grid for x in arrays.values() if hasattr(x, "grid")), None)
    if grid is None:
        grid = unit_grid(values[0].shape)
        warn(
            "an array has no position, so it was written with cells of size 1 from the origin; "
            "pass grid=, or pass the result itself with maps="
        )
    for name, array in zip(arrays, values, strict=True):
        check_shape(name, array, grid)
    labelled = [
        np.asarray(x).dtype.kind in "iub" and np.nanmax(np.abs(y)) < 2**31
        for x, y in zip(arrays.values(), values, strict=True)
    ]
    return Maps(grid, list(arrays), values, labelled)


def _summaries(ensemble: Any, wanted: Any, name: str | None) -> Maps:
    """The maps of an ensemble that `maps=` asks for."""
    if not isinstance(ensemble, Ensemble):
        raise InputError(
            f"maps= is for what simulate or sample returns; got {type(ensemble).__name__}"
        )
    listed = np.iterable(wanted) and not isinstance(wanted, str)
    found: dict[str, tuple[np.ndarray, bool]] = {}
    for item in _SUMMARIES if wanted is True else wanted if listed else [wanted]:
        if item == "draws":
            draws = _contents(ensemble, name, None)
            found |= {k: (x, True) for k, x in zip(draws.names, draws.arrays, strict=True)}
        elif item in ("mode", "entropy"):
            found[item] = getattr(ensemble, item), item == "mode"
        elif item in getattr(ensemble, "_properties", ()):
            quantiles = np.percentile(ensemble.fields(item), _PERCENTILES, axis=0)
            word = re.sub(r"\s", "_", item)
            found |= {
                f"{word}_p{p}": (x, False) for p, x in zip(_PERCENTILES, quantiles, strict=True)
            }
        else:
            for label in ensemble.categories if item == "probability" else [_label(ensemble, item)]:
                word = re.sub(r"\s", "_", ensemble.names.get(label, str(label)))
                found[f"probability_{word}"] = ensemble.probability(label), False
    if not found:
        raise InputError('maps is empty; name at least one, as in maps=["mode"]')
    titles = [name] if name and len(found) == 1 else list(found)
    arrays, labelled = map(list, zip(*found.values(), strict=True))
    return Maps(ensemble.grid, titles, arrays, labelled, ensemble.categories, ensemble.names)


def _label(ensemble: Ensemble, item: Any) -> int:
    try:
        return facies.label_of("maps", item, ensemble.names)
    except InputError:
        known = checks.listing(facies.describe(k, ensemble.names) for k in ensemble.categories)
        raise InputError(
            f'maps takes "mode", "probability", "entropy", "draws", or one of the facies {known}; '
            f"got {item!r}"
        ) from None
