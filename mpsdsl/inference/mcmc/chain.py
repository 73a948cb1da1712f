"""A Markov chain as the host sees it."""

import copy
from collections.abc import Iterator

import numpy as np

from mpsdsl.core.loops.primitives import on_device

from . import transition
from .setup import ChainSetup
from .transition import RISES, AcceptanceStats, StepSettings


class Chain:
    """An image that takes steps.

    A new chain's future depends only on its `codes` and its `rng_state`. Runs make a new chain
    from those at fixed points, so that a run that resumes there repeats them to the last bit.
    """

    def __init__(self, setup: ChainSetup, codes: np.ndarray, rng_state: np.ndarray) -> None:
        self.setup = setup
        self._state = transition.init(setup.kernel, setup.target.trackers, codes, rng_state)
        self.stats = self._no_stats()

    def run(self, settings: StepSettings, steps: int) -> Iterator[int]:
        """Take the steps a fraction of a second's worth at a time, and yield how many each time."""
        most = self.setup.budget.steps_a_call(settings.move_probabilities)
        for done in range(0, steps, most):
            count = int(min(most, steps - done))
            self._state, stats = transition.advance(self.setup.kernel, self._state, settings, count)
            for total, more in zip(self.stats, stats, strict=True):
                total += np.asarray(more)
            for tracker, state in zip(self.setup.target.trackers, self._state.terms, strict=True):
                tracker.check(state)
            yield count

    def branch(self, rng_state: np.ndarray) -> "Chain":
        """A copy that goes on with other random numbers."""
        chain = copy.copy(self)
        chain._state, chain.stats = (
            on_device(self._state._replace(rng_state=rng_state)),
            self._no_stats(),
        )
        return chain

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
