"""`invert` on five geologies, against least squares: with straight rays, bent ones and unknowns."""

import itertools
import warnings

import matplotlib.pyplot as plt
import numpy as np
from _cases import GEOLOGIES, Case, case, maps_of, prior, published
from _common import ROOT, in_new_process, run_parts, since_launch, table, timed
from scipy.stats import loguniform, norm

import mpsdsl as mps

warnings.simplefilter("ignore", mps.MpsWarning)


def compare(name, corners, options_for, extra_header, extra, bent=False):
    """`options_for(case, number)` gives the term's options, and `extra` more columns."""
    rows, chosen = [], list(itertools.product(GEOLOGIES, corners))
    figure, axes = plt.subplots(3, len(chosen), figsize=(1.6 * len(chosen), 10))
    for number, ((geology, corner), panels) in enumerate(zip(chosen, axes.T, strict=True)):
        one, fitted = case(geology, corner, bent=bent), prior(geology)
        data = one.term(**options_for(one, number))
        posterior, seconds = timed(lambda: mps.invert(fitted, one.grid, data, seed=0))
        wrong, expected, brier = one.scores(maps_of(posterior))
        ratio = brier / one.scores(one.least_squares())[2]
        title = f"{geology} {corner + 1}"
        rows.append([title, wrong, expected, ratio, *extra(one, posterior), seconds])
        shown = one.truth, posterior.probability(1), posterior.values[0, -1]
        for ax, image in zip(panels, shown, strict=True):
            ax.imshow(image)
            ax.axis("off")
    figure.savefig(ROOT / f"benchmarks/output/inversion-{name}.png")
    mean = ["Mean", *np.mean([row[1:] for row in rows], axis=0)]
    table([name, "Wrong", "Expected", "Brier ratio", *extra_header, "Seconds"], [*rows, mean])


def bends(posterior):
    return float(posterior.found["Tomography"]["rays"] == "bent")


def straight():
    def looks(one, posterior):
        draws, four = posterior.values[:16, -1], mps.Template.box(nx=4, ny=4)
        unseen = np.mean([mps.stats.unseen(x, one.training, four) for x in draws])
        bodies = np.mean([mps.stats.bodies(x, 1) for x in draws]) / mps.stats.bodies(one.truth, 1)
        return [posterior.fits["Tomography"].misfit, 100 * unseen, bodies, bends(posterior)]

    header = ["Misfit", "Unseen, %", "Bodies / truth's", "Rays bent"]
    compare("Straight", (0, 1), lambda *_: {}, header, looks)


def bent():
    def misfit(one, posterior):
        times = np.array([one.first_arrivals(x) for x in posterior.values[:4, -1]])
        return [np.sqrt(np.mean((times - one.times) ** 2)) / one.sigma, bends(posterior)]

    compare("Bent", (0, 1), lambda *_: {}, ["Misfit", "Rays bent"], misfit, bent=True)


def unknown():
    def priors(one, number):
        signs = np.random.default_rng(number).choice([-1, 1], len(one.velocity))
        guesses = enumerate(one.velocity * (1 + 0.04 * signs))
        velocity = {label: norm(guess, 0.05 * guess) for label, guess in guesses}
        return {"velocity": velocity, "sigma": loguniform(0.2 * one.sigma, 2 * one.sigma)}

    def intervals(one, posterior):
        truth = np.append(one.velocity, one.sigma)
        low, high = np.quantile(list(posterior.parameters.values()), [0.025, 0.975], axis=(1, 2))
        width = np.mean(((high - low) / (3.92 * 0.05 * truth))[:-1])
        advised = any("share of facies" in x for x in posterior.advice)
        return [np.mean((low <= truth) & (truth <= high)), width, float(advised)]

    compare("Unknowns", (0, 1), priors, ["Covered", "Width / prior's", "Advised"], intervals)


def volume():
    training = mps.datasets.layers(nx=80, ny=80, nz=80, categories=2)
    truth = mps.datasets.layers(nx=50, ny=50, nz=40, categories=2, seed=1)
    sources, receivers = np.random.default_rng(0).random((2, 1500, 3)) * (50, 50, 40)
    sources[:, 0], receivers[:, 0] = 0, 50
    survey = {"sigma": 0.3, "grid": truth.grid, "ends": (sources, receivers)}
    return Case(training.values, truth.values, np.array([1.6, 2]), **survey)


def from_cold(name):
    one, reading = timed({"channels": lambda: case(name), "radar": published, "3D": volume}[name])
    posterior = mps.invert(one.training, one.grid, one.term(), seed=0)
    seconds, misfit = since_launch() - reading, posterior.fits["Tomography"].misfit
    mps.plot.posterior(posterior, one.truth).savefig(ROOT / f"benchmarks/output/invert-{name}.png")
    title = f"{name}: {len(one.times):,} rays, {one.grid.size:,} cells"
    return {"row": [title, *one.scores(maps_of(posterior))[:2], misfit, seconds]}


def sizes():
    runs = (in_new_process(from_cold, name) for name in ("channels", "radar", "3D"))
    rows = [[*run["row"], run["peak_mb"]] for run in runs]
    table(["Survey", "Wrong", "Expected", "Misfit", "Cold s", "Peak MB"], rows)


def growth():
    fitted, rows = prior("channels"), []
    for nx, ny in (50, 120), (100, 240), (160, 375):
        grid, depths = mps.Grid(nx=nx, ny=ny), ny * (np.indices((6, 6)).reshape(2, -1) + 0.5) / 6
        ends = tuple(np.c_[np.full(36, x), z] for x, z in zip((0, nx), depths, strict=True))
        truth = fitted.draw(grid, 0).values[0].astype(int)
        one = Case(truth, truth, np.array([1.6, 2]), grid=grid, ends=ends)
        posterior, seconds = timed(lambda: mps.invert(fitted, grid, one.term(), seed=0))
        runs, cost = posterior.settings["chains"], 1000 * seconds / grid.size
        rows.append([f"{grid.size:,}", *one.scores(maps_of(posterior))[:2], runs, seconds, cost])
    table(["Cells", "Wrong", "Expected", "Runs", "Seconds", "ms a cell"], rows)


if __name__ == "__main__":
    run_parts(straight, sizes, growth, bent, unknown)
