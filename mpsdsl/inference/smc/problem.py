"""A model as the particles see it: its prior, and what each other term can offer as a guide."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Self

import numpy as np

from mpsdsl.core.model.data_model import DataModel
from mpsdsl.core.model.model import summed_cell_energies
from mpsdsl.core.model.tracker import LinearData
from mpsdsl.inference.mcmc.target import Target
from mpsdsl.running.local import cores
from mpsdsl.running.work import result_of

from .guidance import Guidance, Pilots, guidance
from .runs import Finished, ParticleRuns
from .unknown_values import StandIns

# The particles of a run on the fine cells. A small grid gets more, up to this many cells in all,
# since a run's bias falls with its particles.
_FINE, _MOST_FINE, _FINE_CELLS = 16, 256, 2**16
# The coarse cells are about a sixteenth of all, and get this many times as many.
_COARSE_FACTOR = 16
# A job has at most this many runs if moves follow them, and half as many if they share one draw of
# the facies' values.
RUNS_BEFORE_MOVES = 4
# A trial needs no second batch if the first has this many runs.
_TRIAL_RUNS = 16
# In cells.
LARGE_GRID = 20_000


def path_prior(target: Target) -> int | None:
    """The index of a term whose path particles can draw, if the target has one."""
    for index, term in enumerate(target.terms):
        usable = term.in_prior and term.weight == 1 and not target.simulated_only
        if usable and term.tracker.path_prior():
            return index
    return None


class Trial(NamedTuple):
    """Images from some runs, and the mean and standard deviation of the runs' log evidence."""

    images: np.ndarray
    level: float
    scatter: float


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """Terms go by their index in the target.

    Attributes:
        linear: the terms that are linear and Gaussian, and guide as they are.
        models: those with unknowns or other physics, which guide through stand-ins.
        unguided: those that only have an energy. Some of them have a stand-in in `probed`.
        draws, particles: of each run; the latter as the user asked, or None.
        averaged: as for `guidance`.
    """

    target: Target
    prior: int
    pilots: Pilots
    linear: dict[int, list[LinearData]]
    models: dict[int, DataModel]
    unguided: list[int]
    draws: int
    particles: int | None
    probed: dict[int, LinearData] = dataclasses.field(default_factory=dict)
    averaged: bool = False

    @classmethod
    def of(cls, target: Target, draws: int, particles: int | None) -> Self:
        index, terms = path_prior(target), dict(enumerate(target.terms))
        assert index is not None
        prior = terms.pop(index).tracker.path_prior()
        assert prior is not None
        linear = {
            i: data for i, x in terms.items() if (data := x.tracker.linear_data()) is not None
        }
        models = {
            i: x.data_model
            for i, x in terms.items()
            if x.data_model and (x.data_model.changes or i not in linear)
        }
        linear = {i: data for i, data in linear.items() if i not in models}
        guided = {*linear, *models}
        unguided = [i for i in terms if i not in guided and not terms[i].tracker.cell_energies()]
        pilots = Pilots(prior, max([0, *(model.pilots_needed for model in models.values())]))
        return cls(target, index, pilots, linear, models, unguided, draws, particles)

    def guided_by(self, stand_ins: StandIns) -> ParticleRuns:
        target, asked, weights = self.target, self.particles, self.target.weights
        rough = self.probed | {i: x.data for i, x in stand_ins.items()}
        weighted = [
            x._replace(covariance=x.covariance / weights[i], rest=x.rest * weights[i])
            for i, data in (self.linear | {i: [x] for i, x in rough.items()}).items()
            for x in data
        ]
        others = [x for i, x in enumerate(target.terms) if i not in self.linear]
        guides = guidance(
            self.pilots, weighted, *summed_cell_energies(others, target.domain), self.averaged
        )
        coarse, fine = (asked, asked // _COARSE_FACTOR) if asked else self.usual_particles(guides)
        counts = [max(coarse, self.draws), max(fine, self.draws)]
        # Where moves are likely to follow, the trials compile the small batches that the jobs run.
        if stand_ins or self.unguided or guides.approximated or target.domain.size > LARGE_GRID:
            unknown = any(x.model.has_unknown_values for x in stand_ins.values())
            counts.append(RUNS_BEFORE_MOVES // (1 + unknown))
        return ParticleRuns(self.pilots.prior, guides, *counts)

    def usual_particles(self, guides: Guidance) -> tuple[int, int]:
        """On the coarse cells, and on the fine ones."""
        fine = int(np.clip(_FINE_CELLS // self.target.domain.size, _FINE, _MOST_FINE))
        # Each particle carries the residuals of all local data, which makes it costly to resample.
        return fine * (2 if guides.carried else _COARSE_FACTOR), fine

    def trial(self, runs: ParticleRuns, images: int, seed: int) -> Trial:
        """At least that many images, and at least 16."""

        def batch(number: int) -> Finished:
            return result_of(runs.run(runs.batch, np.random.SeedSequence([seed, number])))

        # Particles of one run are much alike, so a regression needs many runs.
        count = min(-(-images // (4 * runs.batch)), 16)
        with ThreadPoolExecutor(cores()) as pool:
            pool.submit(runs.compile_last_stage)
            batches = list(pool.map(batch, range(max(count, 1 + (runs.batch < _TRIAL_RUNS)))))
        codes = np.concatenate([x.codes for x in batches]).swapaxes(0, 1)
        codes = np.random.default_rng(0).permutation(codes).reshape(-1, codes.shape[-1])
        logs = np.concatenate([x.log_evidence for x in batches])
        drawn = self.pilots.prior.on_grid(codes[: max(images, 16)])
        return Trial(drawn, float(logs.mean()), float(logs.std(ddof=1)))
