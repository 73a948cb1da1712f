"""The synthetic crosshole survey of Lange et al. (2012), section 4."""

import dataclasses
from typing import Literal

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.grids.grid import Grid, cell_coordinates, cell_sizes
from mpsdsl.core.grids.image import Image
from mpsdsl.likelihoods.tomography.straight_rays import ray_fractions

from .images import channels


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CrossholeCase:
    """A training image, an independent true image, and noisy times through the truth."""

    grid: Grid
    training: Image
    truth: Image
    sources: np.ndarray
    receivers: np.ndarray
    times: np.ndarray
    sigma: float
    velocity: dict[int, float]

    def __repr__(self) -> str:
        return f"CrossholeCase({len(self.times)} rays on {self.grid})"


def crosshole(
    *, noise: float = 0.01, seed: int | None = 0, rays: Literal["straight", "bent"] = "straight"
) -> CrossholeCase:
    """Two boreholes 500 m apart and 1,200 m deep, with channels of 2,000 m/s in 1,600 m/s.

    Each borehole has a source every 250 m, recorded by a receiver every 100 m in the other. The
    120 times are in seconds.

    Args:
        noise: the noise's standard deviation, as a share of the mean travel time. The paper
            has 0.05, at which a uniform image fits the data nearly as well as the truth.
        rays: `"bent"` gives first arrivals, as real picks are. The paper has straight rays.

    Examples:
        >>> mps.datasets.crosshole()
        CrossholeCase(120 rays on Grid(nx=50, ny=120, dx=10.0, dy=10.0))
    """
    noise = checks.positive("noise", noise)
    training_seed, truth_seed, noise_seed = checks.seeds(seed).generate_state(3).tolist()
    grid = Grid(nx=50, ny=120, dx=10, dy=10)
    truth = Image(channels(nx=grid.nx, ny=grid.ny, seed=truth_seed).values, grid)
    velocity = {0: 1600.0, 1: 2000.0}
    ends = np.array([
        [(x, source), (500 - x, receiver)]
        for x in (0.0, 500.0)
        for source in range(100, 1200, 250)
        for receiver in range(50, 1200, 100)
    ])  # fmt: skip
    sources, receivers = ends[:, 0], ends[:, 1]
    cells = cell_coordinates(grid, sources), cell_coordinates(grid, receivers), grid.shape
    slowness = 1 / np.where(truth.values == 1, velocity[1], velocity[0])
    exact = np.linalg.norm(receivers - sources, axis=1) * (ray_fractions(*cells) @ slowness.ravel())
    if checks.choice("rays", rays, ("straight", "bent")) == "bent":
        from mpsdsl.likelihoods.tomography.bent_rays import BentRays  # it imports JAX

        exact = BentRays(*cells, cell_sizes(grid)).times(slowness[None])[0]
    sigma = noise * float(exact.mean())
    times = exact + np.random.default_rng(noise_seed).normal(0, sigma, len(exact))
    training = channels(seed=training_seed)
    return CrossholeCase(grid, training, truth, sources, receivers, times, sigma, velocity)
