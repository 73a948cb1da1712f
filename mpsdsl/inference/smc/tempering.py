"""Markov moves after the particles' pass, which take them from its target to the true one.

The terms that could not guide the pass, and what the stand-ins left out, have the energy U. For β
rising from 0 to 1, each particle's weight is multiplied by exp(−Δβ · U), the particles are
resampled, and moves keep the target for that β.

A term with unknowns or with bent rays enters in one such step, at the start. The moves then update
its unknowns. If that step left too few particles to be trusted, they also follow its rays until the
draws begin, which is fast but not exact.
"""

import collections
import math
from collections.abc import Generator
from typing import Any

import numpy as np
from scipy import special

from mpsdsl.inference.mcmc.chain import Draw
from mpsdsl.inference.mcmc.joint import new_chain
from mpsdsl.inference.mcmc.moves.flip import BoundaryFlip
from mpsdsl.inference.mcmc.setup import set_up
from mpsdsl.inference.mcmc.target import Target
from mpsdsl.inference.mcmc.transition import StepSettings, first_rng_state

from .runs import systematic
from .stand_ins import StandIn

# The number of temperatures grows with the log of the spread of U, up to this many.
_STAGES_A_LOG, _MOST_STAGES = 5, 50
# The fraction of the steps that come before the first draw.
_BEFORE_DRAWS = 0.6
# Below this effective number of particles, the moves follow the rays.
_FEWEST_EFFECTIVE = 2.0


class Tempering:
    """For a `target` whose data models are in their typical states, as `stand_ins` describe."""

    def __init__(
        self,
        target: Target,
        unguided: np.ndarray,
        stand_ins: dict[int, StandIn],
        pilots: np.ndarray,
    ) -> None:
        self.setup, self.unguided = set_up(target, BoundaryFlip(), sampling=True), unguided
        at_once = any(x.model.has_unknowns or x.model.relinearises for x in stand_ins.values())
        self.at_once = list(stand_ins) if at_once else []
        self.gradual = bool(stand_ins) and not at_once
        self.betas = np.ones(1)
        if unguided.any() or self.gradual:
            found = np.array(
                [self._entering(self._chain(x, np.random.default_rng(0))) for x in pilots]
            )
            logs = (
                np.log1p(3 * np.std(found[np.isfinite(found)]) if np.isfinite(found).any() else 0)
                + 1e-3
            )
            stages = min(1 + int(_STAGES_A_LOG * logs), _MOST_STAGES)
            self.betas = np.expm1(logs * np.arange(1, stages + 1) / stages) / np.expm1(logs)

    def _chain(self, codes: np.ndarray, rng: np.random.Generator) -> Any:
        chain: Any = new_chain(self.setup, codes, _fresh(rng))
        chain.explores = False
        return chain

    def _entering(self, chain: Any) -> float:
        """U."""
        weights = self.setup.target.weights
        energy = weights[self.unguided] @ chain.energies[self.unguided]
        return float(energy + (weights @ chain.errors() if self.gradual else 0))

    def run(
        self,
        images: np.ndarray,
        stand_ins: dict[int, StandIn],
        chains: int,
        steps: int,
        draws: int,
        seed: np.random.SeedSequence,
    ) -> Generator[float, None, tuple[list[Draw], float]]:
        """Take `steps` with each of `chains` of the `images` that `stand_ins` guided.

        Yields the fraction done. Returns the draws, and the log of the change in the evidence.
        """
        rng, weights = np.random.default_rng(seed), self.setup.target.weights
        chosen = images[rng.permutation(len(images))[:chains]]
        population = [self._chain(codes, rng) for codes in chosen]
        for chain in population if self.gradual else ():
            chain.spare_time /= (
                chains  # the many stages would otherwise take minutes on a tiny grid
            )
        logs = np.array(
            [
                sum(weights[i] * stand_ins[i].log_ratio(y, rng) for i in self.at_once)
                for y in chosen
            ],
            float,
        )
        trusted = np.isfinite(logs).all() and special.softmax(logs).max() < 1 / _FEWEST_EFFECTIVE
        log_evidence, share = 0.0, _BEFORE_DRAWS / (len(self.betas) + 1)

        def move(chain: Any, beta: float, share: float, adapting: bool) -> None:
            chain.adapting, chain.correction = adapting, beta if self.gradual else 1
            own = weights * np.where(self.unguided, beta, 1)
            collections.deque(
                chain.run(StepSettings(own, np.ones(1), np.float64(1)), math.ceil(share * steps)), 0
            )

        for stage, (beta, rise) in enumerate(
            zip(self.betas, np.diff([0, *self.betas]), strict=True)
        ):
            logs = (0 if stage else logs) - rise * np.array(
                [self._entering(chain) for chain in population]
            )
            log_evidence += special.logsumexp(logs) - np.log(len(logs))
            if np.isfinite(logs).any() and not np.isnan(logs).any():
                parents = systematic(special.softmax(logs)[None], len(logs), rng)[0]
                population = [
                    population[i] if i == place else population[i].branch(_fresh(rng))
                    for place, i in enumerate(parents)
                ]
            for chain in population:
                if self.at_once and not stage:
                    chain.settle({i: x.model.latent.normal for i, x in stand_ins.items()}, rng)
                last = beta == self.betas[-1]
                move(chain, beta, share * (1 + last), last and not (trusted and self.at_once))
            yield (stage + 1) * share
        found = []
        for number in range(draws):
            chain = population[number % len(population)]
            move(chain, 1, (1 - _BEFORE_DRAWS) * min(len(population) / draws, 1), False)
            found.append(chain.draw())
            yield _BEFORE_DRAWS + (1 - _BEFORE_DRAWS) * number / draws
        return found, float(log_evidence)


def _fresh(rng: np.random.Generator) -> np.ndarray:
    return first_rng_state(np.random.SeedSequence(rng.integers(2**63)))
