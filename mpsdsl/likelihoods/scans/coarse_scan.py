"""What a scan says about an image that still has grey cells (Mohebi, Liu and Fieguth 2009).

In a block, G is the share of grey cells, W that of the cells that are all phase, and M the
measurement. R = M − W is the phase that the grey cells must hold.
"""

from collections.abc import Sequence
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from mpsdsl.core.loops.primitives import Scalar, Table, Variable, each, load
from mpsdsl.core.model.term import BuiltIn, Term
from mpsdsl.core.model.tracker import Change, Domain, State, Tracker
from mpsdsl.core.results.reconstruction import MeasurementModel
from mpsdsl.likelihoods.linear_tracker import columns_on, track_linear
from mpsdsl.likelihoods.noise import Noise

from .low_resolution import LowResolution, block_means, block_of
from .ternary import GREY, PHASE, Coarse, block_mean

# Blocks of up to this many cells a side get the non-parametric model.
_MOST_NON_PARAMETRIC = 4
_KEPT_BLOCKS = 20_000
# The density is tabulated in steps of this much of R, from −2 to 2.
_BINS_IN_ONE = 256
RESIDUALS = np.arange(-2 * _BINS_IN_ONE, 2 * _BINS_IN_ONE + 1) / _BINS_IN_ONE
# The linear model is mixed in as if this many blocks had followed it, to fill the gaps.
_PRIOR_BLOCKS = 3.0


