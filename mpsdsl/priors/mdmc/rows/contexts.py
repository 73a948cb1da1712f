"""The log-likelihood of fixed training images, for a fit's many evaluations.

A node's *context* is the level of each motif there, which is all that its scores need of the rows
before. An image has few distinct contexts, so their windows' factors are computed once for each
theta. Forward-backward then only multiplies and adds.
"""

import functools
import math
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import sparse

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.loops.primitives import Scalar, Table, fused

from .cliques import Cliques
from .forward_backward import PLAIN, Arithmetic, backward, forward
from .likelihood import Rows

# Rows are split into groups until a table `[context, window]` has no more entries than this.
_MOST_ENTRIES = 2**22
# A sample of the rows has about this many with each potential, or else all that have it.
_ROWS_A_POTENTIAL = 8
# The rows of a batch have about this many windows at a node, so that they stay in the cache. XLA
# would hand larger sums to a library, which a fused call cannot reach.
_BATCH_WINDOWS = 256


class _Group(NamedTuple):
    context_of: Table  # [batch, j, row]
    row_weights: Table  # [batch, row]: 0 for a row that only fills up its batch
    potentials: Table  # [context, motif]: a flat index into theta with a first column of zeros
    observed: Table  # [context, window]


class ContextLikelihood(eqx.Module):
    """A function of a flat theta that JAX can differentiate. NaN where the factors underflow.

    Pass it to a compiled function as an argument: XLA may abort on a fused call of constants.
    """

    groups: _Group  # each field with a first axis for the groups
    shown: Table
    free: Table  # each gap is a free node, which multiplies the normalising constant by the colours
    cliques: Cliques = eqx.field(static=True)
    arithmetic: Arithmetic = eqx.field(static=True, default=PLAIN)

    @classmethod
    def of(cls, rows: Rows, cliques: Cliques, cells: float = math.inf) -> Self:
        """With `cells`, an estimate from rows of about so many, which favours rare potentials."""
        codes, depths = (np.concatenate(np.moveaxis(x, -1, 1)) for x in rows)
        real, length = np.any(codes != GAP, axis=1), codes.shape[1] - cliques.k
        codes, depths = codes[real], depths[real]
        spans = [slice(i, i + length) for i in range(cliques.k + 1)]
        contexts, context_of = _distinct(np.concatenate([depths[:, x] for x in spans], axis=2))
        levels = contexts[:, cliques.sought].min(axis=2)
        potentials = levels + np.arange(levels.shape[1]) * (cliques.r + 2)
        weights = np.ones(len(codes))
        if cells < codes.size:
            weights = _sample(context_of, _active(potentials, cliques), cells / codes.size)
            codes, context_of, weights = (x[weights > 0] for x in (codes, context_of, weights))
        digits, seen = np.where(codes == GAP, 0, codes), np.zeros(context_of.shape, int)
        for span in spans:
            seen = seen * cliques.colours + digits[:, span]
        free = weights @ np.sum(codes[:, :length] == GAP, axis=1) * math.log(cliques.colours)
        groups = _grouped(context_of, weights, potentials, seen, cliques.windows)
        return cls(groups, cliques.shown.astype(float), free, cliques)

    def __call__(self, theta: Table) -> Scalar:
        padded = jnp.pad(theta.reshape(self.cliques.shape), ((0, 0), (1, 0))).ravel()

        def of_group(group: _Group) -> Scalar:
            scores = -padded[group.potentials] @ self.shown
            scores -= lax.stop_gradient(scores.max(axis=1, keepdims=True))
            total = _log_normaliser(self.cliques.colours, self.arithmetic, scores, group)
            return jnp.sum(group.observed * scores) - total

        total = self.free + lax.map(of_group, self.groups).sum()
        return jnp.where(jnp.isfinite(total), total, jnp.nan)

    def curvature_at_zero(self) -> np.ndarray:
        """Minus the Hessian at theta = 0, exactly. All nodes are then independent and uniform."""
        cliques, levels = self.cliques, self.cliques.r + 2
        total = np.zeros((len(self.shown) * levels,) * 2)
        for context_of, row_weights, potentials, _ in zip(*self.groups, strict=True):
            contexts = context_of.swapaxes(1, 2)[row_weights > 0]
            active, length = _active(potentials, cliques), contexts.shape[1]
            for lag in range(min(cliques.k + 1, length)):
                together = _pair_counts(contexts[:, : length - lag], contexts[:, lag:], len(active))
                # Two windows that are `lag` apart depend on each other through their shared nodes.
                apart = cliques.colours**lag
                first = self.shown.reshape(len(self.shown), apart, -1).mean(axis=1)
                second = self.shown.reshape(len(self.shown), -1, apart).mean(axis=2)
                covariance = first @ second.T / first.shape[1] - np.outer(*[first.mean(1)] * 2)
                part = active.T @ (together @ active) * np.kron(covariance, np.ones((levels,) * 2))
                total += part + part.T if lag else part
        used = np.arange(len(total)) % levels > 0
        return total[used][:, used]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _log_normaliser(colours: int, arithmetic: Arithmetic, scores: Table, group: _Group) -> Scalar:
    """The weighted sum of the rows' log normalising constants, for `scores[context, window]`."""
    return _passes(colours, arithmetic, scores, group, counting=False)[0]


