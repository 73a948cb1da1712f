"""The one loop of the particles: draw under a surrogate, then weigh, resample and move.

The surrogate is the model with linear, Gaussian stand-ins for whatever cannot guide the particles.
The *moves* lead from there to the true model in stages, and are an argument of the loop.
"""

import abc
import dataclasses
from collections.abc import Generator
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy import special

from mpsdsl.core import checks
from mpsdsl.inference.mcmc.chain import Draw, draw_of
from mpsdsl.running.local import one_blas_thread
from mpsdsl.running.work import result_of, scaled

from .particles import Finished, ParticleRuns, systematic
from .surrogate import Surrogate
from .unknown_values import Gaussian


class Start(NamedTuple):
    """A particle that was chosen to move."""

    codes: np.ndarray
    prior_energy: float
    collapsed: bool  # whether one candidate had half of the weight or more


class Walker(abc.ABC):
    """A particle that moves. `log_weight` is what it adds to the weights that chose it.

    If its run has stages it can `advance`, and if it has other walkers beside it, `branch`.
    """

    log_weight: float = 0.0

    def advance(self, stage: int) -> float:
        """Move, and return the log weight that leads to the next stage."""
        return 0.0

    def branch(self, rng: np.random.Generator) -> Self:
        """A copy that goes its own way."""
        raise NotImplementedError

    @abc.abstractmethod
    def draw(self) -> Draw:
        """Move on under the true model, and report the state."""


class Moves(Protocol):
    def weigh(
        self, images: np.ndarray, surrogate: Surrogate, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log weights that lead to the first stage: for the stand-ins, and for the rest."""

    def walker(self, start: Start, surrogate: Surrogate, rng: np.random.Generator) -> Walker: ...


class Settings(NamedTuple):
    """What `choose_settings` decides. Results store and print them."""

    runs: int
    runs_a_job: int
    particles: int  # on the coarse cells
    fine_particles: int
    passes: int  # of the particles along the path, among which a run chooses
    candidates: int  # the particles that are weighed
    walkers: int  # the particles that go on to move
    moves: str = "none"
    stages: int = 0
    flips: int = 0  # of each walker, or of each stage when following
    calls_a_run: int | None = None  # of each simulator, if they are limited


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """It depends on the model alone, and a run on it and on its seed.

    If it has `unknowns`, each job draws the facies' values from that, and makes its own guides.
    """

    surrogate: Surrogate
    particles: ParticleRuns
    unknowns: Gaussian | None
    moves: Moves
    settings: Settings

    def polarity(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """At least four runs' log evidence with a term's data as they are, and negated."""
        size, names = self.settings.runs_a_job, [x.name for x in self.surrogate.target.terms]
        seeds = np.random.SeedSequence(0).spawn(-(-4 // size))
        own, other = (
            np.hstack([result_of(particles.run(size, x)).log_evidence for x in seeds])
            for particles in (self.particles, self.surrogate.negated(names.index(name)).particles())
        )
        return own, other


class Run(NamedTuple):
    draws: list[Draw]
    log_evidence: float
    log_gain: float  # the part of that which the terms without a guide added


def run_plan(
    plan: Plan, seed: np.random.SeedSequence, runs: int
) -> Generator[float, None, list[Run]]:
    """Make `runs` runs, at most `runs_a_job`. Yields the fraction done."""
    surrogate, particles, passes = plan.surrogate, plan.particles, plan.settings.passes
    if plan.unknowns is not None:
        surrogate = surrogate.at(plan.unknowns.draw(np.random.default_rng(checks.child(seed, 2))))
        with one_blas_thread():
            particles = surrogate.particles()
    share = 0.2 if plan.settings.stages else 0.99  # of the progress bar
    drawing = particles.run(plan.settings.runs_a_job * passes, checks.child(seed, 0))
    finished = yield from scaled(drawing, 0, share)
    made, part = [], (1 - share) / runs
    for run in range(runs):
        own = Finished(*(x[run * passes : (run + 1) * passes] for x in finished))
        rng = np.random.default_rng(checks.child(seed, 1, run))
        moving = _towards_the_model(own, surrogate, plan.moves, plan.settings, rng)
        made.append((yield from scaled(moving, share + part * run, part)))
    return made


def _towards_the_model(
    drawn: Finished,
    surrogate: Surrogate,
    moves: Moves,
    settings: Settings,
    rng: np.random.Generator,
) -> Generator[float, None, Run]:
    # The candidates come from each pass in turn.
    ranks, passes = np.divmod(np.arange(settings.candidates), settings.passes)
    chosen = passes, rng.permutation(drawn.codes.shape[1])[ranks]
    images, energies = surrogate.pilots.prior.on_grid(drawn.codes[chosen]), drawn.energies[chosen]

    corrections, gains = moves.weigh(images, surrogate, rng)
    logs = drawn.log_evidence[passes] + corrections
    log_evidence = _log_mean(logs + gains)
    log_gain = log_evidence - _log_mean(logs) if np.isfinite(logs).any() else 0.0
    parents = _resample(logs + gains, settings.walkers, rng)
    collapsed = not np.isfinite(logs).all() or special.softmax(logs).max() >= 0.5
    walkers = [
        moves.walker(Start(images[i], energies[i], collapsed), surrogate, rng) for i in parents
    ]
    log_evidence += _log_mean([x.log_weight for x in walkers])

    for stage in range(settings.stages):
        logs = np.array([x.advance(stage) for x in walkers])
        log_evidence, log_gain = log_evidence + _log_mean(logs), log_gain + _log_mean(logs)
        parents = _resample(logs, len(walkers), rng)
        walkers = [walkers[i] if i == k else walkers[i].branch(rng) for k, i in enumerate(parents)]
        yield (stage + 1) / (settings.stages + 1)

    draws = []
    for number in range(surrogate.draws):
        draws.append(walkers[number % len(walkers)].draw())
        yield (settings.stages + number / surrogate.draws) / (settings.stages + 1)
    return Run(draws, log_evidence, log_gain)


def _resample(logs: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    usable = np.isfinite(logs).any() and not np.isnan(logs).any()
    return systematic(special.softmax(logs if usable else np.zeros(len(logs)))[None], count, rng)[0]


def _log_mean(logs: np.ndarray | list[float]) -> float:
    return float(special.logsumexp(logs) - np.log(len(logs)))


class NoMoves:
    """For a surrogate that is the model itself."""

    def weigh(
        self, images: np.ndarray, surrogate: Surrogate, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        return np.full(len(images), surrogate.log_constant()), np.zeros(len(images))

    def walker(self, start: Start, surrogate: Surrogate, rng: np.random.Generator) -> Walker:
        terms, (codes, prior_energy, _) = enumerate(surrogate.target.terms), start
        energies = [prior_energy if i == surrogate.prior else x.energy(codes) for i, x in terms]
        return _Still(draw_of(surrogate.measurements, codes, np.array(energies), rng))


@dataclasses.dataclass
class _Still(Walker):
    state: Draw

    def draw(self) -> Draw:
        return self.state
