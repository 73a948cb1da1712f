"""Volumes, connections, cross-validation, the next well and scenarios, against known truths."""

import functools
import itertools
import warnings

import numpy as np
from _cases import GEOLOGIES, case, labels_of, maps_of, prior
from _common import run_parts, table
from _data import data
from scipy import stats

import mpsdsl as mps

warnings.simplefilter("ignore", mps.MpsWarning)
SMALL = mps.Grid(nx=40, ny=40)


def wells_in(truth, cells, side=1):
    places = np.c_[cells % len(truth.T), cells // len(truth.T)] + 0.5
    return mps.HardData(side * places, truth.flat[cells])


def brier(posterior, truth):
    errors = np.moveaxis(maps_of(posterior), 0, -1) - np.eye(len(posterior.categories))[truth]
    return np.mean(np.sum(errors**2, axis=-1)) / 2


def mean(values):
    return f"{np.mean(values):.3g} ± {stats.sem(values):.2g}"


def unseen(geology):
    name, cut = GEOLOGIES[geology]
    return labels_of(name)[:, cut + 5 :] if cut else labels_of("gaia/A_WLreferenceCAT.sgems")


def volumes():
    fitted, rng, covered, given = prior("channels"), np.random.default_rng(0), [], []
    truths = fitted.draw(SMALL, 1, 60)
    pairs = [((5.5, y), (34.5, y)) for y in (5.5, 15.5, 25.5, 35.5)]
    pairs += [((x, y), (x + 10, y)) for x in (5.5, 24.5) for y in (5.5, 15.5, 25.5, 35.5)]
    for seed, truth in enumerate(truths.values):
        wells = wells_in(truth, rng.choice(truth.size, 20, replace=False))
        posterior = mps.invert(fitted, SMALL, wells, seed, chains=64, particles=128)
        low, high = np.quantile(posterior.volume(1), [0.05, 0.95])
        covered.append(low <= truth.sum() <= high)
        given.append([posterior.connected(a, b, 1) for a, b in pairs])
    joined = np.transpose([truths.connected(a, b, 1).draws for a, b in pairs])
    given, rows = (
        np.array(given),
        [["90% interval of the volume", len(covered), 0.9, mean(covered)]],
    )
    for low, high in itertools.pairwise([0, 0.1, 0.3, 0.6, 1.01]):
        some = (low <= given) & (given < high)
        # The truths are independent, though the pairs in one are not.
        error = np.std(np.sum((joined - given) * some, axis=1)) * len(given) ** 0.5 / some.sum()
        found = f"{joined[some].mean():.3g} ± {error:.2g}"
        rows.append([f"connection, {low} to {high:.1f}", some.sum(), given[some].mean(), found])
    table(["Answer", "Cases", "Probability given", "Came true"], rows)


def breaks():
    image, lags = case("channels").training, [20, 50, 100]
    grid = mps.Grid(nx=image.shape[1], ny=image.shape[0])
    well = mps.HardData([(0.5, 0.5)], [0])
    made = {
        "`fit`": prior("channels").draw(grid, 0, 20).values,
        "`invert`, one well": mps.invert(image, grid, well, 0, adapt=False, chains=20).values[:, 0],
    }
    rows = [["training image", *mps.stats.connectivity(image, 1, "x", 100)[lags]]]
    for name, draws in made.items():
        joined = np.array([mps.stats.connectivity(x, 1, "x", 100) for x in draws])
        rows.append([name, *(mean(joined[:, lag]) for lag in lags)])
    table(["Joined, of channel cells this far apart", *(f"{lag} cells" for lag in lags)], rows)


def kasted():
    image = mps.read_image(data("mpslib/kasted_ti_50m.npy"))
    grid = mps.Grid(nx=72, ny=50, dx=200, dy=200, x0=562_000, y0=6_225_400)
    wells = mps.HardData(mps.read_points(data("mpslib/kasted_hard_well.dat")), conflicts="nearest")
    scores = mps.cross_validate(image, grid, wells, seed=0, scale=0.25).scores
    rows = ([name, *(round(x, 3) for x in score)] for name, score in scores.items())
    table(["Method", "Brier", "Error", "Less the posterior's", "Paired error"], rows)


def highest_entropy(posterior, count, spacing=8):
    """The most doubtful cells, kept apart so that they do not repeat one another."""
    entropy, (y, x), cells = posterior.entropy, np.indices(SMALL.shape), []
    for _ in range(count):
        cells.append(entropy.argmax())
        entropy[np.hypot(y - y.flat[cells[-1]], x - x.flat[cells[-1]]) < spacing] = -1
    return cells


def drilling():
    falls, rng = {}, np.random.default_rng(0)
    for geology, seed in itertools.product(GEOLOGIES, range(6)):
        image = unseen(geology)
        y, x = rng.integers(np.subtract(image.shape, SMALL.shape) + 1)
        truth, cells = image[y : y + 40, x : x + 40], rng.permutation(SMALL.size)
        invert = functools.partial(mps.invert, prior(geology), SMALL, particles=64)
        first = invert(wells_in(truth, cells[:10]), seed)
        best = mps.next_well(first, wells=4, view="map").places.astype(int) @ (1, 40)
        for name, new in enumerate((best, highest_entropy(first, 4), cells[10:14])):
            then = invert(wells_in(truth, np.r_[cells[:10], new]), seed + 100, chains=64)
            fall = 100 * (1 - brier(then, truth) / brier(first, truth))
            falls.setdefault(geology, [[], [], []])[name].append(fall)
    falls["All"] = every = np.hstack(list(falls.values()))
    rows = [[name, *map(mean, x)] for name, x in falls.items()]
    rows += [["Behind `next_well` by", "", *map(mean, every[0] - every[1:])]]
    table(["Fall in the true Brier score, %", "`next_well`", "Highest entropy", "Random"], rows)


def scenarios():
    others = ["ellipses", "channels", "Walker Lake", "lobes", "lobes"]
    rows = []
    for geology, other in zip(GEOLOGIES, others, strict=True):
        right, one = prior(geology), case(geology)
        priors = {"right": right, "other": prior(other)}
        if priors["other"].categories != right.categories:
            mesh = mps.MarkovMesh(categories=right.categories)
            priors["other"] = mps.fit(mesh, case(other).training)
        priors["twice"] = mps.fit(mps.MarkovMesh(), one.training, grid=one.grid, scale=2)
        for corner in (0, 1):
            one = case(geology, corner)
            invert = functools.partial(
                mps.invert, grid=one.grid, data=one.term(), seed=0, chains=48
            )
            mixed = invert(mps.Scenarios(priors))
            ratio = brier(mixed, one.truth) / brier(invert(right), one.truth)
            noisy = float(any("too noisy to choose" in x for x in mixed.advice))
            chances = (round(x, 2) for x in mixed.scenarios.values())
            rows.append([f"{geology} {corner + 1}", *chances, noisy, ratio])
    rows += [["Mean", *np.mean([row[1:] for row in rows], axis=0)]]
    table(["Section", "Right", "Other geology", "Twice the size", "Too noisy", "Brier ratio"], rows)


if __name__ == "__main__":
    run_parts(volumes, breaks, kasted, drilling, scenarios)
