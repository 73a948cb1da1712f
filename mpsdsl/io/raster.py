"""What every reader of images gives: numbers on a grid, not yet taken for labels."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, size_text
from mpsdsl.io.text.rows import Body

from .source import Source

# What SGeMS, MPSlib and DeeSse write for "no value". No coordinate or intensity is one by chance.
RARE_CODES = (-9966699.0, -997799.0, -9999999.0)
# −999 is air in a CT scan.
SCAN_CODES = (*RARE_CODES, -9999.0)
MISSING_CODES = (*SCAN_CODES, -999.0)
_GSLIB_BOUND = 1e21


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Raster:
    """The contents of an image file.

    Attributes:
        variables: for each name, the values of one or more images in order, x fastest.
        missing: the values that stand for gaps, unless the user names others.
        stacked: whether the file leaves open if its slowest axis is z or the realization.
        picture: whether it may have been drawn, and so be anti-aliased.
        brightness: gives the values for `threshold=` and `bins=`, where labels stand for colours.
        categories: the labels, if the file lists them.
    """

    grid: Grid
    names: list[str]
    variables: Sequence[np.ndarray]
    missing: tuple[float, ...] = MISSING_CODES
    stacked: bool = False
    picture: bool = False
    brightness: Callable[[], np.ndarray] | None = None
    categories: tuple[int, ...] | None = None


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
        # Most codes lie below every value, which spares a large scan the pass.
        if not code < least and abs(code) < _GSLIB_BOUND:
            gaps = gaps | (values == code)
    return punched(values, gaps)


def punched(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """NaN where `gaps` is true, in the smallest floats that hold the values."""
    if not gaps.any():
        return values
    return np.where(gaps, np.nan, values.astype(np.promote_types(values.dtype, np.float32)))
