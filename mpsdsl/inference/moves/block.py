"""Erase a box and simulate it again."""

import dataclasses
import math

import equinox as eqx
import numpy as np

from ...core.kernel import Scalar
from ...numerics.canvas import Canvas, each_in_box
from .base import BoxMove, Proposer, Scene, frozen, random_sides


@dataclasses.dataclass(frozen=True, kw_only=True)
class Block(BoxMove):
    """Erase a box and simulate it sequentially from the training image (Lange et al. 2012).

    Each of `nx`, `ny` and `nz` is a number of cells or a range `(least, most)`. By default a
    side runs from 2 cells to a little more than the template's. The paper uses `nx=15, ny=15`.
    """

    def _fit(self, scene: Scene) -> Proposer:
        self._scales(scene)
        most = np.ptp(scene.offsets, axis=0) + (3 if scene.ndim == 2 else 1)
        if scene.exact:  # the Hastings ratio of a large box is rarely near 1
            most = np.minimum(most, 5 if scene.ndim == 2 else 3)
        limit = 2 * np.array(scene.shape) - 1
        return _Block(frozen(self._sides(scene, 2, most.clip(3, 12), limit)))


class _Block(Proposer):
    sides: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    def propose(self, canvas: Canvas) -> None:
        corner, size = canvas.random_box(random_sides(canvas.stream, self.sides))
        origin = canvas.layout.site_at(*corner)

        @each_in_box(size)
        def _(*offset: Scalar) -> None:
            canvas.erase(origin + canvas.layout.step(*offset))

    def most_cells(self) -> int:
        return math.prod(self.sides[1])

    def effort(self) -> tuple[float, float]:
        cells = float(np.mean(self.sides, axis=0).prod())
        return 500 * cells, 0.1 * cells
