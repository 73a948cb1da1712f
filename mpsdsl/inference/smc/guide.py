"""All that steers the particles towards the data."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.loops.primitives import Table
from mpsdsl.core.model.tracker import LinearData
from mpsdsl.priors.mesh.drawing import Drawer
from mpsdsl.priors.mesh.networks import Conditionals

from .dense_guide import DenseGuide, dense_guide
from .kriging import Kriging, covariance_table, krige
from .local_guide import LocalGuide, flanking, local_guide
from .observations import CellOdds, Observations, split_data

# The prior's covariance is measured on this many cells of its own draws, in at least this many.
_PILOT_CELLS, _LEAST_PILOTS, _MOST_PILOTS = 200_000, 4, 64
# Each of several zones has this many times fewer. The whole grid's covariance makes up this
# fraction of a zone's, since bodies reach into it from others.
_ZONE_PILOTS, _POOLED = 3, 0.3


class Guide(NamedTuple):
    dense: DenseGuide | None
    local: LocalGuide | None
    odds_row: Table  # [step]: its row of `odds`
    odds: Table  # [row, code]: log odds from the data in single cells; row 0 has none


@dataclasses.dataclass(frozen=True, eq=False)
class Guidance:
    """A guide, with what a particle starts from.

    Attributes:
        residuals: those of the dense and of the local data before any cell is drawn.
        log_weight: a particle's first weight. With its later ones, it makes exp(−energy).
        surprise: how much further the data lie from the prior's mean than those simulated from its
            draws, as a ratio of Mahalanobis distances. 0 without dense data.
    """

    guide: Guide
    residuals: tuple[np.ndarray, np.ndarray]
    log_weight: float
    surprise: float


def pilot_draws(mesh: Conditionals, shape: tuple[int, ...], least: int = 0) -> np.ndarray:
    """Some draws from the prior, the same for every seed."""
    count = int(np.clip(_PILOT_CELLS // len(mesh.path.cells), _LEAST_PILOTS, _MOST_PILOTS))
    drawer = Drawer(mesh, shape)
    return np.array(
        [drawer.draw(seed) for seed in np.random.SeedSequence(0).spawn(max(count, least))]
    )


def _draws_by_zone(mesh: Conditionals, pilots: np.ndarray) -> list[np.ndarray]:
    """For each of several zones, some draws of a grid that lies wholly within it."""
    networks, phases = mesh.networks, len(mesh.networks.offsets)
    if networks.zone_of is None:
        return []
    drawer = Drawer(mesh, pilots.shape[1:])
    seeds = np.random.SeedSequence(0).spawn(-(-len(pilots) // _ZONE_PILOTS))
    found = []
    for first in range(0, len(networks.bias), phases):
        path = mesh.path._replace(networks=first + mesh.path.phases)
        drawer.conditionals = mesh._replace(path=path)
        found.append(np.array([drawer.draw(seed) for seed in seeds]))
    return found


def guidance(
    mesh: Conditionals,
    pilots: np.ndarray,
    linear: Sequence[LinearData],
    cells: np.ndarray,
    energies: np.ndarray,
) -> Guidance:
    """For `linear` data, and for `energies[cell, code]` in single `cells`."""
    path, shape, categories = mesh.path, pilots.shape[1:], energies.shape[1]
    shares = np.bincount(pilots.ravel(), minlength=GAP)[:categories]
    shares = 0.999 * shares / shares.sum() + 0.001 / categories
    step_of = np.zeros(math.prod(shape), int)
    step_of[path.cells] = np.arange(len(path.cells))
    least = energies.min(axis=1, keepdims=True)
    odds = CellOdds(step_of[cells], least - energies)
    dense_data, local_data, odds = split_data(linear, odds, path, shape, shares)
    reach = 2 * np.abs(mesh.networks.offsets).max(axis=(0, 1))
    by_zone = _draws_by_zone(mesh, pilots)

    def kriging_for(data: Observations, used: np.ndarray) -> Kriging:
        whole = covariance_table(pilots, data.factors, reach)
        own = (covariance_table(draws, data.factors, reach) for draws in by_zone)
        return krige([x + _POOLED * (whole - x) for x in own] or [whole], mesh, used)

    dense = local = None
    residuals, log_weight = [np.zeros(0), np.zeros(0)], -float(least.sum())
    surprise = 0.0
    if dense_data is not None:
        everyone = np.ones(mesh.networks.offsets.shape[:2], bool)
        dense, prediction = dense_guide(dense_data, kriging_for(dense_data, everyone), path)
        residuals[0] = residual = dense_data.residual
        distance = residual @ prediction.precision @ residual
        log_weight -= (distance + prediction.log_determinant) / 2
        simulated = _simulated(dense_data, pilots.reshape(len(pilots), -1)[:, path.cells])
        surprise = np.sqrt(distance / np.sum(simulated @ prediction.precision * simulated, 1).max())
    if local_data is not None:
        local, first = local_guide(
            local_data, kriging_for(local_data, flanking(mesh.networks)), path
        )
        residuals[1], log_weight = np.append(local_data.residual, 0), log_weight + first
    odds_row = np.zeros(len(path.cells), np.int32)
    odds_row[odds.steps] = np.arange(1, len(odds.steps) + 1)
    guide = Guide(dense, local, odds_row, np.pad(odds.table, ((1, 0), (0, 0))))
    return Guidance(guide, (residuals[0], residuals[1]), log_weight, float(surprise))


def _simulated(data: Observations, draws: np.ndarray) -> np.ndarray:
    """`[draw, datum]`: the residuals, with noise, if each of `draws[draw, step]` were the truth."""
    rng = np.random.default_rng(0)
    noise = [
        rng.normal(size=(len(draws), len(x))) * 1.0
        if x.ndim == 1
        else rng.normal(size=(len(draws), len(x))) @ np.linalg.cholesky(x).T
        for x in data.correlations
    ]
    pairs = zip(data.factors, data.loadings.T, strict=True)
    return sum(factor[draws] @ data.matrix.T * loading for factor, loading in pairs) + np.hstack(
        noise
    )
