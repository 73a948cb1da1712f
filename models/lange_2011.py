"""Lange et al. (2011): an image with the 3×3 pattern frequencies of a training image."""

import mpsdsl as mps


def build(training: mps.Image | None = None, *, periodic: bool = False) -> mps.Model:
    training = training or mps.datasets.channels()
    prior = mps.FrequencyMatching(training, mps.Template.box(nx=3, ny=3), periodic=periodic)
    return mps.Model(mps.Grid(nx=60, ny=60), prior=prior)
