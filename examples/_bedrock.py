"""A resistivity profile over bedrock, in metres and ohm metres.

The survey is `bedrock.dat` from pyGIMLi's examples (github.com/gimli-org/example-data). It is
looked for in the folder `gimli` under `$MPSDSL_DATA`.
"""

import os
from pathlib import Path

import numpy as np
from scipy.stats import lognorm

import mpsdsl as mps

GRID = mps.Grid(nx=67, ny=32, dx=5, dy=2.5, x0=-10, y0=-80, unit="m")
# The apparent resistivities rise with depth from about 20 to 150, and some shallow ones reach 70.
RESISTIVITY = {
    "clay": lognorm(0.4, scale=22),
    "sand": lognorm(0.4, scale=70),
    "bedrock": lognorm(0.7, scale=300),
}
# Fewer runs and solves than the default, which keeps one core within about ten minutes.
EFFORT = {"chains": 16, "max_calls": 4100}


def survey() -> mps.ResistivitySurvey:
    return mps.read_resistivity(Path(os.environ.get("MPSDSL_DATA", "."), "gimli", "bedrock.dat"))


def readings() -> mps.Resistivity:
    return mps.Resistivity(survey(), resistivity=RESISTIVITY, variability=0.3)


def fifth(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows to fit, and a random fifth to leave out."""
    order = np.random.default_rng(0).permutation(count)
    return np.sort(order[count // 5 :]), np.sort(order[: count // 5])


def prior(steps: int | None = None) -> mps.MarkovMesh:
    """Clay with lenses of sand, on bedrock. The depth tells the prior where each belongs."""
    long = mps.Grid(nx=2000, ny=GRID.ny, dx=GRID.dx, dy=GRID.dy)
    sand = mps.datasets.Lenses("sand", share=0.25, length=(30, 120), thickness=(4, 12))
    rock = mps.datasets.Bedrock("bedrock", depth=(10, 60), wavelength=250)
    training = mps.datasets.concept(long, "clay", sand, rock)
    rows = np.indices(long.shape)[0], np.indices(GRID.shape)[0]
    return mps.fit(mps.MarkovMesh(), training, grid=GRID, secondary=rows, steps=steps).model


def depth_at(x: float, posterior: mps.Posterior) -> np.ndarray:
    """Of the bedrock in each draw: the thickness of all else, in the columns that touch `x`."""
    centres = GRID.x0 + GRID.dx * (np.arange(GRID.nx) + 0.5)
    rock = next(label for label, name in posterior.names.items() if name == "bedrock")
    cover = posterior.values[..., np.abs(centres - x) <= GRID.dx / 2] != rock
    return GRID.dy * cover.sum(axis=-2).mean(axis=-1).ravel()
