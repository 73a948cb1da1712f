"""The image that a compiled loop works on, and the few things a move may do to it."""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.grids.image import GAP, UNKNOWN
from mpsdsl.core.loops.layout import Layout
from mpsdsl.core.loops.primitives import Buffer, Scalar, Table, Variable, each, load, when
from mpsdsl.core.loops.random import RandomStream, pick
from mpsdsl.core.model.tracker import Change
from mpsdsl.priors.sequential.conditional import Conditional

Triple = Sequence[Scalar]  # (z, y, x)

# An image of more cells than this outgrows the processor's cache, and is visited tile by tile.
_CACHED_CELLS = 20_000
STEPS_A_TILE = 128
# A reversible draw ignores the patterns with this probability, so that any image can be drawn.
_UNIFORM_PART = 0.002


class CellConstraints(eqx.Module):
    """The categories that each cell may take."""

    rule_of: Table | None  # [site]: its row of `flags`; None if every site has row 0
    flags: Table  # [rule, category]: 1 if allowed, else 0
    free: Table  # [rule]: whether more than one category is allowed

    def __init__(self, layout: Layout, cells: np.ndarray, flags: np.ndarray) -> None:
        # Each single category gets a rule even if unused, so that the table's shape, and with it
        # the compiled code, is the same for most sets of wells.
        single = np.eye(flags.shape[1], dtype=bool)
        listed = np.vstack([flags, single]).astype(bool)
        packed = np.packbits(listed, axis=1)
        keys = packed if packed.shape[1] == 1 else packed.view(f"V{packed.shape[1]}")
        _, firsts, row_of = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        self.flags = np.vstack([np.ones(flags.shape[1]), listed[firsts]])
        self.free = self.flags.sum(axis=1) > 1
        rule_of = np.zeros(np.prod(layout.shape), np.int32)
        rule_of[cells] = row_of.ravel()[: len(cells)] + 1
        self.rule_of = layout.pad(rule_of, 0) if len(cells) else None

    def free_among(self, sites: np.ndarray) -> np.ndarray:
        """Those of `sites` that may take more than one category. On the host."""
        return sites if self.rule_of is None else sites[self.free[self.rule_of[sites]]]

    def flags_at(self, site: Scalar) -> Table:
        return load(self.flags, 0 if self.rule_of is None else load(self.rule_of, site))

    def allows(self, site: Scalar, code: Scalar) -> Scalar:
        return True if self.rule_of is None else load(self.flags_at(site), code) > 0

    def is_free(self, site: Scalar) -> Scalar:
        return True if self.rule_of is None else load(self.free, load(self.rule_of, site))


