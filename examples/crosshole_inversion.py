"""Invert crosshole travel times, with the weight from an L-curve (Lange et al. 2012)."""

import numpy as np
from _common import parser, save

import mpsdsl as mps
from models import lange_2012

options = parser(__doc__).parse_args()

case = mps.datasets.crosshole(seed=options.seed)
weights = np.geomspace(0.001, 1, 4 if options.quick else 13)
steps = 5000 if options.quick else None
curve = mps.l_curve(lange_2012.build(case), weights, seed=options.seed, steps=steps)

print(curve)
print(curve.best)
save(mps.plot.survey(case, case.truth, depth=True), options, "crosshole-survey.png")
save(mps.plot.l_curve(curve), options, "crosshole-l-curve.png")
save(mps.plot.estimate(curve.best, case.truth, depth=True), options, "crosshole-estimate.png")
save(mps.plot.residuals(curve.best), options, "crosshole-residuals.png")
save(mps.plot.trace(curve.best), options, "crosshole-trace.png")
