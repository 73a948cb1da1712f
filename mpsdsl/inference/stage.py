"""One scale of a reconstruction: its model, and the searches that run on it."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..core.grid import unit_grid
from ..core.image import Image, volume
from ..core.model import Model
from ..core.reconstruction import MeasurementModel
from ..core.template import Template, box_template
from ..core.term import Term
from ..numerics.ternary import GREY, PHASE, REST, Coarse
from ..terms.coarse_scan import CoarseScan, learn
from ..terms.histogram_energy import HistogramEnergy
from ..terms.low_resolution import LowResolution
from .cooling import ExponentialCooling
from .moves.flip import BoundaryFlip
from .moves.gibbs import Gibbs
from .plan import Plan
from .search import Level, Search

# The scan stays at temperature 1, where it is fitted to its noise and no closer. The histograms
# cool from where the image is fluid, and need a weight to hold their counts against entropy.
_WEIGHT, _FIRST_TEMPERATURE = 30.0, 100.0
_STRETCHES = 40
# A thaw starts where the scan charges this many nats for one cell, or at this temperature at most.
# Any hotter, and small pores would close, which no move of a wall brings back.
_THAWED_CELL, _HOTTEST_THAW = 0.5, 20.0
_FLIPS_A_FACE = 1.5  # of the walls, for each sweep


@dataclasses.dataclass(frozen=True, eq=False)
class Stage:
    """The model of one scale, ready to anneal."""

    size: int
    plan: Plan
    learned: MeasurementModel | None
    # At the finest scale only: the plan that moves walls, and its first temperature.
    walls: Plan | None = None
    warmth: float = 1.0

    def frozen_search(self, parents: np.ndarray, sweeps: int) -> Search:
        """Anneal the children of grey cells."""
        shape, states = self.plan.domain.shape, len(self.plan.domain.categories)
        start = parents[
            np.ix_(*(np.arange(n) * m // n for n, m in zip(shape, parents.shape, strict=True)))
        ]
        frozen = np.flatnonzero(start != GREY)
        plan = self.plan.constrained(frozen, np.eye(states, dtype=bool)[start.ravel()[frozen]])
        level = Level(plan, max(1, sweeps * plan.free_cells), _STRETCHES)
        cooling = ExponentialCooling(start=_FIRST_TEMPERATURE, end=1)
        start = np.where(start < states, start, REST).astype(np.uint8)
        return Search([level], plan.weights, cooling, start, holds_data=True)

    def thaw(self, codes: np.ndarray, sweeps: int) -> Search:
        """Let the walls drift off the edges of the coarser cells, against which they froze."""
        assert self.walls is not None
        faces = sum(np.count_nonzero(np.diff(codes, axis=axis)) for axis in range(codes.ndim))
        level = Level(self.walls, max(1, int(_FLIPS_A_FACE * sweeps * faces)), _STRETCHES)
        cooling = ExponentialCooling(start=self.warmth, end=1)
        return Search([level], self.walls.weights, cooling, codes, keeps_latest=True)


def stage_of(
    size: int,
    shape: tuple[int, ...],
    training: Sequence[Coarse],
    scan: np.ndarray | None,
    factor: int,
    sigma: float,
) -> Stage:
    """For cells of `size`, in an image that finally has `shape`."""
    grid = unit_grid(tuple(n // size for n in shape))
    states = (REST, PHASE, GREY) if size > 1 else (REST, PHASE)
    training = [x for x in training if x.states.size and not np.isnan(x.states).all()]
    prior = _histograms(training, states, grid.shape)
    likelihood: Term | None = None
    learned = None
    if scan is not None and size == 1:
        likelihood = LowResolution(scan, factor=factor, phase=PHASE, sigma=sigma)
    elif scan is not None:
        learned = learn(training, factor // size, grid.ndim)
        likelihood = CoarseScan(scan, sigma, factor // size, learned)
    model = Model(grid, _WEIGHT * prior, likelihood, categories=states)
    if size > 1:
        return Stage(size, Plan(model, Gibbs()), learned)
    cell = 0 if scan is None else (factor**grid.ndim * sigma) ** -2 / 2
    warmth = float(np.clip(cell / _THAWED_CELL, 1, _HOTTEST_THAW))
    return Stage(size, Plan(model, Gibbs()), learned, Plan(model, BoundaryFlip()), warmth)


class _Emphasised(HistogramEnergy):
    def __init__(
        self, training: Sequence[Coarse], states: tuple[int, ...], template: Template
    ) -> None:
        images = [Image(image.states, categories=states) for image in training]
        super().__init__(images, template, planes=True)
        self._emphasis = [volume(image.emphasis) for image in training]


def _histograms(
    training: Sequence[Coarse], states: tuple[int, ...], shape: tuple[int, ...]
) -> Term:
    side = min(3, *shape, *(min(image.states.shape) for image in training))
    if training[0].states.ndim == 2:
        return _Emphasised(training, states, Template.box(nx=side, ny=side)).named(
            "HistogramEnergy"
        )
    # A cube of 27 cells has too many patterns to learn, so a volume too is matched plane by plane.
    xy, xz, yz = (
        _Emphasised(training, states, box_template(np.where(flat, 1, side))).named(
            "HistogramEnergy"
        )
        for flat in np.eye(3, dtype=bool)
    )
    return xy + xz + yz
