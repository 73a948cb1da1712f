"""Choose the lattices and templates of a multigrid simulation from the training image."""

import itertools
from typing import NamedTuple

import numpy as np

from mpsdsl.core.loops.layout import plane_views
from mpsdsl.stats.training_statistics import TrainingStatistics

# A lattice whose neighbours are less alike than this steps over bodies, and breaks them.
_LEAST_CORRELATION = 0.25
# One axis may be coarser than the others only while its neighbours are this alike.
_LEAST_CORRELATION_ALONG = 0.7
# Squared radius of the template, in lattice steps, in 2D and 3D. The coarsest level lays out the
# bodies and needs to see far. The finest has most of the cells, and only rounds off their edges.
_COARSEST, _BETWEEN, _FINEST = (25, 9), (16, 6), (10, 5)


class Lattice(NamedTuple):
    """Every `spacing`-th cell along (z, y, x), and a template in cells, nearest first."""

    spacing: np.ndarray
    offsets: np.ndarray


def choose_lattices(
    statistics: TrainingStatistics, levels: int | None = None, offsets: np.ndarray | None = None
) -> list[Lattice]:
    """The lattices, finest first. `levels` and the template's `offsets` override the choice."""
    solid = int(np.all(statistics.extent > 1) and not statistics.planes)
    if statistics.planes and offsets is not None:
        offsets = np.unique(np.vstack(plane_views(offsets)), axis=0)
        offsets = offsets[np.argsort((offsets**2).sum(axis=1), kind="stable")]
    if levels is None:
        reach = 2 * int(_COARSEST[solid] ** 0.5) if offsets is None else np.ptp(offsets, axis=0)
        coarsest = _coarsest_spacing(statistics, reach)
    else:
        coarsest = np.where(statistics.extent > 1, 2 ** (levels - 1), 1)
    lattices = []
    for level in range(int(coarsest.max()).bit_length()):
        spacing = np.minimum(coarsest, 2**level)
        radii = _COARSEST if 2**level == coarsest.max() else _BETWEEN if level else _FINEST
        steps = _ball(radii[solid], statistics.extent // spacing) if offsets is None else offsets
        lattices.append(Lattice(spacing, steps * spacing))
    return lattices


def _coarsest_spacing(statistics: TrainingStatistics, reach: int | np.ndarray) -> np.ndarray:
    def widest(least_correlation: float) -> np.ndarray:
        spacing = np.ones(3, int)
        for _ in range(4):
            alike = statistics.correlation[np.arange(3), 2 * spacing] >= least_correlation
            # The template must leave much of the training image as windows to learn from.
            spacing[alike & (2 * spacing * reach <= 0.6 * statistics.extent)] *= 2
        return spacing

    spread = statistics.extent > 1
    common = widest(_LEAST_CORRELATION)[spread].min(initial=16)
    return np.where(spread, np.maximum(common, widest(_LEAST_CORRELATION_ALONG)), 1)


def _ball(squared_radius: int, room: np.ndarray) -> np.ndarray:
    """Offsets within the radius, nearest first, cut to span at most half of `room`."""
    reach = np.minimum(int(squared_radius**0.5), np.maximum(room // 4, room > 2))
    offsets = np.array(list(itertools.product(*(range(-r, r + 1) for r in reach))))
    distances = (offsets**2).sum(axis=1)
    return offsets[np.argsort(distances, kind="stable")][: np.sum(distances <= squared_radius)]
