"""Resistivity: the solver beside pyGIMLi, surveys over five geologies, and a real profile."""

import functools
import itertools
import os
import sys
import time
import warnings

import numpy as np
from _cases import GEOLOGIES, Case, case, maps_of
from _common import ROOT, in_new_process, run_parts, table
from _data import data
from scipy import ndimage, signal

import mpsdsl as mps
from examples import _bedrock as bedrock
from mpsdsl.questions.validation.folds import Fold
from mpsdsl.questions.validation.measurements import MeasurementScorer

os.environ.setdefault("BERT_NUM_THREADS", "1")
CONTRAST, ERROR, RUNS = 30, 0.03, 8


def profile():
    """18 electrodes: Wenner arrays, and dipoles of one and two spacings."""
    readings = [(i, i + 3 * a, i + a, i + 2 * a) for a in range(1, 8) for i in range(18)]
    dipoles = itertools.product((1, 2), range(2, 7), range(18))
    readings += [(i + a, i, i + a * (n + 1), i + a * (n + 2)) for a, n, i in dipoles]
    electrodes = np.c_[2 + 4 * np.arange(18), np.zeros(18)]
    return mps.Grid(nx=72, ny=18, y0=-18), electrodes, [x for x in readings if max(x) < 18]


def crosshole():
    """9 electrodes in each of two boreholes, with the current passed between them."""
    electrodes = [(x, -2 - 4 * i) for x in (2, 22) for i in range(9)]
    pairs = itertools.product(range(8), range(8), (1, 3))
    readings = [(i, 9 + j, i + n, 9 + j + n) for i, j, n in pairs if max(i, j) + n < 9]
    return mps.Grid(nx=24, ny=36, y0=-36), electrodes, readings


@functools.cache
def prior(geology):
    """The images are transposed, since the unseen parts are narrower than a profile."""
    return mps.fit(mps.MarkovMesh(), case(geology).training.T).model


class Synthetic:
    scores = Case.scores

    def __init__(self, layout, geology):
        (self.grid, *layout), one = layout(), case(geology)
        self.training, self.truth = one.training.T, one.truth.T[: self.grid.ny, : self.grid.nx]
        self.values = np.linspace(0, np.log(CONTRAST), self.training.max() + 1)

        def term(logs):
            survey = mps.ResistivitySurvey(*layout, np.exp(logs), ERROR)
            return mps.Resistivity(survey, resistivity=dict(enumerate(np.exp(self.values))))

        self.physics = mps.Model(self.grid, None, term(0))._terms[0].measurement.physics
        self.data = self.noisy(self.truth, np.random.default_rng(0))
        self.term = term(self.data)

    def noisy(self, image, rng):
        return rng.normal(self.physics.predict(self.values[image].ravel()), ERROR)

    def smooth(self, surveys=10):
        """Probabilities `[label, y, x]` from the likeliest Gaussian field (Kitanidis 1995).

        Its covariance is the training image's. Surveys simulated over that image teach a logistic
        regression to turn the estimates into probabilities.
        """
        from sklearn.linear_model import LogisticRegression

        logs, (ny, nx) = self.values[self.training], self.grid.shape
        mean, (y, x) = logs.mean(), np.ogrid[1 - ny : ny, 1 - nx : nx]
        covariance = signal.correlate(logs - mean, logs - mean) / logs.size
        covariance = covariance[y + len(logs) - 1, x + logs.shape[1] - 1]
        covariance *= np.exp(-(y**2 + x**2) / 60**2)
        rows, columns = np.indices((ny, nx)).reshape(2, -1, 1)
        covariance = covariance[rows - rows.T + ny - 1, columns - columns.T + nx - 1]

        def predictors(data):
            field = np.full(ny * nx, mean)
            for inflation in (30, 10, 4, 2, 1, 1):
                slopes = self.physics.derivative(field)
                cross, noise = slopes @ covariance, (inflation * ERROR) ** 2 * np.eye(len(data))
                residuals = data - self.physics.predict(field) + slopes @ (field - mean)
                weights = np.linalg.solve(cross @ slopes.T + noise, residuals)
                field += 0.8 * (mean + weights @ cross - field)
            estimate = (field - mean).reshape(ny, nx) / logs.std()
            return np.c_[estimate.ravel(), ndimage.gaussian_filter(estimate, 4).ravel()]

        rng = np.random.default_rng(0)
        corners = rng.integers(0, np.subtract(logs.shape, (ny, nx)) + 1, (surveys, 2))
        windows = [self.training[y : y + ny, x : x + nx] for y, x in corners]
        known = np.vstack([predictors(self.noisy(x, rng)) for x in windows])
        fitted = LogisticRegression().fit(known, np.ravel(windows))
        return fitted.predict_proba(predictors(self.data)).T.reshape(-1, ny, nx)