class ProposalState:
    """A trial image beside the accepted one. Within a step: paint, then erase, fill and collect.

    Neither `paint` nor `erase` touches a cell against the constraints, so no move can.
    """

    def __init__(
        self,
        layout: Layout,
        constraints: CellConstraints,
        trial: Table,
        kept: Table,
        stream: RandomStream,
        capacity: int,
    ) -> None:
        self.layout, self.constraints, self.stream = layout, constraints, stream
        self.trial, self.kept = Buffer(trial), Buffer(kept)
        self.categories = constraints.flags.shape[1]
        # The painted sites, then the erased ones. A site may be both.
        self._touched = Buffer.empty(2 * capacity + 1, int)
        self._painted, self._erased = Variable(0), Variable(0)
        self._tile, self._tile_corner = _tile(layout.shape), [Variable(0) for _ in range(3)]
        # The log of the probability of the reverse proposal over that of this one.
        self.log_ratio = Variable(0.0)
        # For a move that visits the cells in order. The chain keeps it from one call to the next.
        self.cursor = Variable(0)

    def paint(self, site: Scalar, code: Scalar) -> Scalar:
        """Give the site a code. Returns whether that was refused."""
        current = self.trial[site]
        differs = (current != GAP) & (current != code)
        done = differs & (code != GAP) & self.constraints.allows(site, code)
        self.trial[site] = jnp.where(done, code, current)
        self._touched[self._painted.value] = site
        self._painted.value += done
        return differs & ~done

    def erase(self, site: Scalar) -> None:
        """Leave the site to `fill`."""
        current = self.trial[site]
        done = (current < UNKNOWN) & self.constraints.is_free(site)
        self.trial[site] = jnp.where(done, np.uint8(UNKNOWN), current)
        self._touched[self._painted.value + self._erased.value] = site
        self._erased.value += done

    def fill(self, conditional: Conditional) -> None:
        """Simulate the erased sites, in random order."""
        end = self._painted.value + self._erased.value

        @each(self._painted.value, end)
        def _(i: Scalar) -> None:
            site = self._shuffle_in(i, end)
            odds = self.constraints.flags_at(site)
            self.trial[site] = conditional.draw(self.trial, site, 0, odds, self.stream)

    def fill_reversibly(self, conditional: Conditional) -> None:
        """As `fill`, and find `log_ratio` by first walking the same path with the old labels."""
        begin, end = self._painted.value, self._painted.value + self._erased.value

        @each(0, jnp.where(end > begin, 2, 0))
        def _(drawing: Scalar) -> None:
            @each(begin, end)
            def clear(i: Scalar) -> None:
                self.trial[self._shuffle_in(i, jnp.where(drawing, i + 1, end))] = UNKNOWN

            @each(begin, end)
            def walk(i: Scalar) -> None:
                site = self._touched[i]
                flags = self.constraints.flags_at(site)
                chances = conditional.probabilities(self.trial, site, flags)
                chances = (1 - _UNIFORM_PART) * chances + _UNIFORM_PART * flags / flags.sum()
                code = jnp.where(drawing, pick(chances, self.stream), self.kept[site])
                self.trial[site] = code
                self.log_ratio.value += (1 - 2 * drawing) * jnp.log(load(chances, code))

    def _shuffle_in(self, i: Scalar, end: Scalar) -> Scalar:
        """Swap any of the touched sites from `i` to `end` into place `i`, and return it."""
        other = i + self.stream.below(end - i)
        site = self._touched[other]
        self._touched[other] = self._touched[i]
        self._touched[i] = site
        return site

    def collect(self, change: Change) -> None:
        """List the cells that now differ, and take them as accepted until `undo` says otherwise."""
        count = change.count
        count.value = 0

        @each(0, self._painted.value + self._erased.value)
        def _(i: Scalar) -> None:
            site = self._touched[i]
            old, new = self.kept[site], self.trial[site]
            self.kept[site] = new
            change.cells[count.value] = self.layout.cell(site)
            change.old[count.value], change.new[count.value] = old, new
            count.value += old != new

        self._painted.value, self._erased.value = 0, 0

    def undo(self, change: Change, accepted: Scalar) -> None:
        @each(0, jnp.where(accepted, 0, change.count.value))
        def _(i: Scalar) -> None:
            site, old = self.layout.site(change.cells[i]), change.old[i]
            self.trial[site], self.kept[site] = old, old

    def move_tile(self, step: Scalar) -> None:
        """Every so many steps, move the tile from which `random_cell` draws."""
        if self._tile != self.layout.shape:

            @when(lax.rem(step, STEPS_A_TILE) == 0)
            def _() -> None:
                for corner, n in zip(self._tile_corner, self.layout.shape, strict=True):
                    corner.value = self.stream.below(n)

    def random_cell(self) -> Triple:
        """A cell of the tile, which wraps around the edges so that all cells are equally likely."""
        cell = []
        for corner, side, n in zip(self._tile_corner, self._tile, self.layout.shape, strict=True):
            index = self.stream.below(side) if n > 1 else 0
            cell.append(index if side == n else lax.rem(corner.value + index, n))
        return cell

    def random_box(self, size: Triple) -> tuple[Triple, Triple]:
        """Corner and size of a box about a random cell, cut to the image."""
        corner, cut = [], []
        for centre, length, n in zip(self.random_cell(), size, self.layout.shape, strict=True):
            low = centre - length // 2
            corner.append(jnp.maximum(low, 0) if n > 1 else 0)
            cut.append(jnp.minimum(low + length, n) - corner[-1] if n > 1 else 1)
        return corner, cut


def _tile(shape: tuple[int, ...]) -> tuple[int, ...]:
    if np.prod(shape) <= _CACHED_CELLS:
        return shape
    return tuple(min(n, 32 if 1 in shape else 10) for n in shape)


def each_in_box(size: Triple) -> Callable[[Callable[..., None]], None]:
    """As a decorator, `for z, y, x in numpy.ndindex(size)`."""

    def run(body: Callable[..., None], index: tuple[Scalar, ...] = ()) -> None:
        if len(index) == len(size):
            body(*index)
        elif isinstance(size[len(index)], int) and size[len(index)] == 1:
            run(body, (*index, 0))
        else:
            each(0, size[len(index)])(lambda i: run(body, (*index, i)))

    return run
