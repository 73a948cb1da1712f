"""Bodies that are scattered through a concept until they have their share. Sizes are in metres."""

import abc
import dataclasses
from typing import ClassVar

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError

from .site import Site
from .sizes import Size, check_size, quantile, wandering

# A box of the grid, and which of its cells a body fills.
Placed = tuple[tuple[slice, ...], np.ndarray]
# A channel's default wavelength and amplitude, in widths.
_WAVELENGTH, _AMPLITUDE = 15.0, 1.0


@dataclasses.dataclass(frozen=True)
class Bodies(abc.ABC):
    facies: int | str
    _: dataclasses.KW_ONLY
    share: float
    length: Size = None
    width: Size = None
    thickness: Size = None
    angle: Size = 0.0
    # The sizes that each view needs.
    _needs: ClassVar[dict[str, tuple[str, ...]]]

    def __post_init__(self) -> None:
        checks.facies("facies", self.facies)
        if checks.positive("share", self.share) >= 1:
            raise InputError(f"share must lie between 0 and 1; got {self.share!r}")
        check_size("angle", self.angle, positive=False)
        for name in ("length", "width", "thickness"):
            if getattr(self, name) is not None:
                check_size(name, getattr(self, name))

    def _fits(self, view: str) -> bool:
        return all(getattr(self, name) is not None for name in self._needs[view])

    def _check(self, site: Site) -> None:
        what = f"{type(self).__name__}({self.facies!r})"
        for name in self._needs[site.view]:
            if (size := getattr(self, name)) is None:
                raise InputError(f"{what} needs a {name}= in a {site.view}")
            across = site.steps if site.view == "map" else site.steps[1:]
            cell = site.steps[0] if name == "thickness" else across.min()
            if quantile(size, 0.5) < cell:
                raise InputError(
                    f"the {name} of {what} is {quantile(size, 0.5):.3g}, less than a cell of "
                    f"{cell:g}; use smaller cells, and give both in the same unit"
                )

    @abc.abstractmethod
    def _place(self, site: Site, rng: np.random.Generator) -> Placed:
        """One body. All its sizes are the same quantile, so that a long one is also thick."""


@dataclasses.dataclass(frozen=True)
class Lenses(Bodies):
    """Ellipsoids, for `concept`. A map needs no thickness, and a section no width.

    Each size, and the angle, is a number, a range `(low, high)` or a frozen SciPy distribution.

    Args:
        facies: a name or a label.
        share: of the image, or of the cover if there is bedrock.
        length, width, thickness: in the grid's unit.
        angle: of the length, in degrees from x towards y.
    """

    _needs: ClassVar = {
        "map": ("length", "width"),
        "section": ("length", "thickness"),
        "volume": ("length", "width", "thickness"),
    }

    def _place(self, site: Site, rng: np.random.Generator) -> Placed:
        level, turn = rng.random(), np.radians(quantile(self.angle, rng.random()))
        a, b, *c = (quantile(getattr(self, name), level) / 2 for name in self._needs[site.view])
        cos, sin = np.cos(turn), np.sin(turn)
        radii = np.array([*c, np.hypot(a * sin, b * cos), np.hypot(a * cos, b * sin)])
        box, (*z, y, x) = site.around(rng, radii)
        squares = ((x * cos + y * sin) / a) ** 2 + ((y * cos - x * sin) / b) ** 2
        return box, (squares + (z[0] / c[0]) ** 2 if z else squares) < 1


@dataclasses.dataclass(frozen=True, kw_only=True)
class Channels(Bodies):
    """Sinuous channels or valleys with flat tops, for `concept`. A section cuts across them.

    The arguments that are not listed are as for `Lenses`.

    Args:
        length: by default they cross the whole site.
        wavelength: of their bends; by default 15 widths.
        amplitude: the standard deviation of their course about a straight line; by default 1 width.
    """

    wavelength: float | None = None
    amplitude: float | None = None

    _needs: ClassVar = {
        "map": ("width",),
        "section": ("width", "thickness"),
        "volume": ("width", "thickness"),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.amplitude is not None and checks.number("amplitude", self.amplitude) < 0:
            raise InputError(f"amplitude must be zero or more; got {self.amplitude!r}")
        widths = quantile(self.width, 0.5) if self.width is not None else 0
        if self.wavelength is not None and checks.positive("wavelength", self.wavelength) < widths:
            raise InputError(f"wavelength must be at least the width; got {self.wavelength!r}")

    def _place(self, site: Site, rng: np.random.Generator) -> Placed:
        level = rng.random()
        if site.view == "section":
            half = quantile(self.width, level) / 2
            x = (np.arange(site.grid.nx) + 0.5) * site.grid.dx
            squares = ((x - rng.uniform(-half, site.extent[1] + half)) / half) ** 2
        else:
            squares = self._plan(site, rng, level)
        if site.view == "map":
            return (), squares < 1
        thickness = quantile(self.thickness, level)
        below = (site.depths - rng.uniform(-thickness, site.extent[0])) / thickness
        layers = np.flatnonzero((below >= 0) & (below < 1))
        box = (slice(layers.min(initial=len(below)), layers.max(initial=-1) + 1),)
        return box, below[box] ** 2 + squares < 1

    def _plan(self, site: Site, rng: np.random.Generator, level: float) -> np.ndarray:
        """`[y, x]`: the squared distance from a random course, in half-widths."""
        width, turn = quantile(self.width, level), np.radians(quantile(self.angle, rng.random()))
        amplitude = _AMPLITUDE * width if self.amplitude is None else self.amplitude
        axes = zip(site.grid.shape[-2:], site.steps[-2:], strict=True)
        y, x = np.ix_(*((np.arange(n) - (n - 1) / 2) * step for n, step in axes))
        along, across = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
        step, room = width / 4, across.max() + width + 3 * amplitude
        knots = np.arange(along.min(), along.max() + 2 * step, step)
        course = amplitude * wandering(
            rng, knots.shape, [step], self.wavelength or _WAVELENGTH * width
        )
        offsets = across - np.interp(along, knots, course) - rng.uniform(-room, room)
        slopes = np.interp(along, knots, np.gradient(course, step))
        squares = (2 * offsets / width) ** 2 / (1 + slopes**2)
        if self.length is None:
            return squares
        half = max(quantile(self.length, level), width) / 2
        # A high power keeps the full width until near the ends.
        return squares + ((along - rng.uniform(-1, 1) * (along.max() + half)) / half) ** 8
