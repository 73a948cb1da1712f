"""The particles' compiled pass along the path, and independent runs of it.

At each step a particle multiplies the prior's probabilities by the guides' odds, and draws a label
from the product. The product's sum over the labels multiplies its weight.

A run's particles draw the path together, and are resampled whenever their effective number has
halved. The product of their mean weights at those points is an unbiased estimate of the evidence.
The coarse cells are few and decide the large shapes, so they get many more particles.
"""

import copy
import functools
from collections.abc import Generator
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core import checks
from mpsdsl.core.loops.categorical import chosen, log_sum_exp, pick_codes
from mpsdsl.core.loops.primitives import Scalar, Table, computed_once, serial_jit
from mpsdsl.core.loops.random import random_uniforms
from mpsdsl.core.model.path_prior import Path, PathPrior, StepProbabilities

from .guidance import Guidance
from .guide import BLOCK, Guide

# Codes are resampled this many steps at a time, so that the steps not yet taken cost nothing.
ROWS = 64
# Between two checks of the effective number, the path grows by at most this fraction.
_CHECK_SPACING = 1 / 24
# Runs are batched to this many particles, which the processor's cache can hold.
_BATCH = 256


class Particles(NamedTuple):
    """The particles are along the last axis of each array."""

    codes: Table  # [step], with at least one row to spare, which stays 0
    kept: tuple[Table, ...]  # for each guide


