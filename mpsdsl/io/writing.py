"""Write images and ensembles for other programs."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.atomic import PathLike, replacing
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.grids.image import Image, as_image, categories_of
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.io.text.names import as_text

from .formats.binary_grids import vtk
from .formats.pictures import pillow, pixels, tiff
from .formats.text_grids import gslib
from .raster import MISSING_CODES

_FORMATS = {
    **dict.fromkeys((".gslib", ".dat", ".eas", ".out", ".sgems", ".txt"), "GSLIB"),
    **{".vtk": "VTK", ".tif": "TIFF", ".tiff": "TIFF", ".png": "PNG", ".npy": "NumPy"},
}


def write_image(path: PathLike, image: Any, *, name: str = "facies") -> None:
    """Write labels in the format that the suffix names: .gslib, .vtk, .tif, .png or .npy.

    An earlier file is replaced only once the new one is complete.

    Args:
        image: an `Image`, an array, an `Estimate`, an `Ensemble`, or a list of `Image`s.
        name: what to call the variable. Realizations are numbered after it.

    Examples:
        >>> mps.write_image("channels.vtk", mps.datasets.channels())
    """
    kind = written_format(path)
    if not checks.instance("name", name, str, '"facies"').strip():
        raise InputError(f'name must not be blank, as in name="facies"; got {name!r}')
    values, grid, categories = _contents(image)
    if taken := [label for label in categories if label in MISSING_CODES]:
        raise InputError(
            f"the label {taken[0]} would be read back as a gap; use NaN for gaps, or another label"
        )
    images = values.reshape(-1, *grid.shape)
    names = [f"{name}_real{i}" for i in range(len(images))] if len(images) > 1 else [name]
    with replacing(path) as file:
        if kind == "NumPy":
            np.save(file, values, allow_pickle=False)
        elif kind in ("GSLIB", "VTK"):
            (gslib if kind == "GSLIB" else vtk).write(file, images, grid, names)
        else:
            note = pixels.write_note(grid, categories, as_text(name))
            (tiff if kind == "TIFF" else pillow).write(file, images, grid, note)


def written_format(path: PathLike) -> str:
    """The format that `write_image` would write, or the error that it would raise."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"path must be the name of a file, as in write_image(path, image); got {path!r:.60}"
        )
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(f"cannot write {path}: its suffix must be one of {', '.join(_FORMATS)}")
    return _FORMATS[suffix]


def _contents(image: Any) -> tuple[np.ndarray, Grid, tuple[int, ...]]:
    """The labels, as one image or a row of them, with their grid and categories."""
    if isinstance(image, list | tuple) and image and all(isinstance(i, Image) for i in image):
        if len({one.grid for one in image}) > 1:
            raise InputError("the images in the list must all have the same grid")
        values = np.stack([one.values for one in image]) if image[1:] else image[0].values
        return values, image[0].grid, categories_of(image)
    grid = getattr(image, "grid", None)
    if isinstance(image, Ensemble) or (isinstance(grid, Grid) and image.values.ndim > grid.ndim):
        return image.values.reshape(-1, *image.grid.shape), image.grid, image.categories
    one = as_image(image)
    return one.values, one.grid, one.categories
