"""Exact draws from a Markov mesh.

A cell needs only its neighbours to be drawn first. So the cells of a phase that lie on one slanted
line, a *wave*, do not depend on each other, and are drawn together.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.loops.primitives import Table, serial_jit

from .networks import Conditionals, log_sum_exp, pick_codes
from .path import MeshPath

# At most this many cells are drawn together. More gain no speed.
_WIDEST_WAVE = 32


class Drawer:
    """Draws images of `shape`."""

    def __init__(self, conditionals: Conditionals, shape: tuple[int, ...]) -> None:
        self.conditionals, self.shape = conditionals, shape
        networks, self.steps = conditionals.networks, _waves(conditionals, shape)
        self.tables = conditionals.embeddings(), networks.bias, networks.outputs

    def in_path_order(self, seed: np.random.SeedSequence) -> np.ndarray:
        uniforms = np.random.default_rng(seed).random(self.steps.shape, np.float32)
        return np.array(_draw(*self.tables, self.conditionals.path, self.steps, uniforms))[:-1]

    def draw(self, seed: np.random.SeedSequence) -> np.ndarray:
        return self.conditionals.on_grid(self.in_path_order(seed), self.shape)


def _waves(conditionals: Conditionals, shape: tuple[int, ...]) -> np.ndarray:
    """`[round, place]`: the steps to take together. A spare place repeats the one before it."""
    networks, path = conditionals
    position, wave = (
        np.transpose(np.unravel_index(path.cells, shape)),
        np.zeros(len(path.cells), int),
    )
    for number, (spacing, _) in enumerate(networks.phases):
        offsets = networks.offsets[number]
        reach = np.abs(offsets[np.all(offsets % spacing == 0, axis=1)] // spacing).max(0, initial=0)
        slant = np.cumprod([1, *(reach[:0:-1] + 1)])[::-1]
        own = path.phases == number
        wave[own] = wave.max() + 1 + position[own] // spacing @ slant
    order = np.argsort(wave, kind="stable")
    _, firsts, sizes = np.unique(wave[order], return_index=True, return_counts=True)
    width = int(np.clip(sizes.mean(), 1, _WIDEST_WAVE))
    rounds = -(-sizes // width)
    starts = np.repeat(firsts - width * (np.cumsum(rounds) - rounds), rounds)
    places = (starts + width * np.arange(rounds.sum()))[:, None] + np.arange(width)
    return order[np.minimum(places, np.repeat(firsts + sizes - 1, rounds)[:, None])].astype(
        np.int32
    )


@serial_jit
def _draw(
    embeddings: Table, bias: Table, outputs: Table, path: MeshPath, steps: Table, uniforms: Table
) -> Table:
    (hidden, categories), count = outputs.shape[1:], path.neighbours.shape[1]

    def draw_wave(codes: Table, inputs: tuple[Table, Table]) -> tuple[Table, None]:
        step, uniform = inputs
        network = path.networks[step]
        rows = (network * count + jnp.arange(count)[:, None]) * (categories + 1)
        active = bias[network] + embeddings[rows + codes[path.neighbours[step].T]].sum(axis=0)
        direct = jnp.sum(jnp.maximum(active[:, :hidden, None], 0) * outputs[network], axis=1)
        logits = (direct + active[:, hidden:]).T
        drawn = pick_codes(logits - log_sum_exp(logits), uniform)
        # A repeated step must write one value, so all but its first place are dropped.
        first = jnp.append(True, step[1:] != step[:-1])
        return codes.at[jnp.where(first, step, len(codes))].set(drawn, mode="drop"), None

    blank = jnp.full(len(path.cells) + 1, categories, np.uint8)
    return lax.scan(draw_wave, blank, (steps, uniforms))[0]
