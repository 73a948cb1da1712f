"""Small runs of every kind, for this process or, by name, for another."""

import dataclasses
import sys
import warnings

import numpy as np

import mpsdsl as mps
from mpsdsl.inference.mcmc import setup
from mpsdsl.running import checkpoint
from tests.catalogue import TERMS, mdmc
from tests.reference import blobs

GRID, TRAINING = mps.Grid(nx=16, ny=12), blobs((40, 40), (0, 1))


def model(weight=0.05, sigma=0.3):
    prior = weight * mps.FrequencyMatching(TRAINING, mps.Template.box(nx=3, ny=3))
    rays = np.linspace((0, 0), (0, 12), 9), np.linspace((16, 12), (16, 0), 9)
    times = np.linalg.norm(rays[0] - rays[1], axis=1) / 1.4
    return mps.Model(GRID, prior, mps.Tomography(*rays, times, velocity={0: 1, 1: 2}, sigma=sigma))


def closure_model():
    return mps.Model(GRID, TERMS["mdmc"](GRID, (0, 1)), TERMS["forward, in Python"](GRID, (0, 1)))


RUNS = {
    "anneal": lambda **x: mps.anneal(model(), 3, steps=40_000, moves=mps.Flip(), levels=2, **x),
    "sample": lambda **x: mps.sample(
        model(), 3, 2, 40, warmup=20, thin=300, replicas=2, moves=mps.Gibbs(), **x
    ),
    "reconstruct": lambda **x: mps.reconstruct(
        TRAINING, np.full((6, 5), 0.5), factor=4, seed=3, n=2, **x
    ),
    "fit": lambda **x: mps.fit(mps.MDMC(k=2, r=2, d=3), TRAINING, **x),
    "sampled-fit": lambda **x: mps.fit(mps.MDMC(k=1, r=1, d=2), np.tile(TRAINING, (6, 6)), **x),
    "mesh": lambda **x: mps.fit(mps.MarkovMesh(neighbours=8, hidden=4), TRAINING, steps=60, **x),
    "l_curve": lambda **x: mps.l_curve(
        model(), [0.01, 0.1, 1], 3, steps=500, moves=mps.Flip(), **x
    ),
    "simulate": lambda **x: mps.simulate(TRAINING, GRID, 3, n=6, polish=False, **x),
    "draw": lambda **x: mdmc((0, 1)).draw(GRID, 3, 5, **x),
    "select": lambda **x: mps.select([mps.MDMC(k=1, r=1, d=2)], TRAINING, folds=2, **x),
    "classify": lambda: mps.patterns.classify(TRAINING, mps.Template.box(nx=2, ny=3), 3, seed=3),
    "closure": lambda **x: mps.anneal(closure_model(), 3, steps=50, moves=mps.Flip(), **x),
}


def run(name, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The (chains|draws)|.*not fitted", mps.MpsWarning)
        return RUNS[name](**options)


def save_often(setattr=setattr):
    setattr(setup, "_SAVE_COST", 1e6)
    setattr(setup, "_SAVE_COST_A_CELL", 0)
    setattr(checkpoint, "_LEAST_WAIT", 0)
    setattr(checkpoint, "_MOST_FRACTION", np.inf)


def assert_same(a, b):
    """Field by field, and bit for bit."""
    assert type(a) is type(b)
    if dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, dict):
        assert list(a) == list(b)
        assert_same(list(a.values()), list(b.values()))
    elif isinstance(a, list | tuple):
        for x, y in zip(a, b, strict=True):
            assert_same(x, y)
    elif isinstance(a, mps.Image):
        assert_same(vars(a), vars(b))
    else:
        np.testing.assert_array_equal(a, b, strict=True)


def die_while_writing(name, path, write):
    """Run with a checkpoint, and be killed half-way through its `write`-th writing."""
    import os
    import signal
    import zipfile

    writestr, calls = zipfile.ZipFile.writestr, []

    def dying(zipped, *arguments):
        writestr(zipped, *arguments)
        calls.append(None)
        if len(calls) == int(write):
            zipped.fp.flush()
            os.kill(os.getpid(), signal.SIGKILL)

    zipfile.ZipFile.writestr = dying
    save_often()
    run(name, checkpoint=path)


if __name__ == "__main__":
    die_while_writing(*sys.argv[1:])
