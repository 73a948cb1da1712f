"""Exact inference in a one-dimensional field of order k, with n nodes and L colours.

The field's log density is a constant plus `Σ_j scores[j, window_j]`. Window j holds the colours of
the nodes j to j + k as the digits of one number, the first node highest. Nodes past the end have
colour 0. A *state* is k consecutive nodes. Further axes of `scores` are a batch of fields; they
come last because that is the axis a processor works along.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mpsdsl.core.loops.primitives import Table


def _finite_or_zero(x: Table) -> Table:
    return lax.stop_gradient(jnp.where(jnp.isfinite(x), x, 0))


def _add_out(joint: Table) -> tuple[Table, Table]:
    """The sum over the first axis, and each entry's share of it."""
    total = functools.reduce(jnp.add, joint)
    return total, joint * (1 / jnp.where(total > 0, total, 1))


def _log_add_out(joint: Table) -> tuple[Table, Table]:
    top = _finite_or_zero(functools.reduce(jnp.maximum, joint))
    total, shares = _add_out(jnp.exp(joint - top))
    return jnp.where(total > 0, jnp.log(jnp.where(total > 0, total, 1)) + top, -jnp.inf), shares


def _max_out(joint: Table) -> tuple[Table, Table]:
    return joint.max(axis=0), jax.nn.one_hot(joint.argmax(axis=0), len(joint), axis=0)


class Arithmetic(NamedTuple):
    """How the windows' *factors* and the messages are held, and how they combine."""

    from_log: Callable[[Table], Table]
    to_log: Callable[[Table], Table]
    times: Callable[[Table, Table], Table]
    inverse: Callable[[Table], Table]
    eliminate: Callable[[Table], tuple[Table, Table]]


# In logarithms any finite scores are safe, and minus infinity forbids a window. Plain numbers are
# three times as fast, but may underflow.
LOGS = Arithmetic(jnp.positive, jnp.positive, jnp.add, jnp.negative, _log_add_out)
PLAIN = Arithmetic(jnp.exp, jnp.log, jnp.multiply, jnp.reciprocal, _add_out)


def forward(factors: Table, colours: int, arithmetic: Arithmetic = LOGS) -> tuple[Table, Table]:
    """The log of the total, and `[j, colour, state, ...]`: node j given the state after it."""
    from_log, to_log, times, inverse, eliminate = arithmetic
    states, batch = factors.shape[1] // colours, factors.shape[2:]

    # The total is summed on the way, since a fused call cannot hold a long reduction.
    def step(carry: tuple[Table, Table], factor: Table) -> tuple[tuple[Table, Table], Table]:
        message, total = carry
        joint = times(message[:, None], factor.reshape(states, colours, *batch))
        message, given = eliminate(joint.reshape(colours, states, *batch))
        # Keeps the messages near one, and so precise, however long the field.
        top = _finite_or_zero(message.max(axis=0))
        return (times(message, inverse(top)), total + to_log(top)), given

    zeros = jnp.zeros((states, *batch), factors.dtype)
    (last, total), given = lax.scan(step, (from_log(zeros), zeros[0]), factors)
    return total + to_log(last[0]), given


def backward(given: Table) -> Table:
    """`[j, window, ...]`: the probability of each window, from what `forward` gives."""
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
    return forward(scores, colours)[0]


@log_normaliser.defjvp
def _(colours: int, primals: tuple[Table], tangents: tuple[Table]) -> tuple[Table, Table]:
    total, given = forward(primals[0], colours)
    return total, jnp.sum(backward(given) * tangents[0], axis=(0, 1))


def marginals(scores: Table, colours: int) -> Table:
    """`[j, colour, ...]`: the probability of each node's colour."""
    windows = backward(forward(scores, colours)[1])
    return windows.reshape(len(scores), colours, -1, *scores.shape[2:]).sum(axis=2)


def sample(scores: Table, colours: int, uniforms: Table) -> Table:
    """`[j, ...]`: an exact draw, made from `uniforms[j, ...]` in [0, 1)."""
    return _trace_back(forward(scores, colours)[1], uniforms)


def most_probable(scores: Table, colours: int) -> Table:
    """`[j, ...]`: the colouring of the highest density."""
    given = forward(scores, colours, LOGS._replace(eliminate=_max_out))[1]
    return _trace_back(given, jnp.zeros_like(scores[:, 0]))
