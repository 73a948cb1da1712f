"""The posterior of the four crosshole cases: wrong cells, Brier score and calibration."""

import warnings

import numpy as np
from _common import ROOT, in_new_process, judge, since_launch, strebelle, table
from crosshole import build, load

import mpsdsl as mps

EDGES = [0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1.001]


def measure(number):
    with warnings.catch_warnings(action="ignore"):
        posterior = mps.sample(build(load(number), mps.SequentialPrior(strebelle())), 0)
    return {
        "cold": since_launch(),
        "probability": posterior.probability(1),
        "mode": posterior.mode,
        "draw": posterior.values[0, -1],
        "misfit": posterior.fits["Tomography"].misfit,
        "r_hat": np.nanmax(list(posterior.r_hat.values())),
    }


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    rows, pairs = [], []
    figure, axes = plt.subplots(2, 6, figsize=(11, 8), layout="constrained")
    for number, panels in zip((1, 2, 3, 4), axes.reshape(4, 3), strict=True):
        run, truth = in_new_process(measure, number), load(number)["truth"]
        squares = np.mean(judge().least_squares_channels(load(number)) != truth)
        wrong, brier = np.mean(run["mode"] != truth), np.mean((run["probability"] - truth) ** 2)
        rows.append([number, squares, wrong, wrong / squares, brier])
        rows[-1] += [run["misfit"], run["r_hat"], run["cold"], run["peak_mb"]]
        pairs.append([np.ravel(run["probability"]), truth.ravel()])
        shown = {"truth": truth, "probability": run["probability"], "a draw": run["draw"]}
        for ax, (title, image) in zip(panels, shown.items(), strict=True):
            ax.imshow(image, cmap="Blues", vmin=0, vmax=1)
            ax.set(title=f"{number}: {title}", xticks=[], yticks=[])
    header = ["Case", "Least squares: wrong", "Mode: wrong", "Ratio", "Brier", "Misfit", "R-hat"]
    table([*header, "Cold s", "Peak MB"], [*rows, ["Mean", *np.mean(rows, axis=0)[1:]]])
    given, truth = np.hstack(pairs)
    bins = [np.digitize(given, EDGES) == i for i in range(1, len(EDGES))]
    table(
        ["Mean probability given", *(given[b].mean() for b in bins)],
        [
            ["Share that is channel", *(truth[b].mean() for b in bins)],
            ["Cells", *map(np.sum, bins)],
        ],
    )
    (ROOT / "benchmarks/output").mkdir(exist_ok=True)
    figure.savefig(ROOT / "benchmarks/output/posterior.png")
