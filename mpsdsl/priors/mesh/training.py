"""Fit one phase's network by stochastic gradient descent on the cross-entropy.

A training image holds few independent examples of its large shapes, so the held-out cells decide
two things. A mirror image joins the examples if a network that has never seen one predicts it about
as well as the original. If it then overfits, other sizes and weight decays are tried. The best is
trained on all cells. Where the grid has several zones, each then trains a copy on its own cells.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.loops.categorical import log_sum_exp
from mpsdsl.core.loops.primitives import Scalar, Table, serial_jit
from mpsdsl.core.loops.random import random_bits
from mpsdsl.core.model.learner import FitOptions
from mpsdsl.core.zones.zones import Zone

from .examples import Examples, Pool, symmetries_of

_BATCH, _RATE = 256, 0.02
# The lengths of the first run and of each trial, as fractions of the final run's.
_PROBE, _TRIAL = 0.15, 0.25
# A mirror image may have this much higher a loss. On public images chance gives up to 0.11, and a
# dip gives over 2.
_SYMMETRY_TOLERANCE = 0.15
# A candidate must beat the first by this fraction of its loss. Short trials flatter small networks.
_CLEAR_GAIN = 0.02
_HELD_OUT = 4096
_LEAST_ROOM = 2**22
# The zones' runs have this length in all, as long as each has one within these bounds.
_ALL_ZONES, _ZONE_RUNS = 5.0, (0.25, 1.0)
# The mean of a neighbour's one-hot code is mostly taken out, which speeds up learning. The rest
# tells the network that the neighbour exists.
_CENTRING = 0.9


class Candidate(NamedTuple):
    size: float  # the fraction of the neighbours and of the hidden units that it uses
    decay: float


CANDIDATES = Candidate(1.0, 0.02), Candidate(1.0, 0.2), Candidate(0.6, 0.1)


class TrainedPhase(NamedTuple):
    """One phase's part of `Networks`, with a first axis for the zones, and how it was found."""

    inputs: np.ndarray
    bias: np.ndarray
    outputs: np.ndarray
    neighbours: int
    hidden: int
    decay: float
    symmetries: int
    held_out: float  # the log-likelihood of a held-out cell, before the final run
    fitted: float  # that of a sample of each zone's cells, afterwards


class _Weights(NamedTuple):
    inputs: Table  # [activation, (feature, neighbour)], on the scaled inputs
    bias: Table  # [activation, 1]
    outputs: Table  # [category, hidden unit]


class _Task(NamedTuple):
    codes: Table
    pool: Pool
    steps: Table
    borders: Table
    scales: Table  # [neighbour]: far ones enter smaller, and so need more evidence to matter
    units: Table  # [hidden unit]: 1 if it is in use
    decay: Table


def _features(neighbours: Table, scales: Table, categories: int) -> Table:
    """`[example, (feature, neighbour)]`. A neighbour that does not exist enters as zeros."""
    if categories == 2:  # one sign says all that two flags do, and halves the work
        return (neighbours == 1) * scales - (neighbours == 0) * scales
    one_hot = neighbours[:, None] == np.arange(categories, dtype=np.uint8)[:, None]
    centre = (neighbours != GAP)[:, None] * np.float32(_CENTRING / categories)
    return ((one_hot - centre) * scales).reshape(len(neighbours), -1)


def _logits(weights: _Weights, features: Table, units: Table) -> Table:
    """`[category, example]`. In this layout the gradient's matrix products need no transposes."""
    active = weights.inputs @ features.T + weights.bias
    hidden = active[: len(units)]
    return (weights.outputs * units) @ (hidden * (hidden > 0)) + active[len(units) :]


@functools.partial(serial_jit, static_argnums=0)
def _descend(
    optimizer: Any, weights: _Weights, task: _Task, steps: Scalar, seed: Scalar
) -> _Weights:
    """`optimizer` is the user's, or None for Adam with a rate that falls to zero."""
    import optax

    categories = len(weights.outputs)
    transform = optimizer or optax.scale_by_adam(b2=0.99)

    def loss(weights: _Weights, features: Table, targets: Table, importance: Table) -> Scalar:
        logits = _logits(weights, features, task.units)
        chosen = sum(jnp.where(targets == code, row, 0) for code, row in enumerate(logits))
        return jnp.mean((log_sum_exp(logits) - chosen) * importance)

    def step(i: Scalar, carry: tuple[_Weights, Any]) -> tuple[_Weights, Any]:
        weights, state = carry
        bits = random_bits(seed, i, 2 * _BATCH).reshape(2, _BATCH)
        sites, importance = (column[bits[0] % len(column)] for column in task.pool)
        neighbours = task.codes[sites[:, None] + task.steps[bits[1] % len(task.steps)]]
        neighbours |= task.borders[(bits[1] >> 8) % len(task.borders)]
        features = _features(neighbours, task.scales, categories)
        gradient = jax.grad(loss)(weights, features, task.codes[sites], importance)
        updates, state = transform.update(gradient, state, weights)
        rate = (_RATE * jnp.minimum((i + 1) / 20, 1 - i / steps)).astype(np.float32)
        shrunk = weights._replace(
            inputs=weights.inputs * (1 - rate * task.decay),
            outputs=weights.outputs * (1 - rate * task.decay),
        )
        updates = updates if optimizer else jax.tree.map(lambda x: -rate * x, updates)
        return optax.apply_updates(shrunk, updates), state

    return lax.fori_loop(0, steps, step, (weights, transform.init(weights)))[0]


