"""Exact lengths of straight rays in the cells of a grid."""

import numpy as np
from scipy import sparse

from mpsdsl.core.grids.grid import cell_index

# A ray through a corner crosses two edges at once; rounding leaves a sliver between them.
_SLIVER = 1e-12


def ray_fractions(starts: np.ndarray, ends: np.ndarray, shape: tuple[int, ...]) -> sparse.csr_array:
    """The fraction `[ray, cell]` of each ray's length that lies in each cell.

    `starts` and `ends` are measured in cells, in the order of the array's axes. A ray is cut
    wherever it crosses an edge, and each piece goes to the cell that holds its midpoint.
    """
    cells, fractions = [], []
    for start, end in zip(starts, ends, strict=True):
        crossings = [
            (np.arange(np.floor(min(a, b)) + 1, max(a, b)) - a) / (b - a)
            for a, b in zip(start, end, strict=True)
            if a != b
        ]
        cuts = np.sort(np.concatenate([[0.0], *crossings]))
        cuts = np.append(cuts[np.diff(cuts, prepend=-1.0) > _SLIVER], 1.0)
        middles = (cuts[1:] + cuts[:-1]) / 2
        cells.append(cell_index(shape, start + middles[:, None] * (end - start)))
        fractions.append(np.diff(cuts))
    rays = np.repeat(np.arange(len(starts)), [len(pieces) for pieces in cells])
    entries = (np.concatenate(fractions), (rays, np.concatenate(cells)))
    return sparse.csr_array(entries, shape=(len(starts), int(np.prod(shape))))
