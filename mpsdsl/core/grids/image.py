"""Images of categories, and the codes that stand for their labels inside the library."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError

from . import facies, xarray_export
from .grid import Grid, size_text, unit_grid

if TYPE_CHECKING:
    import xarray

# Codes are bytes: 0..L-1 for the categories, and two more for cells that have none.
UNKNOWN = 254  # waits to be simulated
GAP = 255  # missing, inactive, or beyond the edge
MOST_CATEGORIES = 250
# More levels than this are taken for a grey-scale picture, unless the user lists them.
MOST_UNDECLARED_CATEGORIES = 64

_CLASSIFY = (
    "sort it into categories with threshold= or bins= of read_image, "
    "or with numpy.digitize(values, bins)"
)


class Image:
    """A 2D or 3D array of whole-number labels on a grid.

    As a training image, a volume one cell thick serves as a 2D one. More than 64 levels are taken
    for a grey-scale picture and refused, unless they are listed as `categories`.

    Attributes:
        values: the labels, indexed `[y, x]` or `[z, y, x]`. Integers, or floats with NaN in the
            gaps if the image has any.
        grid: by default, cells of size 1 with a corner at the origin.
        categories: the labels in rising order; by default, those that occur.
        names: `{label: name}` for the facies that have a name. Pass such a mapping, or a name for
            each of the categories. If `values` holds names in place of labels and no labels are
            given for them, they are numbered from 0 in alphabetical order.

    `Image(image, names=...)` names the facies of an image, and keeps its grid.
    """

    values: np.ndarray
    grid: Grid
    categories: tuple[int, ...]
    names: dict[int, str]

    def __init__(
        self,
        values: ArrayLike,
        grid: Grid | None = None,
        *,
        categories: Sequence[int] | None = None,
        names: facies.GivenNames | None = None,
    ) -> None:
        if isinstance(values, Image):
            if categories is None:
                categories, names = values.categories, values.names if names is None else names
            grid = values.grid if grid is None else grid
            values = values.values
        elif (words := _words(values)) is not None:
            order = None if categories is None else checks.labels("categories", categories)
            names = facies.checked(names, order) or facies.numbered(np.unique(words).tolist())
            values = facies.from_words("the image", words, names)
        self.values, present = _labelled(values)
        self.grid = unit_grid(self.values.shape) if grid is None else grid
        checks.instance("grid", self.grid, Grid, "Grid(nx=50, ny=120)")
        check_shape("values", self.values, self.grid)
        if categories is None and len(present) > MOST_UNDECLARED_CATEGORIES:
            raise InputError(
                f"the image has {len(present)} levels, so it looks continuous or grey-scale; "
                f"{_CLASSIFY}, or list them in Image(values, categories=...)"
            )
        self.categories = present if categories is None else checks.labels("categories", categories)
        check_labels("the image", present, self.categories)
        self.names = facies.of_categories(facies.checked(names, self.categories), self.categories)

    def to_xarray(self) -> "xarray.DataArray":
        """The labels, with the cells' centres as coordinates. Needs the `xarray` extra."""
        return xarray_export.data_array(self.grid, self.values, self.categories, self.names)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        names = f", names={self.names}" if self.names else ""
        return f"Image({self.grid}, categories={self.categories}{names})"


Training: TypeAlias = Image | ArrayLike | Sequence[Image | ArrayLike]


