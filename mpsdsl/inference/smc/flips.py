"""Exact moves, which lead the particles from the surrogate to the true model.

The terms that could not guide, and what the stand-ins left out, have the energy U. For β rising
from 0 to 1, each particle's weight is multiplied by exp(−Δβ · U), and flips keep the target for β.

Terms with unknowns or with bent rays enter *at once*, with the first weights. The moves then update
the unknowns. If those weights left too few particles to be trusted, the moves also follow the rays
until the draws begin, which is fast but not exact.
"""

import dataclasses
import math
from typing import Self

import numpy as np
from scipy import optimize

from mpsdsl.inference.mcmc.chain import USUAL, Chain, Draw, Regime, fresh_rng_state
from mpsdsl.inference.mcmc.moves.base import Move
from mpsdsl.inference.mcmc.setup import ChainSetup, set_up
from mpsdsl.likelihoods.linear_tracker import track_data
from mpsdsl.stats.convergence import ess

from .loop import Start, Walker
from .surrogate import Surrogate

# Each stage multiplies β by the exponential of this.
_STEP_IN_LOG = 0.2
_MOST_STAGES = 50
# The first β leaves an effective sample size of this fraction of the particles.
_FIRST_ESS = 0.1
# The fraction of the flips that come before the first draw.
_BEFORE_DRAWS = 0.6


@dataclasses.dataclass(frozen=True, eq=False)
class ExactFlips:
    """The chains' terms are the model's own, followed by the stand-ins of those that were probed.

    Attributes:
        first, last: the weights of those terms for β = 0 and β = 1.
        at_once, gradual: how the terms with stand-ins enter, if there are any.
        flips: those of each of a run's `walkers`.
        most_visits: how often each stage or draw may call the simulators.
    """

    setup: ChainSetup
    first: np.ndarray
    last: np.ndarray
    at_once: bool
    gradual: bool
    betas: np.ndarray = dataclasses.field(default_factory=lambda: np.ones(1))
    walkers: int = 1
    flips: int = 0
    most_visits: float = math.inf

    @classmethod
    def of(cls, surrogate: Surrogate, move: Move) -> Self:
        """With one stage and no flips yet."""
        target, rough = surrogate.target, surrogate.rough
        terms = [x.given(rough[i]) if i in rough else x for i, x in enumerate(target.terms)]
        first, last = target.weights, np.pad(target.weights, (0, len(surrogate.probed)))
        first[surrogate.unguided] = 0
        for i, data in surrogate.probed.items():
            terms.append(dataclasses.replace(terms[i], tracker=track_data(data, target.domain)))
            first = np.append(first, terms[i].weight)
        setup = set_up(dataclasses.replace(target, terms=tuple(terms)), move, sampling=True)
        at_once = any(x.has_unknowns or x.physics.relinearises for x in rough.values())
        return cls(setup, first, last, at_once, bool(rough) and not at_once)

    def entering(self, images: np.ndarray) -> np.ndarray:
        """`[image]`: U."""
        total = np.zeros(len(images))
        for term, rise in zip(self.setup.target.terms, self.last - self.first, strict=True):
            if rise and (batch := term.tracker.batch_energy()):
                total += rise * batch(images)
            elif rise:
                total += rise * np.array([term.tracker.energy(x) for x in images])
            elif self.gradual and term.measurement and term.measurement.changes:
                total += [term.weight * (term.energy(x) - term.tracker.energy(x)) for x in images]
        return np.nan_to_num(total, nan=np.inf, posinf=np.inf)

    def weigh(
        self, images: np.ndarray, surrogate: Surrogate, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        corrections = np.full(len(images), surrogate.log_constant(self.at_once))
        if self.at_once:
            corrections += [surrogate.log_ratio(codes, rng) for codes in images]
        return corrections, -self.betas[0] * self.entering(images)

    def walker(self, start: Start, surrogate: Surrogate, rng: np.random.Generator) -> Walker:
        chain = Chain(self.setup, start.codes, fresh_rng_state(rng))
        if self.at_once:
            chain.settle(surrogate.measurements.normal, rng)
        return _Flipping(self, chain, surrogate, start.collapsed or not self.at_once)


@dataclasses.dataclass(eq=False)
class _Flipping(Walker):
    moves: ExactFlips
    chain: Chain
    surrogate: Surrogate
    adapts: bool  # in the last stage

    def _move(self, beta: float, share: float, adapting: bool) -> None:
        moves = self.moves
        regime = Regime(adapting, explores=False, most_visits=moves.most_visits)
        if moves.gradual:  # the many stages would otherwise take minutes on a tiny grid
            regime = regime._replace(correction=beta, spare_time=USUAL.spare_time / moves.walkers)
        weights = moves.first + beta * (moves.last - moves.first)
        self.chain.flip(weights, math.ceil(share * moves.flips), regime)

    def advance(self, stage: int) -> float:
        moves, betas = self.moves, self.moves.betas
        share = _BEFORE_DRAWS / (len(betas) + 1)
        if stage + 1 == len(betas):
            self._move(1, 2 * share, self.adapts)
            return 0.0
        self._move(betas[stage], share, False)
        rises = moves.last - moves.first
        energy = rises[rises != 0] @ self.chain.energies[rises != 0]
        energy += moves.last @ self.chain.errors() if moves.gradual else 0
        return float(energy * (betas[stage] - betas[stage + 1]))

    def branch(self, rng: np.random.Generator) -> Self:
        return dataclasses.replace(self, chain=self.chain.branch(fresh_rng_state(rng)))

    def draw(self) -> Draw:
        draws = -(-self.surrogate.draws // self.moves.walkers)
        self._move(1, (1 - _BEFORE_DRAWS) / draws, False)
        draw = self.chain.draw()
        return draw._replace(energies=draw.energies[: len(self.surrogate.target.terms)])


def temperatures(energies: np.ndarray) -> np.ndarray:
    """The β for particles with these values of U."""
    finite = energies[np.isfinite(energies)]
    if len(finite) < 2 or ess(-finite) >= (enough := 4 + _FIRST_ESS * len(finite)):
        return np.ones(1)
    first = 1 / (1 + 3 * finite.std())
    if ess(-first * finite) > enough:
        first = optimize.brentq(lambda beta: ess(-beta * finite) - enough, first, 1)
    return np.geomspace(first, 1, min(2 - int(np.log(first) / _STEP_IN_LOG), _MOST_STAGES))
