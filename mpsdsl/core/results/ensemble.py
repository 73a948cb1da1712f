"""Many images on one grid, and the maps that sum them up."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from mpsdsl.core.grids import facies, xarray_export
from mpsdsl.core.grids.grid import Grid, size_text
from mpsdsl.core.grids.image import Image, check_labels

from .sites import Sites

if TYPE_CHECKING:
    import xarray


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
        images = self.values.reshape(-1, *self.grid.shape)
        counts = np.zeros((len(self.categories), *self.grid.shape), np.int64)
        # A few at a time, since the values may be a file larger than memory.
        for some in np.array_split(images, min(len(images), 1 + images.size // 2**22)):
            counts += [np.sum(some == label, axis=0) for label in self.categories]
        return np.where(np.isnan(images[0]), np.nan, counts / len(images))

    def probability(self, label: int | str) -> np.ndarray:
        """For each cell, the share of the realizations in which it has this label or name."""
        label = facies.label_of("label", label, self.names)
        check_labels("probability()", [label], self.categories)
        return self._probabilities[self.categories.index(label)].copy()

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
        images = self.values.reshape(-1, *self.grid.shape)
        maps = {"probability": self._probabilities, "mode": self.mode, "entropy": self.entropy}
        return xarray_export.dataset(
            self.grid,
            {"facies": images} | maps,
            self.categories,
            self.names,
            leading={"facies": ["realization"], "probability": ["category"]},
            attrs={"seed": self.seed},
        )

    def __len__(self) -> int:
        return self.values.size // self.grid.size

    def __getitem__(self, index: int) -> Image:
        values = self.values.reshape(-1, *self.grid.shape)[index]
        return Image(values, self.grid, categories=self.categories, names=self.names)

    def __iter__(self) -> Iterator[Image]:
        return (self[i] for i in range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        means = (np.nanmean(p) for p in self._probabilities)
        labels = (facies.describe(label, self.names) for label in self.categories)
        shares = ", ".join(f"{label}: {p:.3f}" for label, p in zip(labels, means, strict=True))
        return f"Ensemble of {len(self)} on {size_text(self.grid.shape)}; shares {shares}"
