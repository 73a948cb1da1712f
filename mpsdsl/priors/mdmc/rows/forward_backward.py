"""Exact inference in a one-dimensional field of order k, with n nodes and L colours.

The field's log density is a constant plus `Σ_j scores[j, window_j]`. Window j holds the colours of
the nodes j to j + k as the digits of one number, the first node highest. Nodes past the end have
colour 0. A *state* is k consecutive nodes. Further axes of `scores` are a batch of fields; they
come last because that is the axis a processor works along.

Messages are logarithms, so any finite scores are safe, and minus infinity forbids a window.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from mpsdsl.core.loops.primitives import Table


def _finite_or_zero(x: Table) -> Table:
    return lax.stop_gradient(jnp.where(jnp.isfinite(x), x, 0))


def _sum_out(joint: Table) -> tuple[Table, Table]:
    """`log Σ exp` over the first axis, and each entry's share of that sum."""
    top = _finite_or_zero(functools.reduce(jnp.maximum, joint))
    weights = jnp.exp(joint - top)
    total = functools.reduce(jnp.add, weights)
    safe = jnp.where(total > 0, total, 1)
    return jnp.where(total > 0, jnp.log(safe) + top, -jnp.inf), weights / safe


def _max_out(joint: Table) -> tuple[Table, Table]:
    return joint.max(axis=0), jax.nn.one_hot(joint.argmax(axis=0), len(joint), axis=0)


def _forward(
    scores: Table, colours: int, eliminate: Callable[[Table], tuple[Table, Table]]
) -> tuple[Table, Table]:
    """The total, and `[j, colour, state, ...]`: node j's colour given the state that follows it."""
    states, batch = scores.shape[1] // colours, scores.shape[2:]

    def step(message: Table, score: Table) -> tuple[Table, tuple[Table, Table]]:
        joint = message[:, None] + score.reshape(states, colours, *batch)
        message, given = eliminate(joint.reshape(colours, states, *batch))
        # Keeps the messages small, and so precise, however long the field.
        shift = _finite_or_zero(message.max(axis=0))
        return message - shift, (shift, given)

    last, (shifts, given) = lax.scan(step, jnp.zeros((states, *batch), scores.dtype), scores)
    return last[0] + shifts.sum(axis=0), given


def _backward(given: Table) -> Table:
    colours, states, *batch = given.shape[1:]

    def step(after: Table, given: Table) -> tuple[Table, Table]:
        windows = (given * after).reshape(states, colours, *batch)
        return sum(windows[:, c] for c in range(colours)), windows.reshape(-1, *batch)

    end = jnp.zeros((states, *batch), given.dtype).at[0].set(1)
    return lax.scan(step, end, given, reverse=True)[1]


def _trace_back(given: Table, uniforms: Table) -> Table:
    colours, states = given.shape[1:3]

    def step(state: Table, inputs: tuple[Table, Table]) -> tuple[Table, Table]:
        given, uniform = inputs
        totals = jnp.take_along_axis(given, state[None, None], axis=1)[:, 0].cumsum(axis=0)
        colour = jnp.sum(totals[:-1] <= uniform * totals[-1], axis=0)
        return (colour * states + state) // colours, colour

    return lax.scan(step, jnp.zeros(uniforms.shape[1:], int), (given, uniforms), reverse=True)[1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def log_normaliser(scores: Table, colours: int) -> Table:
    """`[...]`: the log of the sum over all colourings; minus infinity if none is allowed."""
    return _forward(scores, colours, _sum_out)[0]


@log_normaliser.defjvp
def _(colours: int, primals: tuple[Table], tangents: tuple[Table]) -> tuple[Table, Table]:
    total, given = _forward(primals[0], colours, _sum_out)
    return total, jnp.sum(_backward(given) * tangents[0], axis=(0, 1))


def window_marginals(scores: Table, colours: int) -> Table:
    """`[j, window, ...]`: the probability of each window."""
    return _backward(_forward(scores, colours, _sum_out)[1])


def marginals(scores: Table, colours: int) -> Table:
    """`[j, colour, ...]`: the probability of each node's colour."""
    windows = window_marginals(scores, colours)
    return windows.reshape(len(scores), colours, -1, *scores.shape[2:]).sum(axis=2)


def sample(scores: Table, colours: int, uniforms: Table) -> Table:
    """`[j, ...]`: an exact draw, made from `uniforms[j, ...]` in [0, 1)."""
    return _trace_back(_forward(scores, colours, _sum_out)[1], uniforms)


def most_probable(scores: Table, colours: int) -> Table:
    """`[j, ...]`: the colouring of the highest density."""
    return _trace_back(_forward(scores, colours, _max_out)[1], jnp.zeros_like(scores[:, 0]))
