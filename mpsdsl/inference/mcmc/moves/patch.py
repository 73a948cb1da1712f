"""Moves that draw a box of cells from the training image."""

import dataclasses
import math
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import GAP
from mpsdsl.core.loops.layout import Layout, nearby
from mpsdsl.core.loops.primitives import Buffer, Scalar, Table, Variable, each, load, load_run, when

from .base import BoxMove, Proposer, frozen, random_sides
from .context import ProposalContext
from .proposal import ProposalState, Triple, each_in_box

# Candidates are compared in runs of this many along x, as one vector.
_LANES = 64
_MOST_RUNS = 24
# The rim is thinned to this many cells for the comparison.
_RIM_SAMPLE = 64
# A sampler drops a box that differs from more than this fraction of its rim, because mending so
# long a seam would distort the prior.
_MOST_MISFIT = 0.22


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
    erases: ClassVar[bool] = True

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


@dataclasses.dataclass(frozen=True, kw_only=True)
class Patch(BoxMove):
    """Paste a box from the training image, and simulate again where its rim does not fit.

    The box is the best fit to the rim among some hundreds drawn at random, so it carries
    structures larger than the template. Each of `nx`, `ny` and `nz` is a number of cells or a
    range `(least, most)`. By default the sides grow with the training image's bodies.

    A sampler's boxes are larger than a search's, since small ones shorten the loose ends of bodies.
    It drops a box that disagrees with over 22% of its rim. There is no Hastings correction, so
    `sample` takes this move only under a `SequentialPrior`.
    """

    def _proposer(self, context: ProposalContext) -> Proposer:
        if context.exact:
            raise InputError(
                "Patch has no Hastings correction, so it cannot sample exactly; use Block, or add "
                "SequentialPrior(training) to the prior for extended Metropolis sampling"
            )
        statistics = self._statistics(context)
        shapes = np.array([image.shape for image in context.training])
        # Small boxes shorten the ends of bodies more often than they lengthen them. A sampler
        # would lose a third of the bodies that way, so it uses larger boxes than a search.
        least, reach = (0.5, 2.6) if context.sampling else (0.0, 1.5)
        most = np.clip(reach * statistics.chords, 6, 25 + 10 * reach if context.ndim == 2 else 14)
        shortest = statistics.chords[statistics.extent > 1].min(initial=99)
        limit = np.minimum(statistics.extent - 2, context.shape)
        sides = self._sides(context, np.clip(least * shortest, 3, most / 2), most, limit)
        # The images follow one another, padded with gaps so that one set of strides serves all.
        atlas = Layout(tuple(shapes.max(axis=0).tolist()), (0, 0, 0))
        padded = [
            np.pad(image, [(0, 0), (0, ny), (0, nx)], constant_values=GAP).ravel()
            for image, (_, ny, nx) in zip(context.training, atlas.shape - shapes, strict=True)
        ]
        codes = np.concatenate([*padded, np.full(_LANES, GAP, np.uint8)])
        starts = np.cumsum([0] + [len(image) for image in padded])
        sizes = np.cumsum(shapes.prod(axis=1))
        most_misfit = _MOST_MISFIT if context.sampling else 1.0
        return _Patch(codes, starts, shapes, sizes / sizes[-1], atlas, frozen(sides), most_misfit)


class _Rim:
    """The cells of the image that enclose a box: their sites, and steps to them in the atlas."""

    def __init__(
        self, proposal: ProposalState, origin: Scalar, size: Triple, atlas: Layout, capacity: int
    ) -> None:
        self.sites, self.steps = Buffer.empty(capacity + 1, int), Buffer.empty(capacity + 1, int)
        self.thickness = dz, dy, dx = [int(n > 1) for n in proposal.layout.shape]
        count = Variable(0)

        @each_in_box([size[0] + 2 * dz, size[1] + 2 * dy])
        def _(k: Scalar, j: Scalar) -> None:
            z, y = k - dz, j - dy
            on_face = (z < 0) | (z >= size[0]) | (y < 0) | (y >= size[1])

            # A row on a face of the box is all rim. Any other has a rim cell at each end.
            @each(0, jnp.where(on_face, size[2] + 2 * dx, 2 * dx))
            def _(i: Scalar) -> None:
                x = jnp.where(on_face, i, i * (size[2] + 1)) - dx
                site = origin + proposal.layout.step(z, y, x)
                self.sites[count.value], self.steps[count.value] = site, atlas.step(z, y, x)
                count.value += proposal.trial[site] != GAP

        self.count = count.value


