"""Exact local updates of a Markov mesh's energy."""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from mpsdsl.core.loops.primitives import Buffer, Scalar, Table, Variable, each, load, when
from mpsdsl.core.model.tracker import Change, State, Tracker

from .drawing import Drawer
from .networks import Conditionals, log_sum_exp


class MeshEnergies(Tracker):
    """Keeps each cell's activations and its energy.

    A changed cell alters the activations of its *dependants*, the cells that have it as a
    neighbour. A step works on copies of their rows, so a rejection has nothing to undo there.
    """

    mesh: Conditionals
    embeddings: Table
    outputs: Table  # [phase, category, hidden unit]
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
        rows = mesh.path.phases[:, None] * count + np.arange(count, dtype=np.int32)
        entries = rows.ravel(), mesh.path.neighbours.ravel(), np.arange(0, rows.size + 1, count)
        by_neighbour = sparse.csr_array(entries, shape=(steps, steps + 1)).tocsc()
        self.first_dependant, self.dependants = by_neighbour.indptr, by_neighbour.indices
        self.first_rows = by_neighbour.data * (self.outputs.shape[1] + 1)

    def conditionals(self) -> Conditionals:
        return self.mesh

    def draw(self, seed: np.random.SeedSequence) -> np.ndarray:
        return Drawer(self.mesh, self.shape).draw(seed)

    def energy(self, codes: np.ndarray) -> float:
        return float(self.mesh.energies(codes.ravel()[self.mesh.path.cells]).sum())

    def cost(self) -> tuple[float, float]:
        dependants = self.mesh.path.neighbours.shape[1]
        each_dependant = 25.0 + 0.25 * self.outputs[0].size
        return dependants * each_dependant, dependants * each_dependant / 3

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        codes = codes.ravel()[self.mesh.path.cells]
        return {
            "codes": codes,
            "activations": self.mesh.activations(codes),
            "energies": self.mesh.energies(codes),
            "copy_of": np.full(len(codes), -1, np.int32),
        }

    def scratch(self, capacity: int) -> State:
        # A coarse cell has the most dependants: at most the neighbours of every phase.
        most = min(
            capacity * (1 + self.mesh.networks.offsets[..., 0].size), len(self.mesh.path.cells)
        )
        return {
            "touched": Buffer.empty(most, int),
            "touched_count": Buffer.empty(1, int),
            "copies": Buffer.empty((most, self.embeddings.shape[1]), float),
            "new_energies": Buffer.empty(most, float),
        }

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        count, total = self._change_copies(state, change), Variable(energy)
        state["touched_count"][0], hidden = count, self.outputs.shape[2]

        @each(0, count)
        def _(i: Scalar) -> None:
            step, active = state["touched"][i], state["copies"][i]
            outputs = load(self.outputs, load(self.mesh.path.phases, step))
            logits = jnp.sum(outputs * jnp.maximum(active[:hidden], 0), axis=1) + active[hidden:]
            new = log_sum_exp(logits) - load(logits, state["codes"][step])
            state["new_energies"][i] = new
            total.value += new - state["energies"][step]

        return total.value

    def _change_copies(self, state: State, change: Change) -> Scalar:
        """Copy the activations of the changed cells and their dependants, and update the copies."""
        copies, copy_of, count = state["copies"], state["copy_of"], Variable(0)

        def touch(step: Scalar) -> None:
            @when(copy_of[step] < 0)
            def _() -> None:
                copies[count.value] = state["activations"][step]
                state["touched"][count.value], copy_of[step] = step, count.value
                count.value += 1

        @each(0, change.count.value)
        def _(i: Scalar) -> None:
            step, old, new = load(self.step_of, change.cells[i]), change.old[i], change.new[i]
            state["codes"][step] = new
            touch(step)

            @each(load(self.first_dependant, step), load(self.first_dependant, step + 1))
            def _(entry: Scalar) -> None:
                dependant, row = load(self.dependants, entry), load(self.first_rows, entry)
                touch(dependant)
                gain, loss = (load(self.embeddings, row + code) for code in (new, old))
                copies[copy_of[dependant]] += gain - loss

        return count.value

    def commit_or_undo(self, state: State, change: Change, accepted: Scalar) -> None:
        count = state["touched_count"][0]

        @each(0, jnp.where(accepted, count, 0))
        def _(i: Scalar) -> None:
            step = state["touched"][i]
            state["activations"][step] = state["copies"][i]
            state["energies"][step] = state["new_energies"][i]

        @each(0, jnp.where(accepted, 0, change.count.value))
        def _(i: Scalar) -> None:
            state["codes"][load(self.step_of, change.cells[i])] = change.old[i]

        @each(0, count)
        def _(i: Scalar) -> None:
            state["copy_of"][state["touched"][i]] = -1
