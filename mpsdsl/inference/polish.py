"""Repair a simulated image by frequency matching."""

import numpy as np

from ..core.image import volume
from ..core.model import Model
from ..core.template import box_template
from ..core.term import BuiltIn
from ..core.tracker import Domain, Tracker
from ..core.training import TrainingSet
from ..numerics.layout import FACES
from ..numerics.regions import Regions
from ..terms.frequency_matching import FrequencyMatching
from ..terms.proportions import Shares
from .cooling import Quench
from .moves.flip import BoundaryFlip
from .plan import Plan
from .search import Level, Search

_STEPS_A_CELL = 2.0
# The side and weight of each template, in 2D and in 3D. Most large patterns of a grainy image
# are unique, so alone they would smooth the grain away; the small ones keep it.
_TEMPLATES = {2: [(5, 1.0), (3, 4.0)], 3: [(3, 1.0), (2, 4.0)]}
# How much harder the target shares pull than χ² pulls towards the training image's.
_STIFFNESS = 200.0
# And how much harder still for shares that the user gave.
_FIRMER = 6.0
# The share of a smaller region is mostly chance, and is held more loosely.
_SMALL_REGION = 1000


class _RegionShares(BuiltIn):
    regions: Regions

    def _bind(self, domain: Domain) -> Tracker:
        return Shares(self.regions, 1 / (self.regions.sizes[:, None] + _SMALL_REGION))


class Polish:
    """Moves boundaries, a cell at a time, for as long as that lowers χ² and the shares' misfit.

    It starts no new bodies and never goes uphill, so it keeps the simulation's large structures.
    """

    def __init__(
        self, examples: TrainingSet, domain: Domain, regions: Regions, effort: float, firm: bool
    ) -> None:
        planes = len(examples.shapes[0]) < domain.grid.ndim
        room = np.min(
            [*examples.shapes, (min(domain.shape),) * 2 if planes else domain.shape], axis=0
        )
        taught = sum(map(np.prod, examples.shapes))
        # χ² scales with the harmonic mean of the two images' sizes, and the shares with the grid's.
        stiffness = (
            _STIFFNESS
            * (3 if planes else 1)
            * (_FIRMER if firm else 1)
            * taught
            / (taught + domain.size)
        )
        prior = stiffness * _RegionShares(regions)
        for side, weight in _TEMPLATES[len(room)]:
            prior += weight * FrequencyMatching(
                examples, box_template(np.minimum(side, room)), planes=planes
            )
        self.plan = Plan(Model(domain.grid, prior), BoundaryFlip())
        self.steps = max(1, round(effort * _STEPS_A_CELL * domain.size))
        # Edge cells lie in few windows, so the polish would dump its leftovers there.
        inner = np.zeros(domain.shape, bool)
        inner[tuple(slice(1, -1) if n > 4 else slice(None) for n in domain.shape)] = True
        self.edge = np.flatnonzero(~inner)

    def search(self, codes: np.ndarray, cells: np.ndarray, flags: np.ndarray) -> Search:
        """The polish of `codes`, in which each of `cells` keeps to what `flags` allows."""
        held = np.union1d(self.edge, _companions(volume(codes), cells))
        others = ~np.isin(cells, held)
        as_drawn = np.eye(flags.shape[1], dtype=bool)[codes.ravel()[held]]
        plan = self.plan.constrained(
            np.append(cells[others], held), np.vstack([flags[others], as_drawn])
        )
        return Search([Level(plan, self.steps, stretches=1)], plan.weights, Quench(), codes)


def _companions(codes: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The neighbours that agree with each of `cells`. Without them a well would be a speck."""
    around = np.array(np.unravel_index(cells, codes.shape))[:, None] + FACES.T[:, :, None]
    neighbours = np.ravel_multi_index(tuple(around), codes.shape, mode="clip")
    return neighbours[(codes.flat[neighbours] == codes.flat[cells]) & ~np.isin(neighbours, cells)]
