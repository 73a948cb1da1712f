"""Mohebi, Liu and Fieguth (2009): a porous medium under a histogram prior and a coarse scan.

This is the flat model of the finest scale. `mps.reconstruct` solves it far faster, scale by scale.
"""

import numpy as np

import mpsdsl as mps


def case(seed: int = 0, size: int = 256, factor: int = 8) -> tuple[list, np.ndarray, np.ndarray]:
    """Training slices, a true slice, and its scan."""
    truth, *training = (
        mps.datasets.porous(nx=size, ny=size, seed=seed + i).values for i in range(9)
    )
    blocks = truth.reshape(size // factor, factor, size // factor, factor)
    return training, truth, blocks.mean(axis=(1, 3))


def build(
    training: list | None = None, scan: np.ndarray | None = None, factor: int = 8
) -> mps.Model:
    if training is None or scan is None:
        training, _, scan = case(size=96, factor=factor)
    return mps.Model(
        mps.Grid(nx=scan.shape[1] * factor, ny=scan.shape[0] * factor),
        prior=30 * mps.HistogramEnergy(training, mps.Template.box(nx=3, ny=3)),
        likelihood=mps.LowResolution(scan, factor=factor, phase=1, sigma=0.01),
    )
