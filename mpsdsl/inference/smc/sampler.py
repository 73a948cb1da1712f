"""Sequential Monte Carlo for a whole model: which terms guide, and how much effort goes where."""

import dataclasses
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.model.model import summed_cell_energies
from mpsdsl.core.model.tracker import LinearData
from mpsdsl.inference.mcmc.chain import Draw, draw_of
from mpsdsl.inference.mcmc.target import Target
from mpsdsl.priors.mesh.networks import Conditionals
from mpsdsl.running.local import cores, one_blas_thread
from mpsdsl.running.work import result_of, scaled

from .guide import guidance, pilot_draws
from .runs import Finished, ParticleRuns
from .stand_ins import StandIn
from .tempering import Tempering

# The particles of a run on the fine cells. A small grid gets more, up to this many cells in all,
# since a run's bias falls with its particles.
_FINE, _MOST_FINE, _FINE_CELLS = 16, 256, 2**16
# The coarse cells are about a sixteenth of all, and get this many times as many.
_COARSE_FACTOR = 16
# Runs are batched to this many particles, which the processor's cache can hold.
_BATCH = 256
# A run's particles descend from one or two coarse images, so the number of runs sets the maps'
# Monte Carlo error. Runs that end in moves cost more, and each is worth more.
_RUNS, _RUNS_WITH_MOVES = 128, 32
# If the log evidence of a trial's runs scatters by more than this, the particles alone do not fit
# the data. On 120 rays it is 1 to 4, and on 625 precise ones about 25.
_MOST_SCATTER = 7.0
# The flips of a run for each cell, and at most; and the most nanoseconds that they may take.
_STEPS_A_CELL, _MOST_STEPS, _MOST_TIME = 500, 6_000_000, 4e9
# Tempering resamples among several chains, as far as they have this many cells in all.
_CHAIN_CELLS, _MOST_CHAINS = 1024, 16
# The stand-ins are made again from the particles that they guided: this often, and then until
# the unknowns have settled or the work is spent. A round's work is data² times cells.
_ROUNDS, _MOST_ROUNDS, _MOST_WORK = 4, 12, 5e10


class Run(NamedTuple):
    draws: list[Draw]
    log_evidence: float


def path_prior(target: Target) -> int | None:
    """The index of a term whose path particles can draw, if the target has one."""
    for index, term in enumerate(target.terms):
        usable = term.in_prior and term.weight == 1 and not target.simulated_only
        if usable and isinstance(term.tracker.conditionals(), Conditionals):
            return index
    return None


