"""The electrodes and the readings of a resistivity survey, and their geometric factors."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, cell_centres, match_dimension

# A reading is null if uniform ground gives it less than this fraction of its largest potential.
_NULL = 1e-9


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ResistivitySurvey:
    """Four-electrode readings, as `read_resistivity` gives them and `Resistivity` takes them.

    Attributes:
        electrodes: rows of (x, y) on a section, or of (x, y, z). The last coordinate is elevation.
        readings: rows of the current electrodes A and B and the potential electrodes M and N, as
            indices of `electrodes`. A pole at infinity is −1.
        apparent: each reading's apparent resistivity.
        error: their relative errors, such as 0.03 for 3%, or None.
        factors: the geometric factors that turned resistances into `apparent`. None stands for
            those of a half-space, with straight distances and the depths below the surface.
        unused: the columns of its file that were not used.
    """

    electrodes: np.ndarray
    readings: np.ndarray
    apparent: np.ndarray
    error: np.ndarray | None = None
    factors: np.ndarray | None = None
    unused: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        electrodes = checks.points("electrodes", self.electrodes)
        readings = np.atleast_2d(checks.finite("readings", self.readings))
        if readings.shape[1:] != (4,) or not len(readings):
            raise InputError(f"readings needs rows of (A, B, M, N); got shape {readings.shape}")
        known = np.isin(readings, np.arange(-1, len(electrodes)))
        if (bad := np.flatnonzero(~known.all(axis=1))).size:
            raise InputError(
                f"there is no electrode {readings[~known][0]:g}, in row {checks.listing(bad)} of "
                f"readings; they are numbered from 0 to {len(electrodes) - 1}, with −1 at infinity"
            )
        found = {"electrodes": electrodes, "readings": readings.astype(int)}
        stated = [x for x in ("error", "factors") if getattr(self, x) is not None]
        for name in ("apparent", *stated):
            given = checks.vector(name, getattr(self, name))
            if len(given) not in (1, len(readings)):
                raise InputError(f"{name} has {len(given)} entries for {len(readings)} readings")
            if (bad := np.flatnonzero(given == 0 if name == "factors" else given <= 0)).size:
                raise InputError(f"{name} is zero or negative in row {checks.listing(bad)}")
            found[name] = np.resize(given, len(readings))
        vars(self).update(found)

    def ground(self, grid: Grid) -> np.ndarray:
        """The cells below the surface through the highest electrodes, to give as `active=`."""
        points = match_dimension(grid, self.electrodes, "the electrodes")
        top, centres = points[highest(points)], cell_centres(grid, np.arange(grid.size))
        surface = surface_through(top[:, :-1], top[:, -1])
        return (centres[:, -1] < surface(centres[:, :-1])).reshape(grid.shape)

    def _of_rows(self, rows: Any) -> "ResistivitySurvey":
        each = self.readings, self.apparent, self.error, self.factors
        some: Any = [None if x is None else x[rows] for x in each]
        return ResistivitySurvey(self.electrodes, *some)

    def __repr__(self) -> str:
        counts = f"{len(self.readings)} readings, {len(self.electrodes)} electrodes"
        unused = f"; not used: {', '.join(self.unused)}" if self.unused else ""
        return f"ResistivitySurvey({counts}{unused})"


def surface_through(places: np.ndarray, heights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """On a section, this is straight between the places and level beyond them."""
    from scipy import interpolate

    return interpolate.RBFInterpolator(places, heights, kernel="linear")


def highest(electrodes: np.ndarray) -> np.ndarray:
    """The indices of those that have none above them."""
    order = np.argsort(-electrodes[:, -1])
    return order[np.unique(electrodes[order, :-1], axis=0, return_index=True)[1]]


def combined(potentials: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """`[..., reading]`, from `potentials[..., source, receiver]`, with infinity last."""
    count = potentials.shape[-1]
    flat, (a, b, m, n) = potentials.reshape(*potentials.shape[:-2], -1), readings.T % count
    pairs = ((a, m), (a, n), (b, m), (b, n))
    am, an, bm, bn = (flat.take(source * count + receiver, axis=-1) for source, receiver in pairs)
    return (am - an) - (bm - bn)


def _distances(points: np.ndarray) -> np.ndarray:
    checks.fits_memory(f"{len(points):,} electrodes", 64 * len(points) ** 2, "invert it in parts")
    return np.sqrt(sum((x[:, None] - x) ** 2 for x in points.T))


def half_space(points: np.ndarray, depths: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """The resistances of unit ground, by the method of images. NaN for those that are null."""
    direct = _distances(points)
    direct[direct == 0] = np.nan
    mirrored = np.sqrt(direct**2 + 4 * np.outer(depths, depths))
    potentials = np.pad(1 / direct + 1 / mirrored, (0, 1)) / (4 * np.pi)
    found, largest = combined(potentials, readings), np.nanmax(potentials)
    return np.where(np.abs(found) > _NULL * largest, found, np.nan)


def share_below(points: np.ndarray, readings: np.ndarray, depth: float) -> np.ndarray:
    """Of each reading on a half-space, from the ground below this depth (Edwards 1977)."""
    deeper = 1 / np.hypot(_distances(points), 2 * depth) / (2 * np.pi)
    whole = half_space(points, np.zeros(len(points)), readings)
    return combined(np.pad(deeper, (0, 1)), readings) / whole
