"""The scales of a reconstruction: each one's model, and the searches from coarse to fine.

A coarse cell is all phase, has none of it, or is grey. At each scale the cells are halved. Children
of the first two kinds keep their parent's state, and only those of grey cells are annealed, under
the energy of that scale's histograms and of the scan.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.grids.grid import unit_grid
from mpsdsl.core.model.model import Model
from mpsdsl.core.results.reconstruction import Scale
from mpsdsl.inference.mcmc.moves.cell import BoundaryFlip, Gibbs
from mpsdsl.inference.mcmc.search import ExponentialCooling, Level, Search, SearchState
from mpsdsl.inference.mcmc.setup import set_up
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.likelihoods.scans.coarse_scan import scale_likelihood
from mpsdsl.likelihoods.scans.ternary import GREY, PHASE, REST, Coarse
from mpsdsl.priors.counts.scale_prior import scale_prior
from mpsdsl.running.realizations import Realizations
from mpsdsl.running.work import Report

# The histograms need this weight to hold their counts against entropy at temperature 1. They cool
# from a temperature at which every grey cell flips freely.
_WEIGHT, _FIRST_TEMPERATURE = 30.0, 100.0
# A volume has far more windows to average over, so its histograms settle in fewer sweeps. By
# default it starts this much cooler, and has these fractions of the sweeps: by the size of the
# cells, and for the thaw.
_COOLER_VOLUME, _VOLUME_SWEEPS, _VOLUME_THAW = 0.2, {1: 0.14, 2: 0.27, 4: 0.7}, 0.25
_STRETCHES = 40
# A thaw starts at the temperature at which one cell's change in the scan costs this many nats, and
# at most at this temperature. Above it small pores close, and moving walls cannot reopen them.
_THAWED_CELL, _HOTTEST_THAW = 0.5, 20.0
# With no more noise than this, it starts at least at this temperature, which removes spare specks.
# A noisier scan would lose its hold on the pores.
_EXACT_SCAN, _COOLEST_THAW = 0.005, 6.0
# The flips of a thaw, for each face of wall and each sweep.
_FLIPS_A_FACE = 1.5


class Stage:
    """The model for cells of `size`, in an image that finally has `shape`.

    With `brief`, it follows the shorter schedule of a large volume.
    """

    def __init__(
        self,
        size: int,
        shape: tuple[int, ...],
        training: Sequence[Coarse],
        scan: np.ndarray | None,
        factor: int,
        sigma: float,
        brief: bool = False,
    ) -> None:
        grid = unit_grid(tuple(n // size for n in shape))
        states = (REST, PHASE, GREY) if size > 1 else (REST, PHASE)
        training = [x for x in training if x.states.size and not np.isnan(x.states).all()]
        likelihood, self.learned = None, None
        if scan is not None:
            likelihood, self.learned = scale_likelihood(scan, sigma, factor, size, training)
        prior = _WEIGHT * scale_prior(training, states, grid.shape)
        self.size, self.brief = size, brief
        self.setup = set_up(target_of(Model(grid, prior, likelihood, categories=states)), Gibbs())
        cell_energy = 0 if scan is None else (factor**grid.ndim * sigma) ** -2 / 2
        coolest = _COOLEST_THAW if scan is not None and sigma <= _EXACT_SCAN else 1
        self.thaw_temperature = float(np.clip(cell_energy / _THAWED_CELL, coolest, _HOTTEST_THAW))

    def frozen_search(self, parents: np.ndarray, sweeps: int) -> Search:
        """Anneal the children of grey cells, and keep the others as their parents are."""
        domain = self.setup.target.domain
        shape, states = domain.shape, len(domain.categories)
        above = (np.arange(n) * m // n for n, m in zip(shape, parents.shape, strict=True))
        start = parents[np.ix_(*above)]
        frozen = np.flatnonzero(start != GREY)
        setup = self.setup.constrained(frozen, np.eye(states, dtype=bool)[start.ravel()[frozen]])
        part, cooler = (_VOLUME_SWEEPS.get(self.size, 1), _COOLER_VOLUME) if self.brief else (1, 1)
        level = Level(setup, max(1, round(part * sweeps) * setup.target.free_cells), _STRETCHES)
        cooling = ExponentialCooling(start=cooler * _FIRST_TEMPERATURE, end=1)
        start = np.where(start < states, start, REST).astype(np.uint8)
        return Search([level], setup.target.weights, cooling, start, cools_prior_only=True)

    def thaw(self, codes: np.ndarray, sweeps: int) -> Search:
        """Let the walls drift off the edges of the coarser cells, against which they froze."""
        faces = sum(np.count_nonzero(np.diff(codes, axis=axis)) for axis in range(codes.ndim))
        steps = max(1, int(_FLIPS_A_FACE * sweeps * faces * (_VOLUME_THAW if self.brief else 1)))
        level = Level(self.setup.with_moves(BoundaryFlip()), steps, _STRETCHES)
        cooling = ExponentialCooling(start=self.thaw_temperature, end=1)
        return Search([level], self.setup.target.weights, cooling, codes, keeps_latest=True)


@dataclasses.dataclass(frozen=True, eq=False)
class FinishedScale:
    codes: np.ndarray
    energies: np.ndarray
    annealed: float  # the fraction of the cells that were not frozen


@dataclasses.dataclass(frozen=True, eq=False)
class HierarchyState:
    """The finished `scales`, and either the `search` at the next scale or the final `codes`."""

    scales: list[FinishedScale]
    search: SearchState | None = None
    codes: np.ndarray | None = None


@dataclasses.dataclass(eq=False)
class Hierarchy(Realizations):
    """A job for each realization.

    The finest scale is searched twice: first with its decided cells frozen, and then thawed.
    """

    stages: Sequence[Stage]
    first: np.ndarray  # what is known before the first stage, in cells twice as large or as large
    sweeps: int
    labels: np.ndarray  # the codes of REST and PHASE among the categories
    fingerprint: dict[str, Any]
    title, record_type = "reconstruct", HierarchyState

    def identity(self) -> dict[str, Any]:
        return self.fingerprint

    def run(
        self, index: int, seed: np.random.SeedSequence, record: HierarchyState | None
    ) -> Iterator[Report]:
        scales, resumed = (record.scales, record.search) if record else ([], None)
        sizes = [stage.setup.target.domain.size for stage in self.stages]
        efforts = np.cumsum(np.sqrt([0, *sizes, sizes[-1] / 4]))
        efforts /= efforts[-1]
        for number in range(len(scales), len(self.stages) + 1):
            codes = scales[-1].codes if scales else self.first
            if number < len(self.stages):
                search = self.stages[number].frozen_search(codes, self.sweeps)
                annealed = search.levels[0].setup.target.free_cells / sizes[number]
            else:
                search, annealed = self.stages[-1].thaw(codes, self.sweeps), scales[-1].annealed
            for report in search.run(checks.child(seed, number), resumed):
                done = np.interp(number + 0.99 * report.done, range(len(efforts)), efforts)
                saved = HierarchyState(scales, report.record) if report.resumable else None
                yield Report(float(done), saved, report.resumable)
            scales = [*scales, FinishedScale(report.record.best, report.record.energies, annealed)]
            resumed = None
        # The thawed image replaces the frozen one. Only the first realization reports its scales.
        reported = scales[:-2] + scales[-1:] if index == 0 else []
        final = self.labels[self._cropped(scales[-1].codes, 1)]
        yield Report(1, HierarchyState(reported, codes=final))

    def _cropped(self, codes: np.ndarray, size: int) -> np.ndarray:
        margin = self.settings["factor"] // size
        return codes[tuple(slice(margin, margin - (-n // size)) for n in self.grid.shape)]

    def scales_of(self, record: HierarchyState) -> tuple[Scale, ...]:
        shades = np.array([0, 1, 0.5], np.float32)
        found = []
        for stage, scale in zip(self.stages, record.scales, strict=True):
            names = (term.name for term in stage.setup.target.terms)
            energies = dict(zip(names, scale.energies.tolist(), strict=True))
            values = shades[self._cropped(scale.codes, stage.size)]
            found.append(Scale(stage.size, values, scale.annealed, energies, stage.learned))
        if (factor := self.settings["factor"]) > found[0].size:
            found.insert(0, Scale(factor, shades[self._cropped(self.first, factor)], 0.0, {}, None))
        return tuple(found)
