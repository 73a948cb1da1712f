"""A chain as the host sees it."""

from collections.abc import Iterator

import numpy as np

from . import chain
from .plan import Plan


class Walker:
    """An image that takes steps under a plan.

    `codes` and `dice` are all that its future depends on, once a new walker is made from them.
    Runs do that at fixed points, so that one that resumes there repeats them to the last bit.
    """

    def __init__(self, plan: Plan, codes: np.ndarray, dice: np.ndarray) -> None:
        self.plan = plan
        self._state = chain.init(plan.machine, plan.trackers, codes, dice)
        self.tally = self.take_tally()

    def walk(self, settings: chain.Settings, steps: int) -> Iterator[int]:
        """Yields the steps taken, a fraction of a second's worth at a time."""
        most = self.plan.steps_a_call(settings.shares)
        for done in range(0, steps, most):
            count = int(min(most, steps - done))
            self._state, tally = chain.advance(self.plan.machine, self._state, settings, count)
            for total, more in zip(self.tally, tally, strict=True):
                total += np.asarray(more)
            for tracker, state in zip(self.plan.trackers, self._state.terms, strict=True):
                tracker.check(state)
            yield count

    def take_tally(self) -> chain.Tally:
        """The tally since it was last taken."""
        moves = len(self.plan.proposers)
        fresh = chain.Tally(np.zeros(len(chain.RISES), int), np.zeros((moves, 3), int))
        tally, self.tally = getattr(self, "tally", fresh), fresh
        return tally

    @property
    def codes(self) -> np.ndarray:
        padded = np.array(self._state.kept)
        return self.plan.layout.crop(padded).reshape(self.plan.domain.shape)

    @property
    def energies(self) -> np.ndarray:
        """`[term]`, unweighted."""
        return np.array(self._state.energies)

    @property
    def dice(self) -> np.ndarray:
        return np.array(self._state.dice)
