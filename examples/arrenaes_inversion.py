"""Invert the crosshole radar survey of Arrenæs (Looms et al. 2010)."""

from pathlib import Path

from _common import parser, save

import mpsdsl as mps
from models import arrenaes

arguments = parser(__doc__)
arguments.add_argument("survey", type=Path, nargs="?", help="SIPPI's AM13_data.mat")
arguments.add_argument("--correlated", action="store_true", help="use the file's full covariance")
options = arguments.parse_args()

model = arrenaes.build(options.survey, correlated=options.correlated)
best = mps.anneal(model, seed=options.seed, steps=10_000 if options.quick else None)

print(best)
print(f"Velocities in m/ns: {arrenaes.VELOCITY}")
save(mps.plot.estimate(best, depth=True), options, "arrenaes-estimate.png")
save(mps.plot.residuals(best), options, "arrenaes-residuals.png")