def measured(layout, geology):
    import matplotlib.pyplot as plt

    one, fitted = Synthetic(layout, geology), prior(geology)
    smooth, began = one.smooth(), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        posterior = mps.invert(fitted, one.grid, one.term, 0, chains=RUNS)
    seconds, maps = time.process_time() - began, maps_of(posterior)
    means = [np.tensordot(np.arange(len(x)), x, 1) for x in (smooth, maps)]
    shown = [one.truth, *means, *posterior.values[:3, -1]]
    figure, axes = plt.subplots(2, 3, figsize=(11, 4), layout="constrained")
    for ax, image, title in zip(
        axes.flat, shown, ["Truth", "Smooth", "Posterior", *["Draw"] * 3], strict=True
    ):
        ax.imshow(image, vmin=0, vmax=len(maps) - 1, origin="lower")
        ax.set_title(title)
    figure.savefig(ROOT / f"benchmarks/output/resistivity-{layout.__name__}-{geology}.png")
    (wrong, expected, brier), baseline = one.scores(maps), one.scores(smooth)[2]
    scores = wrong, expected, brier, brier / baseline, posterior.fits["Resistivity"].misfit
    return [f"{layout.__name__}, {geology}", *scores, seconds]


def synthetic():
    header = ["Survey", "Wrong", "Expected", "Brier", "Brier ratio", "Misfit"]
    cases = itertools.product((profile, crosshole), GEOLOGIES)
    table([*header, "Processor s"], [measured(*x) for x in cases])


def gimli_survey():
    from pygimli.physics import ert

    survey = ert.load(str(data("gimli/bedrock.dat")))
    survey["k"] = ert.geometricFactors(survey)
    return survey


def least_seconds(call):
    def seconds():
        began = time.process_time()
        call()
        return time.process_time() - began

    return min(seconds() for _ in range(3))


def forward():
    """A block under the real profile. pyGIMLi has the mesh that it makes for an inversion."""
    import pygimli as pg
    from pygimli import meshtools
    from pygimli.physics import ert

    survey = gimli_survey()
    block = meshtools.createRectangle(start=(130, -10), end=(180, -30), marker=3)
    mesh = meshtools.createMesh(meshtools.createParaMeshPLC(survey) + block, quality=33.5)
    theirs = ert.ERTModelling(verbose=False)
    theirs.setData(survey)
    theirs.setMesh(mesh.createH2(), ignoreRegionManager=True)
    values = pg.Vector(np.where(np.array(theirs.mesh().cellMarkers()) == 3, 300.0, 30.0))

    term = mps.Resistivity(
        mps.read_resistivity(data("gimli/bedrock.dat")), resistivity={0: 30, 1: 300}
    )
    model, image = mps.Model(bedrock.GRID, None, term), np.zeros(bedrock.GRID.shape)
    image[20:28, 28:38] = 1
    calls = lambda: theirs.response(values), lambda: model.predict(image)["Resistivity"]
    gaps, (slow, fast) = np.abs(calls[1]() / calls[0]() - 1), map(least_seconds, calls)
    header = ["pyGIMLi, processor s", "mpsdsl", "Times as fast", "Median difference", "Largest"]
    table(header, [[slow, fast, slow / fast, f"{np.median(gaps):.2%}", f"{gaps.max():.2%}"]])


def inverted():
    """Four fifths of the readings. The rest are scored as `cross_validate` scores them."""
    warnings.simplefilter("ignore")
    readings, prior = bedrock.readings(), bedrock.prior()
    fold = Fold(*bedrock.fifth(len(readings.survey.readings)))
    posterior = mps.invert(prior, bedrock.GRID, readings[fold.fitted], 0, **bedrock.EFFORT)
    print(posterior, file=sys.stderr)
    mps.save(ROOT / "benchmarks/output/bedrock.mps", posterior)
    scorer = MeasurementScorer(readings, mps.Model(bedrock.GRID, prior, readings))
    found = scorer.predict(posterior, fold)
    errors = np.log(found["posterior"] / readings.survey.apparent[fold.left_out])
    return {
        "error": np.sqrt(np.mean(errors**2)),
        "held": np.mean(np.abs(found["ranks"] - 0.5) <= 0.45),
        "depth": np.quantile(bedrock.depth_at(155, posterior), [0.05, 0.5, 0.95]),
        "seconds": time.process_time(),
    }


def gimli_error():
    """Of its smooth inversion of the same four fifths, with its default settings."""
    from pygimli.physics import ert

    whole, fitted = gimli_survey(), gimli_survey()
    left_out = bedrock.fifth(whole.size())[1]
    fitted.remove(np.isin(np.arange(whole.size()), left_out))
    manager = ert.ERTManager(fitted)
    values = manager.invert(verbose=False)
    others = ert.ERTModelling(verbose=False)
    others.setData(whole)
    others.setMesh(manager.mesh)
    logs = np.log(np.array(others.response(values)) / np.array(whole["rhoa"]))
    return {"error": np.sqrt(np.mean(logs[left_out] ** 2)), "seconds": time.process_time()}


def field():
    os.environ["MPSDSL_DATA"] = str(data("gimli/bedrock.dat").parents[1])
    ours, smooth = in_new_process(inverted), in_new_process(gimli_error)
    depths = "{1:.1f} ({0:.1f} to {2:.1f})".format(*ours["depth"])
    rows = [["pyGIMLi", smooth["error"], "", ""], ["mpsdsl", ours["error"], ours["held"], depths]]
    header = ["Inversion", "Error left out", "In the 90% interval", "Bedrock at 155 m, in m"]
    costs = ([x["seconds"], x["peak_mb"]] for x in (smooth, ours))
    table([*header, "Processor s", "MB"], [a + b for a, b in zip(rows, costs, strict=True)])


if __name__ == "__main__":
    run_parts(forward, synthetic, field)
