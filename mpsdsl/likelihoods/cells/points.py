"""Find the cells of data given at points."""

import numpy as np

from mpsdsl.core.grids.grid import cell_coordinates, cell_index, inside, locate, match_dimension
from mpsdsl.core.grids.image import GAP
from mpsdsl.core.model.tracker import Domain
from mpsdsl.likelihoods.rows import Predictor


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
