"""Numbers on a grid: what every reader of images gives, and what every writer takes."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, size_text
from mpsdsl.core.grids.training import section

from .source import Source
from .text.table import Body

# What SGeMS, MPSlib and DeeSse write for "no value". No real coordinate or intensity equals one.
RARE_CODES = (-9966699.0, -997799.0, -9999999.0)
# The codes for pictures and arrays, with those of well logs. They lack −999, which is air in a CT
# scan.
SCAN_CODES = (*RARE_CODES, -9999.0, -999.25, -9999.25, -999.99, -9999.99)
MISSING_CODES = (*SCAN_CODES, -999.0)
_GSLIB_BOUND = 1e21


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Raster:
    """The contents of an image file.

    Attributes:
        variables: for each name, the values of one or more images in order, x fastest.
        missing: the values that stand for gaps, unless the user names others.
        stacked: whether the file leaves open if its slowest axis is z or the realization.
        picture: whether it comes from a picture, whose edges may be anti-aliased.
        brightness: for a coloured picture, computes the values that `threshold=` and `bins=` sort.
        categories: the labels, if the file lists them.
        legends: any texts in the file that may give the names of the facies.
        scales: each (scale, offset) by which stored numbers became these values.
    """

    grid: Grid
    names: list[str]
    variables: Sequence[np.ndarray]
    missing: tuple[float, ...] = MISSING_CODES
    stacked: bool = False
    picture: bool = False
    brightness: Callable[[], np.ndarray] | None = None
    categories: tuple[int, ...] | None = None
    legends: Sequence[str] = ()
    scales: Sequence[Sequence[float]] = ()

    def gap_codes(self, missing: Any) -> Sequence[float]:
        """The user's `missing=` if there is one, which may list numbers as they are stored."""
        if missing is None:
            return self.missing
        given = checks.floats("missing", missing).ravel().tolist()
        return [*given, *(code * scale + offset for code in given for scale, offset in self.scales)]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Maps:
    """Named arrays of the grid's shape, with NaN in their gaps.

    Attributes:
        labelled: for each array, whether it holds labels and not other numbers.
        categories, facies_names: of those that hold labels, as far as they are known.
        draws_of: the name of the variable, if the arrays are all realizations of one.
    """

    grid: Grid
    names: list[str]
    arrays: Sequence[np.ndarray] | np.ndarray
    labelled: list[bool]
    categories: tuple[int, ...] = ()
    facies_names: dict[int, str] = dataclasses.field(default_factory=dict)
    draws_of: str | None = None

    def only_plane(self, kind: str) -> np.ndarray:
        """The one 2D array that a format such as PNG can hold."""
        if self.grid.ndim == 3 and 1 not in self.grid.shape:
            remedy = "Write a .tif, .vtk, .gslib, .grdecl or .npy file"
        elif len(self.arrays) > 1:
            remedy = "Choose one by indexing or with maps=, or write a .tif, .vtk or .gslib file"
        else:
            return section(self.arrays[0], 2)
        raise InputError(
            f"{kind} holds one 2D image; got {len(self.arrays)} of {size_text(self.grid.shape)}. "
            + remedy
        )


def stated_grid(source: Source, line: int | None = None, **fields: Any) -> Grid:
    """The grid of a header, within the limit. One layer makes it 2D."""
    if fields.get("nz") == 1:
        fields["nz"] = None
    try:
        grid = Grid(**fields)
    except InputError as error:
        raise source.error(str(error), line) from None
    source.check_claim(grid.size, line=line)
    return grid


def geometry(
    size: Sequence[Any],
    spacing: Sequence[float] = (),
    origin: Sequence[float] = (),
    *,
    centred: bool = False,
) -> dict[str, Any]:
    """The keywords of `Grid`. If `centred`, the origin is the first cell's centre."""
    if centred:
        origin = [at - step / 2 for at, step in zip(origin, spacing, strict=True)]
    groups = (
        (("nx", "ny", "nz"), size),
        (("dx", "dy", "dz"), spacing),
        (("x0", "y0", "z0"), origin),
    )
    return {key: value for keys, values in groups for key, value in zip(keys, values, strict=False)}


def array_grid(source: Source, shape: tuple[int, ...]) -> Grid:
    return stated_grid(source, **geometry(shape[::-1]))


def check_filled(body: Body, count: int, grid: Grid, *, several: bool = False) -> None:
    """Refuse values that do not fill the grid once, or a whole number of times if `several`."""
    if count == 0 or count % grid.size or (count > grid.size and not several):
        cause = "the file is cut short, or " if count < grid.size or several else ""
        raise body.source.error(
            f"it ends after {count} values, but a grid of {size_text(grid.shape)} needs "
            f"{grid.size}; {cause}the size is wrong",
            body.last_line,
        )


def with_gaps(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    """NaN in place of the codes, and of anything beyond GSLIB's bound."""
    least = values.min()
    gaps = np.zeros((), bool)
    if values.dtype.kind == "f":
        gaps = (values >= _GSLIB_BOUND) | (values <= -_GSLIB_BOUND)
    for code in codes:
        # A code below every value cannot occur, which saves a pass over a large scan.
        if not code < least and abs(code) < _GSLIB_BOUND:
            gaps = gaps | (values == code)
    return punched(values, gaps)


def punched(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """NaN where `gaps` is true, in the smallest floats that hold the values."""
    if not gaps.any():
        return values
    return np.where(gaps, np.nan, values.astype(np.promote_types(values.dtype, np.float32)))
