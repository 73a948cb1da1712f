"""Real measurements with no option set: Penobscot, a slag dump, and errors that repeat."""

import os
import warnings

import numpy as np
from _cases import GEOLOGIES, case, maps_of, prior
from _common import ROOT, in_new_process, run_parts, since_launch, table, timed
from _data import data
from scipy import ndimage
from scipy.stats import lognorm
from seismic import Section, modelled

import mpsdsl as mps
from examples._bedrock import fifth
from mpsdsl.core.grids.image import from_nearest

os.environ.setdefault("BERT_NUM_THREADS", "1")
OUTPUT, RUNS, ERROR = ROOT / "benchmarks/output", 32, 0.03


class Coherent(Section):
    """Nine tenths of its errors' variance is smooth over six traces."""

    def recorded(self, image, seed):
        if image is self.training:  # least squares is calibrated on independent errors
            return super().recorded(image, seed)
        (forward, within), rng = modelled(len(image)), np.random.default_rng(seed)
        smooth = ndimage.gaussian_filter1d(rng.normal(size=(2, *image.shape)), 3, mode="wrap")
        inner, noise = rng.normal(0.95 * smooth / smooth.std(), 0.31)
        return (
            forward @ (self.logs[image] + np.linalg.cholesky(within) @ inner) + self.sigma * noise
        )


def coherent():
    rows = []
    for geology in GEOLOGIES:
        one = Coherent((rays := case(geology)).training, rays.truth)
        posterior, seconds = one.invert(prior(geology), chains=RUNS)
        wrong, expected, brier = one.scores(maps_of(posterior))
        ratio, found = brier / one.scores(one.least_squares())[2], posterior.found["Seismic"]
        rows.append([geology, wrong, expected, ratio, found["coherence"], seconds])
    header = ["Section", "Wrong", "Expected", "Brier ratio", "Coherence", "Processor s"]
    table(header, [*rows, ["Mean", *np.mean([x[1:] for x in rows], axis=0)]])


def penobscot():
    rows, path, log = [], data("penobscot/penobscot_xl1155.sgy"), data("penobscot/L-30.las")
    for top in range(1040, 2400, 340):
        traces = mps.read_seismic(path, window=(top, top + 336), inlines=(1137, 1216))
        tie = mps.tie_well(traces, log, at=500, facies="GRS", threshold=60)
        beds = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(250, 250)), (1, 20))
        training = 1 * (beds < np.quantile(beds, share := tie.labels.mean()))
        posterior, seconds = timed(
            lambda: mps.invert(training, traces.grid, tie.data, 0, chains=RUNS)
        )
        mps.plot.posterior(posterior, depth=True).savefig(OUTPUT / f"penobscot-{top}.png")
        said, found = posterior.probability(1)[:, *tie.place], posterior.found["Seismic"]
        wrong, expected = np.mean((said > 0.5) != tie.labels), np.minimum(said, 1 - said).mean()
        scores = wrong, expected, np.mean((said - tie.labels) ** 2), share * (1 - share)
        rows.append([f"{top} ms", tie.correlation, found["coherence"], *scores, seconds])
    header = [
        "Window",
        "Tie",
        "Coherence",
        "Wrong",
        "Expected",
        "Brier",
        "Share's Brier",
        "Seconds",
    ]
    table(header, [*rows, ["Mean", *np.mean([x[1:] for x in rows], axis=0)]])


def ours():
    warnings.simplefilter("ignore", mps.MpsWarning)
    survey = mps.read_resistivity(data("gimli/slagdump.ohm"))
    grid, (fitted, left_out) = mps.Grid(nx=76, ny=28, x0=-4, y0=94), fifth(len(survey.readings))
    lenses = mps.datasets.Lenses(1, share=0.35, length=(8, 30), thickness=(2, 8))
    training, ground = (
        mps.datasets.concept(mps.Grid(nx=400, ny=100), 0, lenses),
        survey.ground(grid),
    )
    values = {0: lognorm(0.5, scale=8), 1: lognorm(0.5, scale=30)}
    readings = mps.Resistivity(survey, resistivity=values, error=ERROR)
    posterior = mps.invert(training, grid, readings[fitted], 0, active=ground, max_calls=2500)
    fields, seconds = posterior.fields("resistivity"), since_launch()
    mps.plot.fields(posterior, "resistivity").savefig(OUTPUT / "slagdump.png")
    physics = mps.Model(grid, None, readings, active=ground)._terms[0].measurement.physics
    logs = np.array([np.log(from_nearest(x, ground)).ravel() for x in fields])
    errors = physics.predict_all(logs) - np.log(survey.apparent)
    noisy = np.random.default_rng(0).normal(errors[:, left_out], ERROR)
    held = np.mean(np.abs(np.mean(noisy < 0, axis=0) - 0.5) <= 0.45)
    worst = np.sqrt(np.mean(errors[:, fitted] ** 2, axis=1)).max() / ERROR
    return {"row": [worst, np.sqrt(np.mean(errors[:, left_out].mean(0) ** 2)), held, seconds]}


def theirs():
    from pygimli.physics import ert

    whole = ert.load(str(data("gimli/slagdump.ohm")))
    whole["k"] = ert.createGeometricFactors(whole, numerical=True)
    whole["rhoa"], whole["err"] = whole["r"] * whole["k"], np.full(whole.size(), ERROR)
    some, (fitted, left_out) = whole.copy(), fifth(whole.size())
    some.remove(np.isin(np.arange(whole.size()), left_out))
    manager, others = ert.ERTManager(some), ert.ERTModelling(verbose=False)
    values, seconds = manager.invert(verbose=False), since_launch()
    others.setData(whole)
    others.setMesh(manager.mesh)
    errors = np.log(np.array(others.response(values)) / np.array(whole["rhoa"]))
    fit, error = (np.sqrt(np.mean(errors[x] ** 2)) for x in (fitted, left_out))
    return {"row": [fit / ERROR, error, "", seconds]}


def slagdump():
    rows = [[k, *in_new_process(x)["row"]] for k, x in {"pyGIMLi": theirs, "mpsdsl": ours}.items()]
    table(["Inversion", "Worst misfit", "Error left out", "In the 90% interval", "Cold s"], rows)


if __name__ == "__main__":
    run_parts(coherent, penobscot, slagdump)
