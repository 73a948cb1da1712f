"""Find the cells of points and of the intervals of logs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import (
    Grid,
    cell_coordinates,
    cell_index,
    inside,
    locate,
    match_dimension,
)
from mpsdsl.core.grids.image import GAP
from mpsdsl.core.model.tracker import Domain
from mpsdsl.likelihoods.data_term import Predictor
from mpsdsl.likelihoods.tomography.straight_rays import in_section, ray_fractions


def place(
    points: np.ndarray, domain: Domain, *, drop_outside: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of `points` and their cells, by cell and within a cell nearest its centre first."""
    grid, rows = domain.grid, np.arange(len(points))
    if drop_outside:
        position = cell_coordinates(grid, match_dimension(grid, points, "points"))
        rows = rows[inside(grid, position)]
    else:
        position = locate(grid, points, "points", 'pass outside="drop" to leave them out')
    position = position[rows] / domain.coarsening
    cells = cell_index(domain.shape, position)
    centres = np.transpose(np.unravel_index(cells, domain.shape)) + 0.5
    order = np.lexsort((((position - centres) ** 2).sum(axis=1), cells))
    return rows[order], cells[order]


def label_predictor(points: np.ndarray, domain: Domain) -> Predictor:
    """A draw's label at each point, or NaN beyond the active cells."""
    rows, cells = place(points, domain, drop_outside=True)
    labels = np.append(domain.categories, np.full(GAP + 1 - len(domain.categories), np.nan))

    def predict(codes: np.ndarray, _: object) -> np.ndarray:
        found = np.full(len(points), np.nan)
        found[rows] = labels[domain.masked(codes).ravel()[cells]]
        return found

    return predict


class Pieces(NamedTuple):
    """An entry for each row of the data in each cell, by cell and nearest its centre first."""

    rows: np.ndarray
    cells: np.ndarray
    lengths: np.ndarray  # in cells; 0 for a point


def along_line(points: np.ndarray, section: ArrayLike) -> np.ndarray:
    """Points `[..., (x, y, z)]` as their distance along the user's `section=`, and their z."""
    line = checks.finite("section", section)
    if line.shape != (2, 2) or np.all(line[0] == line[1]) or points.shape[-1] != 3:
        raise InputError(
            "section must be two different points on the map, as in ((0, 0), (30, 40)), and is "
            f"for data in 3D; got {section!r:.60}, with data in {points.shape[-1]}D"
        )
    along = (points[..., :2] - line[0]) @ (line[1] - line[0]) / np.linalg.norm(line[1] - line[0])
    return np.stack([along, points[..., 2]], axis=-1)


def on_section(points: np.ndarray, grid: Grid) -> tuple[np.ndarray, str]:
    """Wells in 3D on a 2D grid, projected as sensors are, and what the user should know of that."""
    rows = points.reshape(-1, points.shape[-1])
    if np.ptp(rows[:, 2]) == 0:
        return points, ""
    remedy = "pass its line to HardData as section=((x, y), (x, y)), starting at its x = 0"
    if not np.ptp(rows[:, :2], axis=0).any():
        raise InputError(f"the wells are 3D but the grid is 2D, and one gives no section; {remedy}")
    try:
        flat, _, off = in_section(grid, rows, rows[:0])
    except InputError:
        raise InputError(
            f"the wells are 3D but the grid is 2D, and they lie along no line; use a 3D grid, or "
            f"for a section {remedy}"
        ) from None
    doubt = ""
    # Other data are projected apart from these, so they may start from another end.
    if off > grid.dx / 2 or not any(np.array_equal(flat[:, 0], x) for x in rows.T[:2]):
        x, y = rows[np.argmin(flat[:, 0]), :2]
        doubt = (
            f"the wells were projected on a section, from up to {round(off, 6):.3g} off it, and "
            f"the one at ({x:.10g}, {y:.10g}) has x = {flat[:, 0].min():.10g}; to confirm that, "
            + remedy
        )
    return flat.reshape(*points.shape[:-1], 2), doubt


def cut(intervals: np.ndarray, domain: Domain, *, drop_outside: bool) -> Pieces:
    """Cut intervals `[row, (start, end), axis]` at the edges of the cells."""
    grid = domain.grid
    remedy = 'pass outside="drop" to leave out what lies beyond it'
    starts, ends = (
        cell_coordinates(grid, match_dimension(grid, points, "wells"))
        if drop_outside
        else locate(grid, points, "wells", remedy)
        for points in intervals.transpose(1, 0, 2)
    )
    rows, starts, ends = _clipped(starts, ends, grid.shape)
    rows = rows[kept := inside(grid, (starts + ends) / 2)]
    starts, ends = starts[kept] / domain.coarsening, ends[kept] / domain.coarsening
    if not len(rows):
        return Pieces(rows, rows, np.empty(0))
    crossed = ray_fractions(starts, ends, domain.shape).tocoo()
    starts, spans = starts[crossed.row], (ends - starts)[crossed.row]
    lengths = np.linalg.norm(spans, axis=1)
    offsets = np.transpose(np.unravel_index(crossed.col, domain.shape)) + 0.5 - starts
    along = np.clip(np.sum(offsets * spans, axis=1) / np.where(lengths > 0, lengths**2, 1), 0, 1)
    order = np.lexsort((np.sum((offsets - along[:, None] * spans) ** 2, axis=1), crossed.col))
    return Pieces(rows[crossed.row][order], crossed.col[order], (lengths * crossed.data)[order])


def _clipped(
    starts: np.ndarray, ends: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that are left, and their ends, once each is cut off where it leaves the grid."""
    spans = ends - starts
    steps = np.where(spans == 0, 1, spans)
    near, far = np.sort([-starts / steps, (shape - starts) / steps], axis=0)
    first = np.where(spans == 0, 0, near).max(axis=1).clip(min=0)
    last = np.where(spans == 0, 1, far).min(axis=1).clip(max=1)
    rows = np.flatnonzero(first < last)
    return rows, (starts + first[:, None] * spans)[rows], (starts + last[:, None] * spans)[rows]


def in_majority(pieces: Pieces, voters: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """Which pieces allow the facies that is commonest among their group's pieces in their cell.

    Intervals count by their length, and points by their number where a group has no interval.
    A tie goes to the piece nearest the cell's centre.

    Args:
        voters: the group `[piece]`, such as the number of its well.
        flags: `[piece, code]`, whether the piece allows the code.
    """
    keys = pieces.cells.astype(np.int64) * (voters.max(initial=0) + 1) + voters
    _, groups = np.unique(keys, return_inverse=True)
    weights = np.where(np.bincount(groups, pieces.lengths)[groups] > 0, pieces.lengths, 1)
    totals = np.transpose([np.bincount(groups, weights * column) for column in flags.T])
    leading = flags & (totals >= totals.max(axis=1, keepdims=True) * (1 - 1e-9))[groups]
    candidates = np.flatnonzero(leading.any(axis=1))
    nearest = candidates[np.unique(groups[candidates], return_index=True)[1]]
    return flags[np.arange(len(flags)), leading[nearest].argmax(axis=1)[groups]]
