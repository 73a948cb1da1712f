"""The geometry of an Eclipse grid: pillars and corner depths, or the sizes of its cells."""

import numpy as np

from mpsdsl.core.grids.grid import Grid

KEYWORDS = ("COORD", "ZCORN", "MAPAXES", "DX", "DY", "DZ", "DXV", "DYV", "DZV", "TOPS")
# A corner may be off by this fraction of a cell, since files round their coordinates.
_TOLERANCE = 0.02


class IrregularError(Exception):
    """The cells are not equal boxes along the map's axes. The message says why."""


def regular(
    stated: dict[str, np.ndarray], shape: tuple[int, int, int]
) -> tuple[list[float], list[float], str]:
    """The cell sizes and the low corner along x, y and z, and the axes that run backwards.

    Args:
        stated: the numbers under those of `KEYWORDS` that the file has. For ZCORN, the
            least and the greatest depth of each layer's top and base in turn.
    """
    if not all(np.all(np.abs(values) < 1e21) for values in stated.values()):
        raise IrregularError("some of its coordinates are missing")
    x, y, z = _from_pillars(stated, shape) if "COORD" in stated else _from_sizes(stated, shape)
    if "MAPAXES" in stated:
        x, y = _on_map(stated["MAPAXES"], x, y)
    # Each has the edges of the cells along its first axis.
    fitted = [_evenly(np.swapaxes(x, 0, -1), "x"), _evenly(y, "y"), _evenly(z, "z")]
    backwards = "".join(axis for axis, (step, _) in zip("xyz", fitted, strict=True) if step < 0)
    return [abs(step) for step, _ in fitted], [low for _, low in fitted], backwards


def _from_pillars(stated: dict[str, np.ndarray], shape: tuple[int, int, int]) -> list[np.ndarray]:
    """x and y as `[j, end of the pillar, i]`, and z as `[k, corner]`."""
    (nz, ny, nx), pillars, depths = shape, stated["COORD"], stated.get("ZCORN", np.empty(0))
    if len(pillars) != 6 * (nx + 1) * (ny + 1) or len(depths) != 2 * nz:
        raise IrregularError("COORD or ZCORN does not have the length that its size needs")
    x, y, _ = pillars.reshape(ny + 1, nx + 1, 2, 3).transpose(3, 0, 2, 1)
    tops, bases = depths.reshape(nz, 2, -1).transpose(1, 0, 2)
    return [x, y, np.hstack([np.vstack([tops, bases[-1:]]), np.vstack([tops[:1], bases])])]


def _from_sizes(stated: dict[str, np.ndarray], shape: tuple[int, int, int]) -> list[np.ndarray]:
    """As `_from_pillars`. Cells whose size is not stated have size 1."""
    edges = []
    for axis, count in zip("XYZ", shape[::-1], strict=True):
        sizes = stated.get(f"D{axis}", stated.get(f"D{axis}V", np.ones(1)))
        if not len(sizes) or np.ptp(sizes) > _TOLERANCE * abs(sizes[0]) / count:
            raise IrregularError(f"its cells differ in size along {axis.lower()}")
        edges.append(np.arange(count + 1) * sizes[0])
    tops = stated.get("TOPS", np.zeros(1))[: shape[1] * shape[2]]
    return [*np.meshgrid(edges[0], edges[1]), edges[2][:, None] + tops]


def _on_map(axes: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """MAPAXES gives a point on the grid's y axis, its origin, and a point on its x axis."""
    if len(axes) != 6:
        raise IrregularError("MAPAXES does not have six numbers")
    on_y, origin, on_x = axes.reshape(3, 2)
    lengths = [np.hypot(*(point - origin)) for point in (on_x, on_y)]
    if not all(lengths):
        return np.array([x, y])  # programs write zeros for "not set"
    moved = (
        x[..., None] * (on_x - origin) / lengths[0] + y[..., None] * (on_y - origin) / lengths[1]
    )
    return np.moveaxis(origin + moved, -1, 0)


def _evenly(edges: np.ndarray, axis: str) -> tuple[float, float]:
    """The signed step and the lowest edge, if all edges `[index, ...]` are evenly spaced."""
    edges = edges.reshape(len(edges), -1)
    if not edges.size:
        raise IrregularError("TOPS has no values")
    first, last = edges[0, 0], edges[-1, 0]
    # Rounding keeps a step of 0.1 from becoming 0.09999999999999999.
    step = float(f"{(last - first) / (len(edges) - 1):.12g}")
    even = first + step * np.arange(len(edges))[:, None]
    if not step or np.abs(edges - even).max() > _TOLERANCE * abs(step):
        raise IrregularError(
            f"its cells are not evenly spaced along {axis}: the grid is turned, folded or refined"
        )
    return step, float(min(first, last))


def of_grid(grid: Grid, top: float) -> tuple[np.ndarray, np.ndarray]:
    """The pillars `[j, i, end, axis]`, and the depths of each layer's top and base in turn."""
    levels = top + grid.dz * np.arange((grid.nz or 1) + 1)
    x, y = grid.x0 + grid.dx * np.arange(grid.nx + 1), grid.y0 + grid.dy * np.arange(grid.ny + 1)
    y, x, z = np.meshgrid(y, x, levels[[0, -1]], indexing="ij")
    return np.stack([x, y, z], axis=-1), np.repeat(levels, 2)[1:-1]
