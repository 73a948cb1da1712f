"""Crosshole radar at Arrenæs (Looms et al. 2010) under a layered prior, in metres and ns.

The survey is `AM13_data.mat` from SIPPI (github.com/cultpenguin/sippi). By default it is looked
for in the folder `sippi` under `$MPSDSL_DATA`.
"""

import os
from pathlib import Path

import mpsdsl as mps

VELOCITY = {0: 0.125, 1: 0.137, 2: 0.148, 3: 0.16}


def build(
    path: Path | None = None,
    *,
    weight: float = 0.03,
    correlated: bool = False,
    sequential: bool = False,
) -> mps.Model:
    """`sequential` adds the prior that sampling needs."""
    survey = mps.read_traveltimes(
        path or Path(os.environ.get("MPSDSL_DATA", "."), "sippi", "AM13_data.mat")
    )
    training = mps.datasets.layers(categories=len(VELOCITY), thickness=8)
    prior = weight * mps.FrequencyMatching(training, mps.Template.box(nx=5, ny=3))
    return mps.Model(
        mps.Grid(nx=20, ny=48, dx=0.25, dy=0.25, y0=0.5),
        prior=mps.SequentialPrior(training) + prior if sequential else prior,
        likelihood=mps.Tomography(
            survey.sources,
            survey.receivers,
            survey.times,
            velocity=VELOCITY,
            sigma=None if correlated else survey.sigma,
            covariance=survey.covariance if correlated else None,
            rays="straight",
            variability=0,
            anisotropy=0,
            delays=0,
        ),
    )
