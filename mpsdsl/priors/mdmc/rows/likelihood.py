"""The log-likelihood of a multidimensional Markov chain, for many rows at once.

A clique that touches a gap is left out, like one that overhangs the row's end, and a gap matches
no colour. So images of different sizes are padded with gaps and handled as one.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.loops.primitives import Table

from . import forward_backward
from .cliques import Cliques

# Rows are taken in batches of about this many scores, which bounds the memory.
_BATCH_SCORES = 2**20


class Rows(NamedTuple):
    """Rows in batches, each with all that it needs to know of the rows before it."""

    codes: Table  # [batch, j, row], with k gaps past the end
    depths: Table  # [batch, j, colour, row]: 1 + the rows back that have the colour; 0 in a gap


def gather_rows(images: Sequence[Table], cliques: Cliques) -> Rows:
    """From arrays of codes `[row, j]`, which may be traced."""
    xp = np if all(isinstance(image, np.ndarray) for image in images) else jnp
    width = max(image.shape[1] for image in images) + cliques.k
    codes, depths = [], []
    for image in images:
        padded = xp.pad(image, ((cliques.r, 0), (0, width - image.shape[1])), constant_values=GAP)
        matches = padded[..., None] == np.arange(cliques.colours, dtype=np.uint8)
        unbroken = (padded[cliques.r :, :, None] != GAP) & np.ones(cliques.colours, bool)
        depth = unbroken.astype(np.uint8)
        for back in range(1, cliques.r + 1):
            unbroken = unbroken & matches[cliques.r - back : -back]
            depth = depth + unbroken
        codes.append(padded[cliques.r :])
        depths.append(depth)
    count = sum(map(len, codes))
    batches = -(-count // max(1, _BATCH_SCORES // (width * cliques.windows)))

    def batched(parts: list[Table], fill: int) -> Table:
        spare = np.full((-count % batches, *parts[0].shape[1:]), fill, np.uint8)
        whole = xp.concatenate([*parts, spare])
        return xp.moveaxis(whole.reshape(batches, -1, *whole.shape[1:]), 1, -1)

    return Rows(batched(codes, GAP), batched(depths, 0))


def _levels(depths: Table, cliques: Cliques) -> Table:
    """`[j, motif, row]`: 1 + ρ, or 0 where the clique is left out."""
    n = len(depths) - cliques.k
    window = jnp.concatenate([depths[node : node + n] for node in range(cliques.k + 1)], axis=1)
    return functools.reduce(jnp.minimum, (window[:, entry] for entry in cliques.sought.T))


def row_scores(theta: Table, depths: Table, cliques: Cliques) -> Table:
    """`[j, window, row]` for one batch: minus the potentials."""
    levels = _levels(depths, cliques)
    potentials = sum(
        jnp.where(levels == rho + 1, theta[:, rho, None], 0) for rho in range(cliques.r + 1)
    )
    return jnp.einsum("mw,jmb->jwb", -cliques.shown.astype(theta.dtype), potentials)


def _of_batch(theta: Table, batch: Rows, cliques: Cliques) -> Table:
    scores = row_scores(theta, batch.depths, cliques)
    n, gaps = len(scores), batch.codes == GAP
    digits = jnp.where(gaps, 0, batch.codes).astype(np.int32)
    seen: Table = sum(
        digits[node : node + n] * cliques.colours ** (cliques.k - node)
        for node in range(cliques.k + 1)
    )
    shown = seen[:, None] == np.arange(cliques.windows, dtype=np.int32)[:, None]
    # Each gap is a free node, which multiplies the normalising constant by the colours.
    free = gaps[:n].sum(axis=0).astype(scores.dtype) * math.log(cliques.colours)
    observed = jnp.where(shown, scores, 0).sum(axis=(0, 1)) + free
    return jnp.sum(observed - forward_backward.log_normaliser(scores, cliques.colours))


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _summed(theta: Table, rows: Rows, cliques: Cliques) -> Table:
    return lax.map(lambda batch: _of_batch(theta, batch, cliques), rows).sum()


@_summed.defjvp
def _(cliques: Cliques, primals: tuple[Table, Rows], tangents: tuple[Table, Rows]) -> Table:
    # Batch by batch, so that nothing as large as the image is kept for a backward pass.
    theta, rows = primals
    values, slopes = lax.map(lambda b: jax.value_and_grad(_of_batch)(theta, b, cliques), rows)
    return values.sum(), jnp.vdot(slopes.sum(axis=0), tangents[0])


log_likelihood = jax.jit(_summed, static_argnums=2)
