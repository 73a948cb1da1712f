"""Exact draws of whole images from a multidimensional Markov chain, row by row."""

import jax.numpy as jnp
import numpy as np

from mpsdsl.core.loops.primitives import Buffer, Scalar, Table, compiled, each, fused
from mpsdsl.core.loops.random import RandomStream, first_state, pick

from .transfers import NOTHING, RowModel, RowSampler


def draw_image(model: RowModel, shape: tuple[int, ...], seed: np.random.SeedSequence) -> np.ndarray:
    """Codes `[y, x]`."""
    order = -1 if model.by_columns else 1
    codes = np.array(_draw(model, np.empty(shape[::order], np.uint8), first_state(seed)))
    return codes.T if model.by_columns else codes


@compiled
def _draw(model: RowModel, blank: Table, random: Table) -> Table:
    rows, n = blank.shape

    def run() -> Table:
        codes, stream, sampler = Buffer(blank.ravel()), RandomStream(random), RowSampler(model, n)
        sampler.histories.set_run(0, jnp.full(n, NOTHING, np.int32))
        sampler.odds.array = jnp.ones_like(sampler.odds.array)

        @each(0, rows)
        def _(row: Scalar) -> None:
            def choose(j: Scalar, probabilities: Table) -> Scalar:
                codes[row * n + j] = colour = pick(probabilities, stream)
                sampler.histories[j] = model.after(sampler.histories[j], colour)
                return colour

            sampler.filter(0, n)
            sampler.trace(0, n, 0, choose)

        return codes.array

    return fused(run).reshape(rows, n)
