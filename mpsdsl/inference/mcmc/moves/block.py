"""Erase a box and simulate it again."""

import dataclasses
import math

import equinox as eqx
import numpy as np

from mpsdsl.core.loops.primitives import Scalar

from .base import BoxMove, Proposer, frozen, random_sides
from .context import ProposalContext
from .proposal import ProposalState, each_in_box


@dataclasses.dataclass(frozen=True, kw_only=True)
class Block(BoxMove):
    """Erase a box and simulate it sequentially from the training image (Lange et al. 2012).

    Each of `nx`, `ny` and `nz` is a number of cells or a range `(least, most)`. By default a
    side runs from 2 cells to a little more than the template's. The paper uses `nx=15, ny=15`.

    Its Hastings correction is the chance of drawing the old labels along the same path.
    """

    def _proposer(self, context: ProposalContext) -> Proposer:
        self._statistics(context)
        most = np.ptp(context.offsets, axis=0) + (3 if context.ndim == 2 else 1)
        if context.exact:  # the Hastings ratio of a large box is rarely near 1
            most = np.minimum(most, 5 if context.ndim == 2 else 3)
        limit = 2 * np.array(context.shape) - 1
        return _Block(frozen(self._sides(context, 2, most.clip(3, 12), limit)))


class _Block(Proposer):
    sides: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    def propose(self, proposal: ProposalState) -> None:
        corner, size = proposal.random_box(random_sides(proposal.stream, self.sides))
        origin = proposal.layout.site_at(*corner)

        @each_in_box(size)
        def _(*offset: Scalar) -> None:
            proposal.erase(origin + proposal.layout.step(*offset))

    def most_cells(self) -> int:
        return math.prod(self.sides[1])

    def cost(self) -> tuple[float, float]:
        cells = float(np.mean(self.sides, axis=0).prod())
        return 500 * cells, 0.1 * cells
