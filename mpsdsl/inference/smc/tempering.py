"""Markov moves after the particles' pass, which take them from its target to the true one.

The terms that could not guide the pass, and what the stand-ins left out, have the energy U. For β
rising from 0 to 1, each particle's weight is multiplied by exp(−Δβ · U), the particles are
resampled, and moves keep the target for that β.

A term with unknowns or with bent rays enters in one such step, at the start. The moves then update
its unknowns. If that step left too few particles to be trusted, they also follow its rays until the
draws begin, which is fast but not exact.
"""

import collections
import dataclasses
import math
from collections.abc import Generator

import numpy as np
from scipy import optimize, special

from mpsdsl.core.results.data_fit import DataFit
from mpsdsl.inference.mcmc.chain import USUAL, Chain, Draw, Regime, draw_of
from mpsdsl.inference.mcmc.joint import new_chain
from mpsdsl.inference.mcmc.moves.flip import BoundaryFlip
from mpsdsl.inference.mcmc.setup import ChainSetup, set_up
from mpsdsl.inference.mcmc.transition import StepSettings, first_rng_state
from mpsdsl.likelihoods.linear_tracker import columns_on, track_linear
from mpsdsl.likelihoods.noise import Noise
from mpsdsl.stats.convergence import worth

from .problem import Problem
from .runs import systematic
from .unknown_values import StandIns

# The number of temperatures grows with the log of the spread of U, up to this many.
_STAGES_A_LOG, _MOST_STAGES = 5, 50
# The first β leaves the particles worth this fraction of their number.
_FIRST_WORTH = 0.1
# The fraction of the steps that come before the first draw.
_BEFORE_DRAWS = 0.6
# Below this effective number of particles, the moves follow the rays.
_FEWEST_EFFECTIVE = 2.0
# A run resamples among several chains, as far as they have this many cells in all.
_CHAIN_CELLS, _MOST_CHAINS = 1024, 16


@dataclasses.dataclass(frozen=True, eq=False)
class Tempering:
    """The chains' terms are the model's own, followed by the stand-ins of those that were probed.

    Attributes:
        first, last: the weights of those terms for β = 0 and β = 1.
        terms: how many of them are the model's own.
        at_once: the terms with stand-ins, if they enter in one step.
        gradual: whether they enter with β instead.
        steps: those of each of a run's `chains`.
    """

    setup: ChainSetup
    first: np.ndarray
    last: np.ndarray
    terms: int
    at_once: list[int]
    gradual: bool
    chains: int
    steps: int
    betas: np.ndarray

    @property
    def most_weighed(self) -> int | None:
        """Calls of the true physics are costly, so then few particles are weighed."""
        return _MOST_CHAINS if self.gradual else None

    def in_words(self) -> str:
        return f"{self.steps:,} flips follow under the whole model"

    def advice(self, fits: dict[str, DataFit]) -> list[str]:
        """On the runs' `fits`. These moves are exact, so a poor one is the model's."""
        return []

    def entering(self, images: np.ndarray) -> np.ndarray:
        """`[image]`: U."""
        total = np.zeros(len(images))
        for term, rise in zip(self.setup.target.terms, self.last - self.first, strict=True):
            if rise and (batch := term.tracker.batch_energy()):
                total += rise * batch(images)
            elif rise:
                total += rise * np.array([term.tracker.energy(x) for x in images])
            elif self.gradual and term.data_model and term.data_model.approximate:
                total += [term.weight * (term.energy(x) - term.tracker.energy(x)) for x in images]
        return np.nan_to_num(total, nan=np.inf, posinf=np.inf)

    def _entering(self, chain: Chain) -> float:
        """U, from what the chain knows already."""
        rises = self.last - self.first
        energy = rises[rises != 0] @ chain.energies[rises != 0]
        return float(energy + (self.last @ chain.errors() if self.gradual else 0))

    def run(
        self,
        images: np.ndarray,
        log_weights: np.ndarray,
        stand_ins: StandIns,
        draws: int,
        seed: np.random.SeedSequence,
    ) -> Generator[float, None, tuple[list[Draw], float, float]]:
        """From `images[pass, particle]` that `stand_ins` guided, with `log_weights[pass]`.

        Yields the fraction done. Returns the draws, their log weight, and the part of that which
        U added.
        """
        rng = np.random.default_rng(seed)
        logs, images = np.repeat(log_weights, images.shape[1]), np.concatenate(images)
        some = rng.permutation(len(images))[: self.chains if self.at_once else self.most_weighed]
        logs, images = logs[some], images[some]
        for i in self.at_once:
            logs += [self.last[i] * stand_ins[i].log_ratio(codes, rng) for codes in images]
        trusted = np.isfinite(logs).all() and special.softmax(logs).max() < 1 / _FEWEST_EFFECTIVE
        before = _log_mean(logs)
        logs = logs - self.betas[0] * self.entering(images)
        log_weight, share = _log_mean(logs), _BEFORE_DRAWS / (len(self.betas) + 1)
        population = [
            new_chain(self.setup, images[i], fresh_rng_state(rng))
            for i in _parents(logs, self.chains, rng)
        ]
        for chain in population if self.at_once else ():
            chain.settle({i: x.model.latent.normal for i, x in stand_ins.items()}, rng)
        for stage, beta in enumerate(self.betas):
            if stage:
                logs = np.array([self._entering(chain) for chain in population])
                logs *= self.betas[stage - 1] - beta
                log_weight += _log_mean(logs)
                population = [
                    population[i] if i == place else population[i].branch(fresh_rng_state(rng))
                    for place, i in enumerate(_parents(logs, self.chains, rng))
                ]
            last = beta == self.betas[-1]
            for chain in population:
                self._move(chain, beta, share * (1 + last), last and not (trusted and self.at_once))
            yield (stage + 1) * share
        found = []
        for number in range(draws):
            chain = population[number % len(population)]
            self._move(chain, 1, (1 - _BEFORE_DRAWS) * min(len(population) / draws, 1), False)
            terms, energies = chain.terms[: self.terms], chain.energies[: self.terms]
            found.append(draw_of(terms, chain.codes, energies, [*chain.rng_state, 2]))
            yield _BEFORE_DRAWS + (1 - _BEFORE_DRAWS) * number / draws
        return found, log_weight, log_weight - before if np.isfinite(before) else 0.0

    def _move(self, chain: Chain, beta: float, share: float, adapting: bool) -> None:
        weights = self.first + beta * (self.last - self.first)
        regime = Regime(adapting, explores=False)
        if self.gradual:  # the many stages would otherwise take minutes on a tiny grid
            regime = regime._replace(correction=beta, spare_time=USUAL.spare_time / self.chains)
        settings = StepSettings(weights, np.ones(1), np.float64(1))
        collections.deque(chain.run(settings, math.ceil(share * self.steps), regime), 0)


