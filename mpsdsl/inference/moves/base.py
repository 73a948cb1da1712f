"""What every move has in common."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...core.kernel import Scalar
from ...numerics.canvas import Canvas
from ...numerics.random import Stream
from ...numerics.scales import Scales
from ...numerics.transfers import RowModel


@dataclasses.dataclass(frozen=True, eq=False)
class Scene:
    """What a move may know of the problem: all of it in (z, y, x) and in codes."""

    shape: tuple[int, ...]
    ndim: int
    training: tuple[np.ndarray, ...]  # empty if the model has no training image
    offsets: np.ndarray  # the template that goes with it
    scales: Scales | None
    categories: int
    rows: RowModel | None  # that of the model's first MDMC
    cell_odds: Callable[[], np.ndarray | None]  # [cell, code], from the terms on single cells
    sampling: bool
    exact: bool  # whether proposals must give their Hastings ratio


class Proposer(eqx.Module):
    """A move fitted to a scene."""

    # Whether it erases cells, which are then simulated from the training image.
    erases: ClassVar[bool] = True
    # Whether its proposals are the labels of a Gibbs step.
    heat_bath: ClassVar[bool] = False

    def propose(self, canvas: Canvas) -> None:
        """Paint or erase some cells."""
        raise NotImplementedError

    def prepare(self, canvas: Canvas) -> Callable[[], None]:
        """What to call for each proposal. A move with working memory makes it here."""
        return lambda: self.propose(canvas)

    @abc.abstractmethod
    def most_cells(self) -> int:
        """How many cells one proposal can change."""

    @abc.abstractmethod
    def effort(self) -> tuple[float, float]:
        """Rough nanoseconds to make a proposal, and the number of cells it changes."""


@dataclasses.dataclass(frozen=True)
class Move(abc.ABC):
    """A way to propose a change. Mix moves with `+` and `*`: `3 * Patch() + Flip()`."""

    @abc.abstractmethod
    def _fit(self, scene: Scene) -> Proposer: ...

    def _shares(self) -> tuple[tuple["Move", float], ...]:
        return ((self, 1.0),)

    def __add__(self, other: "Move") -> "Move":
        if not isinstance(other, Move):
            return NotImplemented
        return Mixture(self._shares() + other._shares())

    def __mul__(self, share: float) -> "Move":
        factor = checks.positive("a move's share", share)
        return Mixture(tuple((move, weight * factor) for move, weight in self._shares()))

    __rmul__ = __mul__


@dataclasses.dataclass(frozen=True)
class Mixture(Move):
    parts: tuple[tuple[Move, float], ...]

    def _fit(self, scene: Scene) -> Proposer:
        raise TypeError("a mixture's moves are fitted one by one")

    def _shares(self) -> tuple[tuple[Move, float], ...]:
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

    def _scales(self, scene: Scene) -> Scales:
        """Those of the training image, which the move cannot do without."""
        if scene.scales is None:
            raise InputError(
                f"{type(self).__name__} draws from a training image, and no term of the model has "
                "one of the grid's dimension; add FrequencyMatching to the prior, or use Flip()"
            )
        return scene.scales

    def _sides(self, scene: Scene, least: Any, most: Any, limit: Any) -> np.ndarray:
        """The least and most side `[2, (z, y, x)]`: as given, or else `least` and `most`."""
        if self.nz is not None and scene.ndim == 2:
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


def random_sides(stream: Stream, sides: tuple[tuple[int, ...], ...]) -> list[Scalar]:
    return [
        least if least == most else least + stream.below(most - least + 1)
        for least, most in zip(*sides, strict=True)
    ]


def frozen(sides: np.ndarray) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple(row) for row in sides.tolist())
