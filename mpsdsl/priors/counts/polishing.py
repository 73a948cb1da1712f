"""The prior that `simulate` lowers when it polishes an image."""

import numpy as np

from mpsdsl.core.grids.regions import Regions
from mpsdsl.core.grids.template import box_template
from mpsdsl.core.grids.training import TrainingSet
from mpsdsl.core.model.term import BuiltIn, Term
from mpsdsl.core.model.tracker import Domain, Tracker

from .frequency_matching import FrequencyMatching
from .proportions import Shares

# The side and weight of each template, in 2D and in 3D. Most large patterns of a grainy image
# are unique, so alone they would smooth the grain away; the small ones keep it.
_TEMPLATES = {2: [(5, 1.0), (3, 4.0)], 3: [(3, 1.0), (2, 4.0)]}
# The weight of the target shares relative to χ², which draws towards the training image's shares.
_STIFFNESS = 200.0
# That weight is this many times higher for shares that the user gave.
_FIRMER = 6.0
# In a region of fewer cells than this, the shares vary by chance and are held more loosely.
_SMALL_REGION = 1000


class _RegionShares(BuiltIn):
    regions: Regions

    def _bind(self, domain: Domain) -> Tracker:
        return Shares(self.regions, 1 / (self.regions.sizes[:, None] + _SMALL_REGION))


def polishing_prior(training: TrainingSet, domain: Domain, regions: Regions, firm: bool) -> Term:
    """χ² on two templates, and the regions' shares. These are `firm` if the user gave them."""
    planes = len(training.shapes[0]) < domain.grid.ndim
    room = np.min([*training.shapes, (min(domain.shape),) * 2 if planes else domain.shape], axis=0)
    cells = sum(map(np.prod, training.shapes))
    # χ² scales with the harmonic mean of the two images' sizes, and the shares with the grid's.
    stiffness = _STIFFNESS * (3 if planes else 1) * (_FIRMER if firm else 1)
    prior = stiffness * cells / (cells + domain.size) * _RegionShares(regions)
    for side, weight in _TEMPLATES[len(room)]:
        template = box_template(np.minimum(side, room))
        prior += weight * FrequencyMatching(training, template, planes=planes)
    return prior