def train_phase(
    examples: Examples, zones: Sequence[Zone], categories: int, hidden: int, options: FitOptions
) -> TrainedPhase:
    count, ndim = examples.offsets.shape
    distances = np.linalg.norm(examples.offsets, axis=1)
    scales = (0.5 * np.sqrt(np.median(distances) / distances)).astype(np.float32)
    shown, tested, borders = (
        examples.pool(False),
        examples.pool(True, _HELD_OUT),
        examples.borders(),
    )
    # With room to spare, images of most sizes share the compiled code.
    room = max(_LEAST_ROOM, 4 ** math.ceil(math.log(examples.codes.size, 4)))
    codes, identity = np.resize(examples.codes, room), np.eye(ndim, dtype=int)

    def task(candidate: Candidate, pool: Pool, symmetries: list[np.ndarray]) -> _Task:
        used, units = (np.arange(n) < candidate.size * n for n in (count, hidden))
        steps, decay = examples.steps(symmetries), np.float32(candidate.decay)
        return _Task(codes, pool, steps, borders, scales * used, units.astype(np.float32), decay)

    def train(weights: _Weights, task: _Task, length: float, seed: int) -> _Weights:
        steps = math.ceil(length * options.steps)
        return jax.device_get(_descend(options.optimizer, weights, task, steps, np.uint32(seed)))

    def loss_on(tested: Pool, weights: _Weights, task: _Task, symmetry: np.ndarray) -> float:
        features = _features(examples.neighbours(tested, symmetry), task.scales, categories)
        logits = _logits(weights, features, task.units)
        chosen = logits[codes[tested.sites], np.arange(_HELD_OUT)]
        return float(np.mean((np.logaddexp.reduce(logits) - chosen) * tested.weights))

    width = _features(borders, scales, categories).shape[1]
    first = np.zeros((hidden + categories, width), np.float32)
    first[:hidden] = examples.rng.normal(0, 0.5 / count**0.5, first[:hidden].shape)
    probe = task(CANDIDATES[1], shown, [identity])
    start = _Weights(first, 0 * first[:, :1], np.zeros((categories, hidden), np.float32))
    start = train(start, probe, _PROBE, 0)
    losses = np.array([loss_on(tested, start, probe, x) for x in symmetries_of(ndim)])
    allowed = losses <= (1 + _SYMMETRY_TOLERANCE) * losses[0]
    symmetries = [identity, *itertools.compress(symmetries_of(ndim)[1:], allowed[1:])]

    def mean_loss(pool: Pool, weights: _Weights, task: _Task) -> float:
        return float(np.mean([loss_on(pool, weights, task, x) for x in symmetries[:4]]))

    trials, seen = [], examples.pool(False, _HELD_OUT)
    for candidate in CANDIDATES:
        trial = task(candidate, shown, symmetries)
        weights = train(start, trial, _TRIAL, 1)
        loss = mean_loss(tested, weights, trial)
        trials.append((loss, candidate, weights))
        # The other candidates are more restrained, which helps only if the first has overfitted.
        if not trials[1:] and loss < (1 + _CLEAR_GAIN) * mean_loss(seen, weights, trial):
            break
        if loss > trials[0][0]:  # restraint does not help
            break
    loss, best, weights = min(trials, key=lambda x: x[0] * (1 + _CLEAR_GAIN * (x is not trials[0])))
    if len(zones) > 1:
        # A mirror image would belong to another zone, but a half turn keeps every direction.
        symmetries = [x for x in symmetries if abs(np.trace(x)) == ndim]
    length, fitted, parts = float(np.clip(_ALL_ZONES / len(zones), *_ZONE_RUNS)), 0.0, []
    for zone in zones:
        final = task(best, examples.pool_of(zone), symmetries)
        own = train(weights, final, length, 2)
        fitted -= loss_on(examples.pool_of(zone, _HELD_OUT), own, final, identity) / len(zones)
        parts.append(_on_plain_codes(own, final))
    inputs, bias, outputs = map(np.array, zip(*parts, strict=True))
    sizes = int(np.count_nonzero(final.scales)), int(final.units.sum())
    return TrainedPhase(inputs, bias, outputs, *sizes, best.decay, len(symmetries), -loss, fitted)


def _on_plain_codes(weights: _Weights, task: _Task) -> tuple[np.ndarray, ...]:
    """The inputs, bias and outputs of `Networks`, with the scaling and the centring folded in."""
    categories, count = len(weights.outputs), len(task.scales)
    each_code = np.arange(categories, dtype=np.uint8).repeat(count).reshape(categories, count)
    features = _features(each_code, task.scales, categories).reshape(categories, -1, count)
    inputs = np.einsum("afn,cfn->nca", weights.inputs.reshape(-1, *features.shape[1:]), features)
    return inputs, weights.bias[:, 0], (weights.outputs * task.units).T
