"""Potentials of point sources, by finite elements that follow the terrain.

In uniform ground, a wavenumber k across the section gives K₀(kr) in place of 1/r. The wavenumbers
and their weights are fitted to that (Xu et al. 2000), which needs far fewer than a quadrature.

Inactive cells above the highest active one of their column are air. Other inactive cells, like the
ground beyond the grid, continue the nearest active cell.

The elements are the grid's cells, split where electrodes are close, and padded with growing ones.
They are multilinear, and are integrated at ±√(2/3) in place of Gauss's points. That cancels the
leading error of a source's potential (Guddati and Yue 2004), so two elements between electrodes do.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize, sparse, spatial, special

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import EDGE_TOLERANCE, Grid, bounds, cell_sizes
from mpsdsl.likelihoods.banded import Banded

from .survey import combined, highest, surface_through

# The relative error allowed in the electric field.
_TOLERANCE = 5e-3
# In cells: the steps between columns are smoothed over the first. Within the second of an
# electrode on the surface, even those ripples would show, so the electrodes alone shape it.
_SMOOTHING, _CLEAR = 2.0, 4.0
# Neighbours on the surface rise by at most this slope. Steeper ones are in a borehole.
_STEEPEST = 1.5
# One such electrode, and this share of the others, may be buried on purpose.
_STRAY = 0.1
# An element spans at most this fraction of the electrodes' spacing, plus that of its distance from
# them along its axis. A cell is split into at most this many, in 2D and in 3D.
_FINEST, _WIDENING, _MOST_PARTS = 0.5, 0.25, {2: 4, 3: 2}
# Differences below this fraction of an element are not worth another line of nodes.
_NEAR = 0.05
# Each element of the padding grows by a factor, which itself rises by this much up to the last.
_FASTER, _MOST_GROWTH = 0.25, 1.8
# The sensitivities of this many pairs of electrodes and elements fit in the processor's cache.
_CHUNK = 2**18
# A wavenumber k is solved for only where k times the distance from the electrodes is below this.
_FADED = 5.0
_VOLUME: tuple[np.ndarray, np.ndarray] = np.zeros(1), np.ones(1)


def wavenumbers(nearest: float, farthest: float) -> tuple[np.ndarray, np.ndarray]:
    """The fewest that serve between these distances, and their weights."""
    numbers, weights = _fitted(int(np.ceil(2 * np.log2(farthest / nearest))))
    return numbers / nearest, weights / nearest


@functools.cache
def _fitted(half_octaves: int) -> tuple[np.ndarray, np.ndarray]:
    """Readings are differences of potentials, so it is the slope of 1/r that is fitted."""
    distances = np.geomspace(1, 2 ** (half_octaves / 2), 100)[:, None]

    def fit(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slopes = (np.exp(logs) * distances) ** 2 * special.k1(np.exp(logs) * distances)
        weights = np.linalg.lstsq(slopes, np.ones(len(slopes)))[0]
        return weights * np.exp(logs) / 2, slopes @ weights - 1

    for count in itertools.count(half_octaves // 4 + 1):
        start = np.linspace(np.log(0.5 / distances.max()), np.log(2), count)
        logs = optimize.least_squares(lambda x: fit(x)[1], start).x
        weights, errors = fit(logs)
        if np.abs(errors).max() < _TOLERANCE:
            return np.exp(logs), weights
    raise AssertionError


class Terrain:
    """Positions are measured from the grid's corner, in the order of the array's axes.

    Attributes:
        cells: `[layer, ...]`: the flat index of the cell that many layers below the surface.
        electrodes: with the depth in place of the elevation.
        slope: the steepest of the surface.
    """

    def __init__(
        self, grid: Grid, active: np.ndarray | None, electrodes: np.ndarray, buried: bool
    ) -> None:
        active = np.ones(grid.shape, bool) if active is None else active
        self.sizes = sizes = cell_sizes(grid)[::-1]
        tops = (len(active) - active[::-1].argmax(axis=0))[*_nearest(active.any(axis=0))]
        rows = np.maximum(tops - 1 - np.indices((tops.max(), *tops.shape))[0], 0)
        numbers = np.arange(grid.size).reshape(grid.shape)[*_nearest(active)]
        self.cells = np.take_along_axis(numbers, rows, axis=0)
        smooth = ndimage.gaussian_filter(tops * sizes[0], _SMOOTHING, mode="nearest")
        self.slope = ndimage.morphological_gradient(smooth, 2).max() / sizes[1:].min()
        self._surface = lambda places: self._at(smooth, places)

        positions = (electrodes - bounds(grid)[0])[:, ::-1]
        heights, places, top = positions[:, 0], positions[:, 1:], highest(electrodes)
        above = heights - self.height(places)
        # Cells tell the surface only this closely, so it is led through the electrodes near it.
        filters = ndimage.minimum_filter, ndimage.maximum_filter
        low, high = (self._at(sizes[0] * x(tops, 3, mode="nearest"), places) for x in filters)
        if (bad := np.flatnonzero(heights > high + sizes[0])).size:
            raise InputError(
                f"the electrodes at {checks.listing(map(tuple, electrodes[bad].tolist()))} lie in "
                "the air, above the highest active cell; check active= against their elevations"
            )
        line, deep = _in_a_line(electrodes, top) & (not buried), heights <= low - sizes[0]
        if np.sum(line & deep) > 1 + _STRAY * line.sum():
            raise InputError(
                f"{np.sum(line & deep)} electrodes of a line lie below the top of the active "
                f"cells, by up to {-above[line].min():.3g}. If they stand on the surface, end "
                "the grid there with y0= or z0=, and give any topography as "
                "active=survey.ground(grid). If they are buried, pass buried=True"
            )
        # Level ground is bent only to electrodes that cannot be the first of a borehole.
        level = tops.min() == len(active)
        near = top[(~deep & (line | (not level and not buried)))[top]]
        if np.any(np.abs(above[near]) > EDGE_TOLERANCE * sizes[0]):
            columns, known = np.argwhere(tops) + 0.5, places[near]
            far = columns[spatial.KDTree(known / sizes[1:]).query(columns)[0] > _CLEAR] * sizes[1:]
            levels = self.height(far) + surface_through(known, above[near])(far)
            self._surface = surface_through(np.r_[known, far], np.r_[heights[near], levels])
        self.electrodes = np.c_[np.maximum(self.height(places) - heights, 0), places]

    def _at(self, columns: np.ndarray, places: np.ndarray) -> np.ndarray:
        position = (places / self.sizes[1:] - 0.5).T
        return ndimage.map_coordinates(columns, position, order=1, mode="nearest")

    def height(self, places: np.ndarray) -> np.ndarray:
        """Of the surface, which is level beyond the grid."""
        return self._surface(places.clip(0, self.sizes[1:] * self.cells.shape[1:]))


def _in_a_line(electrodes: np.ndarray, top: np.ndarray) -> np.ndarray:
    """Whether each has none above it, and its nearest neighbour more beside it than below."""
    steps = electrodes[spatial.KDTree(electrodes).query(electrodes, 2)[1][:, 1]] - electrodes
    beside = np.abs(steps[:, -1]) < _STEEPEST * np.linalg.norm(steps[:, :-1], axis=1)
    return beside & np.isin(np.arange(len(electrodes)), top)


def _nearest(present: np.ndarray | np.bool) -> np.ndarray:
    """For each entry, the indices of the nearest one that is true."""
    return ndimage.distance_transform_edt(~present, return_distances=False, return_indices=True)


class _Wave(NamedTuple):
    """The equations of one wavenumber, at its `free` nodes."""

    free: np.ndarray
    pattern: tuple[np.ndarray, np.ndarray]
    assembly: sparse.csr_array  # [entry of the matrix, element]
    sources: np.ndarray

    def factor(self, conductivity: np.ndarray) -> Banded:
        return Banded(*self.pattern, self.assembly @ conductivity)


class Mesh:
    """For electrodes about `spacing` apart, and currents that matter as far as `reach`.

    Without `relief`, each electrode keeps its depth, but the surface is level.
    """

    def __init__(self, terrain: Terrain, spacing: float, reach: float, relief: bool = True) -> None:
        lines = _node_lines(terrain, spacing, reach)
        shape, ndim = np.array([len(x) for x in lines]), len(lines)
        corners = np.array(list(itertools.product((0, 1), repeat=ndim)))
        elements = np.indices(shape - 1).reshape(ndim, -1)
        nodes = tuple(elements[:, :, None] + corners.T[:, None])
        self.nodes = np.ravel_multi_index(nodes, shape)  # [element, corner]

        middles = zip(lines, terrain.sizes, terrain.cells.shape, strict=True)
        within = [
            ((x[1:] + x[:-1]) / 2 // size).clip(0, n - 1).astype(int) for x, size, n in middles
        ]
        self.cells = terrain.cells[np.ix_(*within)].ravel()
        places = np.stack(np.meshgrid(*lines[1:], indexing="ij"), axis=-1).reshape(-1, ndim - 1)
        heights = relief * terrain.height(places).reshape(shape[1:])[nodes[1:]]
        widths = np.transpose([np.diff(x)[i] for x, i in zip(lines, elements, strict=True)])
        self.stiffness, self.mass = _matrices(corners, widths, heights)

        pairs = zip(terrain.electrodes.T, lines, strict=True)
        position = np.transpose([np.interp(x, line, np.arange(len(line))) for x, line in pairs])
        around = np.ravel_multi_index((position.astype(int)[:, None] + corners).T, shape)
        memory = 8 * int(shape.prod()) * int(shape.prod() // shape.max() + 20 * len(position))
        checks.fits_memory("the electric potentials", memory, "use larger cells")
        self.sources = np.zeros((shape.prod(), len(position)))
        self.sources[around, np.arange(len(position))] = _shapes(corners, position % 1).prod(-1).T

        self.numbers, self.weights = wavenumbers(spacing, reach / 6) if ndim == 2 else _VOLUME
        self.waves = [self._wave(k, _free(lines, terrain.electrodes, k)) for k in self.numbers]

    def _wave(self, number: float, free: np.ndarray) -> _Wave:
        place = np.full(len(self.sources), -1)
        place[free], nodes = np.arange(len(free)), self.nodes
        rows, columns = np.broadcast_arrays(place[nodes][:, :, None], place[nodes][:, None])
        used = (rows >= columns) & (columns >= 0)
        keys, entry = np.unique(rows[used] * len(free) + columns[used], return_inverse=True)
        entries = (self.stiffness + number**2 * self.mass)[used], (entry, np.nonzero(used)[0])
        assembly = sparse.csr_array(entries, (len(keys), len(nodes)))
        return _Wave(free, np.divmod(keys, len(free)), assembly, self.sources[free])

    def resistances(self, conductivity: np.ndarray, readings: np.ndarray) -> np.ndarray:
        """For rows of the electrodes A, B, M and N, of which −1 is at infinity."""
        each = [x.factor(conductivity[self.cells]).between(x.sources) for x in self.waves]
        return combined(np.pad(np.tensordot(self.weights, each, 1), (0, 1)), readings)

    def sensitivity(self, conductivity: np.ndarray, readings: np.ndarray) -> np.ndarray:
        """`[reading, cell]`: of the resistances to the log resistivity, by reciprocity."""
        count, lasts = self.sources.shape[1] + 1, np.array([x.free.max() for x in self.waves])
        fields = np.zeros((len(self.waves), len(self.sources), count))
        for field, wave in zip(fields, self.waves, strict=True):
            field[wave.free, :-1] = wave.factor(conductivity[self.cells]).solve(wave.sources)
        found, step = np.empty((len(self.cells), len(readings))), _CHUNK // count**2 + 1
        for start in range(0, len(found), step):
            some, live = slice(start, start + step), np.flatnonzero(lasts >= self.nodes[start, 0])
            squares = self.numbers[live, None, None] ** 2
            matrices = self.stiffness[some, None] + squares * self.mass[some, None]
            at = fields[live[:, None], self.nodes[some, None]]  # [element, wave, corner, electrode]
            flows = (self.weights[live, None, None] * matrices) @ at
            left, right = (x.reshape(len(x), -1, count) for x in (at, flows))
            found[some] = combined(left.swapaxes(1, 2) @ right, readings)
        entries = conductivity[self.cells], (self.cells, np.arange(len(found)))
        return (sparse.csr_array(entries, (len(conductivity), len(found))) @ found).T


def _free(lines: list[np.ndarray], electrodes: np.ndarray, wavenumber: float) -> np.ndarray:
    """The nodes that have a potential. Counting the longest axis last keeps the band narrow."""
    gaps = (
        np.abs(x - x.clip(at.min(), at.max())) for x, at in zip(lines, electrodes.T, strict=True)
    )
    near = [np.flatnonzero(wavenumber * gap[:-1] < _FADED) for gap in gaps]
    near[1:] = [x[x > 0] for x in near[1:]]
    free = np.ravel_multi_index(np.ix_(*near), [len(x) for x in lines])
    return free.transpose(np.argsort(free.shape)[::-1]).ravel()


def _node_lines(terrain: Terrain, spacing: float, reach: float) -> list[np.ndarray]:
    """The nodes' coordinates along each axis."""
    sizes, at, finest = terrain.sizes, terrain.electrodes.T, _FINEST * spacing
    widths = sizes / np.ceil(sizes / finest - _NEAR).clip(1)
    on_nodes = np.abs((at / widths[:, None] + 0.5) % 1 - 0.5).max() <= _NEAR
    # The errors of the elements cancel only if those are even and square, and not sheared.
    if not on_nodes or widths.max() > 1.15 * widths.min() or terrain.slope > 0.25:
        finest /= 2
    finest = np.maximum(finest, sizes / _MOST_PARTS[len(sizes)])
    lines = [_line(*x, reach) for x in zip(terrain.cells.shape, sizes, at, finest, strict=True)]
    return [lines[0][lines[0] >= 0], *lines[1:]]


