"""Find the depth to bedrock under a real resistivity profile, and test the result."""

import _bedrock as bedrock
import numpy as np
from _common import parser, save

import mpsdsl as mps

options = parser(__doc__).parse_args()

readings, prior = bedrock.readings(), bedrock.prior(200 if options.quick else None)
readings, effort = (
    (readings[::8], {"chains": 2, "max_calls": 120})
    if options.quick
    else (readings, bedrock.EFFORT)
)
posterior = mps.invert(prior, bedrock.GRID, readings, options.seed, **effort)
low, high = np.quantile(bedrock.depth_at(155, posterior), [0.05, 0.95])
print(posterior)
print(f"At x = 155 m, bedrock lies between {low:.0f} and {high:.0f} m, with a probability of 90%.")
save(mps.plot.posterior(posterior), options, "bedrock-posterior.png")
save(mps.plot.pseudosection(readings, posterior), options, "bedrock-pseudosection.png")

if not options.quick:
    fifth = bedrock.fifth(len(readings.survey.readings))
    print(mps.cross_validate(prior, bedrock.GRID, readings, [fifth], options.seed, **effort))
