"""The distribution of one row of a multidimensional Markov chain, given the rows before it."""

import dataclasses
from typing import Any

import jax
import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.loops.primitives import in_64_bits

from .rows import forward_backward


@dataclasses.dataclass(frozen=True, eq=False)
class NextRow:
    """What `MDMC.next_row` gives: a one-dimensional field, solved by forward-backward."""

    _scores: np.ndarray = dataclasses.field(repr=False)
    _labels: np.ndarray

    def _solve(self, function: Any, *arguments: Any) -> np.ndarray:
        with in_64_bits():
            solve = jax.jit(function, static_argnums=1)
            return np.array(solve(self._scores, len(self._labels), *arguments))

    @property
    def log_normaliser(self) -> float:
        """The log of `Σ exp(−potentials)` over all rows."""
        return float(self._solve(forward_backward.log_normaliser))

    @property
    def marginals(self) -> np.ndarray:
        """The probabilities `[cell, category]`."""
        return self._solve(forward_backward.marginals)

    @property
    def mode(self) -> np.ndarray:
        """The most probable row."""
        return self._labels[self._solve(forward_backward.most_probable)]

    def draw(self, seed: int | None = None, n: int = 1) -> np.ndarray:
        """`n` exact draws `[n, cell]`."""
        generator = np.random.default_rng(checks.seeds(seed))
        uniforms = generator.random((checks.whole("n", n), len(self._scores)))
        return self._labels[self._solve(_sample_many, uniforms)]


_sample_many = jax.vmap(forward_backward.sample, in_axes=(None, None, 0))
