"""The eikonal solver beside fteikpy and eikonalfm, and the calls of a user's solver in `anneal`."""

import os
import warnings
from unittest import mock

import numpy as np
from _common import in_new_process, table, timed

import mpsdsl as mps
from models import groundwater
from mpsdsl.likelihoods.tomography.bent_rays import BentRays

IMAGES = 32


def solvers():
    import eikonalfm
    import fteikpy

    case = mps.datasets.crosshole()
    velocity = np.where(case.truth.values, 2000.0, 1600.0)
    starts = case.sources[:, ::-1] / 10
    sources, nodes = np.unique(starts, axis=0), np.pad(velocity, ((0, 1), (0, 1)), "edge")
    ours = BentRays(starts, case.receivers[:, ::-1] / 10, velocity.shape, np.ones(2))
    theirs = fteikpy.Eikonal2D(velocity, (1.0, 1.0))
    calls = {
        "mpsdsl": lambda: ours.times(np.array([1 / velocity] * IMAGES)),
        "fteikpy": lambda: [theirs.solve(sources) for _ in range(IMAGES)],
        "eikonalfm": lambda: [
            eikonalfm.factored_fast_marching(nodes, tuple(source.astype(int)), (1, 1), 2)
            for source in [*sources] * IMAGES
        ],
    }
    each = 1000 / IMAGES / len(sources)
    return {"rows": [[name, timed(x)[1], timed(x)[1] * each] for name, x in calls.items()]}


def forward_calls():
    calls, truth = [], groundwater.truth()

    def solver(values):
        calls.append(None)
        return groundwater.at_wells(values)

    data = mps.Forward(solver, groundwater.at_wells(truth), sigma=groundwater.SIGMA)
    prior = 0.018 * mps.FrequencyMatching(groundwater.training(), mps.Template.box(nx=5, ny=5))
    with warnings.catch_warnings(action="ignore"):
        best = mps.anneal(mps.Model(groundwater.GRID, prior, data), 0, steps=10_000, restarts=1)
    return [len(calls), best.energy]


if __name__ == "__main__":
    os.environ["NUMBA_NUM_THREADS"] = "1"
    table(
        ["Solver", "First batch, s", "Warm ms a source"], in_new_process(solvers, cores=1)["rows"]
    )
    with mock.patch("mpsdsl.inference.mcmc.setup._cheap_terms", return_value=()):
        rows = [["without screening", *forward_calls()]]
    table(["Search", "Solver calls", "Energy"], [*rows, ["with screening", *forward_calls()]])
