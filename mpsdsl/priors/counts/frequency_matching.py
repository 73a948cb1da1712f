"""The frequency-matching prior of Lange et al. (2011, 2012)."""

from collections.abc import Sequence
from typing import Self

import equinox as eqx
import numpy as np

from mpsdsl.core.grids.image import Training
from mpsdsl.core.grids.template import Template, volume_offsets
from mpsdsl.core.grids.training import TrainingSet
from mpsdsl.core.loops.primitives import Scalar, Table, load
from mpsdsl.core.model.tracker import Domain, Tracker
from mpsdsl.core.zones.zones import Zone
from mpsdsl.stats.pattern_table import count_patterns

from .packed_windows import in_zones
from .pattern_counts import CountEnergy, PatternPrior, counter_for, table_of
from .windows import Windows


class FrequencyMatching(PatternPrior):
    """The χ² distance between the pattern counts of an image and those of training images.

    With counts `p` over `n` windows of the image and `q` over `m` windows of the training images,

        χ² = Σ (√(n/m) q − √(m/n) p)² / (p + q).

    Only the training images' patterns are stored: each window that shows any other adds `m/n`
    (Lange et al. 2012, equation 8).

    Args:
        training: an `Image`, an array, or a list of either, whose counts are pooled. Windows
            that touch a gap (NaN) are left out.
        template: the cells of a pattern.
        periodic: count the windows that wrap around the image's edges too. Every cell then lies
            in equally many windows, which removes the artefact along the border.
        planes: on a 3D grid, match 2D training images in all three planes, and add the three χ².
    """

    periodic: bool = eqx.field(static=True)

    def __init__(
        self,
        training: Training | TrainingSet,
        template: Template,
        *,
        periodic: bool = False,
        planes: bool = False,
    ) -> None:
        super().__init__(training, template, planes)
        self.periodic = bool(periodic)

    def _bind(self, domain: Domain) -> Tracker:
        images = self._training.codes(domain.categories, domain.coarsening)
        return ChiSquare.of(self._windows(domain, self.periodic), [Zone(images)])


class ChiSquare(CountEnergy):
    """The sum of χ² over the views and the zones. A slot belongs to one of each.

    A shifted count is `p + q`, and one spare slot takes all unseen patterns. Since Σp and Σq are
    fixed, χ² is a constant plus `(n + m)² / (n m) · Σ q² / (p + q)`, and a window that changes its
    pattern alters two terms of that sum.
    """

    ratios: Table  # [view, slot]: m / n in the slot's zone

    @classmethod
    def of(cls, windows: Windows, zones: Sequence[Zone]) -> Self:
        offsets, colours = volume_offsets(windows.template), windows.categories
        found = [count_patterns(x.images, offsets, colours, None, x.remoteness) for x in zones]
        marked = np.concatenate([in_zones(words, zone) for zone, (words, _) in enumerate(found)])
        table = table_of(marked, np.concatenate([counts for _, counts in found]))
        zone = np.empty(len(table), int)
        zone[table.slots(marked)] = np.repeat(range(len(zones)), [len(x) for _, x in found])
        zone_of = np.zeros(windows.shape, int) if windows.zone_of is None else windows.zone_of
        centres = (windows.at_centres(zone_of, view) for view in range(len(windows.views)))
        n = np.array([np.bincount(x, minlength=len(zones)).clip(1)[zone] for x in centres], float)
        m, q = np.bincount(zone, table.counts)[zone], np.broadcast_to(table.counts * 1.0, n.shape)
        # A slot without a training count has the factor 0. Its offset only avoids dividing by zero.
        shifts = np.append(np.c_[q, np.ones(len(n))], 2)
        factors = np.append(np.c_[(n + m) ** 2 / (n * m) * q**2, np.zeros(len(n))], 0)
        return cls(counter_for(windows, table, spare=1), shifts, factors, len(table), m / n)

    def energy(self, codes: np.ndarray) -> float:
        p, q, ratios = self.counter.counts(codes)[:, :-1], self.offsets[: self.seen], self.ratios
        # Every unseen window adds its ratio, and the ratios of all windows sum to Σq.
        return float(np.sum((q - ratios * p) ** 2 / (ratios * (p + q)) + (q - ratios * p)))

    def _gain(self, old: Scalar, fewer: Scalar, new: Scalar, more: Scalar) -> Scalar:
        # Over one denominator, since a division takes as long as all the rest.
        left, joined = fewer * (fewer + 1), more * (more - 1)
        return (load(self.factors, old) * joined - load(self.factors, new) * left) / (left * joined)
