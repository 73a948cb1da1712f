"""Invert crosshole travel times under a prior on the frequencies of pattern classes."""

from _common import parser, save

import mpsdsl as mps
from models import honarkhah_caers_2008

options = parser(__doc__).parse_args()

case = mps.datasets.crosshole()
model = honarkhah_caers_2008.build(case)
best = mps.anneal(model, seed=options.seed, steps=2000 if options.quick else None)
print(best)
save(mps.plot.estimate(best, case.truth, depth=True), options, "pattern-prior.png")
