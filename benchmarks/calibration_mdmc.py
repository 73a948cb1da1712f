"""Exact sampling under an MDMC prior: are cells given probability p right a share p of the time?"""

import warnings

import numpy as np
from _common import table, timed
from mdmc import channel

import mpsdsl as mps

TRUTHS, SIGMA = 150, 0.8

warnings.simplefilter("ignore", mps.MpsWarning)
prior, grid = mps.fit(mps.MDMC(k=3, r=3, d=3), channel()).model, mps.Grid(nx=32, ny=32)
truths = prior.draw(grid, 0, TRUTHS, border=0).values
noisy = truths + np.random.default_rng(0).normal(0, SIGMA, truths.shape)
models = [mps.Model(grid, prior, mps.NoisyImage(image, sigma=SIGMA)) for image in noisy]
given, seconds = timed(
    lambda: np.array([mps.sample(x, 0, 2, 100, warmup=30).probability(1) for x in models])
)
bins = [np.minimum(10 * given, 9).astype(int) == i for i in range(10)]


def error(chosen):
    """The truths are independent, though the cells of one are not."""
    return np.std(np.sum((truths - given) * chosen, axis=(1, 2))) * TRUTHS**0.5 / chosen.sum()


table(
    ["Mean probability given", *(f"{given[b].mean():.3f}" for b in bins)],
    [
        ["Share that is right", *(f"{truths[b].mean():.3f}" for b in bins)],
        ["Standard error of the gap", *(f"{error(b):.3f}" for b in bins)],
        ["Cells", *map(np.sum, bins)],
    ],
)
worst = max(abs(given[b].mean() - truths[b].mean()) for b in bins)
wrong = [np.mean((x > 0.5) != truths) for x in (noisy, given)]
table(
    ["Largest gap", "Wrong by threshold", "Wrong in the mode", "s a truth"],
    [[worst, *wrong, seconds / TRUTHS]],
)
