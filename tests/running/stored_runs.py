"""The runs with unknowns or solvers whose results and unfinished checkpoints are fixtures."""

import numpy as np
from scipy import stats

import mpsdsl as mps
from tests.running.mesh_runs import model

RAYS = np.linspace((0, 0), (0, 12), 9), np.linspace((16, 12), (16, 0), 9)
TIMES = np.linalg.norm(RAYS[0] - RAYS[1], axis=1) / 1.4


def flawed_rays():
    flaws = {"variability": 0.02, "delays": 0.1, "anisotropy": 0.01, "noise": "student-t"}
    unknown = {"velocity": {0: 1, 1: stats.norm(2, 0.1)}, "time_zero": stats.norm(0, 0.1)}
    return mps.Tomography(*RAYS, TIMES, sigma=0.3, **unknown, **flaws)


def traces():
    return mps.Seismic(
        0.05 * np.sin(np.arange(192).reshape(12, 16) / 11),
        [-0.3, 0.2, 1, 0.2, -0.3],
        impedance={0: 7000, 1: stats.norm(5600, 100)},
        sigma=stats.lognorm(0.3, scale=0.03),
        variability=0.03,
        wavelet_scale=stats.lognorm(0.2),
        margin=True,
    )


def pumping():
    wells = [(4.5, 4.5), (11.5, 7.5), (8.5, 3.5)]
    given = {"conductivity": {0: 1, 1: 10}, "error": 0.2, "variability": 0.2}
    return mps.Drawdowns(wells, np.roll(wells, 1, axis=0), [0.04, 0.02, 0.03], **given)


def readings():
    electrodes = np.c_[2 + 2 * np.arange(7), np.full(7, 12)]
    arrays = [(i, i + 3, i + 1, i + 2) for i in range(4)]
    survey = mps.ResistivitySurvey(electrodes, arrays, [20, 30, 25, 15], 0.1)
    return mps.Resistivity(survey, resistivity={0: 10, 1: 100}, variability=0.2)


CHAINS = {"warmup": 2, "thin": 200}
# Each is stored with its last job taken out.
CHECKPOINTS = {
    "flawed-rays": lambda **x: mps.sample(model(flawed_rays()), 3, 2, 4, **CHAINS, **x),
    "traces": lambda **x: mps.sample(model(traces()), 3, 4, 2, **x),
    "pumping": lambda **x: mps.sample(model(pumping()), 3, 4, 2, max_calls=400, **x),
    "readings": lambda **x: mps.anneal(model(readings()), 3, steps=200, start=np.eye(12, 16), **x),
}
