"""Infer channels from steady pumping tests, with the sand's conductivity unknown."""

import itertools

import numpy as np
from _common import parser, save
from scipy.stats import lognorm

import mpsdsl as mps

options = parser(__doc__).parse_args()

grid, training = mps.Grid(nx=50, ny=40, dx=2, dy=2), mps.datasets.channels(width=5)
truth = mps.simulate(training, grid, options.seed + 100)[0]
wells = list(itertools.product((15, 39, 61, 85), (15, 41, 65)))
pumped, observed = np.array(list(itertools.combinations(wells, 2))).swapaxes(0, 1)


def tests(drawdowns, sand):
    return mps.Drawdowns(
        pumped, observed, drawdowns, rates=1e-4, conductivity={0: 1e-5, 1: sand}, error=0.03
    )


clean = mps.Model(grid, likelihood=tests(np.full(len(pumped), 0.1), 2e-4)).predict(truth)
noise = np.random.default_rng(options.seed).normal(0, 0.03, len(pumped))
data = tests(np.exp(clean["Drawdowns"] + noise), lognorm(0.7, scale=3e-4))
effort = {"chains": 4, "max_calls": 900} if options.quick else {}
posterior = mps.invert(training, grid, data, options.seed, **effort)

print(posterior)
save(mps.plot.flow(data, truth), options, "pumping-flow.png")
save(mps.plot.posterior(posterior, truth), options, "pumping-posterior.png")
