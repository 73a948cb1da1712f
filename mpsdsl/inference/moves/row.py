"""Draw a row, or a stretch of one, by forward-backward under an MDMC prior."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...core.kernel import Scalar, Table, Variable, each, load
from ...numerics.canvas import Canvas
from ...numerics.random import pick
from ...numerics.transfers import NOTHING, PAST_END, RowModel, RowSampler
from .base import Move, Proposer, Scene


@dataclasses.dataclass(frozen=True, kw_only=True)
class Row(Move):
    """Draw a stretch of a row from the `MDMC` prior, given the rest of it and the rows before.

    Hard data, soft data and a `NoisyImage` enter the draw. By default the `length` runs from 2
    cells to the whole row, short ones most often. One of the row's length or more takes it whole.
    """

    length: int | None = None

    def __post_init__(self) -> None:
        if self.length is not None:
            checks.whole("length", self.length)

    def _fit(self, scene: Scene) -> Proposer:
        if scene.rows is None:
            raise InputError(
                "Row draws from an MDMC, and the model has none; use Gibbs() or Flip()"
            )
        n = scene.shape[1 if scene.rows.by_columns else 2]
        lengths = (min(2, n), n) if self.length is None else (min(self.length, n),) * 2
        return _Row(scene.rows, scene.cell_odds(), lengths)


class _Row(Proposer):
    model: RowModel
    odds: Table | None  # [cell, code]
    lengths: tuple[int, ...] = eqx.field(static=True)
    erases: ClassVar[bool] = False

    def most_cells(self) -> int:
        return self.lengths[1] + self.model.cliques.k

    def effort(self) -> tuple[float, float]:
        least, most = self.lengths
        mean = least if least == most else (most - least) / np.log(most / least)
        return (mean + self.model.cliques.k) * (200.0 + self.model.cliques.windows), 0.2 * mean

    def prepare(self, canvas: Canvas) -> Callable[[], None]:
        sampler = RowSampler(self.model, self.lengths[1])
        return lambda: self._propose(canvas, sampler)

    def _propose(self, canvas: Canvas, sampler: RowSampler) -> None:
        model, stream, (least, most) = self.model, canvas.stream, self.lengths
        k, order = model.cliques.k, -1 if model.by_columns else 1
        row, centre = canvas.random_cell()[1:][::order]
        n = canvas.layout.shape[1:][::order][1]
        length = jnp.minimum(least * ((most + 1) / least) ** stream.uniform(), most).astype(int)
        begin = jnp.clip(centre - length // 2, 0, n - length)
        first, end = jnp.maximum(begin - k, 0), begin + length
        state = Variable(0)

        def site(row: Scalar, j: Scalar) -> Scalar:
            return canvas.layout.site_at(0, *(row, j)[::order])

        @each(first, end + k)
        def prepare_column(j: Scalar) -> None:
            inside, history = jnp.minimum(j, n - 1), Variable(np.int32(NOTHING))

            @each(jnp.maximum(row - model.cliques.r, 0), row)
            def _(before: Scalar) -> None:
                history.value = model.after(history.value, canvas.trial[site(before, inside)])

            here = site(row, inside)
            code, odds = canvas.trial[here], canvas.rules.flags_at(here)
            if self.odds is not None:
                odds *= load(self.odds, canvas.layout.cell(here))
            sampler.histories[j - first] = jnp.where(j < n, history.value, PAST_END)
            sampler.odds[j - first] = jnp.where(j < begin, np.arange(len(odds)) == code, odds)
            state.value = jnp.where(j < end, 0, state.value * len(odds) + (j < n) * code)

        sampler.filter(0, end - first)

        # First the chance of drawing what is there, then the draw.
        @each(0, 2)
        def trace(drawing: Scalar) -> None:
            def choose(j: Scalar, probabilities: Table) -> Scalar:
                here = site(row, first + j)
                code = jnp.where(drawing, pick(probabilities, stream), canvas.trial[here])
                canvas.paint(here, code.astype(np.uint8))
                canvas.log_ratio.value += (1 - 2 * drawing) * jnp.log(load(probabilities, code))
                return code

            sampler.trace(begin - first, end - first, state.value, choose)
