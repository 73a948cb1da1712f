"""The compiled pass of the particles along the path, in plain array JAX and 32-bit floats.

At each step a particle multiplies the prior's probabilities by the guide's odds, and draws a label
from the product. The product's sum over the labels multiplies its weight.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.loops.primitives import Scalar, Table, serial_jit
from mpsdsl.core.loops.random import random_uniforms
from mpsdsl.priors.mesh.networks import BatchedConditionals, log_sum_exp, pick_codes

from .dense_guide import BLOCK
from .guide import Guide

# Codes are resampled this many steps at a time, so that the steps not yet taken cost nothing.
ROWS = 64


class Particles(NamedTuple):
    """The particles are along the last axis of each array."""

    codes: Table  # [step], with at least one row to spare, which stays 0
    dense_residuals: Table
    local_residuals: Table


def _resampled(particles: Particles, parents: Table, steps: Scalar) -> Particles:
    def gather(chunk: Scalar, codes: Table) -> Table:
        rows = lax.dynamic_slice_in_dim(codes, chunk * ROWS, ROWS)
        return lax.dynamic_update_slice_in_dim(codes, rows[:, parents], chunk * ROWS, 0)

    def everything(_: Scalar, residuals: tuple[Table, ...]) -> tuple[Table, ...]:
        return tuple(x[:, parents] for x in residuals)

    codes = lax.fori_loop(0, -(-steps // ROWS), gather, particles.codes)
    return Particles(codes, *lax.fori_loop(0, jnp.minimum(steps, 1), everything, particles[1:]))


def _chosen(rows: Table, code: Table) -> Table:
    """Each particle's entry of `rows[code, particle]`."""
    return sum(jnp.where(code == number, row, 0) for number, row in enumerate(rows))


@functools.partial(serial_jit, donate_argnums=2)
def advance_particles(
    prior: BatchedConditionals,
    guide: Guide,
    particles: Particles,
    parents: Table,
    span: Table,
    key: Scalar,
) -> tuple[Particles, Table]:
    """Resample the first `span[0]` steps from `parents`, then take the blocks `span[1:]`.

    Also returns `[(log weight, log prior), particle]` for the steps that it took.
    """
    dense, local, count = guide.dense, guide.local, len(parents)
    guides = [x for x in (dense, local) if x is not None]
    no_sums = np.zeros((0, *prior.outputs.shape[1:2], prior.path.neighbours.shape[1]), np.float32)

    def take_block(block: Scalar, carry: tuple[Particles, Table]) -> tuple[Particles, Table]:
        (codes, dense_residuals, local_residuals), logs = carry
        opened: Any = dense and dense.open_block(block, dense_residuals)

        def take_step(step: Scalar, carry: tuple[Table, ...]) -> tuple[Table, ...]:
            codes, drawn, residuals, logs = carry
            sums = jnp.concatenate([no_sums, *(x.kriging.sums(step, x.factors) for x in guides)])
            log_prior, kriged = prior.evaluate(step, codes, sums)
            odds = log_prior + guide.odds[guide.odds_row[step], :, None]
            if dense is not None:
                z = dense.kriging.innovations(step, dense.factors, kriged[: len(dense.factors)])
                odds += dense.log_odds(step, opened, drawn, z)
            if local is not None:
                near = local.kriging.innovations(step, local.factors, kriged[-len(local.factors) :])
                odds += local.log_odds(step, residuals, near)
            total = log_sum_exp(odds)
            code = pick_codes(odds - total, random_uniforms(key, step, count))
            if dense is not None:
                own = jnp.stack([_chosen(x, code) for x in z])
                drawn = lax.dynamic_update_slice_in_dim(drawn, own, step % BLOCK * len(z), 0)
            if local is not None:
                residuals = local.updated(step, residuals, [_chosen(x, code) for x in near])
            logs += jnp.stack([total, _chosen(log_prior, code)])
            return lax.dynamic_update_index_in_dim(codes, code, step, 0), drawn, residuals, logs

        drawn = jnp.zeros((dense.effects.shape[1] if dense else 0, count), np.float32)
        end = jnp.minimum((block + 1) * BLOCK, len(prior.path.cells))
        start = codes, drawn, local_residuals, jnp.zeros_like(logs)
        codes, drawn, local_residuals, gained = lax.fori_loop(block * BLOCK, end, take_step, start)
        if dense is not None:
            dense_residuals = dense.close_block(block, dense_residuals, drawn)
        return Particles(codes, dense_residuals, local_residuals), logs + gained

    start = _resampled(particles, parents, span[0]), jnp.zeros((2, count), np.float32)
    return lax.fori_loop(span[1], span[2], take_block, start)


def in_32_bits(tree: Any) -> Any:
    """A copy on JAX's own device, whatever the user's setting for 64 bits."""

    def narrowed(x: Any) -> Any:
        x = np.asarray(x)
        return x.astype({"f": np.float32, "i": np.int32}.get(x.dtype.kind, x.dtype), copy=False)

    return jax.device_put(jax.tree.map(narrowed, tree))