@_log_normaliser.defjvp
def _(colours: int, arithmetic: Arithmetic, primals: tuple, tangents: tuple) -> tuple:
    # The derivatives are the windows' marginals, which take no memory beyond one batch.
    total, expected = _passes(colours, arithmetic, *primals, counting=True)
    return total, jnp.sum(expected * tangents[0])


def _passes(
    colours: int, arithmetic: Arithmetic, scores: Table, group: _Group, *, counting: bool
) -> tuple[Scalar, Table]:
    """`_log_normaliser`, and if `counting` each context's expected count of each window."""
    factors = arithmetic.from_log(scores)

    def of_row(contexts: Table) -> tuple[Scalar, Table]:
        total, given = forward(factors[contexts], colours, arithmetic)
        return total, backward(given) if counting else None

    def of_batch(expected: Table, batch: tuple[Table, Table]) -> tuple[Table, Scalar]:
        contexts, weights = batch
        run = functools.partial(jax.vmap(of_row, 1, (0, 1)), contexts)
        totals, marginals = fused(run) if scores.shape[1] <= _BATCH_WINDOWS else run()
        if counting:
            expected = expected.at[contexts].add(marginals * weights[:, None])
        return expected, jnp.sum(totals * weights)

    expected, totals = lax.scan(of_batch, jnp.zeros_like(scores), group[:2])
    return totals.sum(), expected


def _grouped(
    context_of: np.ndarray,
    weights: np.ndarray,
    potentials: np.ndarray,
    seen: np.ndarray,
    windows: int,
) -> _Group:
    """The rows in groups of one shape, each with a table of its own contexts."""
    rows = size = len(weights)
    while True:
        firsts = range(0, rows, size)
        used = [np.flatnonzero(np.bincount(context_of[i : i + size].ravel())) for i in firsts]
        if max(map(len, used)) * windows <= _MOST_ENTRIES or size == 1:
            break
        size = -(-size // 2)
    # The tables' length is rounded up, so that similar images share compiled code.
    room, abreast = -(-max(map(len, used)) // 256) * 256, max(1, _BATCH_WINDOWS // windows)
    places, groups = np.arange(-(-size // abreast) * abreast).reshape(-1, abreast), []
    for first, own in zip(firsts, used, strict=True):
        count = min(size, rows - first)
        some = first + places % count
        contexts, own_weights = (
            np.searchsorted(own, context_of[some]),
            weights[some] * (places < count),
        )
        entries = (contexts * windows + seen[some]).ravel()
        observed = np.bincount(entries, own_weights.repeat(seen.shape[1]), room * windows)
        tables = potentials[np.resize(own, room)], observed.reshape(room, windows)
        groups.append((contexts.swapaxes(1, 2).astype(np.int32), own_weights, *tables))
    return _Group(*map(np.array, zip(*groups, strict=True)))


def _sample(context_of: np.ndarray, active: np.ndarray, fraction: float) -> np.ndarray:
    """Each row's weight in a sample of that `fraction` or more; 0 if it is left out."""
    rows = np.indices(context_of.shape)[0]
    shows = _pair_counts(rows, context_of, len(rows), len(active)) @ active > 0
    chances = np.max(shows * (_ROWS_A_POTENTIAL / shows.sum(axis=0).clip(1)), axis=1)
    chances = chances.clip(fraction, 1)
    return np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) / chances


def _active(potentials: np.ndarray, cliques: Cliques) -> np.ndarray:
    """`[context, potential]`: 1 where the context brings the potential into play."""
    active = np.zeros((len(potentials), potentials.shape[1] * (cliques.r + 2)), np.uint8)
    np.put_along_axis(active, potentials, 1, axis=1)
    return active


def _pair_counts(first: np.ndarray, second: np.ndarray, *sides: int) -> sparse.csr_array:
    entries = np.ones(first.size), (first.ravel(), second.ravel())
    return sparse.csr_array(entries, shape=(sides[0], sides[-1]))


def _distinct(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct vectors along the last axis of a table of bytes, and the index of each one."""
    rows = table.reshape(-1, table.shape[-1])
    base, numbers, span = int(rows.max()) + 1, np.zeros(len(rows), np.int64), 1
    for column in rows.T:
        if span * base >= 2**62:
            numbers, span = np.unique(numbers, return_inverse=True)[1], len(rows)
        numbers, span = numbers * base + column, span * base
    _, firsts, index = np.unique(numbers, return_index=True, return_inverse=True)
    return rows[firsts], index.reshape(table.shape[:-1])
