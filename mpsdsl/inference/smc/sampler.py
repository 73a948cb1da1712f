"""Sequential Monte Carlo for a whole model: which terms guide, and how much effort goes where."""

import dataclasses
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import special

from mpsdsl.core import checks
from mpsdsl.core.model.data_model import DataModel
from mpsdsl.core.model.model import summed_cell_energies
from mpsdsl.inference.mcmc.chain import Draw, draw_of
from mpsdsl.inference.mcmc.target import Target
from mpsdsl.priors.mesh.networks import Conditionals
from mpsdsl.running.local import cores, one_blas_thread
from mpsdsl.running.work import result_of, scaled

from .guide import guidance, pilot_draws
from .runs import Finished, ParticleRuns
from .stand_ins import StandIn
from .tempering import Tempering
from .unknown_values import Gaussian, StandIns, at, posterior_of_unknowns

# The particles of a run on the fine cells. A small grid gets more, up to this many cells in all,
# since a run's bias falls with its particles.
_FINE, _MOST_FINE, _FINE_CELLS = 16, 256, 2**16
# The coarse cells are about a sixteenth of all, and get this many times as many.
_COARSE_FACTOR = 16
# A run's particles descend from one or two coarse images, so the number of runs sets the maps'
# Monte Carlo error. Runs that end in moves cost more, and each is worth more.
_RUNS, _RUNS_WITH_OWN_GUIDES, _RUNS_WITH_MOVES = 128, 64, 32
# If the log evidence of a trial's runs scatters by more than this, the particles alone do not fit
# the data. On 120 rays it is 1 to 4, and on 625 precise ones about 25.
_MOST_SCATTER = 7.0
# The flips of a run for each cell, and at most; and the most nanoseconds that they may take.
_STEPS_A_CELL, _MOST_STEPS, _MOST_TIME = 500, 6_000_000, 4e9
# The most flips of a run whose particles fit the data, and need only their unknowns.
_MOST_STEPS_FOR_UNKNOWNS = 300_000
# Tempering resamples among several chains, as far as they have this many cells in all.
_CHAIN_CELLS, _MOST_CHAINS = 1024, 16
# The stand-ins are made again from the particles that they guided: this often, and then until
# the unknowns have settled or the work is spent. A round's work is data² times cells.
_ROUNDS, _MOST_ROUNDS, _MOST_WORK = 4, 12, 5e10
# A guide for each run is affordable up to this many data times cells. The particles' pass costs
# as much as the second number of data.
_MOST_FOR_OWN_GUIDES, _STEP_COST = 4e6, 100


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

    runs: ParticleRuns

    def __init__(
        self, target: Target, draws: int, particles: int | None = None, single: bool = False
    ) -> None:
        """With `single`, a job makes one run and not a batch."""
        prior, terms = path_prior(target), target.terms
        assert prior is not None
        self.target, self.prior, self.draws, self._asked = target, prior, draws, particles
        self.mesh: Conditionals = terms[prior].tracker.conditionals()
        self.linear = {i: data for i, x in enumerate(terms) if (data := x.tracker.linear_data())}
        models = {
            i: x.data_model
            for i, x in enumerate(terms)
            if x.data_model and (x.data_model.changes or i not in self.linear)
        }
        guided = {prior, *self.linear, *models}
        unguided = np.array(
            [i not in guided and not x.tracker.cell_energies() for i, x in enumerate(terms)]
        )
        images, scatter = self._settle(models)
        own_guides = self._own_guides()
        self.unknowns: Gaussian | None = None
        if own_guides:
            self.unknowns = posterior_of_unknowns(self.stand_ins, target.weights, self._evidence)

        self.tempering, self.tempered = None, bool(unguided.any() or models)
        if self.tempered or scatter > _MOST_SCATTER:
            typical = tuple(
                x.given(self.stand_ins[i].model) if i in models else x for i, x in enumerate(terms)
            )
            self.tempering = Tempering(
                dataclasses.replace(target, terms=typical), unguided, self.stand_ins, images[:16]
            )
        exact = self.tempering.at_once if self.tempering else ()
        self.log_constant = sum(
            x.weight * x.tracker.log_constant() for i, x in enumerate(terms) if i not in exact
        )
        self.runs_a_job = 1 if single or own_guides else self.runs.batch
        self.default_runs, self.most_steps = _RUNS, _MOST_STEPS
        if self.tempering:
            self.runs_a_job, self.default_runs = min(self.runs_a_job, 4), _RUNS_WITH_MOVES
        rough = unguided.any() or any(x.model.approximate for x in self.stand_ins.values())
        if own_guides and not rough and scatter <= _MOST_SCATTER:
            self.default_runs, self.most_steps = _RUNS_WITH_OWN_GUIDES, _MOST_STEPS_FOR_UNKNOWNS

    def _own_guides(self) -> bool:
        """Whether each run gets its own values of the facies. Many local data fix them anyway."""
        guide = self.runs.guide
        unknown = any(x.model.has_unknown_values for x in self.stand_ins.values())
        if not unknown or guide.local or not guide.dense:
            return False
        return guide.dense.effects.size + _STEP_COST * self.runs.steps <= _MOST_FOR_OWN_GUIDES

    def _settle(self, models: dict[int, DataModel]) -> tuple[np.ndarray, float]:
        """Make `stand_ins` for `models`, and the `runs` that they guide. Returns their trial."""
        domain, rng = self.target.domain, np.random.default_rng(0)
        needed = max([0, *(model.pilots_needed for model in models.values())])
        images = pilots = pilot_draws(self.mesh, domain.shape, needed)
        self.pilots, work = pilots[:64], sum(x.size for x in models.values()) ** 2 * domain.size
        for number in range(1 + _MOST_ROUNDS * bool(models)):
            with one_blas_thread():
                self.stand_ins = {
                    i: StandIn.among(images, x, pilots, rng if number else None)
                    for i, x in models.items()
                }
            models = {i: stand_in.model for i, stand_in in self.stand_ins.items()}
            if number:
                del self.runs  # frees the last guide before the next is made
            self.runs = self._guided_by(self.stand_ins)
            images, scatter = self._trial(needed, number)
            settled = self._own_guides() or all(x.settled for x in self.stand_ins.values())
            if number >= _ROUNDS and (settled or number * work > _MOST_WORK):
                break
        return images, scatter

    def _guided_by(self, stand_ins: StandIns) -> ParticleRuns:
        target, asked = self.target, self._asked
        weighted = [
            x._replace(covariance=x.covariance / target.terms[i].weight)
            for i, data in (self.linear | {i: [x.data] for i, x in stand_ins.items()}).items()
            for x in data
        ]
        guide = guidance(
            self.mesh, self.pilots, weighted, *summed_cell_energies(target.terms, target.domain)
        )
        usual = int(np.clip(_FINE_CELLS // target.domain.size, _FINE, _MOST_FINE))
        # Many local data leave little for particles to choose, and each particle carries them all.
        coarse = max(asked or usual * (2 if guide.guide.local else _COARSE_FACTOR), self.draws)
        fine = max(self.draws, usual if asked is None else asked // _COARSE_FACTOR)
        return ParticleRuns(self.mesh, guide, coarse, fine)

    def _evidence(
        self, stand_ins: StandIns, seed: np.random.SeedSequence
    ) -> tuple[float, np.ndarray]:
        """Its log, less a constant, from a batch of runs; and an image from each."""
        runs = self._guided_by(stand_ins)
        finished = result_of(runs.run(runs.batch, checks.child(seed, 0)))
        images = self.mesh.on_grid(finished.codes[:, 0], self.target.domain.shape)
        return float(special.logsumexp(finished.log_evidence)), images

    def _trial(self, images: int, seed: int) -> tuple[np.ndarray, float]:
        """At least that many images from two batches, and the scatter of their log evidence."""
        runs = self.runs

        def batch(number: int) -> Finished:
            return result_of(runs.run(runs.batch, np.random.SeedSequence([seed, number])))

        # Particles of one run are much alike, so a regression needs many runs.
        with ThreadPoolExecutor(cores()) as pool:
            batches = list(pool.map(batch, range(max(2, min(-(-images // (4 * runs.batch)), 16)))))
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
        cells, fine = self.target.domain.size, self.runs.fine
        chains = (
            int(np.clip(_CHAIN_CELLS // cells, 1, min(_MOST_CHAINS, fine))) if self.tempered else 1
        )
        affordable = _MOST_TIME / chains / tempering.setup.budget.move_costs[0]
        return chains, int(min(_STEPS_A_CELL * max(cells, 20), self.most_steps, affordable))

    def job(self, seed: np.random.SeedSequence, runs: int) -> Generator[float, None, list[Run]]:
        """Make `runs` runs, at most `runs_a_job`. Yields the fraction done."""
        stand_ins, guided = self.stand_ins, self.runs
        if self.unknowns is not None:
            stand_ins = at(
                stand_ins, self.unknowns.draw(np.random.default_rng(checks.child(seed, 2)))
            )
            with one_blas_thread():
                guided = self._guided_by(stand_ins)
        share = 0.2 if self.tempering else 1.0
        finished = yield from scaled(guided.run(self.runs_a_job, checks.child(seed, 0)), 0, share)
        images, made = self.mesh.on_grid(finished.codes, self.target.domain.shape), []
        for run in range(runs):
            log_evidence, own = (
                finished.log_evidence[run] + self.log_constant,
                checks.child(seed, 1, run),
            )
            if self.tempering:
                moves = self.tempering.run(
                    images[run], stand_ins, *self._effort(self.tempering), self.draws, own
                )
                draws, gained = yield from scaled(
                    moves, share + (1 - share) * run / runs, (1 - share) / runs
                )
                log_evidence += gained
            else:
                chosen = np.random.default_rng(own).permutation(guided.fine)[: self.draws]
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
