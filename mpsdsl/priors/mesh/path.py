"""The order in which a Markov mesh visits the cells, and the neighbours that each one sees.

The first *phase* is a coarse lattice. Each later phase halves the spacing along one axis, by
visiting the cells midway between those already visited. Within a phase the cells come line by line,
so all of them have their visited neighbours at the same offsets. Axes and offsets are in the
array's order: (y, x) or (z, y, x).

The first phase may *sweep* along any channels, so that each line continues those of the last. Lines
that run along the channels start them in many places, which fail to meet more often.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mpsdsl.core.loops.layout import Layout
from mpsdsl.core.model.path_prior import Path
from mpsdsl.stats.training_statistics import TrainingStatistics

# Along each axis the first lattice has at least this spacing, as long as cells that far apart still
# correlate by this much. On five public images, 4 gave better maps than 2.
_USUAL_SPACING, _LEAST_CORRELATION = 4, 0.1
# A cell's neighbours reach about this many nodes. The spacing is doubled while the image correlates
# by more than the first of these at that distance, so that the mesh sees all that bears on a cell.
# Variants of an image also correlate far because their sizes and shares differ, and get the second.
_REACH, _UNSEEN_CORRELATION = 5, (0.25, 0.6)
LAGS = 8 * _REACH
# The training image must span this many nodes of the first lattice along each axis.
_LEAST_NODES = 6
# A channel runs through this fraction of the training image.
_CHANNEL_LENGTH = 0.75
# Its mean chord is at least this many times as long along it as across.
_ELONGATION = 1.5


class Phase(NamedTuple):
    """Every `spacing`-th cell along each axis, from the cell `first` on."""

    spacing: np.ndarray
    first: np.ndarray


def choose_halvings(statistics: TrainingStatistics, ndim: int, varied: bool = False) -> np.ndarray:
    """The axis that each phase after the first halves."""
    correlation, extent = statistics.correlation[-ndim:], statistics.extent[-ndim:]
    spacing, unseen = np.ones(ndim, int), _UNSEEN_CORRELATION[varied]
    for lag in (2, 4, 8, 16):
        wanted = (lag <= _USUAL_SPACING) | (correlation[:, _REACH * lag // 2] > unseen)
        possible = (correlation[:, lag] >= _LEAST_CORRELATION) & (extent >= _LEAST_NODES * lag)
        spacing[(2 * spacing == lag) & wanted & possible] = lag
    # Of axes with equal spacing, the one along which the image changes fastest is halved first.
    order, halvings = np.argsort(statistics.chords[-ndim:], kind="stable"), []
    while spacing.max() > 1:
        halvings.append(order[spacing[order].argmax()])
        spacing[halvings[-1]] //= 2
    return np.array(halvings, int)


def channels_axis(images: Sequence[np.ndarray], statistics: TrainingStatistics) -> int | None:
    """The bodies' longest axis, if one of any facies but the commonest runs most of the way."""
    image = max(images, key=np.size)
    axis = int((chords := statistics.chords[-image.ndim :]).argmax())
    if chords[axis] < _ELONGATION * chords.min():
        return None
    for code in np.argsort(statistics.shares)[:-1]:
        boxes = [box[axis] for box in ndimage.find_objects(ndimage.label(image == code)[0])]
        if any(x.stop - x.start > _CHANNEL_LENGTH * image.shape[axis] for x in boxes):
            return axis
    return None


def phases_of(halvings: np.ndarray, ndim: int) -> list[Phase]:
    spacing = 2 ** np.bincount(halvings, minlength=ndim)
    phases = [Phase(spacing, 0 * spacing)]
    for axis in halvings:
        first = (np.arange(ndim) == axis) * (spacing // 2)
        phases.append(Phase(spacing, first))
        spacing = spacing - first
    return phases


def neighbour_offsets(
    phases: Sequence[Phase], count: int, extent: np.ndarray, sweep: int = 0
) -> np.ndarray:
    """`[phase, neighbour, axis]`: the `count` nearest cells that are visited earlier.

    They reach less far than the training image's `extent`, as far as it has that many.
    """
    coarsest, ndim, found = phases[0].spacing, len(extent), []
    radius = int(np.ceil(count ** (1 / ndim))) + 2
    steps = np.array(list(itertools.product(range(-radius, radius + 1), repeat=ndim)))
    for number, (spacing, first) in enumerate(phases):
        offsets = steps[:, np.argsort(_axes(0 if number else sweep, ndim))] * (spacing - first)
        same_phase = np.all(offsets % spacing == 0, axis=1)
        earlier = np.where(same_phase, np.arange(len(steps)) < len(steps) // 2, number > 0)
        offsets = offsets[earlier]
        # A long axis has a wide spacing, and the neighbourhood is stretched along it.
        distances = np.sum(offsets**2 / coarsest, axis=1)
        beyond = np.any(np.abs(offsets) >= extent, axis=1)
        found.append(offsets[np.lexsort((distances, beyond))[:count]])
    return np.array(found)


def _axes(sweep: int, ndim: int) -> list[int]:
    return [sweep, *(axis for axis in range(ndim) if axis != sweep)]


def axes_of(offsets: np.ndarray) -> list[int]:
    """The order of the axes, slowest first, in which a phase's `offsets` all lie behind a cell."""
    ndim = offsets.shape[1]
    orders = (_axes(sweep, ndim) for sweep in range(ndim))
    return next(x for x in orders if max(offsets[:, x].tolist()) < [0] * ndim)


def path_through(
    known: np.ndarray, phases: Sequence[Phase], offsets: np.ndarray, zone_of: np.ndarray | None
) -> Path:
    """The path through the cells of a grid in which `known` is true."""
    phase_of = np.empty(known.shape, np.int8)
    for number, (spacing, first) in enumerate(phases):
        phase_of[tuple(map(slice, first, known.shape, spacing))] = number
    swept = np.arange(known.size).reshape(known.shape).transpose(axes_of(offsets[0])).ravel()
    cells = np.r_[swept[phase_of.flat[swept] == 0], np.flatnonzero(phase_of)]
    cells = cells[known.flat[cells]]
    cells = cells[np.argsort(phase_of.flat[cells], kind="stable")]
    step_of = np.full(known.size, len(cells), np.int32)
    step_of[cells] = np.arange(len(cells))
    reach = np.pad(offsets, ((0, 0), (0, 0), (3 - known.ndim, 0)))
    layout = Layout.around(known.shape, reach.reshape(-1, 3))
    padded, phase = layout.pad(step_of, len(cells)), phase_of.ravel()[cells].astype(np.int32)
    sites = layout.crop(np.arange(layout.size, dtype=np.int32)).ravel()[cells]
    neighbours = padded[sites[:, None] + layout.steps(reach).astype(np.int32)[phase]]
    zones = 0 if zone_of is None else zone_of.ravel()[cells].astype(np.int32)
    return Path(cells.astype(np.int32), phase, zones * len(phases) + phase, neighbours)
