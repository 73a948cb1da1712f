"""Make an image with the pattern frequencies of a training image (Lange et al. 2011)."""

from _common import parser, save

import mpsdsl as mps
from models import lange_2011

arguments = parser(__doc__)
arguments.add_argument("--training", help="a GSLIB grid (default: generated channels)")
arguments.add_argument("--periodic", action="store_true", help="remove the border artefact")
options = arguments.parse_args()

training = mps.read_image(options.training) if options.training else mps.datasets.channels()
model = lange_2011.build(training, periodic=options.periodic)
best = mps.anneal(model, seed=options.seed, steps=5000 if options.quick else None)

template = mps.Template.box(nx=3, ny=3)
print(best)
print(f"Patterns in common: {mps.stats.overlap(best, training, template):.1%}")
save(mps.plot.estimate(best), options, "prior-image.png")
save(mps.plot.frequencies(best, training, template), options, "prior-frequencies.png")
