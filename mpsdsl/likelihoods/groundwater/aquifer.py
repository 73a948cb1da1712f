"""Steady, confined flow by finite volumes, with the harmonic means that MODFLOW uses.

The heads h solve Dᵀ diag(c) D h = q, where D takes differences across the cells' faces, c holds
the faces' conductances and q the inflows. The matrix is symmetric, so the adjoint of a head is the
response to a unit inflow in its cell.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from mpsdsl.core import checks
from mpsdsl.core.grids.grid import Grid, cell_sizes
from mpsdsl.likelihoods.banded import Banded

# Up to this width of the band, and this many entries in it, LAPACK's banded solver is fastest.
_WIDEST_BAND, _MOST_BAND_ENTRIES = {2: 300, 3: 1000}, 3e7
_TOLERANCE = 1e-12


class Aquifer:
    """Cells are flat indices of the grid, and one more stands for the world beyond open sides.

    Args:
        active, fixed: which cells carry flow, and which of those have a fixed head.
        thickness: of a 2D aquifer, for all cells or for each.
        anisotropy: what multiplies the conductivity along x, y and z.
        open_sides: whether the head is fixed at the grid's sides. Its top and base are closed.
    """

    def __init__(
        self,
        grid: Grid,
        active: np.ndarray,
        fixed: np.ndarray,
        thickness: np.ndarray | float,
        anisotropy: np.ndarray,
        open_sides: bool,
    ) -> None:
        self.shape, self.size, sizes = grid.shape, grid.size, cell_sizes(grid)
        cells, pairs, halves = np.arange(grid.size).reshape(grid.shape), [], []
        depth = np.append(np.broadcast_to(thickness, grid.shape), np.inf)
        for axis, (size, factor) in enumerate(zip(sizes, anisotropy, strict=True)):
            line = np.moveaxis(np.where(active, cells, -1), -1 - axis, 0)
            if open_sides and axis < 2:
                line = np.insert(line, [0, len(line)], grid.size, axis=0)
            ends = np.stack([line[:-1].ravel(), line[1:].ravel()])
            pairs.append(ends[:, (ends >= 0).all(axis=0)])
            halves.append(size**2 / (2 * sizes.prod() * factor * depth[pairs[-1]]))
        # [end, face]: each face's two cells, and their resistances at unit conductivity.
        self.ends, self.halves = np.hstack(pairs), np.hstack(halves)
        self.differences = self._by_face(np.ones(self.ends.shape) * [[1], [-1]])
        links = sparse.coo_array((np.ones(self.ends.shape[1]), self.ends), (grid.size + 1,) * 2)
        parts = csgraph.connected_components(links, directed=False)[1]
        held = np.append(fixed & active, True)
        # The cells from which water can reach a fixed head. No other cell has a steady state.
        self.drained = np.isin(parts, parts[held])
        # Numbering the longest axis last keeps the band narrow.
        order = cells.transpose(np.argsort(grid.shape)[::-1]).ravel()
        self.free = order[(self.drained & ~held)[order]]
        self.place = np.full(grid.size + 1, -1)
        self.place[self.free] = np.arange(len(self.free))

    def _by_face(self, entries: np.ndarray) -> sparse.csr_array:
        """`[face, cell]`, from `entries[end, face]`."""
        faces = self.ends.shape[1]
        layout = entries.T.ravel(), self.ends.T.ravel(), np.arange(0, 2 * faces + 1, 2)
        return sparse.csr_array(layout, (faces, self.size + 1))

    def _resistances(self, log_conductivity: np.ndarray) -> np.ndarray:
        return self.halves * np.append(np.exp(-log_conductivity), 0)[self.ends]

    def heads(
        self, log_conductivity: np.ndarray, inflows: np.ndarray, fixed: np.ndarray | None = None
    ) -> np.ndarray:
        """`[cell, case]`, for `inflows[cell, case]`. Only the first case has the `fixed` heads."""
        conductances = 1 / self._resistances(log_conductivity).sum(axis=0)
        heads, driving = np.zeros(inflows.shape), inflows[self.free]
        if not np.isfinite(conductances).all():
            return heads + np.nan
        if fixed is not None:
            heads[:, 0] = fixed
            leaving = (conductances * (self.differences @ fixed)) @ self.differences
            driving[:, 0] -= leaving[self.free]
        if len(self.free):
            try:
                heads[self.free] = self._solver(conductances)(driving)
            except (linalg.LinAlgError, RuntimeError):  # the contrast is beyond 64 bits
                return heads + np.nan
        return heads

    def _solver(self, conductances: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        low, high = np.sort(self.place[self.ends], axis=0)
        count, inner = len(self.free), low >= 0
        totals = np.bincount(self.ends.ravel(), np.tile(conductances, 2), self.size + 1)
        diagonal = totals[self.free]
        low, high, links = low[inner], high[inner], -conductances[inner]
        width = (high - low).max(initial=0)
        if width <= _WIDEST_BAND[len(self.shape)] and width * count <= _MOST_BAND_ENTRIES:
            own = np.arange(count)
            return Banded(np.r_[own, high], np.r_[own, low], np.r_[diagonal, links]).solve
        below = sparse.coo_array((links, (high, low)), (count, count))
        matrix = (below + below.T + sparse.diags_array(diagonal)).tocsc()
        if len(self.shape) == 2:
            factors = sparse_linalg.splu(matrix, "MMD_AT_PLUS_A", options={"SymmetricMode": True})
            return factors.solve

        # The factors of a large volume would fill the memory.
        def iterate(driving: np.ndarray) -> np.ndarray:
            scaling = sparse.diags_array(1 / diagonal)
            found = [sparse_linalg.cg(matrix, x, rtol=_TOLERANCE, M=scaling) for x in driving.T]
            return np.transpose([x + (np.nan if failed else 0) for x, failed in found])

        return iterate

    def sensitivity(
        self, log_conductivity: np.ndarray, heads: np.ndarray, driven: Any, seen: Any
    ) -> np.ndarray:
        """`[datum, cell]`: how the case `driven` changes where the case `seen` has its inflow."""
        resistances, drops = self._resistances(log_conductivity), self.differences @ heads
        slopes = self._by_face(resistances / resistances.sum(axis=0) ** 2)
        return -(slopes.T @ (drops[:, driven] * drops[:, seen]))[:-1].T

    def unit_inflows(self, cells: np.ndarray) -> np.ndarray:
        """`[cell, case]`."""
        what = f"the flow from {len(cells):,} wells"
        checks.fits_memory(what, 48 * self.size * len(cells), "use fewer, or larger cells")
        return 1.0 * (np.arange(self.size + 1)[:, None] == cells)
