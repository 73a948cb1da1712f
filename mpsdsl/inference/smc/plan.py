"""What the particles will do for one model, and the running of it."""

import dataclasses
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.inference.mcmc.chain import Draw, draw_of
from mpsdsl.running.local import one_blas_thread
from mpsdsl.running.work import scaled

from .following import Following
from .problem import Problem
from .runs import Finished, ParticleRuns
from .tempering import Tempering
from .unknown_values import Gaussian, StandIns, at


class Run(NamedTuple):
    draws: list[Draw]
    log_evidence: float
    # The part of that which the terms without a guide of their own added.
    log_gain: float = 0.0


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """It depends on the model alone, and a run on it and on its seed.

    Attributes:
        unknowns: if it is given, each run draws the facies' values from it, and makes its guides.
        tempering: the Markov moves that follow the particles, if they need any.
        passes: how many passes of the particles a run chooses from.
        log_constant: what turns a run's weight into a density of the data.
    """

    problem: Problem
    stand_ins: StandIns
    particles: ParticleRuns
    unknowns: Gaussian | None
    tempering: Tempering | Following | None
    passes: int
    runs_a_job: int
    default_runs: int
    log_constant: float

    def in_words(self) -> str:
        terms, particles = self.problem.target.terms, self.particles

        def listed(indices: list[int]) -> str:
            return " and ".join(terms[i].name for i in sorted(indices))

        rough = [*self.stand_ins, *self.problem.probed]
        rest = {self.problem.prior, *rough, *self.problem.unguided}
        exact = [i for i in range(len(terms)) if i not in rest]
        guides = [listed(exact)] * bool(exact)
        guides += [f"a linear stand-in for {listed(rough)}"] * bool(rough)
        words = f"In each run, {particles.coarse} particles draw from the prior"
        words += f", guided by {', and by '.join(guides)}" * bool(guides)
        words += ", under the run's own values of the facies" * (self.unknowns is not None)
        if self.tempering:
            words += f", and {self.tempering.in_words()}"
        return words + "."


def run_plan(
    plan: Plan, seed: np.random.SeedSequence, runs: int
) -> Generator[float, None, list[Run]]:
    """Make `runs` runs, at most `plan.runs_a_job`. Yields the fraction done."""
    stand_ins, particles, problem = plan.stand_ins, plan.particles, plan.problem
    if plan.unknowns is not None:
        stand_ins = at(stand_ins, plan.unknowns.draw(np.random.default_rng(checks.child(seed, 2))))
        with one_blas_thread():
            particles = problem.guided_by(stand_ins)
    share = 0.2 if plan.tempering else 1.0
    passes = particles.run(plan.runs_a_job * plan.passes, checks.child(seed, 0))
    finished = yield from scaled(passes, 0, share)
    made = []
    for run in range(runs):
        own = Finished(*(x[run * plan.passes : (run + 1) * plan.passes] for x in finished))
        own_seed, images = checks.child(seed, 1, run), problem.pilots.prior.on_grid(own.codes)
        if plan.tempering:
            moves = plan.tempering.run(images, own.log_evidence, stand_ins, problem.draws, own_seed)
            part = (1 - share) / runs
            draws, log_weight, gain = yield from scaled(moves, share + part * run, part)
        else:
            draws = _draws(problem, images[0], own.energies[0], own_seed)
            log_weight, gain = own.log_evidence[0], 0.0
        made.append(Run(draws, float(log_weight + plan.log_constant), gain))
    return made


def _draws(
    problem: Problem, images: np.ndarray, of_prior: np.ndarray, seed: np.random.SeedSequence
) -> list[Draw]:
    terms, draws = problem.target.terms, []
    for i in np.random.default_rng(seed).permutation(len(images))[: problem.draws]:
        energies = [
            of_prior[i] if number == problem.prior else term.energy(images[i])
            for number, term in enumerate(terms)
        ]
        draws.append(draw_of(terms, images[i], np.array(energies), checks.child(seed, i)))
    return draws
