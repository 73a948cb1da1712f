"""Paste a box from the training image, and mend the seam."""

import dataclasses
import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...core.errors import InputError
from ...core.image import GAP
from ...core.kernel import Buffer, Scalar, Table, Variable, each, load, load_run, when
from ...numerics.canvas import Canvas, Triple, each_in_box, nearby
from ...numerics.layout import Layout
from .base import BoxMove, Proposer, Scene, frozen, random_sides

# Candidates are compared in runs of this many along x, as one vector.
_LANES = 64
_MOST_RUNS = 24
# The rim is thinned to this many cells for the comparison.
_RIM_SAMPLE = 64
# A sampler drops a box that misfits more of its rim than this: mending it would distort the prior.
_MOST_MISFIT = 0.22


@dataclasses.dataclass(frozen=True, kw_only=True)
class Patch(BoxMove):
    """Paste a box from the training image, and simulate again where its rim does not fit.

    The box is the best fit to the rim among some hundreds drawn at random, so it carries
    structures larger than the template. Each of `nx`, `ny` and `nz` is a number of cells or a
    range `(least, most)`. By default the sides grow with the training image's bodies.
    """

    def _fit(self, scene: Scene) -> Proposer:
        if scene.exact:
            raise InputError(
                "Patch has no Hastings correction, so it cannot sample exactly; use Block, or add "
                "SequentialPrior(training) to the prior for extended Metropolis sampling"
            )
        scales, shapes = self._scales(scene), np.array([image.shape for image in scene.training])
        # Small boxes eat the loose ends of bodies faster than they grow them. A search does not
        # mind, but a sampler would lose a third of the bodies.
        least, reach = (0.5, 2.6) if scene.sampling else (0.0, 1.5)
        most = np.clip(reach * scales.chords, 6, 25 + 10 * reach if scene.ndim == 2 else 14)
        fewest = np.clip(least * scales.chords[scales.extent > 1].min(initial=99), 3, most / 2)
        sides = self._sides(scene, fewest, most, limit=np.minimum(scales.extent - 2, scene.shape))
        # The images follow one another, padded with gaps so that one set of strides serves all.
        atlas = Layout(tuple(shapes.max(axis=0).tolist()), (0, 0, 0))
        padded = [
            np.pad(image, [(0, 0), (0, ny), (0, nx)], constant_values=GAP).ravel()
            for image, (_, ny, nx) in zip(scene.training, atlas.shape - shapes, strict=True)
        ]
        codes = np.concatenate([*padded, np.full(_LANES, GAP, np.uint8)])
        starts = np.cumsum([0] + [len(image) for image in padded])
        sizes = np.cumsum(shapes.prod(axis=1))
        return _Patch(
            codes,
            starts,
            shapes,
            sizes / sizes[-1],
            atlas,
            frozen(sides),
            _MOST_MISFIT if scene.sampling else 1.0,
        )


class _Rim:
    """The cells of the image that enclose a box: their sites, and steps to them in the atlas."""

    def __init__(
        self, canvas: Canvas, origin: Scalar, size: Triple, atlas: Layout, capacity: int
    ) -> None:
        self.sites, self.steps = Buffer.empty(capacity + 1, int), Buffer.empty(capacity + 1, int)
        self.thickness = dz, dy, dx = [int(n > 1) for n in canvas.layout.shape]
        count = Variable(0)

        @each_in_box([size[0] + 2 * dz, size[1] + 2 * dy])
        def _(k: Scalar, j: Scalar) -> None:
            z, y = k - dz, j - dy
            on_face = (z < 0) | (z >= size[0]) | (y < 0) | (y >= size[1])

            # A row on a face of the box is all rim. Any other has a rim cell at each end.
            @each(0, jnp.where(on_face, size[2] + 2 * dx, 2 * dx))
            def _(i: Scalar) -> None:
                x = jnp.where(on_face, i, i * (size[2] + 1)) - dx
                site = origin + canvas.layout.step(z, y, x)
                self.sites[count.value], self.steps[count.value] = site, atlas.step(z, y, x)
                count.value += canvas.trial[site] != GAP

        self.count = count.value


