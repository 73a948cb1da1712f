"""`invert` on five geologies, against least squares: with straight rays, bent ones and unknowns."""

import functools
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
from _common import ROOT, in_new_process, judge, since_launch, table, timed
from scipy.stats import loguniform, norm

import mpsdsl as mps

geologies, score = judge("geologies"), judge()
CASES = list(geologies.cases())
warnings.simplefilter("ignore", mps.MpsWarning)


@functools.cache
def prior(geology):
    return mps.fit(mps.MarkovMesh(), CASES[2 * geology].training).model


def invert(case, training, **options):
    (ny, nx), known = case.truth.shape, {"velocity": dict(enumerate(case.velocity))}
    rays = case.sources, case.receivers, case.times
    data = mps.Tomography(*rays, **known | {"sigma": case.sigma} | options)
    return mps.invert(training, mps.Grid(nx=nx, ny=ny, dx=case.cell, dy=case.cell), data, seed=0)


def measures(case, posterior):
    maps = np.stack([posterior.probability(label) for label in posterior.categories])
    return geologies.measures(maps, case.truth)


def compare(name, numbers, prepare, extra_header, extra):
    """`prepare(number)` gives the case and the options, and `extra` more columns for the table."""
    rows = []
    figure, axes = plt.subplots(3, len(numbers), figsize=(1.6 * len(numbers), 10))
    for number, panels in zip(numbers, axes.T, strict=True):
        (case, options), fitted = prepare(number), prior(number // 2)
        posterior, seconds = timed(functools.partial(invert, case, fitted, **options))
        wrong, expected, brier = measures(case, posterior)
        ratio = brier / geologies.measures(geologies.baseline(case), case.truth)[2]
        rows.append([case.name, wrong, expected, ratio, *extra(case, posterior), seconds])
        print(rows[-1], posterior.advice, file=sys.stderr, flush=True)
        shown = case.truth, posterior.probability(1), posterior.values[0, -1]
        for ax, image in zip(panels, shown, strict=True):
            ax.imshow(image)
            ax.axis("off")
    figure.savefig(ROOT / f"benchmarks/output/inversion-{name}.png")
    mean = ["Mean", *np.mean([row[1:] for row in rows], axis=0)]
    table([name, "Wrong", "Expected", "Brier ratio", *extra_header, "Seconds"], [*rows, mean])


def straight():
    def looks(case, posterior):
        draws = posterior.values[:16, -1]
        unseen = np.mean([score.unseen(x, case.training, (4, 4)) for x in draws])
        bodies = np.mean([score.bodies(x == 1) for x in draws]) / score.bodies(case.truth == 1)
        return [posterior.fits["Tomography"].misfit, unseen, bodies]

    header = ["Misfit", "Unseen 4×4", "Bodies / truth's"]
    compare("Straight", range(10), lambda number: (CASES[number], {}), header, looks)


def bent():
    def misfit(case, posterior):
        times = np.array([geologies.first_arrivals(case, x) for x in posterior.values[:4, -1]])
        return [np.sqrt(np.mean((times - case.times) ** 2)) / case.sigma]

    def prepare(number):
        return geologies.bent(CASES[number]), {"rays": "bent"}

    compare("Bent", range(0, 10, 2), prepare, ["Misfit"], misfit)


def unknown():
    def prepare(number):
        case = CASES[number]
        signs = np.random.default_rng(number).choice([-1, 1], len(case.velocity))
        guesses = enumerate(case.velocity * (1 + 0.04 * signs))
        velocity = {label: norm(guess, 0.05 * guess) for label, guess in guesses}
        return case, {"velocity": velocity, "sigma": loguniform(0.2 * case.sigma, 2 * case.sigma)}

    def intervals(case, posterior):
        truth = np.append(case.velocity, case.sigma)
        low, high = np.quantile(list(posterior.parameters.values()), [0.025, 0.975], axis=(1, 2))
        width = np.mean(((high - low) / (3.92 * 0.05 * truth))[:-1])
        return [np.mean((low <= truth) & (truth <= high)), width]

    compare("Unknowns", range(0, 10, 2), prepare, ["Covered", "Width / prior's"], intervals)


def from_cold(name):
    if name == "volume":
        return volume()
    case = geologies.published() if name == "published" else CASES[0]
    posterior = invert(case, case.training)
    misfit = posterior.fits["Tomography"].misfit
    return {"row": [*measures(case, posterior)[:2], misfit, since_launch()]}


def volume():
    grid, rng = mps.Grid(nx=50, ny=50, nz=40), np.random.default_rng(0)
    training = mps.datasets.layers(nx=80, ny=80, nz=80, categories=2)
    truth = mps.datasets.layers(nx=50, ny=50, nz=40, categories=2, seed=1).values
    sources, receivers = rng.random((2, 1500, 3)) * (50, 50, 40)
    sources[:, 0], receivers[:, 0] = 0, 50

    def rays(times):
        return mps.Tomography(sources, receivers, times, velocity={0: 1.6, 1: 2}, sigma=0.3)

    clean = mps.Model(grid, likelihood=rays(np.full(1500, 30))).predict(truth)["Tomography"]
    posterior = mps.invert(training, grid, rays(clean + rng.normal(0, 0.3, 1500)), seed=0)
    seconds, probability = since_launch(), posterior.probability(1)
    mps.plot.posterior(posterior, truth).savefig(ROOT / "benchmarks/output/inversion-volume.png")
    expected = np.minimum(probability, 1 - probability).mean()
    misfit = posterior.fits["Tomography"].misfit
    return {"row": [np.mean(posterior.mode != truth), expected, misfit, seconds]}


def sizes():
    names = {
        "channels": "120 rays, 6,000 cells",
        "published": "625 rays, 8,385 cells",
        "volume": "1,500 rays, 100,000 cells",
    }
    runs = {title: in_new_process(from_cold, name) for name, title in names.items()}
    rows = [[title, *run["row"], run["peak_mb"]] for title, run in runs.items()]
    table(["Survey", "Wrong", "Expected", "Misfit", "Cold s", "Peak MB"], rows)


if __name__ == "__main__":
    (ROOT / "benchmarks/output").mkdir(exist_ok=True)
    for part in (straight, sizes, bent, unknown):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
