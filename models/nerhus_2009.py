"""Nerhus (2009): a noisy image of channels under an MDMC that is fitted to a training image."""

import numpy as np

import mpsdsl as mps

# Table 2, as (k, r, d, along). Model 6 repeats 3, and 11 repeats 8, within another series.
TABLE_2 = dict(
    enumerate(
        [
            *[(k, 4, 3, "rows") for k in (2, 3, 4, 5)],
            *[(4, 4, d, "rows") for d in (2, 3, 4, 5)],
            *[(4, r, 5, "rows") for r in (2, 3, 4, 5)],
            (4, 4, 5, "columns"),
        ],
        start=1,
    )
)
SIGMA = 0.7


def noisy_case(seed: int = 0, size: int = 64) -> tuple[np.ndarray, np.ndarray]:
    """A true image, and the same with noise."""
    truth = mps.datasets.channels(nx=size, ny=size, seed=seed + 1).values
    return truth, truth + np.random.default_rng(seed).normal(0, SIGMA, truth.shape)


def build(observed: np.ndarray | None = None, *, k: int = 3) -> mps.Model:
    observed = noisy_case()[1] if observed is None else observed
    prior = mps.fit(
        mps.MDMC(k=k, r=4, d=min(k + 1, 4)), mps.datasets.channels(nx=125, ny=125)
    ).model
    grid = mps.Grid(nx=observed.shape[1], ny=observed.shape[0])
    return mps.Model(grid, prior, mps.NoisyImage(observed, sigma=SIGMA))
