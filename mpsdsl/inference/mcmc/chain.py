"""A Markov chain as the host sees it, over an image and any unknowns of its data.

The compiled loop changes the image, for a *series* of steps at a time. In between, the host updates
the unknowns given the image.

Where the loop sees only a stand-in for a term, the series is a proposal. With c the true energy
less the stand-in's, it is accepted with probability min(1, exp(−Δc)). That is exact, because the
series is reversible under the stand-in (the surrogate transitions of Liu 2001). While a chain is
still *adapting*, it instead keeps every series and linearises the physics about the new image.
"""

import collections
import copy
import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from mpsdsl.core.loops.primitives import on_device
from mpsdsl.core.model.tracker import Tracker
from mpsdsl.core.results.data_fit import DataFit
from mpsdsl.likelihoods.measurement import Latent, Measurement

from . import transition
from .moves.proposal import STEPS_A_TILE
from .setup import SPARE_TIME, ChainSetup
from .transition import RISES, AcceptanceStats, StepSettings, first_rng_state
from .unknowns import Measurements

# A series is lengthened or shortened so that about this fraction is accepted.
_ACCEPTANCE = 0.35
# Between two visits to the host, the loop runs for as long as a visit takes. Updates of the
# unknowns gain nothing until the image has changed, so they count this many times.
_LOOP_TO_UPDATE = 3.0
# The updates that give a new chain its own values of the unknowns.
UPDATES_TO_SETTLE = 6
# Nanoseconds for copying a chain.
_COPY_COST = 5e5
# Nanoseconds for an update of one term's unknowns, apart from its components.
_UPDATE_COST = 8e6
# Linearised rays cannot go round a cell that turns slow, so the stand-in all but forbids some
# likely images. This fraction of the series therefore gives it only this much of its weight.
_LOOSE_SERIES, _LOOSE_WEIGHT = 0.3, 0.1


class Draw(NamedTuple):
    """One state of a run, with all that results report of it."""

    codes: np.ndarray
    energies: np.ndarray  # [term], weighted
    fits: dict[str, DataFit]
    parameters: dict[str, Any]


class Regime(NamedTuple):
    """How a run of steps treats the terms with unknowns, or with physics outside the loop."""

    # Whether the chain may change its own rules, as during warm-up.
    adapting: bool = False
    # The weight of what the loop's stand-ins leave out, which tempering raises from 0 to 1.
    correction: float = 1.0
    # Whether it has to find the distant images by itself, with no particles to start from.
    explores: bool = True
    # The nanoseconds that even a short run may spend on the host.
    spare_time: float = SPARE_TIME
    # How often it may return to the host.
    most_visits: float = math.inf
    # Whether it draws the unknowns itself.
    redraws: bool = True


USUAL = Regime()


@dataclasses.dataclass(frozen=True, eq=False)
class JointState:
    """What resumes a chain, beside its image and its random state."""

    latents: dict[int, Latent]  # by the index of the term
    series: float


def draw_of(measured: Measurements, codes: np.ndarray, energies: np.ndarray, seed: Any) -> Draw:
    """From unweighted `energies`."""
    parameters = measured.drawn(codes, np.random.default_rng(seed))
    return Draw(codes, energies * measured.weights, measured.fits(codes), parameters)


def fresh_rng_state(rng: np.random.Generator) -> np.ndarray:
    return first_rng_state(np.random.SeedSequence(rng.integers(2**63)))


