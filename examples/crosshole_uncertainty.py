"""What crosshole travel times leave open: the posterior, and how well it is calibrated."""

from _common import length, parser, save

import mpsdsl as mps
from models import crosshole_posterior

options = parser(__doc__).parse_args()

case = mps.datasets.crosshole(seed=options.seed)
posterior = mps.sample(crosshole_posterior.build(case), options.seed, **length(options))

print(posterior)
save(mps.plot.posterior(posterior, case.truth, depth=True), options, "crosshole-posterior.png")
save(mps.plot.calibration(posterior, case.truth), options, "crosshole-calibration.png")
save(mps.plot.trace(posterior), options, "crosshole-chains.png")
