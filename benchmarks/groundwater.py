"""`invert` on six pumping tests over five geologies. A number on the command line sets the runs."""

import sys
import time
import warnings

import numpy as np
from _cases import GEOLOGIES, case, maps_of, prior
from _common import gallery, table
from scipy import ndimage

import mpsdsl as mps

GRID, CONTRAST, ERROR = mps.Grid(nx=50, ny=120), 30, 0.02
WELLS, PUMPED = np.mgrid[10:120:20, 9:50:16].reshape(2, -1).T[:, ::-1] + 0.5, (0, 5, 7, 9, 14, 16)
PAIRS = np.array([(p, o) for p in PUMPED for o in range(18) if not (o in PUMPED and o <= p)])


def tests(one):
    def term(drawdowns):
        conductivity = dict(enumerate(np.geomspace(1, CONTRAST, one.training.max() + 1)))
        return mps.Drawdowns(*WELLS[PAIRS.T], drawdowns, conductivity=conductivity, error=ERROR)

    clean = mps.Model(GRID, likelihood=term(np.full(len(PAIRS), 1e-3))).predict(one.truth)
    return term(np.exp(clean["Drawdowns"] + np.random.default_rng(0).normal(0, ERROR, len(PAIRS))))


def specks(image):
    """The bodies of three cells or fewer."""
    bodies = (ndimage.label(image == label)[0].ravel() for label in np.unique(image))
    return sum(np.sum(np.bincount(x)[1:] <= 3) for x in bodies)


def measured(geology, runs):
    one, fitted, began = case(geology), prior(geology), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        posterior = mps.invert(fitted, GRID, tests(one), 0, chains=runs)
    seconds, calls = time.process_time() - began, posterior.calls["Drawdowns"]
    draws = {f"Draw {i}": x for i, x in enumerate(posterior.values[:4, -1])}
    gallery(f"groundwater-{geology}", {"Truth": one.truth} | draws, columns=5, size=1.8)
    looks = (
        posterior.fits["Drawdowns"].misfit,
        np.mean([specks(x) for x in posterior.values[:, -1]]),
    )
    return [geology, *one.scores(maps_of(posterior)), *looks, calls.made, calls.jacobians, seconds]


if __name__ == "__main__":
    header = ["Geology", "Wrong", "Expected", "Brier", "Misfit", "Specks", "Solves", "Jacobians"]
    runs = int(sys.argv[1]) if sys.argv[1:] else None
    rows = [measured(geology, runs) for geology in GEOLOGIES]
    table([*header, "Processor s"], [*rows, ["Mean", *np.mean([x[1:] for x in rows], axis=0)]])
