"""A Markov mesh's conditional probabilities: one small neural network for each phase in each zone.

With c the codes of a cell's neighbours, its *activations* are

    a = bias + Σₖ inputs[k, cₖ],

to which a neighbour that does not exist adds nothing. The last L activations go straight to the
logits of the L categories. The others are hidden units, and add `max(a, 0) @ outputs`.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.loops.categorical import log_sum_exp
from mpsdsl.core.loops.primitives import Scalar, Table
from mpsdsl.core.model.path_prior import Path

from .path import Phase, path_through, phases_of

# Cells are evaluated this many at a time, which bounds the memory.
_BATCH = 2**16


class Networks(NamedTuple):
    """All that a fitted mesh has learned."""

    halvings: np.ndarray  # [phase − 1]: the axis that each phase after the first halves
    offsets: np.ndarray  # [phase, neighbour, axis]
    inputs: np.ndarray  # [network, neighbour, category, activation]
    bias: np.ndarray  # [network, activation]
    outputs: np.ndarray  # [network, hidden unit, category]
    zone_of: np.ndarray | None = None  # over the one grid that a mesh of several zones serves

    @property
    def ndim(self) -> int:
        return self.offsets.shape[2]

    @property
    def phases(self) -> list[Phase]:
        return phases_of(self.halvings, self.ndim)


class Conditionals(NamedTuple):
    """The networks along the path through one grid. Here an image is its codes in path order."""

    networks: Networks
    path: Path

    @classmethod
    def on(cls, networks: Networks, known: np.ndarray) -> "Conditionals":
        return cls(
            networks, path_through(known, networks.phases, networks.offsets, networks.zone_of)
        )

    def embeddings(self) -> np.ndarray:
        """`[(network, neighbour, code), activation]`, with the code L for a missing neighbour."""
        padded = np.pad(self.networks.inputs, ((0, 0), (0, 0), (0, 1), (0, 0)))
        return padded.reshape(-1, padded.shape[-1])

    def _activations(self, codes: np.ndarray, steps: slice) -> np.ndarray:
        """`[step, activation]`, in 64 bits."""
        _, count, categories, _ = self.networks.inputs.shape
        networks, table = self.path.networks[steps], self.embeddings().astype(float)
        seen = np.append(codes, np.uint8(categories))[self.path.neighbours[steps]]
        inputs = networks[:, None] * count + np.arange(count, dtype=np.int32)
        rows = inputs * (categories + 1) + seen
        entries = np.ones(rows.size), rows.ravel(), np.arange(0, rows.size + 1, count)
        one_hot = sparse.csr_array(entries, shape=(len(rows), len(table)))
        return one_hot @ table + self.networks.bias[networks]

    def energies(self, codes: np.ndarray, activations: np.ndarray | None = None) -> np.ndarray:
        """`[step]`: minus the log probability of each cell's code, given its neighbours'.

        It also fills `activations[step, activation]`, if that is given.
        """
        energies, hidden = np.empty(len(codes)), self.networks.outputs.shape[1]
        for start in range(0, len(codes), _BATCH):
            steps = slice(start, start + _BATCH)
            active, networks = self._activations(codes, steps), self.path.networks[steps]
            if activations is not None:
                activations[steps] = active
            logits = active[:, hidden:]
            for network in np.unique(networks):
                own = networks == network
                logits[own] += np.maximum(active[own, :hidden], 0) @ self.networks.outputs[network]
            chosen = np.take_along_axis(logits, codes[steps, None], axis=1)[:, 0]
            energies[steps] = np.logaddexp.reduce(logits, axis=1) - chosen
        return energies

    def on_grid(self, codes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Images `[..., step]` as arrays of `shape`, with GAP in the cells off the path."""
        images = np.full((*codes.shape[:-1], math.prod(shape)), GAP, np.uint8)
        images[..., self.path.cells] = codes
        return images.reshape(*codes.shape[:-1], *shape)


class BatchedConditionals(NamedTuple):
    """The same networks as matrices, which evaluate one cell for many images at once.

    A neighbour that exists adds its row of `present`, and for a code above 0 a row of `contrasts`.
    """

    contrasts: Table  # [network, activation, (code − 1, neighbour)]
    present: Table  # [network, activation, neighbour]
    bias: Table  # [network, activation]
    outputs: Table  # [network, category, hidden unit]
    path: Path

    @classmethod
    def of(cls, conditionals: Conditionals) -> "BatchedConditionals":
        networks = conditionals.networks
        contrasts, present = _by_contrasts(networks.inputs.transpose(0, 3, 2, 1))
        outputs = networks.outputs.swapaxes(1, 2)
        return cls(contrasts, present, networks.bias, outputs, conditionals.path)

    def evaluate(self, step: Scalar, codes: Table, weights: Table) -> tuple[Table, Table]:
        """As `StepProbabilities` says. The sums come from the same matrix product, almost free."""
        network, neighbours = self.path.networks[step], self.path.neighbours[step]
        categories, hidden = self.outputs.shape[1:]
        seen = codes[neighbours] == jnp.arange(1, categories, dtype=np.uint8)[:, None, None]
        contrasts, present = _by_contrasts(weights)
        exists = (neighbours < len(self.path.cells)).astype(np.float32)
        constant = jnp.sum(jnp.concatenate([self.present[network], present]) * exists, axis=1)
        constant += jnp.pad(self.bias[network], (0, len(weights)))
        one_hot = seen.astype(np.float32).reshape(-1, codes.shape[1])
        active = jnp.concatenate([self.contrasts[network], contrasts]) @ one_hot + constant[:, None]
        logits = self.outputs[network] @ jnp.maximum(active[:hidden], 0)
        logits += active[hidden : hidden + categories]
        return logits - log_sum_exp(logits), active[hidden + categories :]


def _by_contrasts(weights: Table) -> tuple[Table, Table]:
    """Weights `[..., code, neighbour]` as their differences from code 0, and those of code 0."""
    contrasts = weights[..., 1:, :] - weights[..., :1, :]
    flat = contrasts.reshape(*weights.shape[:-2], math.prod(contrasts.shape[-2:]))
    return flat, weights[..., 0, :]