def _resampled(particles: Particles, parents: Table, steps: Scalar) -> Particles:
    def gather(chunk: Scalar, codes: Table) -> Table:
        rows = lax.dynamic_slice_in_dim(codes, chunk * ROWS, ROWS)
        return lax.dynamic_update_slice_in_dim(codes, rows[:, parents], chunk * ROWS, 0)

    def everything(_: Scalar, kept: tuple[Table, ...]) -> tuple[Table, ...]:
        return tuple(x[:, parents] for x in kept)

    codes = lax.fori_loop(0, -(-steps // ROWS), gather, particles.codes)
    return Particles(codes, lax.fori_loop(0, jnp.minimum(steps, 1), everything, particles.kept))


@functools.partial(serial_jit, donate_argnums=2)
def advance_particles(
    prior: StepProbabilities,
    guides: tuple[Guide, ...],
    particles: Particles,
    parents: Table,
    span: Table,
    key: Scalar,
) -> tuple[Particles, Table]:
    """Resample the first `span[0]` steps from `parents`, then take the blocks `span[1:]`.

    Also returns `[(log weight, log prior), particle]` for the steps that it took.
    """
    count = len(parents)

    def take_step(step: Scalar, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        codes, works, logs = carry
        asked = [guide.sums(step) for guide in guides]
        log_prior, summed = prior.evaluate(step, codes, jnp.concatenate(asked))
        parts = jnp.split(summed, np.cumsum([len(x) for x in asked])[:-1])
        each = list(zip(guides, works, parts, strict=True))
        odds = log_prior + sum(guide.log_odds(step, work, part) for guide, work, part in each)
        total = log_sum_exp(odds := computed_once(odds))
        code = computed_once(pick_codes(odds - total, random_uniforms(key, step, count)))
        works = [guide.update(step, work, part, code) for guide, work, part in each]
        logs += jnp.stack([total, chosen(log_prior, code)])
        return lax.dynamic_update_index_in_dim(codes, code, step, 0), works, logs

    def take_block(block: Scalar, carry: tuple[Particles, Table]) -> tuple[Particles, Table]:
        (codes, kept), logs = carry
        works = [guide.open(block, x) for guide, x in zip(guides, kept, strict=True)]
        end = jnp.minimum((block + 1) * BLOCK, len(prior.path.cells))
        start = codes, works, jnp.zeros_like(logs)
        codes, works, gained = lax.fori_loop(block * BLOCK, end, take_step, start)
        kept = tuple(guide.close(block, x) for guide, x in zip(guides, works, strict=True))
        return Particles(codes, kept), logs + gained

    start = _resampled(particles, parents, span[0]), jnp.zeros((2, count), np.float32)
    return lax.fori_loop(span[1], span[2], take_block, start)


def in_32_bits(tree: Any) -> Any:
    """A copy on JAX's own device, whatever the user's setting for 64 bits."""

    def narrowed(x: Any) -> Any:
        x = np.asarray(x)
        return x.astype({"f": np.float32, "i": np.int32}.get(x.dtype.kind, x.dtype), copy=False)

    return jax.device_put(jax.tree.map(narrowed, tree))


def coarse_steps(path: Path) -> int:
    """How many steps count as coarse: those of the first phases, which hold about a sixteenth."""
    ends = np.cumsum(np.bincount(path.phases))
    return int(ends[ends <= 0.1 * ends[-1]].max(initial=ends[-1] // 16))


class Finished(NamedTuple):
    """Equally weighted particles."""

    codes: np.ndarray  # [run, particle, step]
    energies: np.ndarray  # [run, particle]: the prior's
    log_evidence: np.ndarray  # [run]


class ParticleRuns:
    """Runs of `coarse` particles on the coarse cells, and `fine` ones after those.

    A `batch` of them, which is at most `most_runs`, goes through the compiled pass together.
    """

    def __init__(
        self, prior: PathPrior, guidance: Guidance, coarse: int, fine: int, most_runs: int = _BATCH
    ) -> None:
        self.prior, self.guides = in_32_bits((prior.step_probabilities(), guidance.guides))
        self.guidance, self.steps = guidance._replace(guides=()), len(prior.path.cells)
        size = 4 * (self.steps + sum(len(guide.start) for guide in self.guides))
        checks.fits_memory(f"{coarse:,} particles", 2 * size * coarse, "lower particles= or draws=")
        self.coarse, self.fine = coarse, fine
        self.batch = max(1, min(_BATCH // fine, 2**28 // (size * fine), most_runs))
        first, blocks = (-(-int(n) // BLOCK) for n in (coarse_steps(prior.path), self.steps))
        self.stages = [(blocks, fine)]
        if coarse > fine and 0 < first < blocks:
            self.stages.insert(0, (first, coarse))

    def halved(self) -> Self:
        """Twice the runs in a batch, with half the particles. They share the compiled code."""
        half = copy.copy(self)
        half.stages = [(end, -(-count // 2)) for end, count in self.stages]
        half.coarse, half.fine = -(-self.coarse // 2), half.stages[-1][1]
        half.batch = 2 * self.batch
        return half

    def compile_last_stage(self) -> None:
        """So that a spare thread can do that while the first stage is compiled and run."""
        end, width = self.stages[-1][0], self.batch * self.fine
        nothing = np.arange(width, dtype=np.int32), np.zeros(3, np.int32), np.uint32(0)
        self._advance(_with_room(self._blank(width), end), *nothing)

    def _blank(self, width: int) -> Particles:
        starts = tuple(np.tile(np.asarray(x.start)[:, None], width) for x in self.guides)
        return Particles(np.zeros((0, width), np.uint8), starts)

    def _advance(self, particles: Particles, *arguments: Any) -> tuple[Particles, Table]:
        return advance_particles(self.prior, self.guides, particles, *arguments)

    def run(self, runs: int, seed: np.random.SeedSequence) -> Generator[float, None, Finished]:
        """Yields the fraction done."""
        rng, width = np.random.default_rng(seed), runs * self.stages[0][1]
        key = rng.integers(2**32, dtype=np.uint32)
        evidence = np.full(runs, self.guidance.log_weight)
        held, block, energies = self._blank(width), 0, np.zeros(width)
        efforts = np.diff([0, *(end for end, _ in self.stages)]) * [n for _, n in self.stages]
        for number, (end, count) in enumerate(self.stages):
            particles = _with_room(held, end)
            log_weights, parents = np.zeros((runs, count)), np.arange(runs * count, dtype=np.int32)
            due = np.zeros(runs, bool)
            while block < end:
                stop = min(end, block + 1 + int(block * _CHECK_SPACING))
                span = np.array([block * BLOCK * due.any(), block, stop], np.int32)
                particles, logs = self._advance(particles, parents, span, key)
                gained, log_prior = np.asarray(logs)
                if stop == self.stages[-1][0]:
                    gained = gained + self.guidance.last_log_weights(*particles)
                log_weights += gained.reshape(runs, -1)
                energies, block = energies - log_prior, stop
                top = log_weights.max(axis=1, keepdims=True)
                weights = np.exp(log_weights - top)
                due = (weights.sum(1) ** 2 < count / 2 * np.sum(weights**2, 1)) | (block == end)
                children = self.stages[min(number + (block == end), len(self.stages) - 1)][1]
                drawn = systematic(weights, children, rng)
                picked = np.where(due[:, None], drawn, np.arange(children))
                parents = (picked + count * np.arange(runs)[:, None]).ravel().astype(np.int32)
                evidence += due * (top[:, 0] + np.log(weights.mean(axis=1)))
                log_weights[due], energies = 0, energies[parents]
                yield float((efforts[: number + 1].sum() - (end - block) * count) / efforts.sum())
            held = jax.tree.map(lambda x, parents=parents: np.asarray(x)[:, parents], particles)
        codes = held.codes[: self.steps].T.reshape(runs, count, -1)
        return Finished(codes, energies.reshape(runs, count), evidence)


def _with_room(held: Particles, blocks: int) -> Particles:
    """On the device, with rows for that many blocks of steps."""
    spare = (blocks * BLOCK // ROWS + 1) * ROWS - len(held.codes)
    return in_32_bits(held._replace(codes=np.pad(held.codes, ((0, spare), (0, 0)))))


def systematic(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`[run, child]`: parents in proportion to `weights[run, particle]`, with one uniform a run.

    A particle that survives keeps its place, and with it its random numbers. So a small change in
    the weights changes only the few particles whose fate it alters.
    """
    totals = np.cumsum(weights, axis=1)
    reached = np.floor(totals / totals[:, -1:] * count + rng.random((len(weights), 1))).astype(int)
    copies = np.diff(reached.clip(max=count), axis=1, prepend=0)
    own = np.broadcast_to(np.arange(weights.shape[1]), weights.shape)
    if count != weights.shape[1]:
        return np.repeat(own, copies.ravel()).reshape(len(weights), count)
    parents = own.copy()
    parents[copies == 0] = np.repeat(own, (copies - 1).clip(0).ravel())
    return parents
