"""Draw one cell from its conditional distribution."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...core.kernel import Variable, load
from ...numerics.canvas import Canvas
from .base import Move, Proposer, Scene


@dataclasses.dataclass(frozen=True)
class Gibbs(Move):
    """Give the next cell of a sweep a label drawn from its exact conditional distribution.

    A sweep visits every cell that hard data leave free, and no other.
    """

    def _fit(self, scene: Scene) -> Proposer:
        return _Gibbs(scene.categories)


class _Gibbs(Proposer):
    """Proposes the cell's other labels one after another. The chain picks among them."""

    categories: int = eqx.field(static=True)
    erases: ClassVar[bool] = False
    heat_bath: ClassVar[bool] = True

    def prepare(self, canvas: Canvas) -> Callable[[], None]:
        site, first, rules = Variable(0), Variable(0), canvas.rules

        def propose() -> None:
            fresh = canvas.untried.value == 0
            turn = canvas.swept.value + fresh
            canvas.swept.value = turn = jnp.where(turn < rules.sweep_length, turn, 0)
            site.value = load(rules.sweep, turn)
            first.value = jnp.where(fresh, canvas.trial[site.value], first.value)
            canvas.judged.value &= ~fresh
            left = jnp.where(fresh, canvas.categories - 1, canvas.untried.value)
            canvas.paint(
                site.value, lax.rem(first.value + left, canvas.categories).astype(np.uint8)
            )
            canvas.untried.value = left - 1

        return propose

    def most_cells(self) -> int:
        return 1

    def effort(self) -> tuple[float, float]:
        return 100.0 * (self.categories - 1), self.categories - 1.0
