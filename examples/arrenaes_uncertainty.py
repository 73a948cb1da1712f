"""The posterior of the crosshole radar survey of Arrenæs (Looms et al. 2010)."""

from pathlib import Path

from _common import length, parser, save

import mpsdsl as mps
from models import arrenaes

arguments = parser(__doc__)
arguments.add_argument("survey", type=Path, nargs="?", help="SIPPI's AM13_data.mat")
options = arguments.parse_args()

model = arrenaes.build(options.survey, sequential=True)
posterior = mps.sample(model, options.seed, **length(options))

print(posterior)
print(f"Velocities in m/ns: {arrenaes.VELOCITY}")
save(mps.plot.posterior(posterior, depth=True), options, "arrenaes-posterior.png")
save(mps.plot.residuals(posterior), options, "arrenaes-predictions.png")