class Chain:
    """An image that takes steps.

    A new chain's future depends only on its `codes`, `rng_state` and `joint_state`. Runs make a new
    chain from those at fixed points, so that a run that resumes there repeats them to the last bit.
    """

    def __init__(
        self,
        setup: ChainSetup,
        codes: np.ndarray,
        rng_state: np.ndarray,
        state: JointState | None = None,
    ) -> None:
        self.setup, self.kernel = setup, setup.kernel
        self.measurements = Measurements.of(setup.target)
        self._state = transition.init(setup.kernel, setup.target.trackers, codes, rng_state)
        self.stats = self._no_stats()
        self._errors: np.ndarray | None = None
        self.series = state.series if state else max(setup.target.domain.size / 4, 1)
        self._adopt(self.measurements.restored(state.latents) if state else self._about(codes))

    def run(self, settings: StepSettings, steps: int, regime: Regime = USUAL) -> Iterator[int]:
        """Take the steps a fraction of a second's worth at a time, and yield how many each time.

        Where series must be short to be accepted, fewer steps are taken than are counted.
        """
        if not self.measurements.changing:
            yield from self._loop(settings, steps)
            return
        followed = self._relinearising if regime.adapting else []
        judged = any(x.approximate for i, x in self.measurements.terms.items() if i not in followed)
        visits = self._visits(settings, steps, regime)
        for count in np.diff(np.linspace(0, steps, visits + 1).astype(int)).tolist():
            if judged:
                self._propose_series(settings, count, regime)
            else:
                collections.deque(self._loop(settings, count), 0)
                self._errors = None
            rng, codes = np.random.default_rng(self.rng_state), self.codes
            new = self._about(codes) if followed else self.measurements
            if regime.redraws and new.have_unknowns:
                weights, temperature = settings.weights, float(settings.temperature)
                new = new.redrawn(codes, rng, 2, weights, temperature, not regime.adapting)
            self._adopt(new)
            yield count

    def flip(self, weights: np.ndarray, steps: int, regime: Regime) -> None:
        """Take all the steps of its one move, at temperature 1."""
        settings = StepSettings(weights, np.ones(1), np.float64(1))
        collections.deque(self.run(settings, steps, regime), 0)

    def replace_trackers(self, new: dict[int, Tracker]) -> None:
        """Go on with other trackers in these places. Their arrays must have the same shapes."""
        trackers, states = list(self.kernel.trackers), list(self._state.terms)
        codes, energies = self.codes, self._looped
        for i, tracker in new.items():
            trackers[i], states[i] = on_device((tracker, tracker.start(codes)))
            energies[i] = tracker.energy(codes)
        self.kernel = dataclasses.replace(self.kernel, trackers=tuple(trackers))
        self._state = self._state._replace(terms=tuple(states), energies=on_device(energies))

    def joint_state(self) -> JointState | None:
        latents = self.measurements.latents()
        return JointState(latents, self.series) if latents else None

    def errors(self) -> np.ndarray:
        """`[term]`: the true energy less that of the loop's stand-in, unweighted."""
        if self._errors is None:
            self._errors, looped = np.zeros(len(self.kernel.trackers)), self._looped
            for i, x in self.measurements.terms.items():
                self._errors[i] = x.misfit(self.codes) - looped[i] if x.approximate else 0
        return self._errors

    def settle(self, start: np.ndarray, rng: np.random.Generator) -> None:
        """Draw the parameters afresh for this image, from a `start` of normal numbers."""
        if self.measurements.have_unknowns:
            codes, found = self.codes, self.measurements.at(start)
            # Only tangents and the weights of heavy tails need renewing between the sweeps.
            simple = all(x.physics.linear and not x.noise.heavy_tailed for x in found)
            updates = 1 if simple else UPDATES_TO_SETTLE
            for _ in range(updates):
                found = found.redrawn(codes, rng, 2 * UPDATES_TO_SETTLE // updates)
            self._adopt(found)

    def adopt_unknowns(self, others: Measurements) -> None:
        """Take the parameters and the weights of heavy tails from the same terms elsewhere."""
        own = self.measurements.latents().items()
        latents = {i: dataclasses.replace(others.terms[i].latent, about=x.about) for i, x in own}
        self._adopt(self.measurements.restored(latents))

    def branch(self, rng_state: np.ndarray) -> Self:
        """A copy that goes on with other random numbers."""
        chain = copy.copy(self)
        chain._state = on_device(self._state._replace(rng_state=rng_state))
        chain.stats = self._no_stats()
        return chain

    def draw(self) -> Draw:
        return draw_of(self.measurements, self.codes, self.energies, [*self.rng_state, 2])

    def take_stats(self) -> AcceptanceStats:
        """The counts since they were last taken."""
        stats, self.stats = self.stats, self._no_stats()
        return stats

    def _no_stats(self) -> AcceptanceStats:
        moves = len(self.setup.moves.moves)
        return AcceptanceStats(np.zeros(len(RISES), int), np.zeros((moves, 3), int))

    @property
    def codes(self) -> np.ndarray:
        padded = np.array(self._state.kept)
        return self.setup.kernel.layout.crop(padded).reshape(self.setup.target.domain.shape)

    @property
    def energies(self) -> np.ndarray:
        """`[term]`, unweighted."""
        return self._looped + self.errors() + self.measurements.energies

    @property
    def rng_state(self) -> np.ndarray:
        return np.array(self._state.rng_state)

    @property
    def _looped(self) -> np.ndarray:
        """The energies as the compiled loop sees them."""
        return np.array(self._state.energies)

    @property
    def _relinearising(self) -> list[int]:
        return [i for i, x in self.measurements.terms.items() if x.physics.relinearises]

    def _about(self, codes: np.ndarray) -> Measurements:
        terms = self.measurements.terms
        return self.measurements.with_terms({i: terms[i].about(codes) for i in self._relinearising})

    def _adopt(self, new: Measurements) -> None:
        """Put the terms in a new state."""
        changed = {i: x for i, x in new.terms.items() if x is not self.measurements.terms[i]}
        self.measurements = new
        if changed:
            self._errors = None
            self.replace_trackers({i: x.tracker() for i, x in changed.items()})

    def _loop(self, settings: StepSettings, steps: int) -> Iterator[int]:
        most = self.setup.budget.steps_a_call(settings.move_probabilities)
        for done in range(0, steps, most):
            count = int(min(most, steps - done))
            self._state, stats = transition.advance(self.kernel, self._state, settings, count)
            for total, more in zip(self.stats, stats, strict=True):
                total += np.asarray(more)
            for tracker, state in zip(self.kernel.trackers, self._state.terms, strict=True):
                tracker.check(state)
            yield count

    def _visits(self, settings: StepSettings, steps: int, regime: Regime) -> int:
        """How often to return to the host during `steps`."""
        terms = self.measurements.changing.values()
        visit = sum(map(_visit_cost, terms))
        looping = steps * (settings.move_probabilities @ self.setup.budget.move_costs)
        wanted = steps / self.series if any(x.approximate for x in terms) else 1
        usual = math.ceil(max(looping / visit, min(wanted, regime.spare_time / visit)))
        return int(min(steps, usual, regime.most_visits))

    def _propose_series(self, settings: StepSettings, most: int, regime: Regime) -> None:
        steps, weights = min(math.ceil(self.series), most), settings.weights.copy()
        before, old, looped = self._state, self.errors(), self._looped
        chance = np.random.default_rng([*self.rng_state, 3]).random()
        if loose := regime.explores and chance < _LOOSE_SERIES:
            weights[self._relinearising] *= _LOOSE_WEIGHT
        self._state = on_device(before)
        accepted_before = self.stats.moves[:, 1].sum()
        loosened = settings._replace(weights=weights)
        # A long series ends where a tile of cells does.
        collections.deque(self._loop(loosened, steps - steps % STEPS_A_TILE or steps), 0)
        if self.stats.moves[:, 1].sum() > accepted_before:
            self._errors = None
        was, now = (regime.correction * settings.weights @ x for x in (old, self.errors()))
        left_out = weights != settings.weights
        now += (settings.weights - weights)[left_out] @ (self._looped[left_out] - looped[left_out])
        slack = settings.temperature * np.random.default_rng([*self.rng_state, 1]).exponential()
        if not (accepted := now <= was + slack):
            self._state, self._errors = before._replace(rng_state=self._state.rng_state), old
        if (regime.adapting or regime.correction < 1) and not loose:
            tuned = self.series * np.exp(0.2 * (accepted - _ACCEPTANCE))
            self.series = float(np.clip(tuned, 1, most))


def _visit_cost(term: Measurement) -> float:
    cost = term.physics.cost * (2 + term.physics.relinearises) + _COPY_COST
    if not term.has_unknowns:
        return cost
    update = _UPDATE_COST + term.size * sum(x.basis.shape[1] for x in term.noise.components) ** 2
    if term.physics.linear:
        update += term.physics.cost * (3 + len(term.values))
    return cost + _LOOP_TO_UPDATE * update
