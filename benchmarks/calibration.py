"""Whether posteriors under a mesh are right: the calibration table, and probability maps."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from _cases import GEOLOGIES, case, maps_of, prior
from _common import ROOT, run_parts, table, timed
from _data import data
from scipy import ndimage
from sklearn.linear_model import LogisticRegression

import mpsdsl as mps
from tests.calibration.table import (
    MISJUDGED,
    ROUTES,
    ROWS,
    UNSET,
    judged,
    result,
    too_sure,
    trials_of_route,
)

TRUTHS, RUNS = 4, 12


def routes():
    rows = []
    for name in ROUTES:
        found = judged(trials := trials_of_route(name))
        doctored = judged([too_sure(x) for x in trials]).z_cells
        scores = (f"{z:+.1f}".replace("+nan", "–") for z in (*found.scores, doctored))
        rows.append([name, len(trials), f"{found.wrong:.3f}", f"{found.expected:.3f}", *scores])
    others = [f"z of {x}" for x in ("share", "log prior", "misfit", "unknown")]
    table(["Route", "Truths", "Wrong", "Expected", "z", *others, "z if too sure"], rows)


def misjudged():
    found = {name: result(name, 6, 32) for name in MISJUDGED}
    rows = ([name, x.wrong, x.expected, f"{x.z_cells:+.1f}"] for name, x in found.items())
    table(["Data and image", "Wrong", "Expected", "z"], rows)


def unset():
    rows = []
    for name in UNSET:
        found = result(name, 2, RUNS)
        scores = (f"{z:+.1f}".replace("+nan", "–") for z in (found.z_cells, found.z_unknown))
        rows.append([name, found.wrong, found.expected, *scores, found.covered])
    table(["Data", "Wrong", "Expected", "z", "z of field", "Field in its 90% interval"], rows)


def terms():
    rows, warned = [], 0
    for name in ROWS:
        found = result(name, TRUTHS, RUNS)
        scores = (f"{z:+.1f}".replace("+nan", "–") for z in found.scores)
        rows.append(
            [name, f"{found.wrong:.3f}", f"{found.expected:.3f}", *scores, len(found.warnings)]
        )
        warned += len(found.warnings)
    ranks = [f"z of {x}" for x in ("share", "log prior", "misfit", "unknown")]
    table(["Data", "Wrong", "Expected", "z", *ranks, "Warned"], rows)
    print(f"{warned} of these {TRUTHS * len(ROWS)} sound posteriors gave a warning.\n")


def airborne_map(one, rng):
    """A blurred image with as much smooth noise as signal, calibrated on the training image."""
    signal = ndimage.gaussian_filter(one.training * 1.0, 3).std()

    def seen(image):
        errors = ndimage.gaussian_filter(rng.normal(size=image.shape), 3, mode="wrap")
        noise = errors / errors.std() + rng.normal(0, 0.05, image.shape)
        return (ndimage.gaussian_filter(image * 1.0, 3) / signal + noise).reshape(-1, 1)

    calibration = LogisticRegression().fit(seen(one.training), one.training.ravel())
    return calibration.predict_proba(seen(one.truth)).T.reshape(-1, *one.truth.shape)


def maps():
    warnings.simplefilter("ignore", mps.MpsWarning)
    rows, (figure, axes) = [], plt.subplots(4, len(GEOLOGIES), figsize=(8, 13))
    for geology, panels in zip(GEOLOGIES, axes.T, strict=True):
        one, fitted = case(geology), prior(geology)
        given = airborne_map(one, np.random.default_rng(0))
        term = mps.ProbabilityMap(dict(enumerate(given)))
        posterior, seconds = timed(lambda: mps.invert(fitted, one.grid, term, seed=0))
        own, (wrong, expected, brier) = one.scores(given), one.scores(maps_of(posterior))
        rows.append([geology, *own[:2], wrong, expected, brier / own[2], seconds])
        shown = one.truth, given[1], posterior.probability(1), posterior.values[0, -1]
        for ax, image in zip(panels, shown, strict=True):
            ax.imshow(image)
            ax.axis("off")
    figure.savefig(ROOT / "benchmarks/output/probability-maps.png")
    rows.append(["Mean", *np.mean([row[1:] for row in rows], axis=0)])
    header = ["Map", "Its wrong", "Its expected", "Wrong", "Expected", "Brier / map's", "Seconds"]
    table(header, [*rows, kasted()])


def kasted():
    """The airborne map alone, judged at the boreholes that it covers."""
    holes = mps.read_points(data("mpslib/kasted_hard_well.dat"))
    soft = mps.read_points(data("mpslib/kasted_soft_res.dat"))
    (x0, y0), (nx, ny) = soft.points.min(0)[:2] - 25, np.ptp(soft.points, axis=0)[:2] // 50 + 1
    grid = mps.Grid(nx=int(nx), ny=int(ny), dx=50, dy=50, x0=x0, y0=y0)
    given = np.full(grid.shape, np.nan)
    # The file's two columns have each other's names.
    given[tuple(((soft.points[:, :2] - (x0, y0)) // 50).astype(int).T[::-1])] = soft.values[:, 1]
    fitted = mps.fit(mps.MarkovMesh(), np.load(data("mpslib/kasted_ti_50m.npy")))
    posterior, seconds = timed(lambda: mps.invert(fitted, grid, mps.ProbabilityMap(given), seed=0))
    cells = ((holes.points[:, :2] - (x0, y0)) // 50).astype(int)[:, ::-1]
    inside = np.all((cells >= 0) & (cells < grid.shape), axis=1)
    inside[inside] = ~np.isnan(given[tuple(cells[inside].T)])
    sand, found = holes.values[inside], []
    for said in (x[tuple(cells[inside].T)] for x in (given, posterior.probability(1))):
        expected, brier = np.minimum(said, 1 - said).mean(), np.mean((said - sand) ** 2)
        found.append([np.mean((said > 0.5) != sand), expected, brier])
    title = f"Kasted, {inside.sum()} boreholes"
    return [title, *found[0][:2], *found[1][:2], found[1][2] / found[0][2], seconds]


if __name__ == "__main__":
    run_parts(routes, terms, misjudged, unset, maps)
