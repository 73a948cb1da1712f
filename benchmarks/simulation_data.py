"""Conditioning: Walker Lake's 100 samples, and soft data on Strebelle."""

import numpy as np
from _common import data, gallery, strebelle, table

import mpsdsl as mps

samples = mps.read_points(data("gaia/B_WLCATsamples.sgems"))
x, y = samples.points[:, :2].astype(int).T
training, wells = (
    mps.read_image(data("gaia/C_WLTICAT.sgems")),
    mps.HardData(samples.points, samples.values),
)
walker = mps.simulate(training, mps.Grid(nx=260, ny=300), 0, n=10, data=wells)
padded = np.pad(walker.values, ((0, 0), (1, 1), (1, 1)), mode="reflect")
shifted = [np.roll(padded, step, axis) for axis in (1, 2) for step in (1, -1)]
unlike = np.sum(padded != shifted, axis=0)[:, 1:-1, 1:-1]
honoured = np.mean(walker.values[:, y, x] == samples.values)
table(
    ["Walker Lake", "Honoured", "Unlike all four neighbours", "Unlike three or more"],
    [
        [name, shown, np.mean(cells == 4), np.mean(cells >= 3)]
        for name, shown, cells in (
            ("samples", honoured, unlike[:, y, x]),
            ("all cells", "–", unlike),
        )
    ],
)

grid, wanted, rows, images = mps.Grid(nx=150, ny=150), np.array([0.05, 0.2, 0.35, 0.5, 0.8]), [], {}
y, x = np.mgrid[15:150:30, 15:150:30]
points = mps.SoftData(np.c_[x.ravel(), y.ravel()], {1: wanted[(x + y).ravel() // 30 % 5]})
found = mps.simulate(strebelle(), grid, 0, n=100, data=points).probability(1)[y, x]
rows.append(["25 points", *(found[(x + y) // 30 % 5 == k].mean() for k in range(5))])
y, x = np.mgrid[:150, :150]
bands = mps.SoftData(np.c_[x.ravel(), y.ravel()], {1: wanted[y.ravel() // 30]})
mapped = mps.simulate(strebelle(), grid, 0, n=20, data=bands)
rows.append(["a map of five bands", *mapped.probability(1).reshape(5, -1).mean(axis=1)])
table(["Soft data", *wanted], rows)
reference = mps.read_image(data("gaia/A_WLreferenceCAT.sgems"))
images = {"reference": reference, "realization": walker[0], "mode": walker.mode, "bands": mapped[0]}
gallery("simulation_data", images, columns=4)
