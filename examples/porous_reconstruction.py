"""Reconstruct a porous medium from a coarse scan (Mohebi, Liu and Fieguth 2009), in 2D and 3D."""

from _common import parser, save

import mpsdsl as mps
from models import mohebi_2009

options = parser(__doc__).parse_args()

size, factor = (96, 4) if options.quick else (384, 16)
training, truth, scan = mohebi_2009.case(options.seed, size, factor)
slices = mps.reconstruct(training, scan, factor=factor, phase=1, seed=options.seed, n=2)

mps.stats.compare(slices, truth)
save(mps.plot.scales(slices), options, "porous-scales.png")
save(mps.plot.measurement_models(slices), options, "porous-measurement-models.png")
save(mps.plot.compare(slices, truth), options, "porous-compare.png")

if not options.quick:
    volume = mps.reconstruct(training, grid=mps.Grid(nx=64, ny=64, nz=64), seed=options.seed)
    save(mps.plot.image(volume[0]), options, "porous-volume.png")