class _Patch(Proposer):
    codes: Table
    starts: Table  # [image]: where it begins in `codes`
    shapes: Table  # [image, (z, y, x)]
    cumulative_share: Table  # [image]
    atlas: Layout = eqx.field(static=True)
    sides: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    most_misfit: float = eqx.field(static=True)

    def most_cells(self) -> int:
        # The rim, and the cells erased next to it, add two on each side.
        return math.prod(side + 4 for side in self.sides[1])

    def effort(self) -> tuple[float, float]:
        cells = float(np.mean(self.sides, axis=0).prod())
        return 10_000 + 70 * cells, 0.2 * cells

    def propose(self, canvas: Canvas) -> None:
        corner, size = canvas.random_box(random_sides(canvas.stream, self.sides))
        origin = canvas.layout.site_at(*corner)
        rim = _Rim(canvas, origin, size, self.atlas, self.most_cells())
        place = self._best_place(canvas, rim, size)
        seams, count = Buffer.empty(self.most_cells() + 1, int), Variable(0)

        @each(0, rim.count)
        def find_misfits(i: Scalar) -> None:
            seams[count.value] = site = rim.sites[i]
            count.value += canvas.trial[site] != load(self.codes, place + rim.steps[i])

        # A cell that hard data keep, or for which the training image has a gap, is a seam too.
        def paste(*offset: Scalar) -> None:
            seams[count.value] = site = origin + canvas.layout.step(*offset)
            count.value += canvas.paint(site, load(self.codes, place + self.atlas.step(*offset)))

        around = jnp.asarray(canvas.layout.steps(nearby(canvas.layout.shape, 1)))

        @when(count.value <= self.most_misfit * rim.count + 2)
        def _() -> None:
            each_in_box(size)(paste)

            @each(0, count.value)
            def open_seam(i: Scalar) -> None:
                each(0, len(around))(lambda k: canvas.erase(seams[i] + load(around, k)))

    def _best_place(self, canvas: Canvas, rim: _Rim, size: Triple) -> Scalar:
        """Where in `codes` the candidate with the fewest misfits on the rim has its corner."""
        stream = canvas.stream
        every = lax.div(rim.count, _RIM_SAMPLE) + 1
        lanes = np.arange(_LANES)
        fewest, best = Variable(_RIM_SAMPLE + 1), Variable(0)

        # Few runs give a loose fit and a bold move; many give a close fit and a likely one.
        @each(0, 1 + stream.below(_MOST_RUNS))
        def try_run(_: Scalar) -> None:
            start, width = self._random_run(canvas, rim, size)
            misfits = Buffer.empty(_LANES, np.uint8)

            @each(0, lax.div(rim.count, every))
            def compare(i: Scalar) -> None:
                run = load_run(self.codes, start + rim.steps[i * every], _LANES)
                misfits.array += (run != canvas.trial[rim.sites[i * every]]).astype(np.uint8)

            # Ties go to the first lane from a random one on.
            turn = stream.below(width)
            keys = misfits.array.astype(int) * _LANES + ((lanes - turn) & (_LANES - 1))
            key = jnp.min(jnp.where(lanes < width, keys, 256 * _LANES))
            better = lax.div(key, _LANES) < fewest.value
            fewest.value = jnp.where(better, lax.div(key, _LANES), fewest.value)
            best.value = jnp.where(better, start + ((key + turn) & (_LANES - 1)), best.value)

        return best.value

    def _random_run(self, canvas: Canvas, rim: _Rim, size: Triple) -> tuple[Scalar, Scalar]:
        """The first of some consecutive places at which the box and its rim fit, and how many."""
        stream = canvas.stream
        image = jnp.sum(self.cumulative_share[:-1] <= stream.uniform())
        shape = load(self.shapes, image)
        nz, ny, nx = (shape[i] - size[i] - 2 * rim.thickness[i] + 1 for i in range(3))
        # A run may start before the row does, so that every place is equally likely.
        x = stream.below(nx + _LANES - 1) - (_LANES - 1)
        first = jnp.maximum(x, 0)
        corner = self.atlas.step(stream.below(nz), stream.below(ny), first)
        start = load(self.starts, image) + corner + self.atlas.step(*rim.thickness)
        return start, jnp.minimum(x + _LANES, nx) - first
