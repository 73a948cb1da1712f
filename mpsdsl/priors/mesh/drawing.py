"""Exact draws from a Markov mesh.

A cell needs only its neighbours to be drawn first. So the cells of a phase that lie on one slanted
line, a *wave*, do not depend on each other, and are drawn together.
"""

import functools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.loops.categorical import log_sum_exp, pick_codes
from mpsdsl.core.loops.primitives import Table, jax_defaults, serial_jit
from mpsdsl.core.model.path_prior import Path
from mpsdsl.running.local import cores

from .networks import BatchedConditionals, Conditionals
from .path import axes_of

# At most this many cells are drawn together. More gain no speed.
_WIDEST_WAVE = 32


class Drawer:
    """A mesh on a grid of `shape`, as a `PathPrior`."""

    def __init__(self, conditionals: Conditionals, shape: tuple[int, ...]) -> None:
        self.conditionals, self.shape = conditionals, shape
        networks, self.path = conditionals
        self.offsets, self.flanks = networks.offsets, np.array([x.first for x in networks.phases])
        self.categories = networks.outputs.shape[2]
        self.zones = len(networks.bias) // len(networks.offsets)
        self.tables = conditionals.embeddings(), networks.bias, networks.outputs

    @functools.cached_property
    def steps(self) -> np.ndarray:
        """Sorted only for a draw, since some callers just ask whether there is a path."""
        return _waves(self.conditionals, self.shape)

    def step_probabilities(self) -> BatchedConditionals:
        return BatchedConditionals.of(self.conditionals)

    def draws(self, seeds: Sequence[np.random.SeedSequence], zone: int | None = None) -> np.ndarray:
        path = self.path
        if zone is not None:
            path = path._replace(networks=zone * len(self.offsets) + path.phases)
        with jax_defaults(x64=False):
            embeddings, bias, outputs = jax.device_put(self.tables)
            path, steps = jax.device_put((path, self.steps))

        def draw(seed: np.random.SeedSequence) -> np.ndarray:
            uniforms = np.random.default_rng(seed).random(self.steps.shape, np.float32)
            return np.asarray(_draw(embeddings, bias, outputs, path, steps, uniforms))

        with ThreadPoolExecutor(cores()) as pool:
            drawn = np.array(list(pool.map(draw, seeds)))
        return self.on_grid(drawn[:, :-1])

    def draw(self, seed: np.random.SeedSequence) -> np.ndarray:
        return self.draws([seed])[0]

    def on_grid(self, codes: np.ndarray) -> np.ndarray:
        return self.conditionals.on_grid(codes, self.shape)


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
        axes = np.arange(len(shape)) if number else np.array(axes_of(offsets))
        slant = np.cumprod([1, *(reach[axes][:0:-1] + 1)])[::-1]
        own = path.phases == number
        wave[own] = wave.max() + 1 + (position[own] // spacing)[:, axes] @ slant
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
    embeddings: Table, bias: Table, outputs: Table, path: Path, steps: Table, uniforms: Table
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