def _line(count: int, size: float, at: np.ndarray, finest: float, reach: float) -> np.ndarray:
    """For `count` cells of this `size`, with electrodes `at` these coordinates."""
    line = np.arange(count + 1) * size
    for x in np.unique(at):
        if np.abs(line - x).min() > 2 * _NEAR * min(finest, size):
            line = np.sort(np.append(line, x))
    widths = np.diff(line)
    gaps = (np.abs((line[1:] - widths / 2)[:, None] - at).min(axis=1) - widths / 2).clip(0)
    parts = np.ceil(widths / (finest + _WIDENING * gaps) - _NEAR).clip(1)
    line = np.interp(np.arange(parts.sum() + 1), np.r_[0, parts.cumsum()], line)
    growth, ends = np.cumprod(np.minimum(1 + _FASTER * np.arange(60), _MOST_GROWTH)), []
    for gap in (at.min(), line[-1] - at.max()):
        beyond = np.cumsum(max(min(finest, size), gap / 4) * growth)
        ends.append(beyond[: np.searchsorted(beyond, reach) + 1])
    return np.r_[-ends[0][::-1], line, line[-1] + ends[1]]


def _shapes(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`[point, corner, axis]`: the factors of the shape functions, at points of a unit element."""
    return np.where(corners, points[:, None], 1 - points[:, None])


def _matrices(
    corners: np.ndarray, widths: np.ndarray, heights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Stiffness and mass `[element, corner, corner]`, under a surface with these `heights`."""
    factors = _shapes(corners, 0.5 + (corners - 0.5) * np.sqrt(2 / 3))
    values, volumes = factors.prod(axis=-1), widths.prod(axis=1)[:, None, None] / len(corners)
    # [element, point, corner, axis]
    gradients = values[..., None] / factors * (2 * corners - 1) / widths[:, None, None]
    slopes = np.einsum("epca,ec->epa", gradients[..., 1:], heights)
    gradients[..., 1:] += slopes[:, :, None] * gradients[..., :1]
    stiffness = np.einsum("epca,epda->ecd", gradients, gradients)
    return volumes * stiffness, volumes * (values.T @ values)
