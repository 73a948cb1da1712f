"""Exact local updates of a multidimensional Markov chain's energy."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.loops.primitives import (
    Buffer,
    Scalar,
    Table,
    Variable,
    cpu_float64,
    each,
    load,
    when,
)
from mpsdsl.core.model.tracker import Change, State, Tracker
from mpsdsl.priors.mdmc.rows.draws import draw_image
from mpsdsl.priors.mdmc.rows.likelihood import gather_rows, log_likelihood
from mpsdsl.priors.mdmc.rows.transfers import NOTHING, PAST_END, RowModel

# A message that changes by less than this fraction has changed only by rounding error.
_SETTLED = 1e-13


class RowEnergies(Tracker):
    """Keeps each row's forward and backward messages.

    A changed cell alters a few positions of its own row, and of the next r rows together with
    their normalising constants. The messages at the ends of that span stand for the rest of the
    row. Once a change is accepted they are passed on until they no longer differ.
    """

    model: RowModel
    theta: Table
    rows: int = eqx.field(static=True)
    length: int = eqx.field(static=True)
    slots: int = eqx.field(static=True)

    def __init__(self, model: RowModel, theta: np.ndarray, shape: tuple[int, ...]) -> None:
        self.model, self.theta = model, theta
        self.rows, self.length = shape[::-1] if model.by_columns else shape
        self.slots = len(model.memo()["memo_keys"])

    @property
    def width(self) -> int:
        return self.length + self.model.cliques.k

    def energy(self, codes: np.ndarray) -> float:
        cliques = self.model.cliques
        rows = gather_rows([(codes.T if self.model.by_columns else codes)], cliques)
        with cpu_float64():
            return -float(log_likelihood(self.theta, rows, cliques))

    def conditionals(self) -> RowModel:
        return self.model

    def draw(self, seed: np.random.SeedSequence) -> np.ndarray:
        return draw_image(
            self.model, (self.rows, self.length)[:: -1 if self.model.by_columns else 1], seed
        )

    def cost(self) -> tuple[float, float]:
        cliques = self.model.cliques
        position = (60.0 + cliques.windows) * (4 if self.model.in_logs else 1)
        return position * (cliques.r + 1) * (cliques.k + 3) * 1.2, position * (cliques.r + 1)

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        codes = codes.T if self.model.by_columns else codes
        histories = np.full(codes.shape, NOTHING, np.int32)
        for row in range(1, self.rows):
            histories[row] = self.model.after(histories[row - 1], codes[row - 1])
        past_end = ((0, 0), (0, self.model.cliques.k))
        messages = np.zeros((self.rows * self.width, self.model.states))
        return self.model.memo() | {
            "codes": np.pad(codes, past_end).ravel(),
            "histories": np.pad(histories, past_end, constant_values=PAST_END).ravel(),
            "forward": messages,
            "backward": messages,
            "costs": np.zeros(len(messages)),
            # A row's messages are computed when it is first touched.
            "ready": np.zeros(self.rows, np.uint8),
            "spans": np.tile([self.length, 0], (self.rows, 1)),
        }

    def scratch(self, capacity: int) -> State:
        return {"touched": Buffer.empty(self.rows + 1, int), "touched_count": Buffer.empty(1, int)}

    def _place(self, cell: Scalar) -> tuple[Scalar, Scalar]:
        nx = self.rows if self.model.by_columns else self.length
        y = lax.div(cell, nx)
        return (cell - y * nx, y) if self.model.by_columns else (y, cell - y * nx)

    def _weights(self, state: State, place: Scalar) -> Table:
        histories = state["histories"].run(place, self.model.cliques.k + 1)
        return self.model.weights(state, histories, self.slots)

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        self._mark_spans(state, change)
        total = Variable(energy)

        @self._each_span(state)
        def before(row: Scalar, low: Scalar, high: Scalar) -> None:
            when(state["ready"][row] == 0)(lambda: self._pass_on(state, row, 0, self.length))
            first = row * self.width
            total.value -= self._closing(state, state["forward"][first + high], first + high)

            @each(first + low, first + high)
            def _(place: Scalar) -> None:
                total.value -= state["costs"][place]

        self._write(state, change, change.new, change.count.value)

        @self._each_span(state)
        def after(row: Scalar, low: Scalar, high: Scalar) -> None:
            total.value += self._span_energy(state, row, low, high)

        return total.value

    def commit_or_undo(self, state: State, change: Change, accepted: Scalar) -> None:
        self._write(state, change, change.old, jnp.where(accepted, 0, change.count.value))

        @self._each_span(state)
        def _(row: Scalar, low: Scalar, high: Scalar) -> None:
            when(accepted)(lambda: self._pass_on(state, row, low, high))
            state["spans"][row] = np.array([self.length, 0])

    def _mark_spans(self, state: State, change: Change) -> None:
        cliques, count = self.model.cliques, Variable(0)

        @each(0, change.count.value)
        def _(i: Scalar) -> None:
            first, j = self._place(change.cells[i])

            @each(first, jnp.minimum(first + cliques.r + 1, self.rows))
            def _(row: Scalar) -> None:
                low, high = state["spans"][row]
                state["touched"][count.value] = row
                count.value += high == 0
                ends = [jnp.clip(j - cliques.k, 0, low), jnp.maximum(high, j + 1)]
                state["spans"][row] = jnp.stack(ends)

        state["touched_count"][0] = count.value

    def _each_span(self, state: State) -> Callable[[Callable[..., None]], None]:
        def run(body: Callable[..., None]) -> None:
            @each(0, state["touched_count"][0])
            def _(i: Scalar) -> None:
                row = state["touched"][i]
                body(row, *state["spans"][row])

        return run

    def _write(self, state: State, change: Change, codes: Buffer, count: Scalar) -> None:
        @each(0, count)
        def _(i: Scalar) -> None:
            first, j = self._place(change.cells[i])
            state["codes"][first * self.width + j] = codes[i]

            @each(first, jnp.minimum(first + self.model.cliques.r, self.rows - 1))
            def _(row: Scalar) -> None:
                place = row * self.width + j
                history = self.model.after(state["histories"][place], state["codes"][place])
                state["histories"][place + self.width] = history

    def _span_energy(self, state: State, row: Scalar, low: Scalar, high: Scalar) -> Scalar:
        """Minus the row's log probability, up to a constant that the span does not affect."""
        first = row * self.width
        message, total = Buffer(state["forward"][first + low]), Variable(0.0)

        @each(first + low, first + high)
        def _(place: Scalar) -> None:
            message.array, cost = self._forward(state, message.array, place)
            total.value += cost

        return total.value + self._closing(state, message.array, first + high)

    def _forward(self, state: State, message: Table, place: Scalar) -> tuple[Table, Scalar]:
        """The next message, and this position's part of the row's energy."""
        model, cliques, weights = self.model, self.model.cliques, self._weights(state, place)
        message, scale = model.forward(message, weights)
        powers = cliques.colours ** np.arange(cliques.k, -1, -1)
        seen = jnp.sum(state["codes"].run(place, cliques.k + 1) * powers)
        return message, model.log(model.over(scale, load(weights, seen)))

    def _closing(self, state: State, message: Table, place: Scalar) -> Scalar:
        return self.model.log(self.model.total(self.model.times(message, state["backward"][place])))

    def _pass_on(self, state: State, row: Scalar, low: Scalar, high: Scalar) -> None:
        """Bring the row's messages up to date with the weights from `low` to `high`."""
        model, first = self.model, row * self.width
        # Nodes past the end are free here, which adds a constant that cancels.
        uniform = model.lift(jnp.ones(model.states))
        state["forward"][first], state["backward"][first + self.length] = uniform, uniform
        state["ready"][row] = 1

        def forward(j: Scalar) -> Table:
            message, cost = self._forward(state, state["forward"][first + j - 1], first + j - 1)
            state["costs"][first + j - 1] = cost
            return message

        def backward(j: Scalar) -> Table:
            return model.backward(
                state["backward"][first + j + 1], self._weights(state, first + j)
            )[0]

        def sweep(messages: Buffer, step: Callable[..., Table], begin: Scalar, way: int) -> None:
            def advance(carry: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
                j = carry[0] + way
                new, old = step(j), messages[first + j]
                messages[first + j] = new
                allowance = _SETTLED * (1 + jnp.abs(new) if model.in_logs else new)
                moved = model.largest(jnp.abs(new - old) - allowance) > 0
                return j, (j > 0) & (j < self.length) & (moved | ((j > low) & (j < high)))

            lax.while_loop(lambda carry: carry[1], advance, (jnp.asarray(begin, int), True))

        sweep(state["forward"], forward, low, 1)
        sweep(state["backward"], backward, high, -1)
