"""The frame in which a concept is drawn."""

import dataclasses

import numpy as np

from mpsdsl.core.grids.grid import Grid, cell_sizes


@dataclasses.dataclass(frozen=True)
class Site:
    """Everything is in the order of the array's axes, and measured from the grid's corner.

    Attributes:
        view: "map", "section" or "volume". In the last two, the first axis is vertical.
        rising: whether that axis points up.
    """

    grid: Grid
    view: str
    rising: bool

    @property
    def steps(self) -> np.ndarray:
        return cell_sizes(self.grid)[::-1]

    @property
    def extent(self) -> np.ndarray:
        return self.steps * self.grid.shape

    @property
    def depths(self) -> np.ndarray:
        """Of the cells' centres below the top, shaped to broadcast over the grid."""
        depths = (np.arange(self.grid.shape[0]) + 0.5) * self.steps[0]
        return (depths[::-1] if self.rising else depths).reshape(-1, *[1] * (self.grid.ndim - 1))

    def around(
        self, rng: np.random.Generator, radii: np.ndarray
    ) -> tuple[tuple[slice, ...], tuple[np.ndarray, ...]]:
        """The cells within `radii` of a random point in or near the grid, and their offsets."""
        centre = rng.uniform(-radii, self.extent + radii)
        corners = np.array([centre - radii, centre + radii]) / self.steps + [[0], [1]]
        ends = corners.clip(0, self.grid.shape).astype(int).T
        axes = zip(ends, self.steps, centre, strict=True)
        offsets = np.ix_(*((np.arange(*end) + 0.5) * step - x for end, step, x in axes))
        return tuple(slice(*end) for end in ends), offsets
