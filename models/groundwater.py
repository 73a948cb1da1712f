"""Steady groundwater heads in a channelled aquifer, through a SciPy solver."""

import numpy as np
from scipy import linalg

import mpsdsl as mps

GRID = mps.Grid(nx=40, ny=30, dx=10, dy=10)
CONDUCTIVITY = np.array([1.0, 30.0])  # of labels 0 and 1
WELLS = np.mgrid[2 : GRID.ny : 5, 4 : GRID.nx : 6].reshape(2, -1)  # rows and columns
SIGMA = 0.01


def heads(values: np.ndarray) -> np.ndarray:
    """By finite volumes, with a head of 1 at the first row, 0 at the last, and closed sides."""
    k = CONDUCTIVITY[values]
    along = np.pad(2 / (1 / k[:, 1:] + 1 / k[:, :-1]), ((0, 0), (1, 1)))
    across = np.vstack([2 * k[0], 2 / (1 / k[1:] + 1 / k[:-1]), 2 * k[-1]])
    bands = np.zeros((GRID.nx + 1, GRID.size))
    bands[0] = (along[:, 1:] + along[:, :-1] + across[1:] + across[:-1]).ravel()
    bands[1], bands[-1] = -along[:, 1:].ravel(), -across[1:].ravel()
    inflow = np.append(across[0], np.zeros(GRID.size - GRID.nx))
    return linalg.solveh_banded(bands, inflow, lower=True).reshape(GRID.shape)


def at_wells(values: np.ndarray) -> np.ndarray:
    return heads(values)[*WELLS]


def training() -> mps.Image:
    return mps.datasets.channels(width=5)


def truth(seed: int = 0) -> np.ndarray:
    return mps.simulate(training(), GRID, seed + 100).values[0]


def build(true: np.ndarray | None = None, seed: int = 0) -> mps.Model:
    true = truth(seed) if true is None else true
    observed = at_wells(true) + np.random.default_rng(seed).normal(0, SIGMA, WELLS.shape[1])
    return mps.Model(
        GRID, mps.SequentialPrior(training()), mps.Forward(at_wells, observed, sigma=SIGMA)
    )
