"""First-arrival times by fast sweeping (Zhao 2005), for a slowness that is constant in each cell.

Times T live on the cells' corners, and solve |∇T| = slowness. A corner takes the least time that
reaches it along an edge, across a face or through a cell. Across a face or a cell, the gradient is
taken at its centre from all of its corners, which is accurate to second order (Vidale 1988; Noble,
Gesret and Belayouni 2014). An edge or a face has the lowest slowness of the cells that meet there,
which gives head waves.

Near the source the wavefront curves too much for that. So each update is corrected by the error
that it would make in a uniform medium, where the time is known.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.loops.primitives import (
    Buffer,
    Scalar,
    Table,
    Variable,
    compiled,
    each,
    fused,
    load,
    when,
)

# Problems are solved this many at a time, as one vector.
LANES = 8
# The time of a corner that no wave has reached, and the slowness beyond the grid.
_FAR = 1e9
# Sweeping ends when a round lowers no time by more than this fraction of it.
_TOLERANCE, _MOST_ROUNDS = 2e-5, 50


def _arrival(
    xp: Any, corners: dict[tuple[int, ...], Table], slowness: Callable[..., Table], spacing: Table
) -> Table:
    """The earliest time at corner (0, 0, ...) of a box, from the times at its other `corners`.

    `slowness(axes)` is that of the edge, the face or the cell that those axes span.
    """
    ndim, times = len(spacing), []
    for count in range(1, ndim + 1):
        for axes in itertools.combinations(range(ndim), count):
            own = {k: x for k, x in corners.items() if sum(k) == sum(k[a] for a in axes)}
            if count == 1:
                times.append(next(iter(own.values())) + slowness(axes) * spacing[axes[0]])
                continue
            # With the unknown time as `base + t`, the gradient along axis a is (t − bₐ) · rateₐ.
            base = own[tuple(int(a in axes) for a in range(ndim))]
            b = [sum((x - base) * (2 * k[a] - 1) for k, x in own.items()) for a in axes]
            rates = [(2.0 ** (1 - count) / spacing[a]) ** 2 for a in axes]
            mean = sum(x * rate for x, rate in zip(b, rates, strict=True)) / sum(rates)
            spread = sum((x - mean) ** 2 * rate for x, rate in zip(b, rates, strict=True))
            room = (slowness(axes) ** 2 - spread) / sum(rates)
            t = mean + xp.sqrt(xp.maximum(room, 0))
            # The wave must come from within the box, and reach this corner last.
            latest = functools.reduce(xp.maximum, [*b, *(x - base for x in own.values())])
            times.append(xp.where((room >= 0) & (t >= latest), base + t, _FAR))
    return functools.reduce(xp.minimum, times)


def _other_corners(ndim: int) -> list[tuple[int, ...]]:
    return list(itertools.product((0, 1), repeat=ndim))[1:]


def uniform_error(distances: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """What to add to each corner's update, for a slowness of 1. `distances` are to the source."""
    padded, best = np.pad(distances, 1, constant_values=_FAR), np.full(distances.shape, _FAR)
    for signs in itertools.product((1, -1), repeat=distances.ndim):
        shifts = {k: 1 - np.multiply(k, signs) for k in _other_corners(distances.ndim)}
        corners = {k: padded[tuple(map(slice, x, x + distances.shape))] for k, x in shifts.items()}
        best = np.minimum(best, _arrival(np, corners, lambda _: 1.0, spacing))
    return distances - best


def padded_size(shape: tuple[int, ...]) -> int:
    """The rows of the arrays that `sweep` takes. Grids of similar sizes share compiled code."""
    return max(2**14, 1 << (math.prod(n + 3 for n in shape) - 1).bit_length())


def flat(fields: Sequence[np.ndarray], shape: tuple[int, ...], fill: float = _FAR) -> np.ndarray:
    """Up to `LANES` arrays on the corners or on the cells, as `[padded index, lane]`."""
    rows = np.full((padded_size(shape), LANES), fill, np.float32)
    volume = rows[: math.prod(n + 3 for n in shape)].reshape(*(n + 3 for n in shape), LANES)
    inner = volume[tuple(slice(1, 1 + n) for n in fields[0].shape)]
    inner[...] = np.minimum(np.stack([fields[i % len(fields)] for i in range(LANES)], -1), _FAR)
    return rows


def on_corners(rows: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The inverse of `flat`, as `[lane, *corners]`."""
    volume = rows[: math.prod(n + 3 for n in shape)].reshape(*(n + 3 for n in shape), LANES)
    return np.moveaxis(volume[(slice(1, -1),) * len(shape)], -1, 0)


@compiled
def sweep(start: Table, slowness: Table, errors: Table, shape: Table, spacing: Table) -> Table:
    """The times from the `start`ing ones. A cell has the index of its lowest corner."""
    ndim = len(spacing)

    def run() -> Table:
        # For each corner, the last sweep that lowered its time; and the same for any corner.
        times, latest = Buffer(start), Variable(0)
        reached = functools.reduce(jnp.minimum, start.T) < _FAR
        changed = Buffer(jnp.where(reached, 0, -(2**ndim)).astype(np.int16))
        strides = [math.prod(shape[a] + 3 for a in range(axis + 1, ndim)) for axis in range(ndim)]

        def visit(node: Scalar, signs: Sequence[Scalar], number: Scalar) -> None:
            steps = [sign * stride for sign, stride in zip(signs, strides, strict=True)]
            others = {k: node - sum(itertools.compress(steps, k)) for k in _other_corners(ndim)}
            # Nothing can change unless a neighbour has since the last sweep in this direction.
            recent = functools.reduce(jnp.maximum, (changed[x] for x in others.values()))
            when(recent > number - 2**ndim)(lambda: update(node, steps, others, number))

        def update(node: Scalar, steps: list[Scalar], others: dict, number: Scalar) -> None:
            corners = {k: times[x] for k, x in others.items()}
            upwind = node - sum(jnp.maximum(step, 0) for step in steps)

            @functools.cache
            def least_slowness(axes: tuple[int, ...]) -> Table:
                across = [(0,) if a in axes else (0, step) for a, step in enumerate(steps)]
                cells = (load(slowness, upwind + sum(x)) for x in itertools.product(*across))
                return functools.reduce(jnp.minimum, cells)

            old = times[node]
            new = _arrival(jnp, corners, least_slowness, spacing) + load(errors, node)
            times[node] = new = jnp.minimum(old, new)
            lowered = jnp.any(new * np.float32(1 + _TOLERANCE) < old)
            changed[node] = jnp.where(lowered, number, changed[node])
            latest.value = jnp.where(lowered, number, latest.value)

        def one_sweep(number: Scalar) -> Scalar:
            order = number % 2**ndim
            order ^= order >> 1  # a Gray code, so that one direction changes at a time
            signs = [1 - 2 * ((order >> axis) & 1) for axis in range(ndim)]

            def nested(axis: int, node: Scalar) -> None:
                if axis == ndim:
                    return visit(node, signs, number)
                first = node + strides[axis] * jnp.where(signs[axis] > 0, 1, shape[axis] + 1)
                each(0, shape[axis] + 1)(
                    lambda i: nested(axis + 1, first + i * signs[axis] * strides[axis])
                )

            nested(0, 0)
            return number + 1

        lax.while_loop(
            lambda n: (n < latest.value + 2**ndim) & (n < _MOST_ROUNDS * 2**ndim), one_sweep, 0
        )
        return times.array

    return fused(run)
