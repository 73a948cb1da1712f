"""Invert heads with MODFLOW 6 itself as the physics, and hand the draws back to it for a forecast.

It needs the package flopy, and the program `mf6` on the path.
"""

import numpy as np
from _common import parser, save

import mpsdsl as mps
from models import modflow as site

options = parser(__doc__).parse_args()

truth = site.truth(options.seed)
data = site.data(truth, options.seed)
effort = {"max_calls": 60, "chains": 2, "draws": 1} if options.quick else {"max_calls": 5000}
posterior = mps.invert(site.training(), site.GRID, data, options.seed, **effort)
print(posterior)

# The head in the pumped well was not measured. One draw of each run forecasts it.
cell = int(site.WELL[1] // site.GRID.dy), int(site.WELL[0] // site.GRID.dx)
forecasts = [site.heads(site.field_of(draw))[cell] for draw in posterior.values[:, -1]]
low, high = np.quantile(forecasts, [0.05, 0.95])
true = site.heads(site.field_of(truth))[cell]
print(f"Head in the well: {low:.1f} to {high:.1f} m, and truly {true:.1f} m")
save(mps.plot.posterior(posterior, truth), options, "modflow-posterior.png")
