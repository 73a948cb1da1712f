"""Find the cells of data given at points."""

import numpy as np

from mpsdsl.core.grids.grid import cell_coordinates, cell_index, inside, locate, match_dimension
from mpsdsl.core.model.tracker import Domain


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