def tempering_for(problem: Problem, stand_ins: StandIns, particles: int) -> Tempering:
    """With one temperature and no steps yet, for runs that end with this many `particles`."""
    target, domain = problem.target, problem.target.domain
    terms = [
        x.given(stand_ins[i].model) if i in stand_ins else x for i, x in enumerate(target.terms)
    ]
    first, last = target.weights, np.pad(target.weights, (0, len(problem.probed)))
    first[problem.unguided] = 0
    for i, data in problem.probed.items():
        columns, noise = columns_on(data.matrix, domain), Noise(np.sqrt(data.covariance))
        tracker = track_linear(columns, data.values, data.observed, noise)
        terms.append(dataclasses.replace(terms[i], tracker=tracker))
        first = np.append(first, terms[i].weight)
    setup = set_up(dataclasses.replace(target, terms=tuple(terms)), BoundaryFlip(), sampling=True)
    at_once = any(x.model.has_unknowns or x.model.relinearises for x in stand_ins.values())
    gradual = bool(stand_ins) and not at_once
    chains = min(chains_for(domain.size), particles) if stand_ins or problem.unguided else 1
    entering = list(stand_ins) * at_once
    return Tempering(
        setup, first, last, len(target.terms), entering, gradual, chains, 0, np.ones(1)
    )


def chains_for(cells: int) -> int:
    return int(np.clip(_CHAIN_CELLS // cells, 1, _MOST_CHAINS))


def temperatures(energies: np.ndarray) -> np.ndarray:
    """The β for particles with these values of U."""
    finite = energies[np.isfinite(energies)]
    if len(finite) < 2 or worth(-finite) >= (enough := 4 + _FIRST_WORTH * len(finite)):
        return np.ones(1)
    first = 1 / (1 + 3 * finite.std())
    if worth(-first * finite) > enough:
        first = optimize.brentq(lambda beta: worth(-beta * finite) - enough, first, 1)
    return np.geomspace(first, 1, min(2 - int(_STAGES_A_LOG * np.log(first)), _MOST_STAGES))


def _parents(logs: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    usable = np.isfinite(logs).any() and not np.isnan(logs).any()
    return systematic(special.softmax(logs if usable else np.zeros(len(logs)))[None], count, rng)[0]


def _log_mean(logs: np.ndarray) -> float:
    return float(special.logsumexp(logs) - np.log(len(logs)))


def fresh_rng_state(rng: np.random.Generator) -> np.ndarray:
    return first_rng_state(np.random.SeedSequence(rng.integers(2**63)))
