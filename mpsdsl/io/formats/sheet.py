"""Images in tables that state no size: a matrix, a list of cells, or cells by coordinate."""

import numpy as np

from mpsdsl.core.grids.grid import Grid, bounds, cell_coordinates, cell_index, inside
from mpsdsl.io.columns.declared import Columns
from mpsdsl.io.columns.variables import Vocabulary
from mpsdsl.io.raster import Raster, array_grid, check_filled, geometry, stated_grid
from mpsdsl.io.text import kinds, notation
from mpsdsl.io.text.table import Table

_POINT_SET = "it is a point set, which read_points reads"
# Points that are sparser than this are no map with gaps.
_MOST_CELLS_A_POINT = 4


def from_table(table: Table, given: Grid | None, movable: bool) -> Raster:
    """If `movable`, cells that have coordinates keep their own grid, and may leave gaps in it."""
    axes = kinds.coordinate_columns(table.source, table.names)
    if not axes and (given is None or given.shape != table.values.shape):
        axes = unnamed_axes(table)
    if 2 <= len(axes) < len(table.names):
        return _from_coordinates(table, axes, given, movable)
    length, width = table.values.shape
    # A list of cells needs grid=. So does a single row, which may be a header that was cut short.
    listed = table.count_line or 1 in (length, width) or not is_matrix(table)
    shapes = [] if given is None or table.count_line else [given.shape, (1, given.size)]
    if given is not None and (length, width) in shapes:
        return Raster(given, [""], [_matrix(table)])
    if given is not None and (listed or (length % given.size == 0 and given.nx > 1)):
        check_filled(table.body, length, given, several=True)
        return columns_raster(table, given)
    if listed:
        line, title = table.titles[-1] if table.titles else (1, "")
        said = f"the title {title[:60]!r}" if title else "the file"
        raise table.source.error(
            f"{said} does not give the grid's size; pass it as grid=Grid(nx=..., ny=...), or use "
            "read_points if these are points",
            line,
        )
    values = _matrix(table)
    return Raster(array_grid(table.source, values.shape), [""], [values])


def unnamed_axes(table: Table) -> list[int]:
    """The first columns, if a table without names is a list of `x y value` or `x y z value`."""
    values = table.values
    # A few rows of small labels may pass for coordinates by chance.
    if len(values) <= 6 and np.isin(values, range(10)).all():
        return []
    for count in (2, 3) if kinds.are_placeholders(table.names) else ():
        points = values[:, :count]
        if not count < values.shape[1] <= count + 2 or not np.all(np.abs(points) < 1e21):
            continue
        # On a grid, every x and every y recurs, but no position does.
        recur = all(1 < len(np.unique(x)) <= len(points) / 2 for x in points.T[:2])
        distinct = recur and len(np.unique(points, axis=0)) == len(points)
        if distinct and (len(points) > 16 or lattice(table, points)):
            return list(range(count))
    return []


def columns_raster(table: Table, grid: Grid) -> Raster:
    columns = [table.column(index) for index in range(len(table.names))]
    return Raster(grid, table.names, columns, legends=[title for _, title in table.titles])


def is_matrix(table: Table) -> bool:
    """Whether the columns have no names that tell them apart."""
    return kinds.are_numbered([name for name in table.names if name] or [""])


def _matrix(table: Table) -> np.ndarray:
    """The cells, without the numbers that pandas and R put on the rows and columns."""
    body = table.body
    for number, line in enumerate(body.text.strip(" \t\n,;").split("\n"), body.line_of(0)):
        if notation.is_blank(line) and line.strip():
            raise table.source.error(
                "this row is empty; delete it, or write NaN in its cells if they are gaps", number
            )
    if not any(table.names) and all(line.rstrip()[-1] in ",;" for line in body.sample()):
        table.source.warn(
            "every row ends in an empty cell, which was left out; write NaN there if it is a gap",
            table.line_of(0),
        )
    values = np.column_stack([table.column(index) for index in range(len(table.names))])
    if np.isnan(values[0, 0]) and _counts(values[0, 1:]) and _counts(values[1:, 0]):
        return values[1:, 1:]
    if np.isnan(values[0, 0]) and _runs(values[0, 1:]) and _runs(values[1:, 0]) and values.size > 9:
        raise table.error(
            "the first row and column look like coordinates; delete them, and pass the geometry "
            "as grid=",
            0,
        )
    if not table.names[0] and any(table.names) and _counts(values[:, 0]):
        return values[:, 1:]
    if len(values) > 1 and _counts(values[0]) and np.all(~(values[1:] >= values[0, -2])):
        table.source.warn(
            "this row counts the columns, and was left out as a header", table.line_of(0)
        )
        return values[1:]
    return values


def _runs(values: np.ndarray) -> bool:
    """Whether the values only rise or only fall."""
    return bool(np.all(values[1:] > values[:-1]) or np.all(values[1:] < values[:-1]))


def _counts(values: np.ndarray) -> bool:
    """Whether the values count up from 0 or from 1."""
    return (
        len(values) > 1
        and values[0] in (0, 1)
        and np.array_equal(values, values[0] + np.arange(len(values)))
    )


def _from_coordinates(table: Table, axes: list[int], given: Grid | None, movable: bool) -> Raster:
    """A row for each cell, in any order, with the coordinates of its centre."""
    (points,), _ = Columns(table, kinds.AXES).points(axes)
    own = lattice(table, points, whole=not movable) if movable or given is None else None
    grid = own or given
    if grid is None or (not own and len(points) != grid.size) or grid.ndim > len(axes):
        raise table.error(f"its {len(points)} rows do not fill a regular grid; {_POINT_SET}")
    position = cell_coordinates(grid, points[:, : grid.ndim])
    cells = cell_index(grid.shape, position) if inside(grid, position).all() else np.array([])
    if len(np.unique(cells)) != len(points):
        near, far = (tuple(corner.tolist()) for corner in bounds(grid))
        raise table.error(
            f"its rows do not fall one in each cell from {near} to {far}; mend grid=, or else "
            + _POINT_SET
        )
    others = [index for index in range(len(table.names)) if index not in axes]
    others = [
        i for i in others if not (table.names[i] and kinds.is_identifier(table.names[i]))
    ] or others
    order = np.full(grid.size, -1)
    order[cells] = np.arange(len(cells))
    # The caller marks the gaps among numbers, by the codes that the user may have chosen.
    columns = [
        np.append(Vocabulary().values(table, i), "")
        if table.is_text(i)
        else np.append(table.column(i), np.nan)
        for i in others
    ]
    names, titles = [table.names[i] for i in others], [title for _, title in table.titles]
    return Raster(grid, names, [column[order] for column in columns], legends=titles)


def lattice(table: Table, points: np.ndarray, *, whole: bool = True) -> Grid | None:
    """The grid that has a cell's centre at each point, and if `whole` no other cells."""
    levels = [np.unique(column) for column in points.T]
    cells = np.prod([len(level) for level in levels], dtype=float)
    if not len(points) <= cells <= len(points) * (1 if whole else _MOST_CELLS_A_POINT):
        return None
    # Rounding keeps a step of 0.1 from becoming 0.09999999999999999.
    steps = [float(f"{np.ptp(level) / max(len(level) - 1, 1):.12g}") or 1.0 for level in levels]
    for level, step in zip(levels, steps, strict=True):
        if not np.all(np.abs(np.diff(level) - step) <= 0.02 * step):
            return None
    starts = [float(level[0]) for level in levels]
    size = [len(level) for level in levels]
    return stated_grid(table.source, **geometry(size, steps, starts, centred=True))
