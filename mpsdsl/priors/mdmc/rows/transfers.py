"""Forward-backward along one row of a multidimensional Markov chain, inside a compiled loop.

`forward_backward` serves whole batches of rows. This serves the few cells of a Monte Carlo step,
with the same windows and states. All that a position needs of the rows before is the *history*
of each of its k + 1 columns: the last colour there, and how many rows it has run for.
"""

import functools
from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.loops.primitives import Buffer, Scalar, Table, Variable, each, load, when

from .cliques import Cliques

# Histories: past the row's end, nothing before, and then `_RUNS + colour · r + rows − 1`.
PAST_END, NOTHING, _RUNS = 0, 1, 2
_MEMO_BYTES = 2**20
# Weights whose logs span more than this over a window's length could underflow.
_WIDEST_SPAN = 650


class RowModel(eqx.Module):
    """The potentials, in tables for compiled loops.

    Messages hold plain weights, which is several times faster than logs, unless those are unsafe.
    """

    potentials: Table  # [(motif, 1 + ρ)], with 0 for a clique that is left out
    shown: Table  # [motif, window]
    depths: Table  # [(history, colour)]: 1 + ρ for that column alone
    nodes: Table  # [(motif, d)]
    sought: Table  # [(motif, d)]: the colour
    cliques: Cliques = eqx.field(static=True)
    by_columns: bool = eqx.field(static=True)
    in_logs: bool = eqx.field(static=True)

    def __init__(self, theta: np.ndarray, cliques: Cliques, by_columns: bool) -> None:
        self.cliques, self.by_columns = cliques, by_columns
        padded = np.pad(theta, ((0, 0), (1, 0)))
        self.potentials, self.shown = padded.ravel(), cliques.shown.astype(float)
        runs = np.kron(np.eye(cliques.colours, dtype=int), np.arange(1, cliques.r + 1)[:, None])
        self.depths = np.append(np.repeat([0, 1], cliques.colours), runs + 1)
        self.nodes, self.sought = np.divmod(cliques.sought.ravel(), cliques.colours)
        span = np.max(padded.max(axis=1) @ self.shown) - np.min(padded.min(axis=1) @ self.shown)
        self.in_logs = bool(span * (cliques.k + 1) > _WIDEST_SPAN)

    @property
    def states(self) -> int:
        return self.cliques.windows // self.cliques.colours

    def after(self, history: Scalar, colour: Scalar) -> Scalar:
        """A column's history once one more row has given it `colour`. NumPy or JAX."""
        r = self.cliques.r
        if r == 0:
            return 0 * history + NOTHING
        first = _RUNS + colour.astype(np.int32) * r
        rows = history - first
        return first + ((rows >= 0) & (rows < r)) * (rows + (rows < r - 1))

    def memo(self) -> dict[str, np.ndarray]:
        """An empty store for the weights of the histories met most recently."""
        slots = 1 << int(np.clip(np.log2(_MEMO_BYTES / 8 / self.cliques.windows), 4, 12))
        return {
            "memo_keys": np.full((slots, self.cliques.k + 1), -1, np.int32),
            "memo_weights": np.zeros((slots, self.cliques.windows)),
        }

    def weights(self, memo: dict[str, Buffer], histories: Table, slots: int) -> Table:
        """Each window's weight, given the k + 1 `histories` of a position. The largest is 1."""
        mixers = np.random.default_rng(0).integers(2**31, size=len(histories), dtype=np.uint32)
        mixed = jnp.sum(histories.astype(np.uint32) * (2 * mixers + 1), dtype=np.uint32)
        slot = (mixed >> np.uint32(33 - slots.bit_length())).astype(int)

        @when(jnp.any(memo["memo_keys"][slot] != histories))
        def _() -> None:
            scores = self._scores(histories)
            scores -= self.largest(scores)
            memo["memo_weights"][slot] = scores if self.in_logs else jnp.exp(scores)
            memo["memo_keys"][slot] = histories

        return memo["memo_weights"][slot]

    def _scores(self, histories: Table) -> Table:
        cliques = self.cliques
        scores = Buffer.empty(cliques.windows, float)

        @each(0, len(self.shown))
        def _(motif: Scalar) -> None:
            level = Variable(cliques.r + 1)

            @each(motif * cliques.d, (motif + 1) * cliques.d)
            def _(i: Scalar) -> None:
                entry = load(histories, load(self.nodes, i)) * cliques.colours
                level.value = lax.min(level.value, load(self.depths, entry + load(self.sought, i)))

            potential = load(self.potentials, motif * (cliques.r + 2) + level.value)
            scores.array -= potential * load(self.shown, motif)

        return scores.array

    # Arithmetic on weights, or on their logs.

    def lift(self, weight: Table) -> Table:
        return jnp.log(weight) if self.in_logs else weight

    def plain(self, x: Table) -> Table:
        return jnp.exp(x) if self.in_logs else x

    def log(self, x: Table) -> Table:
        return x if self.in_logs else jnp.log(x)

    def times(self, a: Table, b: Table) -> Table:
        return a + b if self.in_logs else a * b

    def over(self, a: Table, b: Table) -> Table:
        return a - b if self.in_logs else a * (1 / b)

    def total(self, x: Table) -> Scalar:
        top = self.largest(x) if self.in_logs else 1.0
        return self.times(top, self.lift(self._fold(self.plain(self.over(x, top)), jnp.sum)))

    def largest(self, x: Table) -> Scalar:
        return self._fold(x, jnp.max)

    def _fold(self, x: Table, reduce: Callable[..., Table]) -> Scalar:
        # A fused call cannot reduce thousands of elements at once.
        pair = jnp.add if reduce is jnp.sum else jnp.maximum
        while len(x) > 256:
            x = functools.reduce(pair, x.reshape(self.cliques.colours, -1))
        return reduce(x)

    def scaled_sum(self, parts: Table) -> tuple[Table, Scalar]:
        message = functools.reduce(jnp.logaddexp if self.in_logs else jnp.add, parts)
        scale = self.largest(message)
        return self.over(message, scale), scale

    def forward(self, message: Table, weights: Table) -> tuple[Table, Scalar]:
        """The next message `[state]`, scaled to a largest entry of 1, and the scale taken out."""
        joint = self.times(message[:, None], weights.reshape(self.states, -1))
        return self.scaled_sum(joint.reshape(-1, self.states))

    def backward(self, message: Table, weights: Table) -> tuple[Table, Scalar]:
        joint = self.times(message, weights.reshape(-1, self.states))
        return self.scaled_sum(joint.reshape(self.states, -1).T)


