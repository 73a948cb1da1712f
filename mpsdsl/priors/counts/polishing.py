"""The prior that `simulate` lowers when it polishes an image."""

from collections.abc import Sequence

import numpy as np

from mpsdsl.core.grids.regions import Regions
from mpsdsl.core.grids.template import box_template
from mpsdsl.core.model.term import BuiltIn, Term
from mpsdsl.core.model.tracker import Domain, Tracker
from mpsdsl.core.zones.zones import Zone
from mpsdsl.stats.training_statistics import TrainingStatistics

from .frequency_matching import ChiSquare
from .proportions import Shares
from .windows import Windows

# The side and weight of each template, in 2D and in 3D. Most large patterns of a grainy image
# are unique, so alone they would smooth the grain away; the small ones keep it.
_TEMPLATES = {2: [(5, 1.0), (3, 4.0)], 3: [(3, 1.0), (2, 4.0)]}
# No volume shows all the large patterns of its sections, so the smallest, which set the chords'
# mean length, weigh far more there.
_SECTION_TEMPLATES = [(4, 1.0), (2, 150.0)]
# The weight of the target shares relative to χ², which draws towards the training image's shares.
_STIFFNESS = 200.0
# That weight is this many times higher for shares that the user gave.
_FIRMER = 6.0
# In a region of fewer cells than this, the shares vary by chance and are held more loosely.
_SMALL_REGION = 1000


class _Ready(BuiltIn):
    """A term whose tracker is built already."""

    tracker: Tracker

    def _bind(self, domain: Domain) -> Tracker:
        return self.tracker


def region_shares(regions: Regions) -> Shares:
    return Shares(regions, 1 / (regions.sizes[:, None] + _SMALL_REGION))


def polishing_prior(
    zones: Sequence[Zone],
    zone_of: np.ndarray | None,
    statistics: TrainingStatistics,
    domain: Domain,
    regions: Regions,
    firm: bool,
) -> Term:
    """The regions' shares, which are `firm` if the user gave them, and χ² on two templates."""
    groups = [[zone] for zone in zones] if statistics.planes else [zones]
    cells = sum(x.size for x in zones[0].images) * (1 if zones[0].remoteness else len(groups[0]))
    # χ² scales with the harmonic mean of the two images' sizes, and the shares with the grid's.
    stiffness = _STIFFNESS * len(groups) * (_FIRMER if firm else 1)
    prior = stiffness * cells / (cells + domain.size) * _Ready(region_shares(regions))
    for group in groups:
        room = np.minimum(statistics.extent, group[0].images[0].shape)[-domain.grid.ndim :]
        for side, weight in _SECTION_TEMPLATES if statistics.planes else _TEMPLATES[len(room)]:
            template = box_template(np.minimum(side, np.minimum(room, domain.shape)))
            windows = Windows(domain.shape, template, len(domain.categories), zone_of=zone_of)
            prior += weight * _Ready(ChiSquare.of(windows, group))
    return prior
