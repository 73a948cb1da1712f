"""Simulate channels through wells, and compare the realizations with the training image."""

import numpy as np
from _common import parser, save

import mpsdsl as mps

arguments = parser(__doc__)
arguments.add_argument("--training", help="a 2D GSLIB grid (default: generated channels)")
options = arguments.parse_args()

training = mps.read_image(options.training) if options.training else mps.datasets.channels()
grid = mps.Grid(nx=200, ny=160)
truth = mps.simulate(training, grid, seed=options.seed + 1).values[0]
points = np.array([(x, y) for x in (40, 120) for y in range(grid.ny)])
wells = mps.HardData(points + 0.5, truth[points[:, 1], points[:, 0]])

ensemble = mps.simulate(training, grid, options.seed, n=4 if options.quick else 50, data=wells)
mps.stats.compare(ensemble, training)
save(mps.plot.compare(ensemble, training), options, "simulation-compare.png")
save(mps.plot.ensemble(ensemble), options, "simulation-maps.png")
