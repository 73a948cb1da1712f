"""Crosshole radar at Arrenæs (Looms et al. 2010) with unknown velocities and noise, in m and ns.

The surveys are `AM13_data.mat` (one section) and `AM1234_data.eas` (two that cross) from SIPPI
(github.com/cultpenguin/sippi). They are looked for in the folder `sippi` under `$MPSDSL_DATA`.
"""

import os
from pathlib import Path

import numpy as np
from scipy.stats import loguniform, norm

import mpsdsl as mps

# Evenly spread over the rays' apparent velocities.
VELOCITY = {label: norm(v, 0.006) for label, v in enumerate((0.125, 0.138, 0.151, 0.164))}
GRIDS = {
    2: mps.Grid(nx=20, ny=48, dx=0.25, dy=0.25, y0=0.5),
    3: mps.Grid(nx=15, ny=15, nz=48, dx=0.25, dy=0.25, dz=0.25, x0=-0.1, y0=-0.1, z0=0.5),
}


def survey(ndim: int = 2) -> mps.Survey:
    name = "AM13_data.mat" if ndim == 2 else "AM1234_data.eas"
    return mps.read_traveltimes(Path(os.environ.get("MPSDSL_DATA", "."), "sippi", name))


def held_out(picks: mps.Survey) -> np.ndarray:
    """True for the rays of a fifth of the sensor pairs. Some pairs were measured twice."""
    pair = np.unique(np.c_[picks.sources, picks.receivers], axis=0, return_inverse=True)[1].ravel()
    return np.random.default_rng(0).permutation(pair.max() + 1)[pair] % 5 == 0


def times(picks: mps.Survey, rows: np.ndarray | slice = slice(None)) -> mps.Tomography:
    """Of some `rows`. The data give the variation, the anisotropy, the delays and the rays."""
    rays = picks.sources[rows], picks.receivers[rows], picks.times[rows]
    return mps.Tomography(*rays, velocity=VELOCITY, sigma=loguniform(0.1, 2))


def build(ndim: int = 2, data: mps.Tomography | None = None) -> mps.Model:
    size = {} if ndim == 2 else {"nx": 50, "ny": 50, "nz": 120}
    training = mps.datasets.layers(**size, categories=len(VELOCITY), thickness=8)
    prior = mps.fit(mps.MarkovMesh(), training).model
    return mps.Model(GRIDS[ndim], prior, times(survey(ndim)) if data is None else data)
