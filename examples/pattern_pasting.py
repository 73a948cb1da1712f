"""Simulate by pasting stored patterns, and by pasting generated ones."""

from _common import parser, save

import mpsdsl as mps

arguments = parser(__doc__)
arguments.add_argument("--training", help="a 2D GSLIB grid (default: generated channels)")
options = arguments.parse_args()

side, n = (60, 1) if options.quick else (250, 3)
training = mps.datasets.channels(nx=side, ny=side)
training = mps.read_image(options.training) if options.training else training
for method in ("stored-patterns", "generated-patterns"):
    grid = mps.Grid(nx=side, ny=side)
    ensemble = mps.simulate(training, grid, options.seed, n, method=method, polish=False)
    print(method, ensemble)
    save(mps.plot.compare(ensemble, training), options, f"{method}.png")
