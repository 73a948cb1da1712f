"""Make the guides for a model's data."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpsdsl.core.loops.primitives import Table
from mpsdsl.core.model.path_prior import PathPrior
from mpsdsl.core.model.tracker import LinearData

from .dense_guide import dense_guide
from .guide import CellOdds, Guide
from .kriging import Kriging, covariance_table, krige
from .local_guide import flanking, local_guide
from .observations import Observations, is_local, split_data
from .stationary_guide import stationary_guide

# The prior's covariance is measured on this many cells of its own draws, in at least this many.
_PILOT_CELLS, _LEAST_PILOTS, _MOST_PILOTS = 200_000, 4, 64
# Each of several zones has this many times fewer. The whole grid's covariance makes up this
# fraction of a zone's, since bodies reach into it from others.
_ZONE_PILOTS, _POOLED = 3, 0.3
# A local guide costs too much even to try if its data have more entries than both of these: in all,
# and for each cell. Seismic traces beside wells have about 25 a cell.
_MOST_ENTRIES, _MOST_A_CELL = 300_000, 8


@dataclasses.dataclass(eq=False)
class Pilots:
    """Some draws from a prior, the same for every seed, and what they say of it."""

    prior: PathPrior
    least: int = 0

    @functools.cached_property
    def draws(self) -> np.ndarray:
        count = np.clip(_PILOT_CELLS // len(self.prior.path.cells), _LEAST_PILOTS, _MOST_PILOTS)
        return self.prior.draws(np.random.SeedSequence(0).spawn(max(int(count), self.least)))

    @functools.cached_property
    def shares(self) -> np.ndarray:
        counts = np.bincount(self.draws[:_MOST_PILOTS].ravel(), minlength=self.prior.categories)
        return 0.999 * counts / counts.sum() + 0.001 / len(counts)

    @functools.cached_property
    def _by_zone(self) -> list[np.ndarray]:
        seeds = np.random.SeedSequence(0).spawn(-(-len(self.draws[:_MOST_PILOTS]) // _ZONE_PILOTS))
        zones = range(self.prior.zones if self.prior.zones > 1 else 0)
        return [self.prior.draws(seeds, zone) for zone in zones]

    def correlation(self, factors: np.ndarray, draws: np.ndarray | None = None) -> np.ndarray:
        reach = 2 * np.abs(self.prior.offsets).max(axis=(0, 1))
        return covariance_table(
            self.draws[:_MOST_PILOTS] if draws is None else draws, factors, reach
        )

    def kriging(self, factors: np.ndarray, used: np.ndarray) -> Kriging:
        whole, own = (
            self.correlation(factors),
            (self.correlation(factors, x) for x in self._by_zone),
        )
        tables = [x + _POOLED * (whole - x) for x in own] or [whole]
        return krige(factors, tables, self.prior.path.networks // len(used), self.prior, used)


class Guidance(NamedTuple):
    """Guides, with what is known of the data before any cell is drawn.

    Attributes:
        log_weight: a particle's first weight. With its later ones, it makes exp(−energy).
        surprise: how much further the data lie from the prior's mean than those simulated from its
            draws, as a ratio of Mahalanobis distances. 0 without dense data.
        dense_data, local_data: how many data the guides of each kind look ahead to.
        wide_data: whether any of them see across the grid, as rays do.
        approximated: the data of each guide that only comes close to their likelihood.
    """

    guides: tuple[Guide, ...]
    log_weight: float
    surprise: float
    dense_data: int
    local_data: int
    wide_data: bool
    approximated: dict[int, Observations]

    @property
    def carried(self) -> int:
        """How many residuals of local data each particle carries."""
        return self.local_data - sum(len(x.residual) for x in self.approximated.values())

    def last_log_weights(self, codes: Table, kept: Sequence[Table]) -> np.ndarray | float:
        """`[particle]`: what the approximate guides' odds lack, for `codes[step, particle]`."""
        total: np.ndarray | float = 0.0
        for number, data in self.approximated.items():
            field = data.factors[0][np.asarray(codes)[: data.matrix.shape[1]]]
            residuals = data.residual[:, None] - data.loadings * (data.matrix @ field)
            total -= np.sum(residuals**2, axis=0) / 2 + np.asarray(kept[number])[0]
        return total


def guidance(
    pilots: Pilots,
    linear: Sequence[LinearData],
    cells: np.ndarray,
    energies: np.ndarray,
    averaged: bool,
    firm: bool,
) -> Guidance:
    """For `linear` data, and for `energies[cell, code]` in single `cells`.

    With `averaged`, many local data are taken to see the cells alike even if they do not. With
    `firm`, the guides insist more on the data in single cells.
    """
    prior, path = pilots.prior, pilots.prior.path
    step_of = np.zeros(math.prod(prior.shape), int)
    step_of[path.cells] = np.arange(len(path.cells))
    least = energies.min(axis=1, keepdims=True)
    dense, local, odds = split_data(
        linear, step_of[cells], least - energies, prior, pilots.shares, firm
    )
    guides: list[Guide] = [CellOdds.at(step_of[cells], odds, path)]
    log_weight, distance, simulated = -float(least.sum()), 0.0, np.full(1, 1e-300)
    log_weight -= sum(x.rest for x in linear)
    for data in dense:
        kriging = pilots.kriging(data.factors, np.ones(prior.offsets.shape[:2], bool))
        guide, prediction = dense_guide(data, kriging, path)
        guides.append(guide)
        own = data.residual @ prediction.precision @ data.residual
        log_weight, distance = log_weight - (own + prediction.log_determinant) / 2, distance + own
        draws = pilots.draws[:_MOST_PILOTS]
        residuals = _simulated(data, draws.reshape(len(draws), -1)[:, path.cells])
        simulated = simulated + np.sum(residuals @ prediction.precision * residuals, axis=1)
    approximated = {}
    for data in local:
        roughly = averaged or data.matrix.nnz > max(_MOST_ENTRIES, _MOST_A_CELL * len(path.cells))
        if alike := stationary_guide(data, prior, pilots.correlation(data.factors), roughly):
            approximated[len(guides)] = data
            guides.append(alike)
            continue
        near, first = local_guide(data, pilots.kriging(data.factors, flanking(prior)), path)
        guides.append(near)
        log_weight += first
    dense_data, local_data = (sum(len(x.residual) for x in kind) for kind in (dense, local))
    surprise = float(np.sqrt(distance / simulated.max()))
    wide = not all(is_local(x, prior.shape) for x in linear)
    return Guidance(tuple(guides), log_weight, surprise, dense_data, local_data, wide, approximated)


def _simulated(data: Observations, draws: np.ndarray) -> np.ndarray:
    """`[draw, datum]`: the residuals, with noise, if each of `draws[draw, step]` were the truth."""
    rng = np.random.default_rng(0)
    white = [rng.normal(size=(len(draws), len(x))) for x in data.correlations]
    pairs = zip(white, data.correlations, strict=True)
    noise = np.hstack([z if x.ndim == 1 else z @ np.linalg.cholesky(x).T for z, x in pairs])
    terms = zip(data.factors, data.loadings.T, strict=True)
    return noise + sum(factor[draws] @ data.matrix.T * loading for factor, loading in terms)
