"""Follow windows whose patterns are too many to number: each is packed, and looked up."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from mpsdsl.core.loops.primitives import Buffer, Scalar, Table, Variable, each, load
from mpsdsl.core.model.tracker import Change, State
from mpsdsl.stats.pattern_table import Packing, PatternTable, hashed, pack_windows

from .windows import Counter, Shift, Windows


def in_zones(words: np.ndarray, zones: np.ndarray | int) -> np.ndarray:
    """Patterns `[pattern, word]`, marked with their zones in the last word's unused low bits.

    A change of a cell only flips that cell's bits, so the mark stays.
    """
    marked = words.copy()
    marked[:, -1] ^= np.asarray(zones, np.uint64)
    return marked


class Packed(Counter):
    """Each window keeps its packed pattern and its slot, and looks the pattern up on a change."""

    table: PatternTable
    word_of: Table
    shift_of: Table
    packing: Packing = eqx.field(static=True)

    def __init__(self, windows: Windows, table: PatternTable, spare: int) -> None:
        self.windows, self.steps, self.wrapped = windows, windows.steps(), windows.wrapped()
        self.table, self.slots = table, len(table) + (1 << spare.bit_length() - 1)
        self.packing = Packing(len(windows.template), windows.categories)
        self.word_of, self.shift_of = (
            np.tile(x, len(windows.views)) for x in self.packing.places()
        )

    def _spread(self, slots: Table, words: Table) -> Table:
        """Give each pattern that is not in the table one of the spare slots, by its hash."""
        bits = (self.slots - len(self.table)).bit_length() - 1
        return slots + (slots == len(self.table)) * hashed(words, bits) if bits else slots

    def _patterns(self, codes: np.ndarray, view: int) -> tuple[np.ndarray, np.ndarray]:
        extended, offsets = self.windows.extended(codes, view), self.windows.views[view]
        words = pack_windows(extended, offsets, self.packing.categories)[0]
        words = words.reshape(-1, self.packing.words)[self.windows.counted[view]]
        if self.windows.zone_of is not None:
            words = in_zones(words, self.windows.at_centres(self.windows.zone_of, view))
        return words, self._spread(self.table.slots(words), words)

    def counts(self, codes: np.ndarray) -> np.ndarray:
        """`[view, slot]`."""
        slots = (self._patterns(codes, view)[1] for view in range(len(self.windows.views)))
        return np.array([np.bincount(some, minlength=self.slots) for some in slots])

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        size = len(self.windows.views) * self.windows.layout.size
        words = np.zeros((size, self.packing.words), np.uint64)
        slots = np.full(size, self.overhang, np.int32)
        for view in range(len(self.windows.views)):
            sites = self.windows.sites(view)
            words[sites], slots[sites] = self._patterns(codes, view)
            slots[sites] += view * self.slots
        return {"words": words, "slots": slots, "flips": np.zeros(words.size, np.uint64)}

    def scratch(self, capacity: int) -> State:
        everything = len(self.windows.views) * self.windows.layout.size * self.packing.words
        most = min(capacity * len(self.steps), everything) + 1
        return {
            "touched": Buffer.empty(most, int),
            "touched_count": Buffer.empty(1, int),
            "other_slots": Buffer.empty(most, np.int32),
            "other_words": Buffer.empty((most, self.packing.words), np.uint64),
        }

    def cost(self) -> tuple[float, float]:
        return 20.0 * len(self.steps), 10.0 * len(self.steps)

    def _slot(self, site: Scalar, words: Table, old: Scalar) -> Scalar:
        new = self._spread(self.table.slot(words), words)
        if len(self.windows.views) > 1:
            new += lax.div(site, self.windows.layout.size) * self.slots
        return jnp.where(old == self.overhang, old, new)

    def apply(self, state: State, change: Change, shift: Shift) -> None:
        if change.capacity == 1:
            return self._try_one(state, change, shift)
        state["touched_count"][0] = count = self._mark_windows(state, change)
        words, slots, flips = state["words"], state["slots"], state["flips"]
        width = self.packing.words

        @each(0, count)
        def _(i: Scalar) -> None:
            site = state["touched"][i]
            before, old = words[site], slots[site]
            after = before ^ flips.run(site * width, width)
            flips.set_run(site * width, np.zeros(width, np.uint64))
            new = self._slot(site, after, old)
            state["other_words"][i], state["other_slots"][i] = before, old
            words[site], slots[site] = after, new
            shift(old, new)

    def _try_one(self, state: State, change: Change, shift: Shift) -> None:
        """For a change of one cell. The windows are written only once it has been accepted."""
        centre, difference = self._flip_of(change, 0)

        @each(0, len(self.steps))
        def look_up(k: Scalar) -> None:
            site, bits = self._window(centre, k), difference << load(self.shift_of, k)
            if self.packing.words > 1:
                bits = jnp.where(np.arange(self.packing.words) == load(self.word_of, k), bits, 0)
            state["other_words"][k] = after = state["words"][site] ^ bits
            old = state["slots"][site]
            state["other_slots"][k] = new = self._slot(site, after, old)
            shift(old, new)

    def _settle_one(self, state: State, change: Change, accepted: Scalar, shift: Shift) -> None:
        centre, _ = self._flip_of(change, 0)

        @each(0, jnp.where(accepted, len(self.steps), 0))
        def keep(k: Scalar) -> None:
            site = self._window(centre, k)
            state["words"][site] = state["other_words"][k]
            state["slots"][site] = state["other_slots"][k]

        @each(0, jnp.where(accepted, 0, len(self.steps)))
        def take_back(k: Scalar) -> None:
            shift(state["other_slots"][k], state["slots"][self._window(centre, k)])

    def _flip_of(self, change: Change, i: Scalar) -> tuple[Scalar, Scalar]:
        site = self.windows.layout.site(change.cells[i])
        return site, (change.old[i] ^ change.new[i]).astype(np.uint64)

    def _mark_windows(self, state: State, change: Change) -> Scalar:
        """Gather the bits that flip in each window, so that it is looked up only once."""
        flips, count = state["flips"], Variable(0)

        @each(0, change.count.value)
        def _(i: Scalar) -> None:
            site, difference = self._flip_of(change, i)

            @each(0, len(self.steps))
            def _(k: Scalar) -> None:
                place = window = self._window(site, k)
                if self.packing.words > 1:
                    place = window * self.packing.words + load(self.word_of, k)
                so_far = flips[place]
                flips[place] = so_far ^ (difference << load(self.shift_of, k))
                state["touched"][count.value] = window
                count.value += so_far == 0

        return count.value

    def undo(self, state: State, change: Change, accepted: Scalar, shift: Shift) -> None:
        if change.capacity == 1:
            return self._settle_one(state, change, accepted, shift)
        count = jnp.where(accepted, 0, state["touched_count"][0])

        # Backwards, since a window of several words may be listed once for each.
        @each(0, count)
        def _(undone: Scalar) -> None:
            i = count - 1 - undone
            site, old = state["touched"][i], state["other_slots"][i]
            shift(state["slots"][site], old)
            state["words"][site], state["slots"][site] = state["other_words"][i], old
