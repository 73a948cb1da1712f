"""Markov moves after the particles' pass, which also bring in the terms that cannot guide it.

Those terms, with the energy U, enter by tempering. For β rising from 0 to 1, each particle's weight
is multiplied by exp(−Δβ · U), the particles are resampled, and moves keep the target for that β.

A term that JAX cannot fuse into the loop, such as a `Forward`, is asked only once for a whole series
of flips. The flips are reversible under the other terms, so accepting the series with probability
min(1, exp(−β · ΔU)) is exact (the surrogate transitions of Liu 2001).
"""

import collections
import dataclasses
import itertools
import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy import special

from mpsdsl.inference.mcmc.chain import Chain
from mpsdsl.inference.mcmc.moves.flip import BoundaryFlip
from mpsdsl.inference.mcmc.setup import set_up
from mpsdsl.inference.mcmc.target import Target
from mpsdsl.inference.mcmc.transition import StepSettings, first_rng_state

from .runs import systematic

# A series of flips is lengthened or shortened so that about this fraction is accepted.
_ACCEPTANCE = 0.3
# The number of temperatures grows with the log of the energy to be brought in, up to this many.
_STAGES_A_LOG, _MOST_STAGES = 5, 50
# The fraction of the effort that is spent before the first draw.
_BEFORE_DRAWS = 0.6
# A series has a multiple of this many steps, as `ProposalState` needs to be reversible.
_STEPS_A_TILE = 128


class Effort(NamedTuple):
    """What one run spends."""

    chains: int
    steps: int  # of each chain
    series: int  # of each chain: how often a costly term is asked


@dataclasses.dataclass(eq=False)
class _Particle:
    chain: Chain
    costly: np.ndarray  # the unweighted energies of the costly terms


class Tempering:
    """Moves for `target`, in which the terms marked `unguided[term]` have yet to enter."""

    def __init__(self, target: Target, unguided: np.ndarray, pilots: np.ndarray) -> None:
        self.target, self.unguided = target, unguided
        self.costly = np.array([not tracker.fusable for tracker in target.trackers])
        inner = dataclasses.replace(
            target, terms=tuple(itertools.compress(target.terms, ~self.costly))
        )
        self.setup = set_up(inner, BoundaryFlip(), sampling=True)
        self.betas = np.ones(1)
        if unguided.any():
            terms = list(itertools.compress(target.terms, unguided))
            found = np.array(
                [sum(x.weigh(x.tracker.energy(codes)) for x in terms) for codes in pilots]
            )
            logs = (
                np.log1p(3 * np.std(found[np.isfinite(found)]) if np.isfinite(found).any() else 0)
                + 1e-3
            )
            stages = min(1 + int(_STAGES_A_LOG * logs), _MOST_STAGES)
            self.betas = np.expm1(logs * np.arange(1, stages + 1) / stages) / np.expm1(logs)

    def _costly_energies(self, chain: Chain) -> np.ndarray:
        trackers = itertools.compress(self.target.trackers, self.costly)
        return np.array([tracker.energy(chain.codes) for tracker in trackers])

    def _energies(self, particle: _Particle) -> np.ndarray:
        energies = np.empty(len(self.costly))
        energies[self.costly], energies[~self.costly] = particle.costly, particle.chain.energies
        return energies

    def run(
        self, images: np.ndarray, draws: int, effort: Effort, seed: np.random.SeedSequence
    ) -> Generator[float, None, tuple[list[tuple[np.ndarray, np.ndarray]], float]]:
        """From equally weighted `images`. Yields the fraction done.

        Returns `draws` pairs of an image and its terms' energies, and the log of the factor by which
        the unguided terms multiply the evidence.
        """
        rng, mover = np.random.default_rng(seed), _Mover(self, effort)
        chosen = images[rng.permutation(len(images))[: effort.chains]]
        chains = [Chain(self.setup, codes, _fresh(rng)) for codes in chosen]
        particles = [_Particle(chain, self._costly_energies(chain)) for chain in chains]
        log_evidence, share = 0.0, _BEFORE_DRAWS / (len(self.betas) + 1)
        for stage, (beta, rise) in enumerate(
            zip(self.betas, np.diff([0, *self.betas]), strict=True)
        ):
            weights = self.target.weights[self.unguided]
            logs = -rise * np.array([weights @ self._energies(x)[self.unguided] for x in particles])
            log_evidence += special.logsumexp(logs) - np.log(len(logs))
            if np.isfinite(logs).any():
                parents = systematic(special.softmax(logs)[None], len(logs), rng)[0]
                particles = [
                    particles[i]
                    if i == place
                    else _Particle(particles[i].chain.branch(_fresh(rng)), particles[i].costly)
                    for place, i in enumerate(parents)
                ]
            for particle in particles:
                mover.move(
                    particle, beta, share * (1 + (stage == len(self.betas) - 1)), rng, adapt=True
                )
            yield (stage + 1) * share
        found: list[tuple[np.ndarray, np.ndarray]] = []
        for number in range(draws):
            particle = particles[number % len(particles)]
            mover.move(
                particle, 1, (1 - _BEFORE_DRAWS) * min(len(particles) / draws, 1), rng, adapt=False
            )
            found.append((particle.chain.codes, self._energies(particle)))
            yield _BEFORE_DRAWS + (1 - _BEFORE_DRAWS) * number / draws
        return found, float(log_evidence)


class _Mover:
    """Moves the particles of one run."""

    def __init__(self, tempering: Tempering, effort: Effort) -> None:
        self.tempering, self.effort = tempering, effort
        self.length = float(np.clip(tempering.target.domain.size / 4, 1, self._longest))

    @property
    def _longest(self) -> float:
        return max(self.effort.steps / self.effort.series, 1)

    def move(
        self, particle: _Particle, beta: float, share: float, rng: np.random.Generator, adapt: bool
    ) -> None:
        """Spend `share` of the particle's effort."""
        tempering, costly = self.tempering, self.tempering.costly
        weights = tempering.target.weights * np.where(tempering.unguided, beta, 1)
        settings = StepSettings(weights[~costly], np.ones(1), np.float64(1))
        if not costly.any():
            collections.deque(particle.chain.run(settings, math.ceil(share * self.effort.steps)), 0)
            return
        for _ in range(math.ceil(share * self.effort.series)):
            trial, steps = particle.chain.branch(_fresh(rng)), math.ceil(self.length)
            collections.deque(trial.run(settings, steps - steps % _STEPS_A_TILE or steps), 0)
            changed = trial.stats.moves[0, 1] > 0
            energies = tempering._costly_energies(trial) if changed else particle.costly
            accepted = (
                weights[costly] @ energies <= weights[costly] @ particle.costly + rng.exponential()
            )
            if accepted:
                particle.chain, particle.costly = trial, energies
            if adapt:
                self.length = np.clip(
                    self.length * np.exp(0.2 * (accepted - _ACCEPTANCE)), 1, self._longest
                )


def _fresh(rng: np.random.Generator) -> np.ndarray:
    return first_rng_state(np.random.SeedSequence(rng.integers(2**63)))
