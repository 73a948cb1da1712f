"""The runs under a mesh whose unfinished checkpoints are kept as fixtures."""

from pathlib import Path

import numpy as np
from scipy import stats

import mpsdsl as mps

FIXTURES = Path(__file__).parents[1] / "fixtures"
WELL = mps.HardData([(3.5, 3.5)], [1])


def model(data, nx=16, ny=12):
    return mps.Model(mps.Grid(nx=nx, ny=ny), mps.load(FIXTURES / "small-mesh-1.mps"), data)


def uncertain_rays():
    rays = np.linspace((0, 0), (0, 12), 9), np.linspace((16, 12), (16, 0), 9)
    times = np.linalg.norm(rays[0] - rays[1], axis=1) / 1.4
    velocity, sigma = {0: 1, 1: stats.norm(2, 0.1)}, stats.lognorm(0.3, scale=0.3)
    return mps.Tomography(*rays, times, velocity=velocity, sigma=sigma) + WELL


def stripes():
    return mps.NoisyImage(np.indices((40, 48))[0] // 4 % 2, sigma=1)


RUNS = {
    "particles": lambda **x: mps.sample(model(WELL, 48, 40), 3, 20, 2, keep=1, **x),
    "particles-image": lambda **x: mps.sample(model(stripes(), 48, 40), 3, 16, 1, **x),
    "fitted-on-the-way": lambda **x: mps.invert(
        mps.datasets.channels(nx=90, ny=90),
        mps.Grid(nx=48, ny=40),
        WELL,
        3,
        chains=20,
        draws=2,
        **x,
    ),
    "particles-velocity": lambda **x: mps.sample(model(uncertain_rays()), 3, 4, 2, **x),
    "chains-velocity": lambda **x: mps.sample(
        model(uncertain_rays()), 3, 2, 10, warmup=4, thin=300, **x
    ),
}