class ParticleSampler:
    """Makes independent runs of `draws` draws each, from `particles` on the coarse cells.

    Setting it up involves trial runs. They have fixed seeds, so it depends on the model alone.
    """

    def __init__(self, target: Target, draws: int, particles: int | None = None) -> None:
        prior, terms = path_prior(target), target.terms
        assert prior is not None
        self.target, self.prior, self.draws, self._asked = target, prior, draws, particles
        self.mesh: Conditionals = terms[prior].tracker.conditionals()
        linear = {i: data for i, term in enumerate(terms) if (data := term.tracker.linear_data())}
        models = {
            i: x.data_model
            for i, x in enumerate(terms)
            if x.data_model and (x.data_model.changes or i not in linear)
        }
        guided = {prior, *linear, *models} | {
            i for i, x in enumerate(terms) if x.tracker.cell_energies()
        }
        unguided = ~np.isin(np.arange(len(terms)), list(guided))
        needed = max([0, *(model.pilots_needed for model in models.values())])
        images = pilots = pilot_draws(self.mesh, target.domain.shape, needed)
        stand_ins: dict[int, StandIn] = {}
        rng = np.random.default_rng(0)
        for number in range(1 + _MOST_ROUNDS * bool(models)):
            with one_blas_thread():
                stand_ins = {
                    i: StandIn(x, images, pilots, rng if number else None)
                    for i, x in models.items()
                }
            models = {i: stand_in.model for i, stand_in in stand_ins.items()}
            self._guide_by(linear | {i: [x.data] for i, x in stand_ins.items()}, pilots[:64])
            images, scatter = self._trial(needed, number)
            count = sum(len(x.data.observed) for x in stand_ins.values())
            spent = number * count**2 * target.domain.size > _MOST_WORK
            if number >= _ROUNDS and (spent or all(x.settled for x in stand_ins.values())):
                break

        self.tempering, self.tempered = None, bool(unguided.any() or stand_ins)
        if self.tempered or scatter > _MOST_SCATTER:
            typical = tuple(x.given(models[i]) if i in models else x for i, x in enumerate(terms))
            self.tempering = Tempering(
                dataclasses.replace(target, terms=typical), unguided, stand_ins, images[:16]
            )
        exact = self.tempering.at_once if self.tempering else ()
        self.log_constant = sum(
            x.weight * x.tracker.log_constant() for i, x in enumerate(terms) if i not in exact
        )
        self.runs_a_job = min(self.runs_a_batch, 4) if self.tempering else self.runs_a_batch
        self.default_runs = _RUNS_WITH_MOVES if self.tempering else _RUNS

    def _guide_by(self, linear: dict[int, list[LinearData]], pilots: np.ndarray) -> None:
        target, asked = self.target, self._asked
        weighted = [
            x._replace(covariance=x.covariance / target.terms[i].weight)
            for i, data in linear.items()
            for x in data
        ]
        self.runs = None  # frees the last guide before the next is made
        guide = guidance(
            self.mesh, pilots, weighted, *summed_cell_energies(target.terms, target.domain)
        )
        usual = int(np.clip(_FINE_CELLS // target.domain.size, _FINE, _MOST_FINE))
        # Many local data leave little for particles to choose, and each particle carries them all.
        self.particles = max(
            asked or usual * (2 if guide.guide.local else _COARSE_FACTOR), self.draws
        )
        self.fine = max(self.draws, usual if asked is None else asked // _COARSE_FACTOR)
        size = 4 * (target.domain.size + sum(map(len, guide.residuals)))
        checks.fits_memory(
            f"{self.particles:,} particles", 2 * size * self.particles, "lower particles= or draws="
        )
        self.runs_a_batch = max(1, min(_BATCH // self.fine, 2**28 // (size * self.fine)))
        self.runs, self.surprise = (
            ParticleRuns(self.mesh, guide, self.particles, self.fine),
            guide.surprise,
        )

    def _trial(self, images: int, seed: int) -> tuple[np.ndarray, float]:
        """At least that many images from two batches, and the scatter of their log evidence."""

        def batch(number: int) -> Finished:
            assert self.runs is not None
            return result_of(
                self.runs.run(self.runs_a_batch, np.random.SeedSequence([seed, number]))
            )

        # Particles of one run are much alike, so a regression needs many runs.
        with ThreadPoolExecutor(cores()) as pool:
            batches = list(
                pool.map(batch, range(max(2, min(-(-images // (4 * self.runs_a_batch)), 16))))
            )
        codes = np.concatenate([x.codes for x in batches]).swapaxes(0, 1)
        codes = (
            np.random.default_rng(0)
            .permutation(codes)
            .reshape(-1, codes.shape[-1])[: max(images, 16)]
        )
        scatter = np.std(np.concatenate([x.log_evidence for x in batches]), ddof=1)
        return self.mesh.on_grid(codes, self.target.domain.shape), float(scatter)

    def _effort(self, tempering: Tempering) -> tuple[int, int]:
        """The chains of a run, and the steps of each."""
        cells = self.target.domain.size
        chains = (
            int(np.clip(_CHAIN_CELLS // cells, 1, min(_MOST_CHAINS, self.fine)))
            if self.tempered
            else 1
        )
        affordable = _MOST_TIME / chains / tempering.setup.budget.move_costs[0]
        return chains, int(min(_STEPS_A_CELL * max(cells, 20), _MOST_STEPS, affordable))

    def job(self, seed: np.random.SeedSequence, runs: int) -> Generator[float, None, list[Run]]:
        """Make `runs` runs, at most `runs_a_job`. Yields the fraction done."""
        assert self.runs is not None
        share = 0.2 if self.tempering else 1.0
        finished = yield from scaled(
            self.runs.run(self.runs_a_job, checks.child(seed, 0)), 0, share
        )
        images, made = self.mesh.on_grid(finished.codes, self.target.domain.shape), []
        for run in range(runs):
            log_evidence, own = (
                finished.log_evidence[run] + self.log_constant,
                checks.child(seed, 1, run),
            )
            if self.tempering:
                moves = self.tempering.run(
                    images[run], *self._effort(self.tempering), self.draws, own
                )
                draws, gained = yield from scaled(
                    moves, share + (1 - share) * run / runs, (1 - share) / runs
                )
                log_evidence += gained
            else:
                chosen = np.random.default_rng(own).permutation(self.fine)[: self.draws]
                draws = [
                    self._draw(images[run, i], finished.energies[run, i], checks.child(own, i))
                    for i in chosen
                ]
            made.append(Run(draws, float(log_evidence)))
        return made

    def _draw(self, codes: np.ndarray, of_prior: float, seed: np.random.SeedSequence) -> Draw:
        terms = self.target.terms
        energies = [of_prior if i == self.prior else x.energy(codes) for i, x in enumerate(terms)]
        return draw_of(terms, codes, np.array(energies), seed)
