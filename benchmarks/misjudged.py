"""`invert` with a training image that is right, wrong or missing, under rays and under wells."""

import itertools
import warnings

import groundwater
import matplotlib.pyplot as plt
import numpy as np
from _cases import GEOLOGIES, case, maps_of
from _common import ROOT, in_new_process, run_parts, since_launch, table, timed
from calibration import airborne_map
from questions import wells_in
from scipy import signal, stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import mpsdsl as mps
from tests.calibration.table import misjudged

warnings.simplefilter("ignore")
IMAGES = {
    "right": lambda image: image,
    "a sketch": lambda image: misjudged(image, scale=1.6, blur=2),
    "turned": lambda image: misjudged(image, degrees=35),
    "none": lambda _: None,
}
SECTIONS = list(itertools.product(GEOLOGIES, (0, 1)))


def fitted_least_squares(one):
    """With the exponential covariance, of 36, under which the times are likeliest."""
    (ny, nx), slowness = one.truth.shape, 1 / one.velocity
    rays, paths = one.lengths.toarray(), one.lengths.sum(axis=1)
    mean, variance = one.times.sum() / paths.sum(), slowness.var()
    (y, x), misses, fits = np.ogrid[1 - ny : ny, 1 - nx : nx], one.times - mean * paths, []
    for along, down in itertools.product((2, 4, 8, 16, 32, 64), repeat=2):
        lags = variance * np.exp(-np.hypot(x / along, y / down))
        cross = signal.fftconvolve(rays.reshape(-1, ny, nx), lags[None], "same", (1, 2))
        cross = cross.reshape(rays.shape)
        among = cross @ rays.T + one.sigma**2 * np.eye(len(rays))
        fits.append((stats.multivariate_normal.logpdf(misses, cov=among), cross, among))
    _, cross, among = max(fits, key=lambda fit: fit[0])
    weights = np.linalg.solve(among, cross)
    cells = stats.norm(mean + misses @ weights, np.sqrt(variance - np.sum(weights * cross, 0)))
    edges = np.r_[np.inf, (slowness[1:] + slowness[:-1]) / 2, -np.inf]
    return -np.diff(cells.cdf(edges[:, None]), axis=0).reshape(-1, ny, nx)


def fitted_kriging(one, cells):
    """Of the indicators, with the exponential covariance under which they are likeliest."""
    places = np.indices(one.truth.shape).reshape(2, -1).T
    kernel = 1.0 * kernels.Matern([8, 8], (1, 200), nu=0.5) + kernels.WhiteKernel(0.05)
    indicators = np.eye(len(one.velocity))[one.truth.flat[cells]]
    kriging = GaussianProcessRegressor(kernel, normalize_y=True).fit(places[cells], indicators)
    maps = kriging.predict(places).T.clip(1e-9)
    return (maps / maps.sum(axis=0)).reshape(-1, *one.truth.shape)


def compare(name, survey):
    """`survey(case)` gives the data, and the maps of the peers with and without the right image."""
    found = {}
    figure, axes = plt.subplots(9, len(SECTIONS), figsize=(12, 24), layout="constrained")
    for (geology, corner), panels in zip(SECTIONS, axes.T, strict=True):
        one = case(geology, corner)
        (data, *peers), shown = survey(one), [one.truth]
        for image, made in IMAGES.items():
            model = mps.Scenarios.around(made(one.training))
            model = mps.Model(one.grid, model, data, categories=range(len(one.velocity)))
            posterior, seconds = timed(lambda: mps.sample(model, seed=0))
            peer = one.scores(peers[image == "none"])[2]
            row = *one.scores(maps_of(posterior)), peer, seconds
            found.setdefault(image, []).append(row)
            if geology == "Walker Lake" and image == "right":
                found.setdefault("right, at Walker Lake", []).append(row)
            shown += [posterior.probability(1), posterior.values[0, -1]]
        for ax, picture in zip(panels, shown, strict=True):
            ax.imshow(picture)
            ax.axis("off")
    figure.savefig(ROOT / f"benchmarks/output/misjudged-{name}.png")
    means = ((image, *np.mean(rows, axis=0)) for image, rows in found.items())
    rows = [[image, *scores, scores[-1] / peer, s] for image, *scores, peer, s in means]
    table([f"Image, with {name}", "Wrong", "Expected", "Brier", "Brier ratio", "Seconds"], rows)


def rays():
    compare("rays", lambda one: (one.term(), one.least_squares(), fitted_least_squares(one)))


def wells():
    def survey(one):
        cells = np.random.default_rng(1).choice(one.truth.size, 80, replace=False)
        data = wells_in(one.truth, cells, one.grid.dx)
        fixed = mps.invert(one.training, one.grid, data, seed=0, adapt=False)
        return data, maps_of(fixed), fitted_kriging(one, cells)

    compare("wells", survey)


def walker():
    rows = []
    for corner in (0, 1):
        one = case("Walker Lake", corner)
        given = airborne_map(one, np.random.default_rng(0))
        surveys = [(f"map {corner + 1}", one.grid, mps.ProbabilityMap(dict(enumerate(given))))]
        if not corner:
            surveys.append(("pumping tests", groundwater.GRID, groundwater.tests(one)))
        for name, grid, data in surveys:
            posterior, seconds = timed(lambda: mps.invert(one.training, grid, data, seed=0))
            own = one.scores(given)[2] if "map" in name else "–"
            rows.append([name, *one.scores(maps_of(posterior)), own, seconds])
    table(["At Walker Lake", "Wrong", "Expected", "Brier", "The map's", "Seconds"], rows)


def from_cold(geology, adapt):
    one, reading = timed(lambda: case(geology))
    mps.invert(one.training, one.grid, one.term(), seed=0, adapt=adapt)
    return {"seconds": since_launch() - reading}


def cost():
    rows = []
    for geology in ("channels", "lobes", "Walker Lake"):
        fixed, adapted = (in_new_process(from_cold, geology, x)["seconds"] for x in (False, True))
        rows.append([geology, fixed, adapted, adapted / fixed])
    table(["Cold s", "`adapt=False`", "Default", "Times as long"], rows)


if __name__ == "__main__":
    run_parts(rays, wells, walker, cost)
