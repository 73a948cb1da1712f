"""The prior that `simulate` lowers when it polishes an image."""

from collections.abc import Sequence

import equinox as eqx
import numpy as np

from mpsdsl.core.grids.regions import Regions
from mpsdsl.core.grids.template import Template, box_template, volume_offsets
from mpsdsl.core.loops.primitives import Table
from mpsdsl.core.model.term import BuiltIn, Term
from mpsdsl.core.model.tracker import Domain, Tracker
from mpsdsl.core.zones.zones import Zone
from mpsdsl.stats.pattern_table import count_patterns
from mpsdsl.stats.training_statistics import TrainingStatistics

from .frequency_matching import ChiSquare
from .packed_windows import in_zones
from .pattern_counts import counter_for, table_of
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


class _RegionShares(BuiltIn):
    regions: Regions

    def _bind(self, domain: Domain) -> Tracker:
        return Shares(self.regions, 1 / (self.regions.sizes[:, None] + _SMALL_REGION))


class _ZoneChiSquares(ChiSquare):
    """The sum of each zone's χ². A slot belongs to one zone, so the local updates are the same."""

    ratios: Table  # [slot]: its zone's training windows over its windows in the image

    def energy(self, codes: np.ndarray) -> float:
        p, q, ratios = self.counter.counts(codes)[0, :-1], self.offsets[: self.seen], self.ratios
        # Every unseen window adds its ratio, and the ratios of all windows sum to Σq.
        return float(np.sum((q - ratios * p) ** 2 / (ratios * (p + q)) + q - ratios * p))


class _ZoneMatching(BuiltIn):
    zones: Sequence[Zone]
    zone_of: np.ndarray | None
    template: Template = eqx.field(static=True)

    def _bind(self, domain: Domain) -> Tracker:
        windows = Windows(domain.shape, self.template, len(domain.categories), zone_of=self.zone_of)
        offsets = volume_offsets(self.template)
        words, counts = zip(
            *(
                count_patterns(x.images, offsets, windows.categories, None, x.remoteness)
                for x in self.zones
            ),
            strict=True,
        )
        marked = np.concatenate([in_zones(own, zone) for zone, own in enumerate(words)])
        table, zones = table_of(marked, np.concatenate(counts)), np.empty(len(marked), int)
        zones[table.slots(marked)] = np.repeat(np.arange(len(words)), list(map(len, words)))
        zone_of = np.zeros(domain.shape, int) if self.zone_of is None else self.zone_of
        n = np.bincount(windows.at_centres(zone_of, 0), minlength=len(words)).clip(1)[zones] * 1.0
        m, q = np.bincount(zones, table.counts)[zones], table.counts * 1.0
        factors = np.append((n + m) ** 2 / (n * m) * q**2, (0, 0))
        counter = counter_for(windows, table, spare=1)
        return _ZoneChiSquares(counter, np.append(q, (1, 2)), factors, len(table), m / n)


def polishing_prior(
    zones: Sequence[Zone],
    zone_of: np.ndarray | None,
    statistics: TrainingStatistics,
    domain: Domain,
    regions: Regions,
    firm: bool,
) -> Term:
    """χ² on two templates, and the regions' shares. These are `firm` if the user gave them."""
    groups = [[zone] for zone in zones] if statistics.planes else [zones]
    cells = sum(x.size for x in zones[0].images) * (1 if zones[0].remoteness else len(groups[0]))
    # χ² scales with the harmonic mean of the two images' sizes, and the shares with the grid's.
    stiffness = _STIFFNESS * len(groups) * (_FIRMER if firm else 1)
    prior = stiffness * cells / (cells + domain.size) * _RegionShares(regions)
    for group in groups:
        room = np.minimum(statistics.extent, group[0].images[0].shape)[-domain.grid.ndim :]
        for side, weight in _SECTION_TEMPLATES if statistics.planes else _TEMPLATES[len(room)]:
            template = box_template(np.minimum(side, np.minimum(room, domain.shape)))
            prior += weight * _ZoneMatching(group, zone_of, template)
    return prior
