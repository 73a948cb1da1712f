"""The regular grid on which images live."""

import dataclasses
import math
import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError

# A point this close to a cell edge, in cells, lies on it: 0.3 / 0.1 must count as 3.
EDGE_TOLERANCE = 1e-6


def _remark(default: Any) -> Any:
    """A field that moves no cell, so that grids which differ only in it are equal."""
    return dataclasses.field(default=default, compare=False, repr=False)


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Grid:
    """`nx` by `ny` (by `nz`) cells of size `dx`, `dy`, `dz`, with a corner at `x0`, `y0`, `z0`.

    The grid is 2D without `nz`. Arrays on it are indexed `[y, x]` or `[z, y, x]`. A point on
    the edge between two cells belongs to the one with the higher index; a point on the grid's
    far edge belongs to the last cell.

    `crs` is the EPSG code of the coordinates, which GeoTIFF files bring and take. `unit` names the
    unit of length on the axes of figures. Neither converts anything, or counts in a comparison.

    A point within 10⁻⁶ cells of an edge counts as on it. A 2D grid accepts points with one constant
    z within its single layer, as GSLIB files have. A grid has at most 2²⁹ cells.
    """

    nx: int
    ny: int = None  # type: ignore[assignment]  # required, but with a message of our own
    nz: int | None = None
    dx: float = 1.0
    dy: float = 1.0
    dz: float = 1.0
    x0: float = 0.0
    y0: float = 0.0
    z0: float = 0.0
    crs: int | None = _remark(None)
    unit: str | None = _remark(None)
    # The axes, among "xyz", along which the GRDECL file that gave this grid lists cells backwards.
    _backwards: str = _remark("")
    # What the last axis is, where that is known and matters: "time", "depth" or "elevation".
    _vertical: str = _remark("")

    def __post_init__(self) -> None:
        require_ny(self.ny)
        counts = ("nx", "ny") if self.nz is None else ("nx", "ny", "nz")
        for names, check in (
            (counts, checks.whole),
            (("dx", "dy", "dz"), checks.positive),
            (("x0", "y0", "z0"), checks.number),
        ):
            for name in names:
                object.__setattr__(self, name, check(name, getattr(self, name)))
        object.__setattr__(self, "crs", epsg_code(self.crs))
        if self.unit is not None:
            checks.instance("unit", self.unit, str, '"m"')

    @property
    def shape(self) -> tuple[int, ...]:
        """Shape of an array on the grid: `(ny, nx)` or `(nz, ny, nx)`."""
        return (self.ny, self.nx) if self.nz is None else (self.nz, self.ny, self.nx)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        """Number of cells."""
        return math.prod(self.shape)

    def __repr__(self) -> str:
        shown = (
            f"{field.name}={getattr(self, field.name)!r}"
            for field in dataclasses.fields(self)
            if field.repr and getattr(self, field.name) != field.default
        )
        return f"Grid({', '.join(shown)})"


def epsg_code(crs: int | str | None) -> int | None:
    """A user's `crs=` as the number that GeoTIFF stores."""
    match = re.fullmatch(r"(?:epsg:\s*)?([0-9]{4,5})", str(crs).strip().lower())
    if crs is not None and not (match and 1024 <= int(match[1]) < 32767):
        raise InputError(
            f'crs must be an EPSG code, such as 32633 or "EPSG:32633"; got {crs!r:.60}'
        )
    return int(match[1]) if match else None


def require_ny(ny: int | None) -> None:
    if ny is None:
        raise InputError(
            "ny= is missing. The axes in 2D are always x and y, so for a vertical section use ny= "
            "(and dy=, y0=) in place of nz=. For a section within a volume, add ny=1"
        )


def unit_grid(shape: tuple[int, ...]) -> Grid:
    return Grid(nx=shape[-1], ny=shape[-2], nz=shape[0] if len(shape) == 3 else None)


def size_text(shape: tuple[int, ...]) -> str:
    """An array's shape as users name it."""
    return ", ".join(f"n{axis}={n}" for axis, n in zip("xyz", shape[::-1], strict=False))


def cell_sizes(grid: Grid) -> np.ndarray:
    """As (dx, dy) or (dx, dy, dz)."""
    return np.array([grid.dx, grid.dy, grid.dz])[: grid.ndim]


def bounds(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The near and far corners, as (x, y) or (x, y, z)."""
    near = np.array([grid.x0, grid.y0, grid.z0])[: grid.ndim]
    return near, near + cell_sizes(grid) * grid.shape[::-1]


def cell_coordinates(grid: Grid, points: ArrayLike) -> np.ndarray:
    """Points measured in cells from the grid's corner, in the order of the array's axes."""
    spacing = cell_sizes(grid)
    position = ((np.asarray(points) - bounds(grid)[0]) / spacing)[:, ::-1]
    nearest = np.round(position)
    return np.where(np.abs(position - nearest) < EDGE_TOLERANCE, nearest, position)


def cell_centres(grid: Grid, cells: np.ndarray) -> np.ndarray:
    """Rows of (x, y) or (x, y, z) for the cells with these flat indices."""
    spacing = cell_sizes(grid)
    indices = np.transpose(np.unravel_index(cells, grid.shape)[::-1])
    return bounds(grid)[0] + (indices + 0.5) * spacing


def match_dimension(grid: Grid, points: np.ndarray, name: str) -> np.ndarray:
    """Points with one column an axis. Files give 2D points a constant z, which is dropped."""
    if grid.ndim == 2 and points.shape[1] == 3 and np.ptp(points[:, 2]) == 0 and len(points) > 0:
        depth = points[0, 2] - grid.z0
        if 0 <= depth <= grid.dz:
            return points[:, :2]
    if points.shape[1] != grid.ndim:
        wanted = "(x, y)" if grid.ndim == 2 else "(x, y, z)"
        raise InputError(
            f"{name} are {points.shape[1]}D but the grid is {grid.ndim}D: "
            f"the dimensions must agree, so give rows of {wanted}"
        )
    return points


def inside(grid: Grid, position: np.ndarray) -> np.ndarray:
    """Which rows of `cell_coordinates` lie in the grid or on its edge."""
    return np.all((position >= 0) & (position <= grid.shape), axis=1)


def locate(grid: Grid, points: np.ndarray, name: str, remedy: str) -> np.ndarray:
    """`cell_coordinates` of points that must lie in the grid."""
    points = match_dimension(grid, points, name)
    position = cell_coordinates(grid, points)
    outside = np.flatnonzero(~inside(grid, position))
    if outside.size:
        spans = ", ".join(
            f"{axis} {near:.12g} to {far:.12g}"
            for axis, near, far in zip("xyz", *bounds(grid), strict=False)
        )
        if inside(grid, cell_coordinates(grid, points * [*[1] * (grid.ndim - 1), -1])).all():
            remedy = (
                "all would fit with the opposite sign of the last coordinate, so check that they "
                f"and the grid both use depth or both use elevation; or else {remedy}"
            )
        raise InputError(
            f"{name} lie outside the grid in row {checks.listing(outside)}: "
            f"{tuple(points[outside[0]].tolist())} is not within {spans}; {remedy}"
        )
    return position


def cell_index(shape: tuple[int, ...], position: np.ndarray) -> np.ndarray:
    """Flat index of the cell that holds each row of `cell_coordinates`."""
    return np.ravel_multi_index(tuple(np.floor(position).astype(int).T), shape, mode="clip")
