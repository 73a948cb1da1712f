"""Time and memory of one realization, as the grid or the training image grows."""

from _common import in_new_process, strebelle, table, timed

import mpsdsl as mps

TRAINING = {
    "Strebelle": strebelle,
    "channels, 100×100×50": lambda: mps.datasets.channels(nx=100, ny=100, nz=50),
    "ellipses, 2240²": lambda: mps.datasets.ellipses(nx=2240, ny=2240, share=0.1),
    "porous, 171³": lambda: mps.datasets.porous(nx=171, ny=171, nz=171),
}
CASES = [
    ("Strebelle", 500, 2),
    ("Strebelle", 1000, 2),
    ("Strebelle", 2000, 2),
    ("channels, 100×100×50", 100, 3),
    ("ellipses, 2240²", 250, 2),
    ("porous, 171³", 100, 3),
]


def measure(name, side, ndim):
    training, grid = TRAINING[name](), mps.Grid(nx=side, ny=side, nz=side if ndim == 3 else None)
    ensemble, seconds = timed(lambda: mps.simulate(training, grid, 0))
    template = mps.Template.box(nx=5, ny=5) if ndim == 2 else mps.Template.box(nx=3, ny=3, nz=3)
    return {"seconds": seconds, "overlap": mps.stats.overlap(ensemble[0], training, template)}


if __name__ == "__main__":
    rows = [
        [name, f"{side}{'²³'[ndim - 2]}", *in_new_process(measure, name, side, ndim).values()]
        for name, side, ndim in CASES
    ]
    table(["Training image", "Grid", "Cold s", "Overlap", "Peak MB"], rows)
