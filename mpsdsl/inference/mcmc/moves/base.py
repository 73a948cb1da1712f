"""What every move has in common."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.loops.layout import Layout
from mpsdsl.core.loops.primitives import Scalar
from mpsdsl.core.loops.random import RandomStream
from mpsdsl.stats.training_statistics import TrainingStatistics

from .context import ProposalContext
from .proposal import CellConstraints, ProposalState


class Step:
    """A move while its loop is compiled: its working state, its proposal and its acceptance rule.

    This one is a Metropolis-Hastings step, of one proposal.
    """

    # Whether the cheap terms may refuse a proposal before the others have seen it.
    screenable: ClassVar[bool] = True

    def __init__(self, propose: Callable[[], None]) -> None:
        self.propose = propose

    def unfinished(self) -> Scalar:
        """Whether the step has more proposals to make."""
        return False

    def threshold(self, judged: "Judgement") -> Scalar:
        """The highest energy at which the proposal is accepted."""
        slack = judged.temperature * (-jnp.log(1 - judged.uniform) + judged.log_ratio)
        return judged.before + slack + judged.screened


class Judgement(NamedTuple):
    """What an acceptance rule may use."""

    before: Scalar  # the weighted energy without the change
    after: Scalar  # and with it
    temperature: Scalar
    uniform: Scalar  # a random number in [0, 1)
    log_ratio: Scalar  # log of the probability of the reverse proposal over that of this one
    screened: Scalar  # the part of the rise in energy that the cheap terms' test has accepted


class Proposer(eqx.Module):
    """A move with the tables and sizes that it needs for one problem."""

    # Whether it erases cells, which are then simulated from the training image.
    erases: ClassVar[bool] = False

    def propose(self, proposal: ProposalState) -> None:
        """Paint or erase some cells of `proposal`, and set its `log_ratio` if that is not 0."""
        raise NotImplementedError

    def step(self, proposal: ProposalState) -> Step:
        """Called once, before the loop. A move with a state or a rule of its own overrides it."""
        return Step(lambda: self.propose(proposal))

    def under(self, constraints: CellConstraints, layout: Layout) -> Self:
        """The proposer for these constraints, if its tables depend on them."""
        return self

    def most_cells(self) -> int:
        """How many cells one proposal can change."""
        return 1

    @abc.abstractmethod
    def cost(self) -> tuple[float, float]:
        """Rough nanoseconds to make a proposal, and the mean number of cells that it changes."""


@dataclasses.dataclass(frozen=True)
class Move:
    """A way to propose a change. Mix moves with `+` and `*`: `3 * Patch() + Flip()`."""

    def _proposer(self, context: ProposalContext) -> Proposer:
        """The move made ready for a problem. Raises `InputError` if it does not suit it."""
        raise NotImplementedError

    def _weighted(self) -> tuple[tuple["Move", float], ...]:
        return ((self, 1.0),)

    def __add__(self, other: "Move") -> "Move":
        if not isinstance(other, Move):
            return NotImplemented
        return Mixture(self._weighted() + other._weighted())

    def __mul__(self, share: float) -> "Move":
        factor = checks.positive("a move's share", share)
        return Mixture(tuple((move, weight * factor) for move, weight in self._weighted()))

    __rmul__ = __mul__


@dataclasses.dataclass(frozen=True)
class Mixture(Move):
    parts: tuple[tuple[Move, float], ...]

    def _weighted(self) -> tuple[tuple[Move, float], ...]:
        return self.parts


Size = int | tuple[int, int] | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class BoxMove(Move):
    """A move on a box whose sides are fixed, drawn from a range, or left to the problem."""

    nx: Size = None
    ny: Size = None
    nz: Size = None

    def __post_init__(self) -> None:
        for name in ("nx", "ny", "nz"):
            _side_range(name, getattr(self, name))

    def _statistics(self, context: ProposalContext) -> TrainingStatistics:
        """The training image's statistics. Raises `InputError` if there is no such image."""
        if context.statistics is None:
            raise InputError(
                f"{type(self).__name__} draws from a training image, and no term of the model has "
                "one of the grid's dimension; add FrequencyMatching to the prior, or use Flip()"
            )
        return context.statistics

    def _sides(self, context: ProposalContext, least: Any, most: Any, limit: Any) -> np.ndarray:
        """The least and most side `[2, (z, y, x)]`: as given, or else `least` and `most`."""
        if self.nz is not None and context.ndim == 2:
            raise InputError(f"{type(self).__name__} has nz={self.nz}, but the grid is 2D")
        sides = np.array(np.broadcast_arrays(np.minimum(least, most), most)).round().astype(int)
        for axis, name in enumerate(("nz", "ny", "nx")):
            sides[:, axis] = _side_range(name, getattr(self, name)) or sides[:, axis]
        return np.clip(sides, 1, np.maximum(limit, 1))


def _side_range(name: str, size: Size) -> tuple[int, int] | None:
    if size is None:
        return None
    ends = [checks.whole(name, end) for end in (size if isinstance(size, tuple) else (size, size))]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"{name} must be a number of cells or a pair (least, most); got {size!r}")
    return ends[0], ends[1]


def random_sides(stream: RandomStream, sides: tuple[tuple[int, ...], ...]) -> list[Scalar]:
    return [
        least if least == most else least + stream.below(most - least + 1)
        for least, most in zip(*sides, strict=True)
    ]


def frozen(sides: np.ndarray) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple(row) for row in sides.tolist())
