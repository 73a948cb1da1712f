"""Many images on one grid, and the maps that sum them up."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids import facies, xarray_export
from mpsdsl.core.grids.grid import Grid, cell_sizes, size_text
from mpsdsl.core.grids.image import Image, check_labels
from mpsdsl.core.grids.variation import (
    Variation,
    checked_lengths,
    field_of,
    patterns_in,
    usual_lengths,
)
from mpsdsl.core.parameters import Unknown, number_or_unknown

from .answers import Labels, Probability, cells_at, cells_of, labels_in, mask_of
from .sites import Sites

if TYPE_CHECKING:
    import xarray

# Beyond this, a variability is most likely a percentage or a variance.
_MOST_VARIABILITY = 5


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """Realizations on a grid. Indexing or iterating gives each as an `Image`.

    Attributes:
        values: the labels `[realization, y, x]` or `[realization, z, y, x]`. Integers, or floats
            with NaN in the inactive cells if there are any. The maps are NaN there too.
        seed: repeats the run, also when none was given.
        settings: the call that made it, and its options.
        names: `{label: name}` for the facies that have a name.
        sites: where the wells and sensors are, for figures; None if there are none.
    """

    values: np.ndarray
    grid: Grid
    categories: tuple[int, ...]
    seed: int
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    names: dict[int, str] = dataclasses.field(default_factory=dict, kw_only=True)
    sites: Sites | None = dataclasses.field(default=None, kw_only=True)

    @functools.cached_property
    def _probabilities(self) -> np.ndarray:
        """`[category, *grid.shape]`."""
        images = self._images
        counts = np.zeros((len(self.categories), *self.grid.shape), np.int64)
        # A few at a time, since the values may be a file larger than memory.
        for some in np.array_split(images, min(len(images), 1 + images.size // 2**22)):
            counts += [np.sum(some == label, axis=0) for label in self.categories]
        return np.where(np.isnan(images[0]), np.nan, counts / len(images))

    def probability(self, label: int | str, at: Any = None) -> np.ndarray:
        """For each cell, the share of the realizations in which it has this label or name.

        Args:
            at: rows of (x, y) or (x, y, z), or a `PointSet`, to get one number for each.
        """
        label = facies.label_of("label", label, self.names)
        check_labels("probability()", [label], self.categories)
        shares = self._probabilities[self.categories.index(label)]
        return shares.copy() if at is None else shares.ravel()[cells_at("at", at, self.grid)]

    def volume(self, label: Any, *, within: ArrayLike | None = None) -> np.ndarray:
        """Each draw's volume of a facies, or of a list of them, in world units. In 2D, its area.

        Args:
            within: true for the cells that count, by default all.
        """
        labels = labels_in(label, self.categories, self.names)
        counted = True if within is None else mask_of("within", within, self.grid)
        if self.settings.get("pinned shares") and len(self._images) > 1:
            raise InputError(
                "these realizations were all held to the same shares of the facies, so their "
                "volumes would spread far too little. Use invert, or give simulate "
                "data=Proportions(shares, tolerance=...) for how well you know each share"
            )
        cells = [np.count_nonzero(np.isin(x, labels) & counted) for x in self._images]
        return np.array(cells) * cell_sizes(self.grid).prod()

    def connected(self, a: Any, b: Any, label: Any) -> Probability:
        """The probability that a body of a facies, or of a list of them, joins `a` and `b`.

        It is a float, with its Monte Carlo `.error` and the answer in each of the `.draws`. Cells
        are joined by their faces. The thin bodies of a `MarkovMesh` break more often than those of
        its training image, so over long distances its probability is too low.

        Args:
            a, b: a point; or rows of points or a boolean map, of which any cell will do.
        """
        from scipy import ndimage

        labels = labels_in(label, self.categories, self.names)
        starts = cells_of("a", a, self.grid, self._active)
        ends = cells_of("b", b, self.grid, self._active)
        bodies = (ndimage.label(np.isin(x, labels))[0].ravel() for x in self._images)
        joined = np.array([np.intersect1d(x[starts], x[ends]).any() for x in bodies])
        # Runs that all agree do not rule out an outcome that is rarer than one in their number.
        return Probability(joined, float(np.maximum(self.error(joined), 1 / (self._runs + 2))))

    def apply(self, fn: Callable[[Any], Any]) -> np.ndarray:
        """`fn(image)` for each draw, stacked along a first axis.

        `fn` gets an array of the labels, which also has an `Image`'s `.values`, `.grid` and
        `.names`.
        """
        if not callable(fn):
            raise InputError(
                f"fn must be a function of an image, such as lambda x: x.mean(); got {fn!r}"
            )
        found = [fn(Labels.of(image)) for image in self]
        if found[0] is None or len({np.shape(x) for x in found}) > 1:
            raise InputError("fn must return a number, or an array of one shape, for every draw")
        return np.array(found)

    def fields(
        self,
        values: Any,
        *,
        variability: float = 0.0,
        variability_length: ArrayLike | None = None,
        seed: int | None = None,
    ) -> np.ndarray:
        """`[draw, *grid.shape]`: each cell's property, with NaN in inactive cells.

        Args:
            values: `{label or name: value}`. For a frozen SciPy distribution, each draw gets its
                own value. A `Posterior` also takes the name of a property that its data saw, such
                as `"conductivity"`. Each draw then has its own values and variation, which fit
                those data. The other arguments heed no data.
            variability: the standard deviation of a smooth variation in the property's natural log.
            variability_length: the distance over which it varies, or one for each axis; by default
                a tenth of each side of the grid.
            seed: by default that of the draws.
        """
        checks.fits_memory("the fields", 17 * self.values.size, "take one draw at a time by apply")
        if isinstance(values, str):
            if variability or variability_length is not None or seed is not None:
                raise InputError(f"the data set the variation of {values}, so give its name alone")
            return self._own_fields(values)
        given = checks.by_label("values", values, number_or_unknown)
        table = {facies.label_of("values", key, self.names): x for key, x in given.items()}
        check_labels("values", list(table), self.categories)
        if not len(given) == len(table) == len(self.categories):
            listed = checks.listing((facies.describe(k, self.names) for k in self.categories), 20)
            raise InputError(f"values needs one value for each of the facies {listed}")
        if not 0 <= (size := checks.number("variability", variability)) <= _MOST_VARIABILITY:
            raise InputError(f"variability must be from 0 to {_MOST_VARIABILITY}; got {size:g}")
        rng = np.random.default_rng(
            checks.child(checks.seeds(self.seed if seed is None else seed), 2**31)
        )
        drawn = (table[label] for label in self.categories)
        fields = self._painted(
            [
                [*map(x.at, rng.normal(size=len(self)))] if isinstance(x, Unknown) else x
                for x in drawn
            ]
        )
        lengths = checked_lengths(variability_length)
        if size:
            roots = Variation.of(
                self.grid, usual_lengths(self.grid) if lengths is None else lengths
            ).roots()
            for field in fields.reshape(len(self), -1):
                field *= np.exp(size * field_of(rng.normal(size=patterns_in(roots)), roots))
        return fields

    def _own_fields(self, name: str) -> np.ndarray:
        raise InputError(f"these draws have no {name} of their own; give a value for each facies")

    def _painted(self, values: Sequence[Any]) -> np.ndarray:
        """For each category, one value or one for each draw."""
        fields = np.full((len(self), self.grid.size), np.nan)
        for label, value in zip(self.categories, values, strict=True):
            np.copyto(
                fields,
                np.reshape(value, (-1, 1)),
                where=self._images.reshape(fields.shape) == label,
            )
        return fields.reshape(self._images.shape)

    def error(self, draws: ArrayLike) -> Any:
        """The Monte Carlo standard error of the mean of `draws`, such as those of `volume`.

        The draws of one run or chain are alike, so only the runs count. It is NaN for one run.
        """
        numbers = checks.floats("draws", draws)
        if numbers.shape[:1] != (len(self),):
            raise InputError(
                f"draws needs one entry for each of the {len(self)} draws; got {numbers.shape}"
            )
        means = numbers.reshape(self._runs, -1, *numbers.shape[1:]).mean(axis=1)
        return means.std(axis=0) / np.sqrt(self._runs - 1 or np.nan)

    @property
    def _images(self) -> np.ndarray:
        """`[draw, *grid.shape]`, run after run."""
        return self.values.reshape(-1, *self.grid.shape)

    @property
    def _active(self) -> np.ndarray:
        return ~np.isnan(self._images[0])

    @property
    def _runs(self) -> int:
        """How many independent realizations, runs or chains there are."""
        return len(self.values)

    @property
    def mode(self) -> np.ndarray:
        """Each cell's commonest label; the lowest of those that tie."""
        labels = np.array(self.categories, self.values.dtype)[self._probabilities.argmax(axis=0)]
        inactive = np.isnan(self._probabilities[0])
        return np.where(inactive, np.nan, labels) if inactive.any() else labels

    @property
    def entropy(self) -> np.ndarray:
        """Each cell's −Σ p log p, in nats: 0 where all agree, and log L at most."""
        p = self._probabilities
        return np.sum(p * np.log(1 / np.where(p > 0, p, 1)), axis=0)

    def to_xarray(self) -> "xarray.Dataset":
        """`facies` by realization, `probability` by category, `mode` and `entropy`."""
        maps = {"probability": self._probabilities, "mode": self.mode, "entropy": self.entropy}
        return xarray_export.dataset(
            self.grid,
            {"facies": self._images} | maps,
            self.categories,
            self.names,
            leading={"facies": ["realization"], "probability": ["category"]},
            attrs={"seed": self.seed},
        )

    def __len__(self) -> int:
        return self.values.size // self.grid.size

    def __getitem__(self, index: int) -> Image:
        return Image(self._images[index], self.grid, categories=self.categories, names=self.names)

    def __iter__(self) -> Iterator[Image]:
        return (self[i] for i in range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        means = (np.nanmean(p) for p in self._probabilities)
        labels = (facies.describe(label, self.names) for label in self.categories)
        shares = ", ".join(f"{label}: {p:.3f}" for label, p in zip(labels, means, strict=True))
        return f"Ensemble of {len(self)} on {size_text(self.grid.shape)}; shares {shares}"
