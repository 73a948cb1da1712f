"""The parts of a concept that are bounded by surfaces across the whole site."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import special

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError

from .site import Site
from .sizes import Size, check_size, quantile, wandering

# A bed swells and thins by this fraction of its thickness, and evens out this much of the relief.
_SWELLING, _LEVELLING = 0.3, 0.25


@dataclasses.dataclass(frozen=True)
class Layers:
    """Beds that swell and thin, as the background of a `concept`.

    Args:
        thickness: `{facies: size}` from the top down, repeated until the site is full. Each bed's
            mean is a number, or is drawn from a range `(low, high)` or a SciPy distribution.
        wavelength: between a bed's swells; by default half the site's length.
        shuffled: let any facies follow any other.
    """

    thickness: Mapping[int | str, Size]
    _: dataclasses.KW_ONLY
    wavelength: float | None = None
    shuffled: bool = False

    def __post_init__(self) -> None:
        if len(checks.by_label("thickness", self.thickness, check_size)) < 2:
            raise InputError("Layers needs the thickness of at least two facies")
        if self.wavelength is not None:
            checks.positive("wavelength", self.wavelength)

    def _beds(self, site: Site, rng: np.random.Generator) -> Iterator[tuple[int | str, np.ndarray]]:
        """Each bed's facies and the depth of its top, from the top down."""
        order, top, number = list(self.thickness), np.zeros(site.grid.shape[1:]), 0
        if max(quantile(size, 0.5) for size in self.thickness.values()) < site.steps[0]:
            raise InputError(
                f"the Layers are all thinner than a cell of {site.steps[0]:g}; use smaller cells, "
                "and give both in the same unit"
            )
        while top.min() < site.extent[0]:
            yield order[number], top
            mean = quantile(self.thickness[order[number]], rng.random())
            bed = mean * (1 + _SWELLING * _relief(site, rng, self.wavelength))
            top = top + np.maximum(bed - _LEVELLING * (top - top.mean()), 0)
            number = (number + (int(rng.integers(1, len(order))) if self.shuffled else 1)) % len(
                order
            )


@dataclasses.dataclass(frozen=True)
class Bedrock:
    """A facies that fills a `concept` below an uneven surface. The rest is its cover.

    Args:
        depth: of that surface below the top of the grid: a number, a range `(low, high)` or a
            frozen SciPy distribution.
        wavelength: between its highs; by default half the site's length.
    """

    facies: int | str
    _: dataclasses.KW_ONLY
    depth: Size
    wavelength: float | None = None

    def __post_init__(self) -> None:
        checks.facies("facies", self.facies)
        check_size("depth", self.depth, positive=False)
        if self.wavelength is not None:
            checks.positive("wavelength", self.wavelength)

    def _cells(self, site: Site, rng: np.random.Generator) -> np.ndarray:
        levels = special.ndtr(_relief(site, rng, self.wavelength))
        cells = site.depths > quantile(self.depth, levels)
        if cells.all() or not cells.any():
            raise InputError(
                f"the Bedrock lies outside the grid; its depth is measured down from the top, so "
                f"it must be between 0 and {site.extent[0]:g}"
            )
        return cells


def _relief(site: Site, rng: np.random.Generator, wavelength: float | None) -> np.ndarray:
    if wavelength is not None and wavelength < 2 * site.steps[1:].max():
        raise InputError(f"wavelength must span at least two cells; got {wavelength!r}")
    return wandering(
        rng, site.grid.shape[1:], site.steps[1:], wavelength or site.extent[1:].max() / 2
    )