def _words(values: Any) -> np.ndarray | None:
    """The array, if it holds names and not numbers."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        return None
    if array.ndim < 2 or array.dtype.kind not in "UO":
        return None
    try:
        array.astype(float)
    except (TypeError, ValueError):
        return array.astype(str) if all(isinstance(x, str) for x in array.flat) else None
    return None


def _labelled(values: ArrayLike) -> tuple[np.ndarray, tuple[int, ...]]:
    """A clean copy of the values, and the labels that occur."""
    if (
        isinstance(values, np.ndarray)
        and values.dtype.kind in "iub"
        and not np.ma.is_masked(values)
    ):
        array = np.array(values, dtype=np.uint8 if values.dtype == bool else None)
    else:
        array = checks.floats("an image", values)
    if array.ndim not in (2, 3) or array.size == 0:
        raise InputError(f"an image must be a 2D or 3D array; got shape {array.shape}")
    levels = np.unique(array)
    if checks.snapped(levels) is not levels:
        array = np.round(array) + 0.0
        levels = np.unique(array)
    has_gaps = bool(np.isnan(levels[-1]))
    levels = levels[~np.isnan(levels)]
    if levels.size == 0:
        raise InputError("the image has no values: every cell is missing")
    fractional = levels[(levels != np.round(levels)) | (np.abs(levels.astype(float)) >= 2**31)]
    if fractional.size:
        raise InputError(
            f"the image is continuous: it has {levels.size} levels, such as {fractional[0]:g}, "
            f"where labels must be whole numbers; {_CLASSIFY}"
        )
    if array.dtype.kind == "f" and not has_gaps:
        array = array.astype(np.int32)
    return array, tuple(int(level) for level in levels)


def check_shape(name: str, values: np.ndarray, grid: Grid) -> None:
    if values.shape != grid.shape:
        hint = "; arrays are indexed [y, x] or [z, y, x]"
        hint += ", so transpose it" if values.shape == grid.shape[::-1] else ""
        raise InputError(
            f"{name} has shape {values.shape}, but the grid ({size_text(grid.shape)}) "
            f"needs {grid.shape}{hint}"
        )


def check_labels(name: str, labels: Sequence[Any], categories: tuple[int, ...]) -> None:
    if len(categories) > MOST_CATEGORIES:
        raise InputError(f"{len(categories)} categories are too many; at most {MOST_CATEGORIES}")
    strangers = [f"{label:g}" for label in labels if label not in categories]
    if strangers:
        raise InputError(
            f"{name} has the label {checks.listing(strangers)}, which is not among "
            f"the categories {categories}; use the same labels throughout"
        )


def as_image(values: Any) -> Image:
    """An Image from an array, an Image, or a result that has `.values` and `.grid`."""
    if isinstance(values, Image):
        return values
    if isinstance(getattr(values, "grid", None), Grid):
        names = getattr(values, "names", None)
        return Image(values.values, values.grid, categories=values.categories, names=names)
    if isinstance(values, str) or hasattr(values, "__fspath__"):
        raise InputError(f"got the path {str(values)!r} for an image; open it with read_image")
    return Image(values)


def training_images(training: Training) -> list[Image]:
    """One image or several, as a list. A list of 2D arrays is several images, not a volume."""
    several = isinstance(training, list | tuple) and all(
        isinstance(item, Image) or np.ndim(item) >= 2 for item in training
    )
    images = [as_image(item) for item in (training if several else [training])]  # type: ignore[union-attr]
    if not images:
        raise InputError("training is an empty list; give at least one image")
    return images


def categories_of(images: Sequence[Image]) -> tuple[int, ...]:
    return tuple(sorted({label for image in images for label in image.categories}))


def names_of(images: Sequence[Image]) -> facies.Names:
    """The names of all the images' facies, on which they must agree."""
    return facies.merged((f"image {index}", image.names) for index, image in enumerate(images))


def encode(values: np.ndarray, categories: tuple[int, ...], name: str = "values") -> np.ndarray:
    """Labels to codes, with GAP for NaN."""
    known = np.array(categories)
    codes = np.searchsorted(known, values).clip(max=len(known) - 1)
    gaps = np.isnan(values)
    check_labels(name, np.unique(values[(known[codes] != values) & ~gaps]).tolist(), categories)
    return np.where(gaps, GAP, codes).astype(np.uint8)


def decode(codes: np.ndarray, categories: tuple[int, ...]) -> np.ndarray:
    """Codes to labels, with NaN for GAP."""
    if not np.any(codes == GAP):
        return np.array(categories, dtype=np.int32)[codes]
    labels = np.full(GAP + 1, np.nan)
    labels[: len(categories)] = categories
    return labels[codes]


def from_nearest(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A copy in which each cell that is not `known` has the value of the nearest that is."""
    from scipy import ndimage

    return values[tuple(ndimage.distance_transform_edt(~known, None, False, True))]


def active_cells(active: ArrayLike | None, grid: Grid) -> np.ndarray | None:
    """The argument `active`, checked. None if all cells are."""
    if active is None:
        return None
    mask = checks.floats("active", active)
    check_shape("active", mask, grid)
    if not np.isin(mask, (0, 1)).all() or not mask.any():
        raise InputError("active must be true or false in every cell, and true in at least one")
    return None if mask.all() else mask == 1


def volume(array: np.ndarray) -> np.ndarray:
    """A 2D array as a 3D one of one layer, so that one piece of code serves both."""
    return array[None] if array.ndim == 2 else array
