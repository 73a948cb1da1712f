"""Hierarchical reconstruction of Berea sandstone, in 2D and 3D, and beside flat annealing."""

import warnings

import numpy as np
from _common import data, gallery, in_new_process, run_parts, since_launch, table, timed

import mpsdsl as mps
from mpsdsl.likelihoods.scans.ternary import block_mean

# Name: the true slice, the factor and the noise.
CASES = {
    "factor 8": (300, 8, 0),
    "factor 32": (300, 32, 0),
    "factor 8, noise 0.05": (300, 8, 0.05),
    "factor 8, slice 250": (250, 8, 0),
    "factor 32, slice 250": (250, 32, 0),
    "factor 32, slice 200": (200, 32, 0),
    "factor 32, slice 380": (380, 32, 0),
}

HEADER = ["Porosity error", "Block RMS", "Chord / true", "Bodies / true", "Two-point RMS"]
HEADER += ["Edges on blocks / chance"]

# The first and last temperatures of flat annealing.
SCHEDULES = [(30, 1), (3, 0.3), (1, 0.1), (0.3, 0.03)]


def berea():
    """The eight training slices and the whole volume, true in the pores."""
    pores = mps.read_image(data("porousmediagan/berea.zip")).values[:, :384, :384] == 0
    return list(pores[0:141:20]), pores


def rms(errors):
    return float(np.sqrt(np.mean(errors**2)))


def quality(pores, truth, scan, factor):
    def measures(x):
        curves = [mps.stats.two_point(x, 1, axis) for axis in "xy"]
        return mps.stats.chord_lengths(x, 1, "x").mean(), mps.stats.bodies(x, 1), np.mean(curves, 0)

    found, true = measures(pores), measures(truth)
    # The share of the label changes along x that fall on a block's edge, against chance.
    changes = np.mean(pores[:, 1:] != pores[:, :-1], axis=0)
    return [
        f"{pores.mean() - truth.mean():+.4f}",
        rms(block_mean(pores, factor) - scan),
        found[0] / true[0],
        found[1] / true[1],
        rms(found[2] - true[2]),
        float(changes[factor - 1 :: factor].mean() / changes.mean()),
    ]


def plane(number, factor, noise):
    (training, rock), reading = timed(berea)
    truth = rock[number]
    scan = block_mean(truth, factor)
    scan = scan + np.random.default_rng(0).normal(0, noise, scan.shape)

    def run(seed):
        return mps.reconstruct(training, scan, factor=factor, seed=seed, sigma=noise).values[0] == 1

    pores, cold = run(0), since_launch() - reading
    return {
        "row": [*quality(pores, truth, scan, factor), cold, timed(lambda: run(1))[1]],
        "pores": pores,
    }


def flat(sweeps, start, end):
    """The finest scale's terms and Gibbs sweeps over all cells, from the scan's own noise."""
    training, rock = berea()
    scan = block_mean(rock[300], 32)
    model = mps.Model(
        mps.Grid(nx=384, ny=384),
        30 * mps.HistogramEnergy(training, mps.Template.box(nx=3, ny=3)),
        mps.LowResolution(scan, factor=32, sigma=0.002),
    )
    noise = np.random.default_rng(0).random((384, 384)) < np.kron(scan, np.ones((32, 32)))
    options = {"moves": mps.Gibbs(), "cooling": mps.ExponentialCooling(start=start, end=end)}
    options |= {"restarts": 1, "start": noise}
    warnings.simplefilter("ignore", mps.MpsWarning)
    mps.anneal(model, 0, steps=10, **options)
    best, seconds = timed(lambda: mps.anneal(model, 0, steps=sweeps * 384**2, **options))
    return {"row": [*quality(best.values == 1, rock[300], scan, 32), seconds], "pores": best.values}


def volume(side):
    training, rock = berea()
    truth = rock[328 - side : 328, 100 : 100 + side, 100 : 100 + side]
    proxies = mps.stats.connected_share, mps.stats.euler_number
    result, seconds = timed(
        lambda: mps.reconstruct(training, block_mean(truth, 8), factor=8, seed=0)
    )

    def measures(pores):
        chords = (mps.stats.chord_lengths(pores, 1, axis).mean() for axis in "xyz")
        return [f"{pores.mean():.4f}", *chords, *(x(pores, 1) for x in proxies)]

    pores = result.values[0] == 1
    return {"true": measures(truth), "found": [*measures(pores), seconds], "pores": pores[:, 64]}


def large(side):
    training, rock = berea()
    scan = np.pad(block_mean(rock[300], 8), (0, side // 8 - 48), mode="symmetric")
    return {"seconds": timed(lambda: mps.reconstruct(training, scan, factor=8, seed=0))[1]}


def planes():
    runs = {name: in_new_process(plane, *case) for name, case in CASES.items()}
    table(["384²", *HEADER, "Cold s", "Warm s"], [[name, *x["row"]] for name, x in runs.items()])
    images = {"truth": berea()[1][300]} | {name: np.array(x["pores"]) for name, x in runs.items()}
    gallery("porous", images, columns=4, size=4)


def flat_annealing():
    runs = {(150, *ends): in_new_process(flat, 150, *ends) for ends in SCHEDULES}
    _, *best = min(runs, key=lambda key: runs[key]["row"][4])
    runs[1200, *best] = in_new_process(flat, 1200, *best)
    rows = [["{} sweeps, from {} to {}".format(*key), *run["row"]] for key, run in runs.items()]
    table(["Flat annealing, factor 32", *HEADER, "Warm s"], rows)
    images = {f"{n} sweeps": np.array(runs[n, *best]["pores"]) for n in (150, 1200)}
    gallery("porous-flat", images, columns=2, size=4)


def volumes(sides=(128, 256)):
    runs, rows = {side: in_new_process(volume, side) for side in sides}, []
    for side, run in runs.items():
        rows += [
            [f"{side}³, real", *run["true"], "–", "–"],
            ["ours", *run["found"], run["peak_mb"]],
        ]
    header = ["Porosity", "Chord x", "Chord y", "Chord z", "Connected porosity", "Euler number"]
    table(["", *header, "Cold s", "Peak MB"], rows)
    gallery("porous-3d", {f"{n}³": np.array(x["pores"]) for n, x in runs.items()}, 2, size=4)


def large_planes():
    rows = [[f"{side}²", *in_new_process(large, side).values()] for side in (1024, 2048)]
    table(["Factor 8", "Cold s", "Peak MB"], rows)


if __name__ == "__main__":
    run_parts(planes, flat_annealing, volumes, large_planes)
