"""Repair a simulated image by frequency matching."""

import numpy as np

from mpsdsl.core.grids.image import volume
from mpsdsl.core.grids.regions import Regions
from mpsdsl.core.loops.layout import FACES
from mpsdsl.core.model.model import Model
from mpsdsl.core.model.term import Term
from mpsdsl.core.model.tracker import Domain
from mpsdsl.inference.mcmc.moves.cell import BoundaryFlip
from mpsdsl.inference.mcmc.search import Level, Quench, Search
from mpsdsl.inference.mcmc.setup import set_up
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.priors.counts.polishing import region_shares

_STEPS_A_CELL = 2.0


class Polish:
    """Moves boundaries, a cell at a time, for as long as that lowers χ² and the shares' misfit.

    It starts no new bodies and never goes uphill, so it keeps the simulation's large structures.
    """

    def __init__(self, prior: Term, domain: Domain, effort: float) -> None:
        model = Model(domain.grid, prior, categories=domain.categories)
        self.setup = set_up(target_of(model), BoundaryFlip())
        self.steps = max(1, round(effort * _STEPS_A_CELL * domain.size))
        # Edge cells lie in few windows, so χ² would let specks gather there. They are held fixed.
        inner = np.zeros(domain.shape, bool)
        inner[tuple(slice(1, -1) if n > 4 else slice(None) for n in domain.shape)] = True
        self.edge = np.flatnonzero(~inner)

    def search(
        self,
        codes: np.ndarray,
        cells: np.ndarray,
        flags: np.ndarray,
        points: np.ndarray,
        regions: Regions,
    ) -> Search:
        """The polish of `codes`, in which each of `cells` keeps to what `flags` allows.

        The `points` among those cells also keep the neighbours that agree with them. The prior's
        first term holds the shares of `regions`.
        """
        held = np.union1d(self.edge, _like_neighbours(volume(codes), points))
        others = ~np.isin(cells, held)
        as_drawn = np.eye(flags.shape[1], dtype=bool)[codes.ravel()[held]]
        setup = self.setup.with_tracker(0, region_shares(regions)).constrained(
            np.append(cells[others], held), np.vstack([flags[others], as_drawn])
        )
        level = Level(setup, self.steps, stretches=1)
        return Search([level], setup.target.weights, Quench(), codes)


def _like_neighbours(codes: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The neighbours that agree with each of `cells`. Without them a well would be a speck."""
    around = np.array(np.unravel_index(cells, codes.shape))[:, None] + FACES.T[:, :, None]
    neighbours = np.ravel_multi_index(tuple(around), codes.shape, mode="clip")
    return neighbours[(codes.flat[neighbours] == codes.flat[cells]) & ~np.isin(neighbours, cells)]
