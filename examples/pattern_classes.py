"""Classify the patterns of a training image, and make new ones (Honarkhah and Caers 2008)."""

import numpy as np
from _common import parser, save

import mpsdsl as mps

arguments = parser(__doc__)
arguments.add_argument("--training", help="a 2D GSLIB grid (default: generated channels)")
arguments.add_argument("--stride", type=int, default=2, help="cells between the template's nodes")
options = arguments.parse_args()

training = mps.read_image(options.training) if options.training else mps.datasets.channels()
template = mps.Template.box(nx=9, ny=9, stride=options.stride)
common = {"clusters": 6 if options.quick else 20, "seed": options.seed}
common["skip"] = 8 if options.quick else 1

classes = mps.patterns.classify(training, template, **common)
results = {
    "proximity": classes,
    "Euclidean": mps.patterns.classify(training, template, distance="euclidean", **common),
    "FilterSim": mps.patterns.classify(
        training, template, distance="filtersim", kernel=False, dimensions=6, **common
    ),
}
print(classes)
save(mps.plot.prototypes(classes), options, "patterns-prototypes.png")
save(mps.plot.cluster_image(classes), options, "patterns-cluster-image.png")
save(mps.plot.pattern_space(classes), options, "patterns-space.png")
save(mps.plot.sharpness(results), options, "patterns-sharpness.png")

# A data event of three cells: a body through the middle, and background above and below.
background, body = classes.categories[0], classes.categories[-1]
event = np.full((9, 9), np.nan)
event[[1, 4, 7], 4] = background, body, background
cluster = classes.nearest(event)
stored = classes.patterns[classes.labels == cluster]
stored = stored[np.random.default_rng(options.seed).choice(len(stored), 10)]
new = classes.generate(cluster, 10, options.seed)
steps = np.linspace(0, 1, 10)
between = mps.patterns.morph(stored[:2], np.c_[1 - steps, steps])
figure = mps.plot.patterns([*stored, *new, *between])
figure.suptitle(f"Class {cluster}: stored, generated, and from the first to the second")
save(figure, options, "patterns-generated.png")
