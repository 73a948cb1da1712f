"""Frozen-state annealing from coarse cells to fine (Mohebi, Liu and Fieguth 2009).

A coarse cell is all phase, has none of it, or is grey. At each scale the cells are halved. Children
of the first two kinds keep their parent's state, and only those of grey cells are annealed, under
the energy of that scale's histograms and of the scan.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.results.reconstruction import Scale
from mpsdsl.inference.mcmc.search import SearchState
from mpsdsl.running.realizations import Realizations
from mpsdsl.running.work import Report

from .stage import Stage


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
        for number in range(len(scales), len(self.stages) + 1):
            codes = scales[-1].codes if scales else self.first
            if number < len(self.stages):
                search = self.stages[number].frozen_search(codes, self.sweeps)
                annealed = search.levels[0].setup.target.free_cells / sizes[number]
            else:
                search, annealed = self.stages[-1].thaw(codes, self.sweeps), scales[-1].annealed
            for report in search.run(checks.child(seed, number), resumed):
                done = np.interp(
                    number + 0.99 * report.done, range(len(efforts)), efforts / efforts[-1]
                )
                saved = HierarchyState(scales, report.record) if report.resumable else None
                yield Report(float(done), saved, report.resumable)
            scales = [*scales, FinishedScale(report.record.best, report.record.energies, annealed)]
            resumed = None
        # The thawed image replaces the frozen one. Only the first realization reports its scales.
        reported = scales[:-2] + scales[-1:] if index == 0 else []
        yield Report(
            1, HierarchyState(reported, codes=self.labels[self._cropped(scales[-1].codes, 1)])
        )

    def _cropped(self, codes: np.ndarray, size: int) -> np.ndarray:
        margin = self.settings["factor"] // size
        return codes[tuple(slice(margin, margin - (-n // size)) for n in self.grid.shape)]

    def scales_of(self, record: HierarchyState) -> tuple[Scale, ...]:
        shades = np.array([0, 1, 0.5], np.float32)
        found = []
        for stage, scale in zip(self.stages, record.scales, strict=True):
            names = (term.name for term in stage.setup.target.terms)
            energies = dict(zip(names, scale.energies.tolist(), strict=True))
            found.append(
                Scale(
                    stage.size,
                    shades[self._cropped(scale.codes, stage.size)],
                    scale.annealed,
                    energies,
                    stage.learned,
                )
            )
        if (factor := self.settings["factor"]) > found[0].size:
            found.insert(0, Scale(factor, shades[self._cropped(self.first, factor)], 0.0, {}, None))
        return tuple(found)
