"""The frequency-matching prior of Lange et al. (2011, 2012)."""

import equinox as eqx
import numpy as np

from mpsdsl.core.grids.image import Training
from mpsdsl.core.grids.template import Template, volume_offsets
from mpsdsl.core.grids.training import TrainingSet
from mpsdsl.core.loops.primitives import Scalar, load
from mpsdsl.core.model.tracker import Domain, Tracker
from mpsdsl.stats.pattern_table import count_patterns

from .pattern_counts import CountEnergy, PatternPrior, counter_for, table_of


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
        windows = self._windows(domain, self.periodic)
        images = self._training.codes(domain.categories, domain.coarsening)
        table = table_of(*count_patterns(images, volume_offsets(self.template), windows.categories))
        n = np.array([[float(len(windows.sites(view)))] for view in range(len(windows.views))])
        m, q = float(table.counts.sum()), np.tile(np.append(table.counts, 0.0), (len(n), 1))
        # A slot without a training count has the factor 0. Its offset only avoids dividing by zero.
        offsets, factors = (
            np.append(np.maximum(q, 1), 2),
            np.append((n + m) ** 2 / (n * m) * q**2, 0),
        )
        return ChiSquare(counter_for(windows, table, spare=1), offsets, factors, len(table))


class ChiSquare(CountEnergy):
    """A shifted count is `p + q`, and one spare slot takes all unseen patterns.

    Since Σp and Σq are fixed, χ² is a constant plus `(n + m)² / (n m) · Σ q² / (p + q)`, and a
    window that changes its pattern alters two terms of that sum.
    """

    def energy(self, codes: np.ndarray) -> float:
        counts, q = self.counter.counts(codes), self.offsets[: self.seen]
        p, ratio = counts[:, :-1], q.sum() / counts.sum(axis=1, keepdims=True)
        return float(np.sum((q - ratio * p) ** 2 / (ratio * (p + q))) + ratio[:, 0] @ counts[:, -1])

    def _gain(self, old: Scalar, fewer: Scalar, new: Scalar, more: Scalar) -> Scalar:
        # Over one denominator, since a division takes as long as all the rest.
        left, joined = fewer * (fewer + 1), more * (more - 1)
        return (load(self.factors, old) * joined - load(self.factors, new) * left) / (left * joined)
