"""Pattern pasting with and without generated patterns, in pattern match and in variety."""

import itertools

import numpy as np
from _common import gallery, strebelle, table, timed

import mpsdsl as mps

RUNS = [(method, False) for method in ("sequential", "stored-patterns", "generated-patterns")]
RUNS += [("stored-patterns", True)]

if __name__ == "__main__":
    training = strebelle().values
    rows, images = [], {}
    for method, polish in RUNS:
        grid, name = mps.Grid(nx=250, ny=250), method + ", polished" * polish
        ensemble, seconds = timed(
            lambda: mps.simulate(training, grid, 0, 4, method=method, polish=polish)
        )
        measures = [
            [
                x.mean(),
                mps.stats.overlap(x, training, mps.Template.box(nx=5, ny=5)),
                100 * mps.stats.unseen(x, training, mps.Template.box(nx=4, ny=4)),
                mps.stats.bodies(x, 1),
                mps.stats.unseen(x, training, mps.Template.box(nx=9, ny=9)),
                mps.stats.copied(x, training, size=32),
            ]
            for x in ensemble.values
        ]
        apart = np.mean([a != b for a, b in itertools.combinations(ensemble.values, 2)])
        rows.append([name, *np.mean(measures, axis=0), apart, seconds])
        images |= {f"{name} {i}": x for i, x in enumerate(ensemble.values[:2])}
    match = ["Share", "Overlap 5×5", "Unseen 4×4, %", "Bodies"]
    table(["Method", *match, "New 9×9", "Copied 32×32", "Cells that differ", "s for 4"], rows)
    gallery("patterns-simulation", images, columns=4, size=3.6)
