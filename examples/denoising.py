"""Denoise an image by exact sampling under a fitted MDMC prior."""

import numpy as np
from _common import length, parser, save

import mpsdsl as mps
from models import nerhus_2009

options = parser(__doc__).parse_args()

truth, observed = nerhus_2009.noisy_case(options.seed)
model = nerhus_2009.build(observed, k=1 if options.quick else 3)
posterior = mps.sample(model, options.seed, **length(options, thin=20_000))

print(posterior)
print(f"Wrong cells by a threshold: {np.mean((observed > 0.5) != truth):.1%}")
print(f"Wrong cells in the mode: {np.mean(posterior.mode != truth):.1%}")
save(mps.plot.image(observed > 0.5, title="Observed, above 0.5"), options, "denoising-data.png")
save(mps.plot.posterior(posterior, truth), options, "denoising-posterior.png")
save(mps.plot.calibration(posterior, truth), options, "denoising-calibration.png")
