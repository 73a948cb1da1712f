"""Simulate geology that turns, grows, follows a trend or a map, and fills an outline."""

import matplotlib.pyplot as plt
import numpy as np
from _common import parser, save

import mpsdsl as mps

options = parser(__doc__).parse_args()
channels, lenses = mps.datasets.channels(), mps.datasets.ellipses()
grid = mps.Grid(nx=150, ny=100) if options.quick else mps.Grid(nx=300, ny=200)
y, x = np.indices(grid.shape) / np.reshape(grid.shape, (2, 1, 1))


def show(name, given, training=channels, **keywords):
    """One realization beside the map that it follows."""
    image = mps.simulate(training, grid, options.seed, **keywords)[0]
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
    figure.colorbar(left.imshow(given, origin="lower"), label=name)
    mps.plot.image(image, ax=right, legend=False)
    save(figure, options, f"changing-{name}.png")
    return image


show("angle", 90 * x - 45, angle=90 * x - 45)
show("scale", 0.6 + x, scale=0.6 + x)
blend = np.clip(3 * x - 1, 0, 1)
show("secondary", blend, [channels, lenses], secondary=([0, 1], blend))
trend = show("proportions", 0.1 + 0.35 * y, data=mps.Proportions({1: 0.1 + 0.35 * y}))
inside = np.hypot(x - 0.5, y - 0.5) < 0.48
show("active", inside, active=inside)

truth = mps.datasets.channels(nx=grid.nx, ny=grid.ny, seed=1).values
seen, share = truth + np.random.default_rng(0).normal(0, 0.5, grid.shape), channels.values.mean()
probability = 1 / (1 + (1 - share) / share * np.exp((0.5 - seen) / 0.5**2))
show("probability", probability, data=mps.SoftData({1: probability}))

beds = mps.datasets.layers(nx=100, ny=100, nz=100, categories=2).values
sections = {"xy": beds[50], "xz": beds[:, 50], "yz": beds[:, :, 50]}
side = 24 if options.quick else 48
volume = mps.simulate(sections, mps.Grid(nx=side, ny=side, nz=side), options.seed)[0]
save(mps.plot.image(volume), options, "changing-sections.png")
