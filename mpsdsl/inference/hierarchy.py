"""Frozen-state annealing from coarse cells to fine (Mohebi, Liu and Fieguth 2009)."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..core import checks
from ..core.reconstruction import Scale
from ..running.realizations import Realizations
from ..running.work import Record, Report
from .stage import Stage


@dataclasses.dataclass(eq=False)
class Hierarchy(Realizations):
    """Each record holds the finished "scales", and the "search" that is under way at the next.

    The finest scale is searched twice: first with its decided cells frozen, and then thawed.
    """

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
        sizes = [stage.plan.domain.size for stage in self.stages]
        efforts = np.cumsum(np.sqrt([0, *sizes, sizes[-1] / 4]))
        for number in range(len(scales), len(self.stages) + 1):
            codes = scales[-1]["codes"] if scales else self.first
            if number < len(self.stages):
                search = self.stages[number].frozen_search(codes, self.sweeps)
                annealed = search.levels[0].plan.free_cells / sizes[number]
            else:
                search, annealed = self.stages[-1].thaw(codes, self.sweeps), scales[-1]["annealed"]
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
        yield Report(1, {"codes": codes, "scales": scales[:-2] + scales[-1:] if index == 0 else []})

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