class RowSampler:
    """Draws up to `length` consecutive cells of a row, given the others and the rows before."""

    def __init__(self, model: RowModel, length: int) -> None:
        self.model, k = model, model.cliques.k
        memo = model.memo()
        self.slots = len(memo["memo_keys"])
        self.memo = {
            name: Buffer(jnp.full(x.shape, x.flat[0], x.dtype)) for name, x in memo.items()
        }
        # The caller fills these two. They start k cells before the stretch to be drawn.
        self.histories = Buffer.empty(length + 2 * k, np.int32)
        self.odds = Buffer.empty((length + 2 * k, model.cliques.colours), float)
        self._joints = Buffer.empty((length + k) * model.cliques.windows, float)

    def filter(self, start: Scalar, stop: Scalar) -> None:
        """Sum out the nodes from `start` to `stop`, each weighted by its `odds`."""
        model, cliques = self.model, self.model.cliques
        message = Buffer(model.lift(jnp.ones(model.states)))

        @each(start, stop)
        def _(j: Scalar) -> None:
            weights = model.weights(self.memo, self.histories.run(j, cliques.k + 1), self.slots)
            joint = model.times(message.array[:, None], weights.reshape(model.states, -1))
            joint = model.times(joint.reshape(-1, model.states), model.lift(self.odds[j])[:, None])
            self._joints.set_run(j * cliques.windows, joint.T.ravel())
            message.array = model.scaled_sum(joint)[0]

    def trace(
        self, start: Scalar, stop: Scalar, state: Scalar, choose: Callable[[Scalar, Table], Scalar]
    ) -> None:
        """Go back from the `state` at `stop`. `choose(j, probabilities)` gives node j's colour."""
        model, colours = self.model, self.model.cliques.colours
        following = Variable(state)

        @each(0, stop - start)
        def _(back: Scalar) -> None:
            j = stop - 1 - back
            weights = self._joints.run((j * model.states + following.value) * colours, colours)
            colour = choose(j, model.plain(model.over(weights, model.total(weights))))
            following.value = lax.div(colour * model.states + following.value, colours)
