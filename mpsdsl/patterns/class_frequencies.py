"""A prior over the frequencies of classes of patterns."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.grids.image import Training
from mpsdsl.core.grids.template import Template, check_fits
from mpsdsl.core.grids.training import TrainingSet
from mpsdsl.core.loops.layout import Layout
from mpsdsl.core.loops.primitives import Buffer, Scalar, Table, Variable, each, load, when
from mpsdsl.core.model.term import BuiltIn, CategoryClaim
from mpsdsl.core.model.tracker import Change, Domain, State, Tracker
from mpsdsl.patterns.space.database import Database, batches, scan
from mpsdsl.patterns.space.distances import DistanceLike

from .class_bins import BINS, UNIT, Bins
from .classifying import Settings, checked_training, classify_database, images_of

_MOST_WINDOWS = 200_000
# Moves simulate from this many of the template's cells. More would be slow and no better.
_MOVE_CELLS = 37


class ClassFrequencies(BuiltIn):
    """The χ² distance between the counts of pattern classes in an image and in training images.

    A window belongs to the class of the nearest prototype. Its count is split among three bins by
    how near it is, so the energy falls steadily as a window comes to look like a class, however
    large the template. `FrequencyMatching` is flat until a window matches exactly.

    Prototypes are blurred, so the term does not see rough boundaries. Add `FrequencyMatching`
    with a small template for those.

    A class's bins lie at its prototype, at the training windows' mean distance from it, and at the
    distance of noise. A changed cell takes time in proportion to the template's cells times the
    classes. At most 200,000 training windows are sampled.

    Args:
        training: an `Image`, an array, or a list of either. Windows that touch a gap are left out.
        template: the cells of a pattern.
        clusters: the number of classes, or fewer if there are not so many distinct patterns.
        distance, seed: as in `classify`, which finds the prototypes.
    """

    _training: TrainingSet = eqx.field(static=True)
    template: Template = eqx.field(static=True)
    _bins: Bins

    def __init__(
        self,
        training: Training,
        template: Template,
        *,
        clusters: int = 32,
        distance: DistanceLike = "proximity",
        seed: int | None = 0,
    ) -> None:
        self._training, self.template = checked_training(training, template), template
        settings = Settings(checks.whole("clusters", clusters), distance, at_most=True)
        database = _scan(self._training, template, 1)
        self._bins = Bins.of(classify_database(database, settings, checks.seeds(seed)))

    def _category_claim(self) -> CategoryClaim:
        return CategoryClaim(self._training.categories, complete=True, names=self._training.names)

    def _training_patterns(self) -> tuple[TrainingSet, Template]:
        return self._training, Template(self.template.offsets[:_MOVE_CELLS])

    def _bind(self, domain: Domain) -> Tracker:
        check_fits(self.template, domain.shape, "the grid")
        bins = self._bins
        if domain.coarsening > 1:
            database = _scan(self._training, self.template, domain.coarsening)
            settings = Settings(len(bins), at_most=True)
            bins = Bins.of(classify_database(database, settings, checks.seeds(0)))
        return ClassCounts(bins.among(self._training.categories, domain.categories), domain.shape)

    def __repr__(self) -> str:
        return f"ClassFrequencies({self._training}, {self.template}, clusters={len(self._bins)})"


def _scan(training_set: TrainingSet, template: Template, coarsening: int) -> Database:
    images = images_of(training_set, template.ndim, coarsening)
    return scan(images, template, training_set.categories, most=_MOST_WINDOWS)


class ClassCounts(Tracker):
    """Keeps each window's key for every class, and the count in each bin.

    A step works on copies of the rows that it touches, so a rejection has nothing to undo.
    """

    bins: Bins
    costs: Table  # [(cell, code), class]
    steps: Table  # [cell]
    counted: Table  # [site]: whether the window centred there lies within the image
    ratio: Table  # training windows for each of the image's
    layout: Layout = eqx.field(static=True)

    def __init__(self, bins: Bins, shape: tuple[int, ...]) -> None:
        self.bins, self.layout = bins, Layout.around(shape, bins.offsets)
        self.costs = bins.costs.reshape(-1, len(bins))
        self.steps = self.layout.steps(bins.offsets)
        counted = np.zeros(self.layout.shape, bool)
        low, high = bins.offsets.min(axis=0), bins.offsets.max(axis=0)
        counted[tuple(map(slice, -low, self.layout.shape - high))] = True
        self.counted = self.layout.pad(counted, False)
        self.ratio = np.asarray(bins.target.sum() / UNIT / counted.sum())

    def _chi_square(self, p: Scalar, q: Scalar) -> Scalar:
        """What each bin adds. One that is empty on both sides adds 0."""
        return (q - self.ratio * p) ** 2 / (self.ratio * UNIT * (p + q).clip(min=1))

    def energy(self, codes: np.ndarray) -> float:
        return float(np.sum(self._chi_square(self.start(codes)["counts"], self.bins.target)))

    def cost(self) -> tuple[float, float]:
        each_window = 20.0 + len(self.bins)
        return 2 * each_window * len(self.steps), each_window * len(self.steps) / 2

    def start(self, codes: np.ndarray) -> dict[str, np.ndarray]:
        sites, flat = np.flatnonzero(self.counted), self.layout.pad(codes, 0)
        keys = np.zeros((self.layout.size, len(self.bins)), np.int32)
        for part in batches(sites):
            keys[part] = self.bins.keys(flat[part[:, None] + self.steps])
        counts = self.bins.count(keys.min(axis=1)[sites])
        return {"keys": keys, "counts": counts, "copy_of": np.full(len(keys), -1, np.int32)}

    def scratch(self, capacity: int) -> State:
        most = min(capacity * len(self.steps), self.layout.size)
        return {
            "touched": Buffer.empty(most, int),
            "touched_count": Buffer.empty(1, int),
            "copies": Buffer.empty((most, len(self.bins)), np.int32),
            "shifts": Buffer.empty(BINS * len(self.bins), float),
        }

    def propose(self, state: State, change: Change, energy: Scalar) -> Scalar:
        count, shifts = self._change_copies(state, change), state["shifts"]
        state["touched_count"][0] = count

        @each(0, count)
        def _(i: Scalar) -> None:
            for keys, sign in ((state["keys"][state["touched"][i]], -1), (state["copies"][i], 1)):
                key = keys.min()
                lower, part = self.bins.place(key, load(self.bins.ramps, self.bins.unpack(key)[0]))
                shifts[lower] += sign * (UNIT - part)
                shifts[lower + 1] += sign * part

        total = Variable(0.0)

        @each(0, len(self.bins.target))
        def _(i: Scalar) -> None:
            total.value += self._chi_square(
                state["counts"][i] + shifts[i], load(self.bins.target, i)
            )

        return total.value

    def _change_copies(self, state: State, change: Change) -> Scalar:
        """Copy the keys of each window that holds a changed cell, and bring them up to date."""
        copies, copy_of, count = state["copies"], state["copy_of"], Variable(0)
        categories = self.bins.costs.shape[1]

        @each(0, change.count.value)
        def _(i: Scalar) -> None:
            site = self.layout.site(change.cells[i])
            old, new = change.old[i].astype(int), change.new[i].astype(int)

            @each(0, len(self.steps))
            def _(k: Scalar) -> None:
                window = site - load(self.steps, k)

                @when(load(self.counted, window) & (copy_of[window] < 0))
                def _() -> None:
                    copies[count.value] = state["keys"][window]
                    state["touched"][count.value], copy_of[window] = window, count.value
                    count.value += 1

                @when(load(self.counted, window))
                def _() -> None:
                    gain, loss = (load(self.costs, k * categories + code) for code in (new, old))
                    copies[copy_of[window]] += gain - loss

        return count.value

    def commit_or_undo(self, state: State, change: Change, accepted: Scalar) -> None:
        count = state["touched_count"][0]

        @each(0, jnp.where(accepted, count, 0))
        def _(i: Scalar) -> None:
            state["keys"][state["touched"][i]] = state["copies"][i]

        @each(0, count)
        def _(i: Scalar) -> None:
            state["copy_of"][state["touched"][i]] = -1

        @each(0, len(self.bins.target))
        def _(i: Scalar) -> None:
            state["counts"][i] += state["shifts"][i] * accepted
            state["shifts"][i] = 0