def scale_likelihood(
    scan: np.ndarray, sigma: float, factor: int, size: int, training: Sequence[Coarse]
) -> tuple[Term, MeasurementModel | None]:
    """A scan's term for cells of `size`, and the model learned for it unless `size` is 1."""
    if size == 1:
        return LowResolution(scan, factor=factor, phase=PHASE, sigma=sigma), None
    learned = _learn(training, factor // size, scan.ndim)
    return CoarseScan(scan, sigma, factor // size, learned), learned


def _learn(training: Sequence[Coarse], side: int, ndim: int) -> MeasurementModel:
    """For blocks of `side` coarse cells along each of `ndim` axes."""
    fields = [(x.states == GREY, x.states == PHASE, x.shares, x.training_weights) for x in training]
    grey, phase, measured, weights = (
        np.concatenate([block_mean(x, side).ravel() for x in field])
        for field in zip(*fields, strict=True)
    )
    usable = ~np.isnan(measured)
    grey, phase, measured, weights = (x[usable] for x in (grey, phase, measured, weights))
    residual, weights = measured - phase, weights / weights.mean()
    # This slope, unlike that of least squares, keeps the mean share of the phase.
    slope = float((weights @ residual + 1e-9) / (weights @ grey + 2e-9))
    variance = float(np.average((residual - slope * grey) ** 2, weights=weights))
    density = None
    if side <= _MOST_NON_PARAMETRIC:
        cells, training_cells = side**ndim, side ** training[0].states.ndim
        density = _density(grey, residual, weights, slope, cells, training_cells)
    kept = slice(None, None, -(-len(grey) // _KEPT_BLOCKS))
    return MeasurementModel(
        grey[kept], phase[kept], measured[kept], slope, variance, RESIDUALS, density
    )


def _density(
    grey: np.ndarray,
    residual: np.ndarray,
    weights: np.ndarray,
    slope: float,
    cells: int,
    training_cells: int,
) -> np.ndarray:
    """`[grey cells, R]`: the joint probability. A training block has `training_cells`."""
    rows = np.zeros((cells + 1, len(RESIDUALS)))
    filling = residual[grey > 0] / grey[grey > 0]
    rows[0, len(RESIDUALS) // 2] = weights[grey == 0].sum() * training_cells / cells + _PRIOR_BLOCKS
    for count in range(1, cells + 1):
        share = count / cells
        # Training blocks from 2D images have fewer cells, and are shared between the nearest rows.
        nearness = np.maximum(1 - np.abs(grey[grey > 0] - share) * training_cells, 0)
        near = weights[grey > 0] * nearness
        bins = np.round((filling * share - RESIDUALS[0]) * _BINS_IN_ONE).astype(int)
        width = 0.3 * share / np.sqrt(count) * (near.sum() + 1) ** -0.2 * _BINS_IN_ONE
        found = np.bincount(bins, near * training_cells / cells, len(RESIDUALS))
        guess = np.exp(-(((RESIDUALS - slope * share) / (0.3 * share)) ** 2) / 2)
        row = ndimage.gaussian_filter1d(found, width) + _PRIOR_BLOCKS * guess / guess.sum()
        possible = (RESIDUALS > 0) & (share > RESIDUALS)
        rows[count] = row * possible * row.sum() / (row @ possible)
    return rows / rows.sum()


class CoarseScan(BuiltIn):
    """The measurement term of one scale, on the labels REST, PHASE and GREY."""

    measurement: np.ndarray
    sigma: float
    side: int = eqx.field(static=True)
    learned: MeasurementModel = eqx.field(static=True)

    def _bind(self, domain: Domain) -> Tracker:
        learned, data = self.learned, self.measurement[~np.isnan(self.measurement)]
        if learned.density is None:
            matrix, _ = block_means(self.measurement, self.side, domain.shape)
            noise = Noise(np.full(len(data), np.sqrt(learned.variance + self.sigma**2)))
            return track_linear(
                columns_on(matrix, domain), np.array([0, 1, learned.slope]), data, noise
            )
        # Convolve the density with the noise. That is done in logs, so that no tail underflows.
        cost = (RESIDUALS[:, None] - RESIDUALS) ** 2 / (2 * self.sigma**2)
        energies = np.array(
            [_soft_minimum(cost[:, row > 0] - np.log(row[row > 0])) for row in learned.density]
        )
        blocks = block_of(self.measurement, self.side, domain.shape)
        return _BlockStates(blocks + 1, np.append(0, data), energies.ravel(), len(energies) - 1)


def _soft_minimum(energies: np.ndarray) -> np.ndarray:
    least = energies.min(axis=1)
    return least - np.log(np.exp(np.maximum(least[:, None] - energies, -50)).sum(axis=1))


class _BlockStates(Tracker):
    """Counts each block's cells by state. Block 0 holds those that are not measured."""

    block_of: Table
    measured: Table
    energies: Table  # [(grey cells, R)]
    cells: int = eqx.field(static=True)
    has_data: ClassVar[bool] = True

    def _entry(self, measured: Table, counts: Table) -> Table:
        residual = measured - counts[..., PHASE] / self.cells
        place = ((residual - RESIDUALS[0]) * _BINS_IN_ONE + 0.5).clip(0, len(RESIDUALS) - 1)
        return counts[..., GREY] * len(RESIDUALS) + place.astype(int)

    def energy(self, codes: np.ndarray) -> float:
        counts = self.start(codes)["counts"]
        return float(self.energies[self._entry(self.measured[1:], counts[1:])].sum())

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        counts = np.bincount(3 * self.block_of + codes.ravel(), minlength=3 * len(self.measured))
        return {"counts": counts.reshape(-1, 3)}

    def cost(self) -> tuple[float, float]:
        return 0.0, 30.0

    def _recount(self, state: State, change: Change, count: Scalar, sign: int) -> Scalar:
        gain, states = Variable(0.0), np.arange(3)

        @each(0, count)
        def _(i: Scalar) -> None:
            block = load(self.block_of, change.cells[i])
            before, measured = state["counts"][block], load(self.measured, block)
            after = before + sign * (1 * (states == change.new[i]) - (states == change.old[i]))
            state["counts"][block] = after
            old, new = (load(self.energies, self._entry(measured, x)) for x in (before, after))
            gain.value += jnp.where(block > 0, new - old, 0)

        return gain.value

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        return energy + self._recount(state, change, change.count.value, 1)

    def commit_or_undo(self, state: State, change: Change, accepted: Scalar) -> None:
        self._recount(state, change, jnp.where(accepted, 0, change.count.value), -1)
