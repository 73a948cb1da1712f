"""Sequential Monte Carlo for a whole model: which terms guide, and how much effort goes where."""

import itertools
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.model.model import summed_cell_energies
from mpsdsl.core.model.tracker import LinearData
from mpsdsl.inference.mcmc.target import Target
from mpsdsl.priors.mesh.networks import Conditionals
from mpsdsl.running.work import scaled

from .guide import guidance, pilot_draws
from .runs import ParticleRuns
from .tempering import Effort, Tempering

# Particles in a run after the first phase. A small grid gets more, up to this many cells in all,
# since a run's bias falls with its particles.
_FINE, _MOST_FINE, _FINE_CELLS = 16, 256, 2**16
# The first phase has this many times as many. It has a sixteenth of the cells in 2D.
_COARSE_FACTOR = 16
# Runs are batched to this many particles, which the processor's cache can hold.
_BATCH = 256
# Each run's particles descend from one or two coarse images, so the number of runs sets the maps'
# Monte Carlo error. Runs that end in moves cost more, and each is worth more.
_RUNS, _RUNS_WITH_MOVES, _RUNS_WITH_TEMPERING = 128, 32, 16
# The particles alone sample well while the data tell less than this about the fine cells, in nats.
_MOST_FINE_INFORMATION = 60.0
# The flips of a run, for each cell, and the most nanoseconds that its costly terms may take.
_STEPS_A_CELL, _MOST_STEPS, _COSTLY_TIME = 400, 6_000_000, 4e9
# Tempering resamples among several chains, as far as they have this many cells in all.
_CHAIN_CELLS, _MOST_CHAINS = 2048, 32


class Run(NamedTuple):
    images: list[np.ndarray]
    energies: np.ndarray  # [draw, term], unweighted
    log_evidence: float


def path_prior(target: Target) -> int | None:
    """The index of a term whose path particles can draw, if the target has one."""
    for index, term in enumerate(target.terms):
        usable = term.in_prior and term.weight == 1 and not target.simulated_only
        if usable and isinstance(term.tracker.conditionals(), Conditionals):
            return index
    return None


class ParticleSampler:
    """Makes independent runs of `draws` draws each, from `particles` in the first phase."""

    def __init__(self, target: Target, draws: int, particles: int | None = None) -> None:
        prior = path_prior(target)
        assert prior is not None
        self.target, self.prior, self.draws, domain = target, prior, draws, target.domain
        self.mesh: Conditionals = target.trackers[prior].conditionals()
        linear = {
            i: _weighted(x, t.weight)
            for i, t in enumerate(target.terms)
            if (x := t.tracker.linear_data())
        }
        guided = [
            i == prior or i in linear or bool(x.cell_energies())
            for i, x in enumerate(target.trackers)
        ]
        pilots = pilot_draws(self.mesh, domain.shape)
        guide = guidance(
            self.mesh, pilots, list(linear.values()), *summed_cell_energies(target.terms, domain)
        )
        self.surprise, self.unguided = guide.surprise, ~np.array(guided)
        self.log_constant = sum(term.weight * term.tracker.log_constant() for term in target.terms)

        self.tempering = None
        if self.unguided.any() or guide.fine_information > _MOST_FINE_INFORMATION:
            self.tempering = Tempering(target, self.unguided, pilots[:16])
        usual = int(np.clip(_FINE_CELLS // domain.size, _FINE, _MOST_FINE))
        self.particles = particles or usual * (2 if guide.guide.local else _COARSE_FACTOR)
        self.fine = max(
            draws,
            min(usual if particles is None else particles // _COARSE_FACTOR or 1, self.particles),
        )
        self.particles = max(self.particles, self.fine)
        size = 4 * (domain.size + sum(map(len, guide.residuals)))
        self.runs_a_batch = max(1, min(_BATCH // self.fine, 2**28 // (size * self.fine)))
        if self.tempering:
            self.runs_a_batch = min(self.runs_a_batch, 4)
        checks.fits_memory(
            f"{self.particles:,} particles", 2 * size * self.particles, "lower particles= or draws="
        )
        self.runs = ParticleRuns(self.mesh, guide, self.particles, self.fine)

    @property
    def default_runs(self) -> int:
        if self.tempering is None:
            return _RUNS
        return _RUNS_WITH_TEMPERING if self.unguided.any() else _RUNS_WITH_MOVES

    def _effort(self, tempering: Tempering) -> Effort:
        cells = self.target.domain.size
        chains = (
            int(np.clip(_CHAIN_CELLS // cells, 1, min(_MOST_CHAINS, self.fine)))
            if self.unguided.any()
            else 1
        )
        steps = min(_STEPS_A_CELL * max(cells, 20), _MOST_STEPS)
        # Each series also costs a round trip to the host, of about this many nanoseconds.
        cost = 5e5 + sum(
            x.cost()[0] for x in itertools.compress(self.target.trackers, tempering.costly)
        )
        return Effort(chains, steps, max(1, int(min(_COSTLY_TIME / cost, 4 * cells) / chains)))

    def batch(self, seed: np.random.SeedSequence, runs: int) -> Generator[float, None, list[Run]]:
        """Make `runs` runs, at most `runs_a_batch`. Yields the fraction done."""
        share = 0.2 if self.tempering else 1.0
        finished = yield from scaled(
            self.runs.run(self.runs_a_batch, checks.child(seed, 0)), 0, share
        )
        images, made = self.mesh.on_grid(finished.codes, self.target.domain.shape), []
        for run in range(runs):
            log_evidence = finished.log_evidence[run] + self.log_constant
            if self.tempering:
                effort, own = self._effort(self.tempering), checks.child(seed, 1, run)
                moves = self.tempering.run(images[run], self.draws, effort, own)
                pairs, gained = yield from scaled(
                    moves, share + (1 - share) * run / runs, (1 - share) / runs
                )
                log_evidence += gained
            else:
                chosen = np.random.default_rng(checks.child(seed, 1, run)).permutation(self.fine)[
                    : self.draws
                ]
                pairs = [
                    (images[run, i], self._energies(images[run, i], finished.energies[run, i]))
                    for i in chosen
                ]
            made.append(
                Run([x for x, _ in pairs], np.array([x for _, x in pairs]), float(log_evidence))
            )
        return made

    def _energies(self, codes: np.ndarray, of_prior: float) -> np.ndarray:
        trackers = enumerate(self.target.trackers)
        return np.array([of_prior if i == self.prior else x.energy(codes) for i, x in trackers])


def _weighted(data: LinearData, weight: float) -> LinearData:
    return data._replace(covariance=data.covariance / weight)
