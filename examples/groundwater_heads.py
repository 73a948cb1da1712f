"""Infer channels from groundwater heads, with a SciPy flow solver as the physics."""

from _common import length, parser, save

import mpsdsl as mps
from models import groundwater

options = parser(__doc__).parse_args()

truth = groundwater.truth(options.seed)
posterior = mps.sample(groundwater.build(truth, options.seed), options.seed, **length(options))

print(posterior)
save(mps.plot.posterior(posterior, truth), options, "groundwater-posterior.png")
save(mps.plot.residuals(posterior), options, "groundwater-heads.png")
