"""A Markov chain as the host sees it."""

import copy
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mpsdsl.core.loops.primitives import on_device
from mpsdsl.core.model.model import parameters_of
from mpsdsl.core.model.term import BoundTerm
from mpsdsl.core.results.data_fit import DataFit

from . import transition
from .budget import SPARE_TIME
from .setup import ChainSetup
from .transition import RISES, AcceptanceStats, StepSettings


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


USUAL = Regime()


def draw_of(terms: Sequence[BoundTerm], codes: np.ndarray, energies: np.ndarray, seed: Any) -> Draw:
    fits = {term.name: fit for term in terms if (fit := term.data_fit(codes))}
    parameters = parameters_of(terms, codes, np.random.default_rng(seed))
    return Draw(codes, energies * [term.weight for term in terms], fits, parameters)


class Chain:
    """An image that takes steps.

    A new chain's future depends only on its `codes` and its `rng_state`. Runs make a new chain
    from those at fixed points, so that a run that resumes there repeats them to the last bit.
    """

    def __init__(self, setup: ChainSetup, codes: np.ndarray, rng_state: np.ndarray) -> None:
        self.setup, self.kernel, self.terms = setup, setup.kernel, setup.target.terms
        self._state = transition.init(setup.kernel, setup.target.trackers, codes, rng_state)
        self.stats = self._no_stats()

    def run(self, settings: StepSettings, steps: int, regime: Regime = USUAL) -> Iterator[int]:
        """Take the steps a fraction of a second's worth at a time, and yield how many each time."""
        most = self.setup.budget.steps_a_call(settings.move_probabilities)
        for done in range(0, steps, most):
            count = int(min(most, steps - done))
            self._state, stats = transition.advance(self.kernel, self._state, settings, count)
            for total, more in zip(self.stats, stats, strict=True):
                total += np.asarray(more)
            for term, state in zip(self.terms, self._state.terms, strict=True):
                term.tracker.check(state)
            yield count

    def replace_terms(self, terms: dict[int, BoundTerm]) -> None:
        """Go on with other trackers in these places. Their arrays must have the same shapes."""
        trackers, states = list(self.kernel.trackers), list(self._state.terms)
        codes, energies = self.codes, np.array(self._state.energies)
        for i, term in terms.items():
            trackers[i], states[i] = on_device((term.tracker, term.tracker.start(codes)))
            energies[i] = term.tracker.energy(codes)
        self.terms = tuple(terms.get(i, term) for i, term in enumerate(self.terms))
        self.kernel = dataclasses.replace(self.kernel, trackers=tuple(trackers))
        self._state = self._state._replace(terms=tuple(states), energies=on_device(energies))

    def joint_state(self) -> Any:
        """What resumes it beside its image and its random state."""
        return None

    def errors(self) -> np.ndarray:
        """`[term]`: the true energy less that of the loop's stand-in, unweighted."""
        return np.zeros(len(self.terms))

    def settle(self, starts: dict[int, np.ndarray], rng: np.random.Generator) -> None:
        """Draw the unknowns afresh for this image, from their `starts` as normal numbers."""

    def branch(self, rng_state: np.ndarray) -> Self:
        """A copy that goes on with other random numbers."""
        chain = copy.copy(self)
        chain._state, chain.stats = (
            on_device(self._state._replace(rng_state=rng_state)),
            self._no_stats(),
        )
        return chain

    def draw(self) -> Draw:
        return draw_of(self.terms, self.codes, self.energies, [*self.rng_state, 2])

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
        return np.array(self._state.energies)

    @property
    def rng_state(self) -> np.ndarray:
        return np.array(self._state.rng_state)