class _Patch(Proposer):
    codes: Table
    starts: Table  # [image]: where it begins in `codes`
    shapes: Table  # [image, (z, y, x)]
    cumulative_share: Table  # [image]
    atlas: Layout = eqx.field(static=True)
    sides: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    most_misfit: float = eqx.field(static=True)
    erases: ClassVar[bool] = True

    def most_cells(self) -> int:
        # The rim, and the cells erased next to it, add two on each side.
        return math.prod(side + 4 for side in self.sides[1])

    def cost(self) -> tuple[float, float]:
        cells = float(np.mean(self.sides, axis=0).prod())
        return 10_000 + 70 * cells, 0.2 * cells

    def propose(self, proposal: ProposalState) -> None:
        corner, size = proposal.random_box(random_sides(proposal.stream, self.sides))
        origin = proposal.layout.site_at(*corner)
        rim = _Rim(proposal, origin, size, self.atlas, self.most_cells())
        place = self._best_place(proposal, rim, size)
        seams, count = Buffer.empty(self.most_cells() + 1, int), Variable(0)

        @each(0, rim.count)
        def find_misfits(i: Scalar) -> None:
            seams[count.value] = site = rim.sites[i]
            count.value += proposal.trial[site] != load(self.codes, place + rim.steps[i])

        # Where hard data or a gap in the training image stop the paste, that cell is mended too.
        def paste(*offset: Scalar) -> None:
            seams[count.value] = site = origin + proposal.layout.step(*offset)
            count.value += proposal.paint(site, load(self.codes, place + self.atlas.step(*offset)))

        around = jnp.asarray(proposal.layout.steps(nearby(proposal.layout.shape, 1)))

        @when(count.value <= self.most_misfit * rim.count + 2)
        def _() -> None:
            each_in_box(size)(paste)

            @each(0, count.value)
            def open_seam(i: Scalar) -> None:
                each(0, len(around))(lambda k: proposal.erase(seams[i] + load(around, k)))

    def _best_place(self, proposal: ProposalState, rim: _Rim, size: Triple) -> Scalar:
        """Where in `codes` the candidate with the fewest misfits on the rim has its corner."""
        stream = proposal.stream
        every = lax.div(rim.count, _RIM_SAMPLE) + 1
        lanes = np.arange(_LANES)
        fewest, best = Variable(_RIM_SAMPLE + 1), Variable(0)

        # The number of runs is random. Few give a large change, and many give a close fit that is
        # more often accepted.
        @each(0, 1 + stream.below(_MOST_RUNS))
        def try_run(_: Scalar) -> None:
            start, width = self._random_run(proposal, rim, size)
            misfits = Buffer.empty(_LANES, np.uint8)

            @each(0, lax.div(rim.count, every))
            def compare(i: Scalar) -> None:
                run = load_run(self.codes, start + rim.steps[i * every], _LANES)
                misfits.array += (run != proposal.trial[rim.sites[i * every]]).astype(np.uint8)

            # Ties go to the first lane from a random one on.
            turn = stream.below(width)
            keys = misfits.array.astype(int) * _LANES + ((lanes - turn) & (_LANES - 1))
            key = jnp.min(jnp.where(lanes < width, keys, 256 * _LANES))
            better = lax.div(key, _LANES) < fewest.value
            fewest.value = jnp.where(better, lax.div(key, _LANES), fewest.value)
            best.value = jnp.where(better, start + ((key + turn) & (_LANES - 1)), best.value)

        return best.value

    def _random_run(
        self, proposal: ProposalState, rim: _Rim, size: Triple
    ) -> tuple[Scalar, Scalar]:
        """The first of some consecutive places at which the box and its rim fit, and how many."""
        stream = proposal.stream
        image = jnp.sum(self.cumulative_share[:-1] <= stream.uniform())
        shape = load(self.shapes, image)
        nz, ny, nx = (shape[i] - size[i] - 2 * rim.thickness[i] + 1 for i in range(3))
        # A run may start before the row does, so that every place is equally likely.
        x = stream.below(nx + _LANES - 1) - (_LANES - 1)
        first = jnp.maximum(x, 0)
        corner = self.atlas.step(stream.below(nz), stream.below(ny), first)
        start = load(self.starts, image) + corner + self.atlas.step(*rim.thickness)
        return start, jnp.minimum(x + _LANES, nx) - first
