"""Probabilities of a few categories, for many cells or particles at once."""

import functools
import itertools

import jax.numpy as jnp
import numpy as np

from .primitives import Table


def log_sum_exp(rows: Table) -> Table:
    """Over a short first axis, written out so that XLA makes one loop of it."""
    top = functools.reduce(jnp.maximum, rows)
    return top + jnp.log(sum(jnp.exp(row - top) for row in rows))


def pick_codes(log_probabilities: Table, uniforms: Table) -> Table:
    """A draw for each column of `[category, ...]`. A category of probability 0 is never drawn."""
    totals = list(itertools.accumulate(jnp.exp(row) for row in log_probabilities))
    mark = uniforms * totals[-1]
    return sum(((total <= mark) & (total < totals[-1])).astype(np.uint8) for total in totals[:-1])


def chosen(rows: Table, code: Table) -> Table:
    """Each particle's entry of `rows[code, particle]`."""
    return sum(jnp.where(code == number, row, 0) for number, row in enumerate(rows))
