"""One scale of a reconstruction: its model, and the searches that run on it."""

from collections.abc import Sequence

import numpy as np

from mpsdsl.core.grids.grid import unit_grid
from mpsdsl.core.model.model import Model
from mpsdsl.inference.mcmc.cooling import ExponentialCooling
from mpsdsl.inference.mcmc.moves.flip import BoundaryFlip
from mpsdsl.inference.mcmc.moves.gibbs import Gibbs
from mpsdsl.inference.mcmc.search import Level, Search
from mpsdsl.inference.mcmc.setup import set_up
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.likelihoods.scans.coarse_scan import scale_likelihood
from mpsdsl.likelihoods.scans.ternary import GREY, PHASE, REST, Coarse
from mpsdsl.priors.counts.histogram_energy import scale_prior

# The histograms need this weight to hold their counts against entropy at temperature 1. They cool
# from a temperature at which every grey cell flips freely.
_WEIGHT, _FIRST_TEMPERATURE = 30.0, 100.0
# A volume has far more windows to average over, so its histograms settle in fewer sweeps. By
# default it starts this much cooler, and has these fractions of the sweeps: by the size of the
# cells, and for the thaw.
_COOLER_VOLUME, _VOLUME_SWEEPS, _VOLUME_THAW = 0.2, {1: 0.14, 2: 0.27, 4: 0.7}, 0.25
_STRETCHES = 40
# A thaw starts at the temperature at which one cell's change in the scan costs this many nats, and
# at most at this temperature. Above it small pores close, and moving walls cannot reopen them.
_THAWED_CELL, _HOTTEST_THAW = 0.5, 20.0
# With no more noise than this, it starts at least at this temperature, which removes spare specks.
# A noisier scan would lose its hold on the pores.
_EXACT_SCAN, _COOLEST_THAW = 0.005, 6.0
# The flips of a thaw, for each face of wall and each sweep.
_FLIPS_A_FACE = 1.5


class Stage:
    """The model for cells of `size`, in an image that finally has `shape`.

    With `brief`, it follows the shorter schedule of a large volume.
    """

    def __init__(
        self,
        size: int,
        shape: tuple[int, ...],
        training: Sequence[Coarse],
        scan: np.ndarray | None,
        factor: int,
        sigma: float,
        brief: bool = False,
    ) -> None:
        grid = unit_grid(tuple(n // size for n in shape))
        states = (REST, PHASE, GREY) if size > 1 else (REST, PHASE)
        training = [x for x in training if x.states.size and not np.isnan(x.states).all()]
        likelihood, self.learned = None, None
        if scan is not None:
            likelihood, self.learned = scale_likelihood(scan, sigma, factor, size, training)
        prior = _WEIGHT * scale_prior(training, states, grid.shape)
        self.size, self.brief = size, brief
        self.setup = set_up(target_of(Model(grid, prior, likelihood, categories=states)), Gibbs())
        cell_energy = 0 if scan is None else (factor**grid.ndim * sigma) ** -2 / 2
        coolest = _COOLEST_THAW if scan is not None and sigma <= _EXACT_SCAN else 1
        self.thaw_temperature = float(np.clip(cell_energy / _THAWED_CELL, coolest, _HOTTEST_THAW))

    def frozen_search(self, parents: np.ndarray, sweeps: int) -> Search:
        """Anneal the children of grey cells, and keep the others as their parents are."""
        domain = self.setup.target.domain
        shape, states = domain.shape, len(domain.categories)
        start = parents[
            np.ix_(*(np.arange(n) * m // n for n, m in zip(shape, parents.shape, strict=True)))
        ]
        frozen = np.flatnonzero(start != GREY)
        setup = self.setup.constrained(frozen, np.eye(states, dtype=bool)[start.ravel()[frozen]])
        part, cooler = (_VOLUME_SWEEPS.get(self.size, 1), _COOLER_VOLUME) if self.brief else (1, 1)
        level = Level(setup, max(1, round(part * sweeps) * setup.target.free_cells), _STRETCHES)
        cooling = ExponentialCooling(start=cooler * _FIRST_TEMPERATURE, end=1)
        start = np.where(start < states, start, REST).astype(np.uint8)
        return Search([level], setup.target.weights, cooling, start, cools_prior_only=True)

    def thaw(self, codes: np.ndarray, sweeps: int) -> Search:
        """Let the walls drift off the edges of the coarser cells, against which they froze."""
        faces = sum(np.count_nonzero(np.diff(codes, axis=axis)) for axis in range(codes.ndim))
        steps = max(1, int(_FLIPS_A_FACE * sweeps * faces * (_VOLUME_THAW if self.brief else 1)))
        level = Level(self.setup.with_moves(BoundaryFlip()), steps, _STRETCHES)
        cooling = ExponentialCooling(start=self.thaw_temperature, end=1)
        return Search([level], self.setup.target.weights, cooling, codes, keeps_latest=True)
