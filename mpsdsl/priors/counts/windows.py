"""Follow the pattern in every window of an image, as cells change inside a compiled loop.

Each pattern has a *slot*: its row in a table of training patterns, or else one of some spare slots
after those. Each *view* (one way to lay the template in the image) has its own run of slots. The
very last slot takes the windows that overhang the edge.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from mpsdsl.core.grids.image import GAP, volume
from mpsdsl.core.grids.template import Template, volume_offsets
from mpsdsl.core.loops.layout import Layout, plane_views
from mpsdsl.core.loops.primitives import Scalar, Table, each, load
from mpsdsl.core.model.tracker import Change, State
from mpsdsl.stats.pattern_table import Packing, PatternTable, pack_windows

# Up to this many possible patterns, a window keeps its pattern's number and needs no search.
MOST_NUMBERED = 2**18
# Called for each window that goes from one slot to another.
Shift = Callable[[Scalar, Scalar], None]


@dataclasses.dataclass(frozen=True)
class Windows:
    """The windows of an image of `shape`, each stored at the site of its centre, view by view.

    A window that touches a cell which is not `active` does not count. With `zone_of`, windows count
    as showing different patterns if their centres lie in different zones.
    """

    shape: tuple[int, ...]
    template: Template
    categories: int
    periodic: bool = False
    # The compiled loop reads neither, so they are no part of the key by which it is cached.
    active: np.ndarray | None = dataclasses.field(default=None, compare=False)
    zone_of: np.ndarray | None = dataclasses.field(default=None, compare=False)

    @property
    def views(self) -> list[np.ndarray]:
        """The template's offsets: as they are, or in each of the three planes of a volume."""
        offsets = volume_offsets(self.template)
        return plane_views(offsets) if self.template.ndim < len(self.shape) else [offsets]

    @property
    def layout(self) -> Layout:
        return Layout.around(self.shape, np.vstack(self.views))

    def sites(self, view: int) -> np.ndarray:
        """The sites of the windows that count."""
        layout = self.layout
        sites = layout.crop(np.arange(layout.size, dtype=np.int32)) + view * layout.size
        return self.at_centres(sites, view)

    def at_centres(self, values: np.ndarray, view: int) -> np.ndarray:
        """For each window that counts, the value of the cell at its centre."""
        offsets, values = self.views[view], volume(values)
        if not self.periodic:
            ends = values.shape - offsets.max(axis=0)
            values = values[tuple(map(slice, -offsets.min(axis=0), ends))]
        return values.ravel()[self.counted[view]]

    @functools.cached_property
    def counted(self) -> list[Any]:
        """For each view, which of the windows in the `extended` volume count."""
        if self.active is None:
            return [slice(None)] * len(self.views)
        gaps = np.where(self.active, 0, GAP).astype(np.uint8)
        return [
            pack_windows(self.extended(gaps, view), offsets, 2)[1].ravel()
            for view, offsets in enumerate(self.views)
        ]

    def extended(self, codes: np.ndarray, view: int) -> np.ndarray:
        """The volume within which the windows that count lie."""
        offsets, codes = self.views[view], volume(codes)
        widths = np.c_[-offsets.min(axis=0), offsets.max(axis=0)]
        return np.pad(codes, widths, mode="wrap") if self.periodic else codes

    def steps(self) -> np.ndarray:
        """`[(view, template cell)]`: from a cell to each window that holds it."""
        layout = self.layout
        return np.concatenate([i * layout.size - layout.steps(x) for i, x in enumerate(self.views)])

    def wrapped(self) -> np.ndarray | None:
        """For each site, the one inside the image that it stands for."""
        if not self.periodic:
            return None
        layout = self.layout
        own = layout.crop(np.arange(layout.size, dtype=np.int32))
        inner = [own + view * layout.size for view in range(len(self.views))]
        return np.pad(inner, [(0, 0)] + [(m, m) for m in layout.margin], mode="wrap").ravel()


class Counter(eqx.Module):
    steps: Table
    wrapped: Table | None
    windows: Windows = eqx.field(static=True)
    slots: int = eqx.field(static=True)  # of one view

    @property
    def overhang(self) -> int:
        return len(self.windows.views) * self.slots

    def _window(self, site: Scalar, k: Scalar) -> Scalar:
        window = site + load(self.steps, k)
        return window if self.wrapped is None else load(self.wrapped, window)


class Numbered(Counter):
    """Each window keeps its pattern as a number, whose digits are the cells' codes."""

    powers: Table  # [(view, template cell)]
    slot_of: Table  # [1 + (view, number)], after an entry for the windows that overhang

    def __init__(self, windows: Windows, table: PatternTable, spare: int) -> None:
        self.windows, self.steps, self.wrapped = windows, windows.steps(), windows.wrapped()
        self.slots, cells, views = len(table) + spare, len(windows.template), len(windows.views)
        powers = windows.categories ** np.arange(cells, dtype=np.int32)
        self.powers = np.tile(powers, views)
        slot_of = len(table) + np.arange(windows.categories**cells) % spare
        digits = np.array(list(Packing(cells, windows.categories).unpack(table.words)))
        slot_of[powers @ digits] = np.arange(len(table))
        by_view = np.arange(views)[:, None] * self.slots + slot_of
        self.slot_of = np.append(self.overhang, by_view).astype(np.int32)

    def _numbers(self, codes: np.ndarray, view: int) -> np.ndarray:
        offsets, codes = self.windows.views[view], self.windows.extended(codes, view)
        first = 1 + view * self.windows.categories ** len(offsets)
        numbers = np.full(codes.shape - np.ptp(offsets, axis=0), first, np.int32)
        for power, corner in zip(self.powers, offsets - offsets.min(axis=0), strict=False):
            numbers += power * codes[tuple(map(slice, corner, corner + numbers.shape))]
        return numbers.ravel()[self.windows.counted[view]]

    def counts(self, codes: np.ndarray) -> np.ndarray:
        """`[view, slot]`."""
        views = range(len(self.windows.views))
        slots = np.concatenate([self.slot_of[self._numbers(codes, view)] for view in views])
        return np.bincount(slots, minlength=self.overhang).reshape(-1, self.slots)

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        # So far below zero that no change can lift an overhanging window to a real number.
        numbers = np.full(len(self.windows.views) * self.windows.layout.size, -(2**30), np.int32)
        for view in range(len(self.windows.views)):
            numbers[self.windows.sites(view)] = self._numbers(codes, view)
        return {"numbers": numbers}

    def scratch(self, capacity: int) -> State:
        return {}

    def cost(self) -> tuple[float, float]:
        return 0.0, 12.0 * len(self.steps)

    def _renumber(
        self, state: State, change: Change, count: Scalar, sign: int, shift: Shift
    ) -> None:
        numbers = state["numbers"]

        @each(0, count)
        def _(i: Scalar) -> None:
            site = self.windows.layout.site(change.cells[i])
            rise = sign * (change.new[i].astype(np.int32) - change.old[i])

            @each(0, len(self.steps))
            def _(k: Scalar) -> None:
                window = self._window(site, k)
                before = numbers[window]
                numbers[window] = after = before + rise * load(self.powers, k)
                # `load` takes a negative index for the first entry.
                shift(load(self.slot_of, before), load(self.slot_of, after))

    def apply(self, state: State, change: Change, shift: Shift) -> None:
        self._renumber(state, change, change.count.value, 1, shift)

    def undo(self, state: State, change: Change, accepted: Scalar, shift: Shift) -> None:
        self._renumber(state, change, jnp.where(accepted, 0, change.count.value), -1, shift)
