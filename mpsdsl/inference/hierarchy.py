"""Frozen-state annealing from coarse cells to fine (Mohebi, Liu and Fieguth 2009)."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..core import checks
from ..core.grid import unit_grid
from ..core.image import Image, volume
from ..core.model import Model
from ..core.reconstruction import MeasurementModel, Scale
from ..core.template import Template, box_template
from ..core.term import Term
from ..numerics.ternary import GREY, PHASE, REST, Coarse
from ..running.realizations import Realizations
from ..running.work import Record, Report
from ..terms.coarse_scan import CoarseScan, learn
from ..terms.histogram_energy import HistogramEnergy
from ..terms.low_resolution import LowResolution
from .cooling import ExponentialCooling
from .moves.gibbs import Gibbs
from .plan import Plan
from .search import Level, Search

# The scan stays at temperature 1, where it is fitted to its noise and no closer. The histograms
# cool from where the image is fluid, and need a weight to hold their counts against entropy.
_WEIGHT, _FIRST_TEMPERATURE = 30.0, 100.0
_STRETCHES = 40


@dataclasses.dataclass(frozen=True, eq=False)
class Stage:
    """The model of one scale, ready to anneal."""

    size: int
    plan: Plan
    learned: MeasurementModel | None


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
    return Stage(size, Plan(model, Gibbs()), learned)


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


@dataclasses.dataclass(eq=False)
class Hierarchy(Realizations):
    """Each record holds the finished "scales", and the "search" that is under way at the next."""

    stages: Sequence[Stage]
    first: np.ndarray  # what is known before the first stage, in cells twice as large or as large
    sweeps: int
    labels: np.ndarray  # the codes of REST and PHASE among the categories
    fingerprint: dict[str, Any]
    title = "reconstruct"

    def identity(self) -> dict[str, Any]:
        return self.fingerprint

    def run(
        self, index: int, seed: np.random.SeedSequence, record: Record | None
    ) -> Iterator[Report]:
        scales, resumed = (record["scales"], record["search"]) if record else ([], None)
        efforts = np.cumsum([0] + [np.sqrt(stage.plan.domain.size) for stage in self.stages])
        for number in range(len(scales), len(self.stages)):
            search, annealed = self._search(
                self.stages[number], scales[-1]["codes"] if scales else self.first
            )
            for report in search.run(checks.child(seed, number), resumed):
                done = np.interp(
                    number + 0.99 * report.done, range(len(efforts)), efforts / efforts[-1]
                )
                saved = {"scales": scales, "search": report.record} if report.resumable else None
                yield Report(float(done), saved, report.resumable)
            result, resumed = report.record or {}, None
            scales = [
                *scales,
                {"codes": result["best"], "energies": result["energies"], "annealed": annealed},
            ]
        codes = self.labels[self._cropped(scales[-1]["codes"], 1)]
        yield Report(1, {"codes": codes, "scales": scales if index == 0 else []})

    def _search(self, stage: Stage, parents: np.ndarray) -> tuple[Search, float]:
        shape, states = stage.plan.domain.shape, len(stage.plan.domain.categories)
        start = parents[
            np.ix_(*(np.arange(n) * m // n for n, m in zip(shape, parents.shape, strict=True)))
        ]
        frozen = np.flatnonzero(start != GREY)
        plan = stage.plan.constrained(frozen, np.eye(states, dtype=bool)[start.ravel()[frozen]])
        level = Level(plan, max(1, self.sweeps * plan.free_cells), _STRETCHES)
        cooling = ExponentialCooling(start=_FIRST_TEMPERATURE, end=1)
        start = np.where(start < states, start, REST).astype(np.uint8)
        return Search(
            [level], plan.weights, cooling, start, holds_data=True
        ), plan.free_cells / start.size

    def _cropped(self, codes: np.ndarray, size: int) -> np.ndarray:
        margin = self.settings["factor"] // size
        return codes[tuple(slice(margin, margin - (-n // size)) for n in self.grid.shape)]

    def scales_of(self, record: Record) -> tuple[Scale, ...]:
        shades = np.array([0, 1, 0.5], np.float32)
        found = []
        for stage, scale in zip(self.stages, record["scales"], strict=True):
            names = (term.name for term in stage.plan.terms)
            energies = dict(zip(names, scale["energies"].tolist(), strict=True))
            found.append(
                Scale(
                    stage.size,
                    shades[self._cropped(scale["codes"], stage.size)],
                    scale["annealed"],
                    energies,
                    stage.learned,
                )
            )
        if (factor := self.settings["factor"]) > found[0].size:
            found.insert(0, Scale(factor, shades[self._cropped(self.first, factor)], 0.0, {}, None))
        return tuple(found)
