"""The frequency-matching prior of Lange et al. (2011, 2012)."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..core import checks
from ..core.errors import InputError
from ..core.image import Training, volume
from ..core.kernel import Buffer, Scalar, Table, Variable, each, load
from ..core.template import Template, check_fits, volume_offsets
from ..core.term import BuiltIn, Claim
from ..core.tracker import Change, Domain, State, Tracker
from ..core.training import TrainingSet
from ..numerics.layout import Layout
from ..numerics.patterns import Packing, PatternTable, count_patterns, pack_windows


class FrequencyMatching(BuiltIn):
    """The χ² distance between the pattern counts of an image and those of training images.

    With counts `p` over `n` windows of the image and `q` over `m` windows of the training images,

        χ² = Σ (√(n/m) q − √(m/n) p)² / (p + q).

    Only the training images' patterns are stored: each window that shows any other adds `m/n`
    (Lange et al. 2012, equation 8).

    Args:
        training: an `Image`, an array, or a list of either, whose counts are pooled. Windows
            that touch a gap (NaN) are left out.
        template: the cells of a pattern.
        periodic: count the windows that wrap around the image's edges too. Every cell then lies
            in equally many windows, which removes the artefact along the border.
    """

    _training: TrainingSet = eqx.field(static=True)
    template: Template = eqx.field(static=True)
    periodic: bool = eqx.field(static=True)

    def __init__(
        self, training: Training | TrainingSet, template: Template, *, periodic: bool = False
    ) -> None:
        self.template = checks.instance("template", template, Template, "Template.box(nx=7, ny=5)")
        self._training = (
            training if isinstance(training, TrainingSet) else TrainingSet(training, template.ndim)
        )
        self.periodic = bool(periodic)
        for shape in self._training.shapes:
            check_fits(template, shape, "the training image")

    def _claim(self) -> Claim:
        return Claim(self._training.categories, complete=True)

    def _examples(self) -> tuple[TrainingSet, Template]:
        return self._training, self.template

    def _bind(self, domain: Domain) -> Tracker:
        check_fits(self.template, domain.shape, "the grid")
        offsets = volume_offsets(self.template)
        images = self._training.codes(domain.categories, domain.coarsening)
        words, counts = count_patterns(images, offsets, len(domain.categories))
        if not len(counts):
            raise InputError(
                "every window of the training image touches a gap; use a smaller template"
            )
        windows = Windows(Layout.around(domain.shape, offsets), self.template, self.periodic)
        return ChiSquare(PatternTable(words, counts), windows, len(domain.categories))

    def __repr__(self) -> str:
        return f"FrequencyMatching({self._training}, {self.template})"


@dataclasses.dataclass(frozen=True)
class Windows:
    """The windows of an image, each stored at the site of its centre."""

    layout: Layout
    template: Template
    periodic: bool

    def sites(self) -> np.ndarray:
        """The sites `[z, y, x]` of the windows that count."""
        sites = self.layout.crop(np.arange(self.layout.size))
        if self.periodic:
            return sites
        offsets = volume_offsets(self.template)
        return sites[tuple(map(slice, -offsets.min(axis=0), sites.shape - offsets.max(axis=0)))]

    def words(self, codes: np.ndarray, categories: int) -> np.ndarray:
        """The pattern `[window, word]` at each of `sites`."""
        offsets, codes = volume_offsets(self.template), volume(codes)
        if self.periodic:
            codes = np.pad(codes, np.c_[-offsets.min(axis=0), offsets.max(axis=0)], mode="wrap")
        words, _ = pack_windows(codes, offsets, categories)
        return words.reshape(-1, words.shape[-1])

    def wrapped(self) -> np.ndarray:
        """For each site, the one inside the image that it stands for."""
        return np.pad(self.sites(), [(m, m) for m in self.layout.margin], mode="wrap").ravel()


class ChiSquare(Tracker):
    """Keeps each window's packed pattern and its slot in the table, and `p + q` for each slot.

    Since Σp and Σq are fixed, χ² is a constant plus `(n + m)² / (n m) · Σ q² / (p + q)`, and a
    window that changes its pattern alters two terms of that sum. Two slots with `q = 0` follow
    the table's: one for unseen patterns, and one for windows that overhang the edge.
    """

    table: PatternTable
    pulls: Table  # [slot]: (n + m)² / (n m) · q²
    steps: Table
    word_of: Table
    shift_of: Table
    wrapped: Table | None
    windows: Windows = eqx.field(static=True)
    packing: Packing = eqx.field(static=True)

    def __init__(self, table: PatternTable, windows: Windows, categories: int) -> None:
        self.table, self.windows = table, windows
        n, m = float(windows.sites().size), float(table.counts.sum())
        self.pulls = (n + m) ** 2 / (n * m) * np.append(table.counts, [0.0, 0.0]) ** 2
        self.steps = windows.layout.steps(volume_offsets(windows.template))
        self.packing = Packing(len(windows.template), categories)
        self.word_of, self.shift_of = self.packing.places()
        self.wrapped = windows.wrapped() if windows.periodic else None

    def counts(self, codes: np.ndarray) -> np.ndarray:
        """The image's count of each training pattern, and last of all other patterns together."""
        slots = self.table.slots(self.windows.words(codes, self.packing.categories))
        return np.bincount(slots, minlength=len(self.table) + 1)

    def energy(self, codes: np.ndarray) -> float:
        counts = self.counts(codes)
        p, q = counts[:-1], self.table.counts
        ratio = q.sum() / counts.sum()
        return float(np.sum((q - ratio * p) ** 2 / (ratio * (p + q))) + ratio * counts[-1])

    def advice(self, codes: np.ndarray) -> str | None:
        counts = self.counts(codes)
        unseen = counts[-1] / counts.sum()
        if unseen < 0.5:
            return None
        return (
            f"{unseen:.0%} of the image's patterns never occur in the training image. Raise the "
            "term's weight, or use a smaller template or a larger training image."
        )

    def cost(self) -> tuple[float, float]:
        return 20.0 * self.packing.cells, 10.0 * self.packing.cells

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        sites, size = self.windows.sites().ravel(), self.windows.layout.size
        words = np.zeros((size, self.packing.words), np.uint64)
        words[sites] = self.windows.words(codes, self.packing.categories)
        slots = np.full(size, len(self.table) + 1, np.int32)
        slots[sites] = self.table.slots(words[sites])
        pooled = np.bincount(slots, minlength=len(self.pulls)) + np.append(
            self.table.counts, [1, 1]
        )
        flips = np.zeros(words.size, np.uint64)
        return {"words": words, "slots": slots, "pooled": pooled.astype(float), "flips": flips}

    def scratch(self, capacity: int) -> State:
        most = min(capacity * self.packing.cells, self.windows.layout.size * self.packing.words) + 1
        return {
            "touched": Buffer.empty(most, int),
            "touched_count": Buffer.empty(1, int),
            "old_slots": Buffer.empty(most, np.int32),
            "old_words": Buffer.empty((most, self.packing.words), np.uint64),
        }

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        count = self._mark_windows(state, change)
        state["touched_count"][0] = count
        words, slots, pooled, flips = (state[key] for key in ("words", "slots", "pooled", "flips"))
        width = self.packing.words
        total = Variable(energy)

        @each(0, count)
        def _(i: Scalar) -> None:
            site = state["touched"][i]
            before, old = words[site], slots[site]
            after = before ^ flips.run(site * width, width)
            flips.set_run(site * width, np.zeros(width, np.uint64))
            new = jnp.where(old > len(self.table), old, self.table.slot(after))
            state["old_words"][i], state["old_slots"][i] = before, old
            words[site], slots[site] = after, new
            fewer = pooled[old] - 1
            pooled[old] = fewer
            more = pooled[new] + 1
            pooled[new] = more
            total.value += load(self.pulls, old) / (fewer * (fewer + 1))
            total.value -= load(self.pulls, new) / (more * (more - 1))

        return total.value

    def _mark_windows(self, state: State, change: Change) -> Scalar:
        """Gather the bits that flip in each window, so that it is looked up only once."""
        flips, count = state["flips"], Variable(0)

        @each(0, change.count.value)
        def _(i: Scalar) -> None:
            site = self.windows.layout.site(change.cells[i])
            difference = (change.old[i] ^ change.new[i]).astype(np.uint64)

            @each(0, self.packing.cells)
            def _(k: Scalar) -> None:
                window = site - load(self.steps, k)
                if self.wrapped is not None:
                    window = load(self.wrapped, window)
                place = window
                if self.packing.words > 1:
                    place = window * self.packing.words + load(self.word_of, k)
                so_far = flips[place]
                flips[place] = so_far ^ (difference << load(self.shift_of, k))
                state["touched"][count.value] = window
                count.value += so_far == 0

        return count.value

    def settle(self, state: State, change: Change, accepted: Scalar) -> None:
        count = jnp.where(accepted, 0, state["touched_count"][0])

        # Backwards, since a window of several words may be listed once for each.
        @each(0, count)
        def _(undone: Scalar) -> None:
            i = count - 1 - undone
            site, old = state["touched"][i], state["old_slots"][i]
            state["pooled"][state["slots"][site]] -= 1
            state["pooled"][old] += 1
            state["words"][site], state["slots"][site] = state["old_words"][i], old
