"""Travel times and ray paths of first arrivals, for one survey on one grid."""

import functools
import itertools
import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import ndimage, sparse

from mpsdsl.core import checks
from mpsdsl.core.grids.grid import cell_index
from mpsdsl.core.loops.primitives import Table, serial_jit
from mpsdsl.likelihoods.physics import (
    AVERAGED,
    FixedOperator,
    Linearisation,
    Physics,
    mean_of,
    with_errors,
)
from mpsdsl.running.local import cores

from .eikonal import LANES, flat, on_corners, sweep, uniform_error

# A ray is traced in steps of this fraction of the smallest side of a cell.
_STEP = 0.5
# It may be this many times as long as the straight line, and is then closed by one.
_LONGEST_DETOUR = 2.0


class BentRays:
    """`starts` and `ends` are in cells. They and `spacing` follow the array's axes."""

    def __init__(
        self, starts: np.ndarray, ends: np.ndarray, shape: tuple[int, ...], spacing: np.ndarray
    ) -> None:
        # Times are the same both ways, so the waves start from the side with fewer sensors.
        self.reversed = len(np.unique(ends, axis=0)) < len(np.unique(starts, axis=0))
        starts, self.ends = (ends, starts) if self.reversed else (starts, ends)
        self.sources, source_of = np.unique(starts, axis=0, return_inverse=True)
        self.source_of, self.shape = source_of.ravel(), shape
        self.unit, self.spacing = spacing.min(), spacing / spacing.min()
        self.lengths = np.linalg.norm((self.ends - starts) * self.spacing, axis=1)
        need = 16 * len(self.sources) * math.prod(n + 1 for n in shape)
        checks.fits_memory(f"bent rays from {len(self.sources)} sources", need, "use larger cells")
        corners = np.indices([n + 1 for n in shape], sparse=True)
        self.distances = np.empty((len(self.sources), *(n + 1 for n in shape)), np.float32)
        self.errors = np.empty_like(self.distances)
        for number, source in enumerate(self.sources):
            offsets = [x - at for x, at in zip(corners, source, strict=True)]
            squares = ((x * h) ** 2 for x, h in zip(offsets, self.spacing, strict=True))
            distances = np.sqrt(sum(squares))
            near = functools.reduce(np.logical_and, [np.abs(x) < 1 for x in offsets])
            self.distances[number] = distances
            self.errors[number] = np.where(near, 0, uniform_error(distances, self.spacing))

    def _start(self, slowness: np.ndarray, source: int) -> tuple[np.ndarray, float]:
        """The times at the corners of the source's cell, and the slowness there."""
        position = self.sources[source]
        start = np.full(self.distances.shape[1:], np.inf, np.float32)
        # A source on an edge lies in several cells, and its wave takes the fastest.
        cells = tuple(slice(max(math.ceil(x) - 1, 0), math.floor(x) + 1) for x in position)
        near = tuple(slice(math.floor(x), math.ceil(x) + 1) for x in position)
        start[near] = self.distances[source][near] * (own := slowness[cells].min())
        return start, own

    def _fields(self, slowness: np.ndarray, pairs: Sequence[tuple[int, int]]) -> np.ndarray:
        """`[pair, *corners]`: the mean slowness to each corner, for pairs (image, source)."""
        starts, own = zip(*(self._start(slowness[i], source) for i, source in pairs), strict=True)
        errors = [self.errors[source] * x for (_, source), x in zip(pairs, own, strict=True)]
        cells = [slowness[i] for i, _ in pairs]
        tables = flat(starts, self.shape), flat(cells, self.shape), flat(errors, self.shape, 0)
        times = np.asarray(sweep(*tables, np.array(self.shape), self.spacing.astype(np.float32)))
        distances = self.distances[[source for _, source in pairs]]
        means = on_corners(times, self.shape)[: len(pairs)] / distances.clip(1e-30)
        return np.where(distances > 0, means, np.reshape(own, (-1,) + (1,) * len(self.shape)))

    def _solve(self, slowness: np.ndarray) -> np.ndarray:
        """`[image, source, *corners]`, for `slowness[image, *cells]`."""
        pairs = list(itertools.product(range(len(slowness)), range(len(self.sources))))
        batches = [pairs[start : start + LANES] for start in range(0, len(pairs), LANES)]
        scale = slowness.mean()
        solve = functools.partial(self._fields, (slowness / scale).astype(np.float32))
        if len(batches) > 2 * cores():
            with ThreadPoolExecutor(cores()) as pool:
                fields = list(pool.map(solve, batches))
        else:
            fields = list(map(solve, batches))
        return np.float32(scale) * np.concatenate(fields).reshape(-1, *self.distances.shape)

    def _at_ends(self, fields: np.ndarray) -> np.ndarray:
        # The mean slowness varies far less than the time, so it is the one to interpolate.
        means = ndimage.map_coordinates(fields, [self.source_of, *self.ends.T], float, 1, "nearest")
        return means * self.lengths * self.unit

    def times(self, slowness: np.ndarray) -> np.ndarray:
        """`[image, ray]`, for `slowness[image, *cells]`."""
        size = max(1, 2**23 // self.distances.size)
        parts = (self._solve(slowness[i : i + size]) for i in range(0, len(slowness), size))
        return np.array([self._at_ends(fields) for part in parts for fields in part])

    def _traced(self, slowness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fields = self._solve(slowness[None])[0]
        steps = 4 + int(_LONGEST_DETOUR * self.lengths.max() / _STEP)
        sources = self.sources[self.source_of]
        points = _trace(fields, self.source_of, self.ends, sources, self.spacing, steps)
        return np.vstack([self.ends[None], points, sources[None]]), self._at_ends(fields)

    def paths(self, slowness: np.ndarray) -> np.ndarray:
        """`[ray, point, axis]`, in cells, from each start to its end. Some points repeat."""
        return self._traced(slowness)[0].swapaxes(0, 1)[:, :: 1 if self.reversed else -1]

    def matrix(self, slowness: np.ndarray) -> sparse.csr_array:
        """`[ray, cell]`: each ray's length in each cell, scaled to give the solver's own times."""
        points, times = self._traced(slowness)
        lengths = np.linalg.norm(np.diff(points, axis=0) * self.spacing, axis=-1)
        steps, rays = np.nonzero(lengths)
        cells = cell_index(self.shape, (points[steps, rays] + points[steps + 1, rays]) / 2)
        lengths = lengths[steps, rays]
        along = np.bincount(rays, lengths * slowness.ravel()[cells], len(times))
        entries = lengths * times[rays] / along[rays], (rays, cells)
        return sparse.csr_array(entries, shape=(len(times), slowness.size))


def cost_of(sources: int, shape: tuple[int, ...]) -> float:
    """Rough nanoseconds for the times through one image."""
    corners = math.prod(n + 1 for n in shape)
    return 2e6 + -(-sources // LANES) * corners * (800 if len(shape) == 2 else 8000)


class FirstArrivals(Physics):
    """Times along paths that the field itself decides."""

    relinearises = True

    def __init__(self, rays: BentRays) -> None:
        self.rays, self.cost = rays, cost_of(len(rays.sources), rays.shape)
        self.most_entries = int(np.sum(8 + 2.5 * rays.lengths))

    def tangent(self, field: np.ndarray) -> sparse.csr_array:
        """The rays' lengths. They give the data for this field, and nearly so for similar ones."""
        return self.rays.matrix(field.reshape(self.rays.shape))

    def predict_all(self, fields: np.ndarray) -> np.ndarray:
        return self.rays.times(fields.reshape(-1, *self.rays.shape))

    def linearise(self, fields: np.ndarray) -> Linearisation:
        if len(fields) == 1:
            return Linearisation(self.tangent(fields[0]))
        matrix = mean_of([self.tangent(field) for field in fields[::AVERAGED]])
        return with_errors(matrix, self.predict_all(fields) - fields @ matrix.T)

    def by_code(self, values: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A small change of the values hardly moves a first arrival's ray (Fermat's principle).
        return FixedOperator(self.tangent(values[codes])).by_code(values, codes)


class AroundFixedCells(FirstArrivals):
    """First arrivals where the cells that are not `active` have one known `slowness`.

    It predicts the times less `offset`, which is what the rays spend in those cells if the others
    have the `typical` slowness.
    """

    def __init__(self, rays: BentRays, active: np.ndarray, slowness: float, typical: float) -> None:
        super().__init__(rays)
        self.active, self.slowness = active.ravel(), slowness
        self.offset = super().tangent(self._whole(typical)) @ ~self.active * slowness

    def _whole(self, fields: np.ndarray | float) -> np.ndarray:
        return np.where(self.active, fields, self.slowness)

    def tangent(self, field: np.ndarray) -> sparse.csr_array:
        whole = super().tangent(self._whole(field))
        inner = whole @ sparse.diags_array(self.active * 1.0)
        wanted, within = whole @ self._whole(field) - self.offset, inner @ field
        return sparse.diags_array(wanted / np.where(within > 0, within, np.inf)) @ inner

    def predict_all(self, fields: np.ndarray) -> np.ndarray:
        return super().predict_all(self._whole(fields)) - self.offset


@functools.partial(serial_jit, static_argnums=5)
def _trace(
    fields: Table, source_of: Table, ends: Table, sources: Table, spacing: Table, steps: int
) -> Table:
    """`[step, ray, axis]`: follow the time's steepest descent from each end to its source."""
    shape = np.array(fields.shape[1:]) - 1
    corners = np.array(list(itertools.product((0, 1), repeat=len(shape))))

    def step(at: Table, _: None) -> tuple[Table, Table]:
        cell = jnp.clip(jnp.floor(at), 0, shape - 1)
        around = jnp.moveaxis(cell.astype(int)[:, None] + corners, -1, 0)
        values = fields[source_of[:, None], *around]
        weights = jnp.where(corners, (at - cell)[:, None], 1 - (at - cell)[:, None])
        others = (jnp.delete(weights, a, -1).prod(-1) * x for a, x in enumerate(2 * corners.T - 1))
        slope = jnp.stack([jnp.sum(x * values, axis=1) for x in others], axis=1) / spacing
        away = (at - sources) * spacing
        distance = jnp.linalg.norm(away, axis=1, keepdims=True)
        # The time is the distance times the mean slowness, so its gradient has two parts.
        gradient = away * jnp.sum(weights.prod(-1) * values, axis=1)[:, None] + slope * distance**2
        gradient = jnp.where(distance < 2, away, gradient)
        steepness = jnp.linalg.norm(gradient, axis=1, keepdims=True).clip(1e-30)
        move = _STEP * gradient / steepness / spacing
        at = jnp.where(distance <= _STEP, sources, jnp.clip(at - move, 0, shape))
        return at, at

    return lax.scan(step, ends, None, steps)[1]
