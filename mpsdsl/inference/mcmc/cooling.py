"""How the temperature falls during a search.

A run is cut into stretches at one temperature each. The chain reports a histogram of the rises ΔE
of its uphill proposals, so the mean of exp(−ΔE / T) can be solved for the temperature T that would
accept any given fraction of them. That makes the defaults independent of the energy's scale.
"""

import abc
import dataclasses
from typing import NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError

from .transition import RISES

# The fractions of the uphill proposals that the default schedule accepts.
_AT_START, _AT_WARM_START, _AT_END = 0.2, 0.05, 0.002
# The fractions of the run spent finding the first temperature, and going only downhill at the end.
_TUNING, _QUENCH = 0.08, 0.04
# With data, energy is in nats and the posterior lies at temperature 1. A search starts above it.
_LEAST_START_WITH_DATA = 2.0


@dataclasses.dataclass(frozen=True, eq=False)
class CoolingState:
    """How the stretches have gone so far."""

    done: int = 0
    temperature: float = 0.0
    proposed: int = 0
    accepted: int = 0
    # A histogram of the proposals' `RISES`, in which older stretches count less.
    recent: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(len(RISES)))

    def after(self, temperature: float, rises: np.ndarray, accepted: int) -> "CoolingState":
        totals = self.proposed + int(rises.sum()), self.accepted + accepted
        return CoolingState(self.done + 1, temperature, *totals, 0.6 * self.recent + rises)

    def temperature_for(self, rate: float) -> float:
        """The temperature that would accept this fraction of the recent uphill proposals."""
        # The last bin holds the impossible images, which no temperature accepts.
        rises, counts = RISES[1:-1], self.recent[1:-1]
        if rate <= 0 or not counts.any():
            return 0.0
        accepted = np.exp(-rises / rises[:, None]) @ counts / counts.sum()
        return float(np.exp(np.interp(min(rate, 0.99), accepted, np.log(rises))))


class Course(NamedTuple):
    """What a schedule knows of a run before it starts."""

    stretches: int
    has_data: bool
    warm: bool  # whether the run continues from an image that is worth keeping


class Cooling(abc.ABC):
    @abc.abstractmethod
    def _temperature(self, run: CoolingState, course: Course) -> float:
        """The temperature of the next stretch."""


@dataclasses.dataclass(frozen=True)
class Quench(Cooling):
    """Go only downhill."""

    def _temperature(self, run: CoolingState, course: Course) -> float:
        return 0.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class ExponentialCooling(Cooling):
    """Cool by a constant factor from the temperature `start` to `end`.

    By default `start` accepts a fifth of the uphill proposals and `end` one in five hundred,
    both measured during the run, and the last steps go only downhill. With data, a search that
    refines no given image starts at 2 or more.
    """

    start: float | None = None
    end: float | None = None

    def __post_init__(self) -> None:
        given = {"start": self.start, "end": self.end}
        ends = [checks.positive(name, value) for name, value in given.items() if value is not None]
        if len(ends) == 2 and ends[1] > ends[0]:
            raise InputError(f"end={self.end} is above start={self.start}; cooling must not heat")

    def _temperature(self, run: CoolingState, course: Course) -> float:
        if self.start is not None and run.done == 0:
            return self.start
        if self.start is None and (run.done <= _TUNING * course.stretches or not run.temperature):
            least = _LEAST_START_WITH_DATA if course.has_data and not course.warm else 0.0
            tuned = run.temperature_for(_AT_WARM_START if course.warm else _AT_START)
            start = max(tuned, least, self.end or 0.0)
        else:
            start = None
        quench = 0 if self.end is not None else int(np.ceil(_QUENCH * course.stretches))
        left = course.stretches - quench - run.done
        if left <= 0:
            return 0.0
        if start is not None:
            return start
        end = min(self.end or run.temperature_for(_AT_END) or np.inf, run.temperature)
        return float(run.temperature * (end / run.temperature) ** (1 / left))


@dataclasses.dataclass(frozen=True)
class AcceptanceCooling(Cooling):
    """Cool so that the share `rate` of all proposals is accepted (Lange et al. 2012 use 0.15).

    The accepted share starts at twice `rate` and falls evenly towards zero.
    """

    rate: float = 0.15

    def __post_init__(self) -> None:
        if checks.positive("rate", self.rate) >= 1:
            raise InputError(f"rate must be a share between 0 and 1, such as 0.15; got {self.rate}")

    def _temperature(self, run: CoolingState, course: Course) -> float:
        uphill = run.recent[1:-1].sum()
        if not uphill:
            return 0.0
        # Aim at the acceptances that the whole run still lacks, so that earlier misses even out.
        lacking = self.rate * course.stretches - run.accepted / run.proposed * run.done
        rate = 2 * lacking / (course.stretches - run.done + 1)
        return run.temperature_for((rate * run.recent.sum() - run.recent[0]) / uphill)
