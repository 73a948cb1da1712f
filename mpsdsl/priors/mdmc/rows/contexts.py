"""The log-likelihood of fixed training images and its gradient, for a fit's many evaluations.

A node's *context* is the level of each motif there, which is all that its scores need of the rows
before. An image has few distinct contexts, so their windows' weights are computed once for each
theta. Forward-backward then only multiplies and adds. The gradient is each context's expected count
of each window, less the count observed.
"""

import functools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.loops.primitives import (
    Buffer,
    Scalar,
    Table,
    compiled,
    each,
    fused,
    load,
)
from mpsdsl.running.local import cores

from .cliques import Cliques
from .likelihood import Rows

# Rows are split into groups until a table `[context, window]` has no more entries than this.
_MOST_ENTRIES = 2**22
# A sample of the rows has about this many with each potential, or else all that have it.
_ROWS_A_POTENTIAL = 8
# Beyond this, XLA would hand the sums to a library, which a fused call cannot reach.
_MOST_FUSED_WINDOWS = 512
# More cells than this are shared among threads, in parts that do not depend on the machine.
_CELLS_A_PART = 62_500


class _Group(NamedTuple):
    context_of: np.ndarray  # [row, j]
    potentials: np.ndarray  # [context, motif]: a flat index into theta with a first column of zeros
    observed: np.ndarray  # [context, window]
    row_weights: np.ndarray


