"""Exact local updates of a Markov mesh's energy."""

import math
from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from mpsdsl.core.loops.categorical import log_sum_exp
from mpsdsl.core.loops.primitives import Buffer, Scalar, Table, Variable, each, load, when
from mpsdsl.core.model.tracker import Change, State, Tracker

from .drawing import Drawer
from .networks import Conditionals


class MeshEnergies(Tracker):
    """Keeps each cell's activations and its energy.

    A changed cell alters the activations of its *dependants*, the cells that have it as a
    neighbour. Most proposals are rejected, so their rows are written only after an acceptance. A
    proposal of several cells first sums its changes to each dependant in `shifts`.
    """

    mesh: Conditionals
    embeddings: Table
    outputs: Table  # [network, category, hidden unit]
    step_of: Table  # [cell]
    first_dependant: Table  # [step + 1]: where its entries in the next two begin
    dependants: Table  # [entry]: a step
    first_rows: Table  # [entry]: the dependant's row of `embeddings` for code 0 of this neighbour
    shape: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, mesh: Conditionals, shape: tuple[int, ...]) -> None:
        self.mesh, self.shape, self.embeddings = mesh, shape, mesh.embeddings().astype(float)
        self.outputs = mesh.networks.outputs.swapaxes(1, 2).astype(float)
        steps, count = mesh.path.neighbours.shape
        self.step_of = np.zeros(math.prod(shape), np.int32)
        self.step_of[mesh.path.cells] = np.arange(steps)
        # Each cell is listed as its own dependant too, with rows of zeros that are added here.
        stride = self.outputs.shape[1] + 1
        rows = (mesh.path.networks[:, None] * count + np.arange(count, dtype=np.int32)) * stride
        rows = np.c_[rows, np.full(steps, len(self.embeddings), np.int32)]
        self.embeddings = np.pad(self.embeddings, ((0, stride), (0, 0)))
        seen = np.c_[mesh.path.neighbours, np.arange(steps, dtype=np.int32)]
        entries = rows.ravel(), seen.ravel(), np.arange(0, rows.size + 1, count + 1)
        by_neighbour = sparse.csr_array(entries, shape=(steps, steps + 1)).tocsc()
        self.first_dependant, self.dependants = by_neighbour.indptr, by_neighbour.indices
        self.first_rows = by_neighbour.data

    def path_prior(self) -> Drawer:
        return Drawer(self.mesh, self.shape)

    def revised(self) -> float:
        """Only the first phase is fitted in another way."""
        return float(np.mean(self.mesh.path.phases == 0))

    def draw(self, seed: np.random.SeedSequence) -> np.ndarray:
        return self.path_prior().draw(seed)

    def energy(self, codes: np.ndarray) -> float:
        return float(self.mesh.energies(codes.ravel()[self.mesh.path.cells]).sum())

    def cost(self) -> tuple[float, float]:
        dependants = self.mesh.path.neighbours.shape[1]
        each_dependant = 25.0 + 0.25 * self.outputs[0].size
        return dependants * each_dependant, dependants * each_dependant / 3

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        codes = codes.ravel()[self.mesh.path.cells]
        activations = np.empty((len(codes), self.embeddings.shape[1]))
        return {
            "codes": codes,
            "energies": self.mesh.energies(codes, activations),
            "activations": activations,
            "place_of": np.full(len(codes), -1, np.int32),
        }

    def scratch(self, capacity: int) -> State:
        # A coarse cell has the most dependants: at most the neighbours of every phase.
        most = min(
            capacity * (1 + self.mesh.networks.offsets[..., 0].size), len(self.mesh.path.cells)
        )
        return {
            "touched": Buffer.empty(most, int),
            "touched_count": Buffer.empty(1, int),
            "shifts": Buffer.empty((most, self.embeddings.shape[1]), float),
        }

    def _energy_of(self, state: State, step: Scalar, shift: Table) -> Scalar:
        hidden, active = self.outputs.shape[2], state["activations"][step] + shift
        outputs = load(self.outputs, load(self.mesh.path.networks, step))
        products = outputs * jnp.maximum(active[:hidden], 0)
        # Halving is a vector operation, where a plain sum would add one number at a time.
        while products.shape[1] % 2 == 0 and products.shape[1] > 4:
            products = jnp.add(*jnp.split(products, 2, axis=1))
        logits = products.sum(axis=1) + active[hidden:]
        return log_sum_exp(logits) - load(logits, state["codes"][step])

    def _each_shift(
        self, change: Change, i: Scalar, apply: Callable[[Scalar, Table], None]
    ) -> None:
        """Call `apply(step, shift)` for changed cell `i` itself and for each of its dependants."""
        step, old, new = load(self.step_of, change.cells[i]), change.old[i], change.new[i]

        @each(load(self.first_dependant, step), load(self.first_dependant, step + 1))
        def _(entry: Scalar) -> None:
            gain, loss = (
                load(self.embeddings, load(self.first_rows, entry) + x) for x in (new, old)
            )
            apply(load(self.dependants, entry), gain - loss)

    def _each_touched(
        self, state: State, change: Change, apply: Callable[[Scalar, Table], None]
    ) -> None:
        """Call `apply(step, shift)` once for each cell whose energy the change alters."""
        if change.capacity == 1:
            return self._each_shift(change, 0, apply)
        each(0, state["touched_count"][0])(lambda i: apply(state["touched"][i], state["shifts"][i]))

    def _sum_shifts(self, state: State, change: Change) -> None:
        place_of, shifts, count = state["place_of"], state["shifts"], Variable(0)

        def add(step: Scalar, shift: Table) -> None:
            @when(place_of[step] < 0)
            def _() -> None:
                shifts[count.value] = np.zeros(len(shift))
                state["touched"][count.value], place_of[step] = step, count.value
                count.value += 1

            shifts[place_of[step]] += shift

        each(0, change.count.value)(lambda i: self._each_shift(change, i, add))
        state["touched_count"][0] = count.value

        @each(0, count.value)
        def _(i: Scalar) -> None:
            place_of[state["touched"][i]] = -1

    def _write_codes(self, state: State, change: Change, codes: Buffer, count: Scalar) -> None:
        @each(0, count)
        def _(i: Scalar) -> None:
            state["codes"][load(self.step_of, change.cells[i])] = codes[i]

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        self._write_codes(state, change, change.new, change.count.value)
        if change.capacity > 1:
            self._sum_shifts(state, change)
        total = Variable(energy)

        def add(step: Scalar, shift: Table) -> None:
            total.value += self._energy_of(state, step, shift) - state["energies"][step]

        self._each_touched(state, change, add)
        return total.value

    def commit_or_undo(self, state: State, change: Change, accepted: Scalar) -> None:
        def keep(step: Scalar, shift: Table) -> None:
            state["energies"][step] = self._energy_of(state, step, shift)
            state["activations"][step] += shift

        when(accepted)(lambda: self._each_touched(state, change, keep))
        self._write_codes(state, change, change.old, jnp.where(accepted, 0, change.count.value))
