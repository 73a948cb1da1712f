"""The compiled pass of the particles along the path, in plain array JAX and 32-bit floats.

At each step a particle multiplies the prior's probabilities by the guides' odds, and draws a label
from the product. The product's sum over the labels multiplies its weight.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.loops.categorical import chosen, log_sum_exp, pick_codes
from mpsdsl.core.loops.primitives import Scalar, Table, computed_once, serial_jit
from mpsdsl.core.loops.random import random_uniforms
from mpsdsl.core.model.path_prior import StepProbabilities

from .guide import BLOCK, Guide

# Codes are resampled this many steps at a time, so that the steps not yet taken cost nothing.
ROWS = 64


class Particles(NamedTuple):
    """The particles are along the last axis of each array."""

    codes: Table  # [step], with at least one row to spare, which stays 0
    kept: tuple[Table, ...]  # for each guide


def _resampled(particles: Particles, parents: Table, steps: Scalar) -> Particles:
    def gather(chunk: Scalar, codes: Table) -> Table:
        rows = lax.dynamic_slice_in_dim(codes, chunk * ROWS, ROWS)
        return lax.dynamic_update_slice_in_dim(codes, rows[:, parents], chunk * ROWS, 0)

    def everything(_: Scalar, kept: tuple[Table, ...]) -> tuple[Table, ...]:
        return tuple(x[:, parents] for x in kept)

    codes = lax.fori_loop(0, -(-steps // ROWS), gather, particles.codes)
    return Particles(codes, lax.fori_loop(0, jnp.minimum(steps, 1), everything, particles.kept))


@functools.partial(serial_jit, donate_argnums=2)
def advance_particles(
    prior: StepProbabilities,
    guides: tuple[Guide, ...],
    particles: Particles,
    parents: Table,
    span: Table,
    key: Scalar,
) -> tuple[Particles, Table]:
    """Resample the first `span[0]` steps from `parents`, then take the blocks `span[1:]`.

    Also returns `[(log weight, log prior), particle]` for the steps that it took.
    """
    count = len(parents)

    def take_step(step: Scalar, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        codes, works, logs = carry
        asked = [guide.sums(step) for guide in guides]
        log_prior, summed = prior.evaluate(step, codes, jnp.concatenate(asked))
        parts = jnp.split(summed, np.cumsum([len(x) for x in asked])[:-1])
        each = list(zip(guides, works, parts, strict=True))
        odds = log_prior + sum(guide.log_odds(step, work, part) for guide, work, part in each)
        total = log_sum_exp(odds := computed_once(odds))
        code = computed_once(pick_codes(odds - total, random_uniforms(key, step, count)))
        works = [guide.update(step, work, part, code) for guide, work, part in each]
        logs += jnp.stack([total, chosen(log_prior, code)])
        return lax.dynamic_update_index_in_dim(codes, code, step, 0), works, logs

    def take_block(block: Scalar, carry: tuple[Particles, Table]) -> tuple[Particles, Table]:
        (codes, kept), logs = carry
        works = [guide.open(block, x) for guide, x in zip(guides, kept, strict=True)]
        end = jnp.minimum((block + 1) * BLOCK, len(prior.path.cells))
        start = codes, works, jnp.zeros_like(logs)
        codes, works, gained = lax.fori_loop(block * BLOCK, end, take_step, start)
        kept = tuple(guide.close(block, x) for guide, x in zip(guides, works, strict=True))
        return Particles(codes, kept), logs + gained

    start = _resampled(particles, parents, span[0]), jnp.zeros((2, count), np.float32)
    return lax.fori_loop(span[1], span[2], take_block, start)


def in_32_bits(tree: Any) -> Any:
    """A copy on JAX's own device, whatever the user's setting for 64 bits."""

    def narrowed(x: Any) -> Any:
        x = np.asarray(x)
        return x.astype({"f": np.float32, "i": np.int32}.get(x.dtype.kind, x.dtype), copy=False)

    return jax.device_put(jax.tree.map(narrowed, tree))