class ContextLikelihood:
    """For `codes[row, j]` and `depths[row, j, colour]` as in `Rows`, and a weight for each row."""

    def __init__(
        self, codes: np.ndarray, depths: np.ndarray, row_weights: np.ndarray, cliques: Cliques
    ) -> None:
        self.codes, self.depths, self.cliques = codes, depths, cliques
        self.length = codes.shape[1] - cliques.k
        self.groups = list(self._grouped(codes, depths, row_weights))
        # Each gap is a free node, which multiplies the normalising constant by the colours.
        gaps = row_weights @ np.sum(codes[:, : self.length] == GAP, axis=1)
        self.free = gaps * math.log(cliques.colours)
        self.shown = cliques.shown.astype(float)

    @classmethod
    def of(cls, rows: Rows, cliques: Cliques) -> "ContextLikelihood":
        codes, depths = (np.concatenate(np.moveaxis(x, -1, 1)) for x in rows)
        real = np.any(codes != GAP, axis=1)
        return cls(codes[real], depths[real], np.ones(real.sum()), cliques)

    def sample(self, cells: int) -> "ContextLikelihood":
        """An estimate from rows of about so many cells. It favours those with rare potentials."""
        if self.codes.size <= 1.5 * cells:
            return self
        shows = np.vstack([self._in_play(group) for group in self.groups])
        chances = np.max(shows * (_ROWS_A_POTENTIAL / shows.sum(axis=0).clip(1)), axis=1)
        chances = chances.clip(cells / self.codes.size, 1)
        some = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0
        return type(self)(self.codes[some], self.depths[some], 1 / chances[some], self.cliques)

    def _in_play(self, group: _Group) -> np.ndarray:
        """`[row, potential]`."""
        contexts, active = group.context_of, self._active(group)
        rows = np.indices(contexts.shape)[0]
        return _pair_counts(rows, contexts, (len(contexts), len(active))) @ active > 0

    def _active(self, group: _Group) -> np.ndarray:
        """`[context, potential]`: 1 where the context brings the potential into play."""
        active = np.zeros((len(group.potentials), len(self.shown) * (self.cliques.r + 2)))
        np.put_along_axis(active, group.potentials, 1, axis=1)
        return active

    def _grouped(
        self, codes: np.ndarray, depths: np.ndarray, row_weights: np.ndarray
    ) -> Iterator[_Group]:
        cliques, spans = (
            self.cliques,
            [slice(i, i + self.length) for i in range(self.cliques.k + 1)],
        )
        around = np.concatenate([depths[:, span] for span in spans], axis=2)
        distinct, context_of = _distinct_rows(around.reshape(-1, around.shape[2]))
        if len(distinct) * cliques.windows > _MOST_ENTRIES and len(codes) > 1:
            for half in np.array_split(np.arange(len(codes)), 2):
                yield from self._grouped(codes[half], depths[half], row_weights[half])
            return
        # The tables' length is rounded up, so that similar images share compiled code.
        room = -(-len(distinct) // 256) * 256
        levels = np.pad(
            distinct[:, cliques.sought].min(axis=2), ((0, room - len(distinct)), (0, 0))
        )
        digits, seen = np.where(codes == GAP, 0, codes), context_of.reshape(len(codes), -1)
        for span in spans:
            seen = seen * cliques.colours + digits[:, span]
        observed = np.bincount(
            seen.ravel(), row_weights.repeat(self.length), room * cliques.windows
        )
        yield _Group(
            context_of.reshape(len(codes), -1).astype(np.int32),
            levels + np.arange(levels.shape[1]) * (cliques.r + 2),
            observed.reshape(room, -1),
            row_weights,
        )

    def __call__(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-likelihood of a flat theta, and its gradient. NaN where the weights underflow."""
        padded = np.pad(theta.reshape(self.cliques.shape), ((0, 0), (1, 0)))
        total, slope = self.free, np.zeros(padded.size)
        for context_of, potentials, observed, row_weights in self.groups:
            scores = -padded.ravel()[potentials] @ self.shown
            scores -= scores.max(axis=1, keepdims=True)
            weights = np.exp(scores)
            log_normaliser, counts = self._passes(weights, context_of, row_weights)
            with np.errstate(all="ignore"):
                total += np.vdot(observed, scores) - log_normaliser
                excess = (counts * weights - observed) @ self.shown.T
            slope += np.bincount(potentials.ravel(), excess.ravel(), len(slope))
        return total if np.isfinite(total) else np.nan, slope.reshape(padded.shape)[:, 1:].ravel()

    def _passes(
        self, weights: np.ndarray, context_of: np.ndarray, row_weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The log of the normalising constant, and the expected counts over `weights`."""
        rows, run = len(context_of), _compiled_pass(self.cliques.colours)
        size = -(-rows // -(-context_of.size // _CELLS_A_PART))

        def part(first: int) -> tuple[float, np.ndarray]:
            # The last part is filled up with rows of no weight, so that all have one shape.
            some = np.arange(first, first + size)
            own = row_weights[some % rows] * (some < rows)
            sums, counts = map(np.asarray, run(weights, context_of[some % rows], own))
            with np.errstate(all="ignore"):
                return own @ np.log(sums).sum(axis=1), counts

        if size == rows:
            return part(0)
        with ThreadPoolExecutor(cores()) as pool:
            logs, counts = zip(*pool.map(part, range(0, rows, size)), strict=True)
        return sum(logs), np.sum(counts, axis=0)

    def curvature_at_zero(self) -> np.ndarray:
        """Minus the Hessian at theta = 0, exactly. All nodes are then independent and uniform."""
        cliques, levels = self.cliques, self.cliques.r + 2
        total = np.zeros((len(self.shown) * levels,) * 2)
        for group in self.groups:
            contexts, active = group.context_of, self._active(group)
            for lag in range(min(cliques.k + 1, self.length)):
                pairs = contexts[:, : self.length - lag], contexts[:, lag:]
                together = _pair_counts(*pairs, (len(active),) * 2)
                # Two windows that are `lag` apart depend on each other through their shared nodes.
                apart = cliques.colours**lag
                first = self.shown.reshape(len(self.shown), apart, -1).mean(axis=1)
                second = self.shown.reshape(len(self.shown), -1, apart).mean(axis=2)
                covariance = first @ second.T / first.shape[1] - np.outer(*[first.mean(1)] * 2)
                part = active.T @ (together @ active) * np.kron(covariance, np.ones((levels,) * 2))
                total += part + part.T if lag else part
        used = np.arange(len(total)) % levels > 0
        return total[used][:, used]


def _pair_counts(first: np.ndarray, second: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(first.size), (first.ravel(), second.ravel())), shape=shape)


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of a table of bytes, and the index of each row among them."""
    base, numbers, span = int(rows.max()) + 1, np.zeros(len(rows), np.int64), 1
    for column in rows.T:
        if span * base >= 2**62:
            numbers, span = np.unique(numbers, return_inverse=True)[1], len(rows)
        numbers, span = numbers * base + column, span * base
    _, firsts, index = np.unique(numbers, return_index=True, return_inverse=True)
    return rows[firsts], index


@functools.cache
def _compiled_pass(colours: int) -> Callable[[Table, Table, Table], tuple[Table, Table]]:
    return compiled(functools.partial(_forward_backward, colours))


def _forward_backward(
    colours: int, weights: Table, context_of: Table, row_weights: Table
) -> tuple[Table, Table]:
    """Numbers whose product is the normalising constant, and the expected counts over `weights`."""
    (rows, length), states = context_of.shape, weights.shape[1] // colours

    def run() -> tuple[Table, Table]:
        sums, counts = Buffer.empty(rows * (length + 1), float), Buffer.empty(weights.shape, float)
        before, after = Buffer.empty((length + 1, states), float), Buffer.empty((1, states), float)

        @each(0, rows)
        def _(row: Scalar) -> None:
            first, before[0] = row * (length + 1), jnp.ones(states)

            @each(0, length)
            def forward(j: Scalar) -> None:
                own = load(weights, load(context_of.ravel(), row * length + j))
                message: Table = sum(
                    (jnp.repeat(before[j], colours) * own).reshape(colours, states)
                )
                sums[first + j] = total = message.sum()
                before[j + 1] = message * (1 / total)

            sums[first + length] = last = before[length][0]
            after[0] = (np.arange(states) == 0) * load(row_weights, row) / last

            @each(0, length)
            def backward(done: Scalar) -> None:
                j = length - 1 - done
                context = load(context_of.ravel(), row * length + j)
                later = jnp.tile(after[0] * (1 / sums[first + j]), colours)
                counts[context] += jnp.repeat(before[j], colours) * later
                after[0] = sum((load(weights, context) * later).reshape(states, colours).T)

        return sums.array, counts.array

    sums, counts = fused(run) if weights.shape[1] <= _MOST_FUSED_WINDOWS else run()
    return sums.reshape(rows, -1), counts
