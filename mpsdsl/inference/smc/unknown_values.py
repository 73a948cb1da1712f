"""The posterior of the facies' unknown values θ, with the image summed out.

One image fixes θ far more closely than the data do, since thin, fast bodies give the same times as
thick, slower ones. So alternating between θ and the image hardly moves either. But particles
estimate the evidence Z(θ), and

    p(θ | data) ∝ Z(θ) · p(θ).

Each round draws some θ from a Gaussian, and weights all draws so far by that density over the
mixture of the rounds' Gaussians (Cornuet et al. 2012). Every θ is then drawn again given its
particles' images, which keeps the posterior, and the next Gaussian is fitted to the results.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from mpsdsl.running.local import cores, one_blas_thread
from mpsdsl.stats.convergence import worth

from .stand_ins import StandIn

_DRAWS_A_ROUND, _LEAST_ROUNDS, _MOST_ROUNDS = 16, 2, 3
# The rounds end once the draws are worth this many for each unknown.
_ENOUGH = 6
# The weights are flattened until the draws are worth this many and a fifth of the rest.
_LEAST_WORTH = 4
# The first Gaussian's standard deviation over the prior's.
_FIRST_WIDTH = 0.7
_IMAGES_A_DRAW, _SWEEPS = 4, 4

StandIns = dict[int, StandIn]
# For some stand-ins and a seed: the log of the particles' evidence, and an image from each run.
Trial = Callable[[StandIns, np.random.SeedSequence], tuple[float, np.ndarray]]


class Gaussian(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return rng.multivariate_normal(*self, method="eigh")

    def widened(self, factor: float) -> "Gaussian":
        """Along each axis, but not beyond the standard normal."""
        variances, axes = np.linalg.eigh(self.covariance)
        wider = np.clip(1, variances, factor**2 * variances)
        return Gaussian(self.mean, axes * wider @ axes.T)

    def log_density(self, points: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """Of the coordinates of `points` along `axes`, less a constant."""
        root = np.linalg.cholesky(axes.T @ self.covariance @ axes)
        whitened = linalg.solve_triangular(root, ((points - self.mean) @ axes).T, lower=True)
        return -np.sum(whitened**2, axis=0) / 2 - np.log(np.diag(root)).sum()


def at(stand_ins: StandIns, normal: np.ndarray) -> StandIns:
    """With the unknowns of all of them, end to end."""
    parts = np.split(normal, np.cumsum([len(x.model.names) for x in stand_ins.values()]))
    return {i: x.at(part) for (i, x), part in zip(stand_ins.items(), parts, strict=False)}


def posterior_of_unknowns(stand_ins: StandIns, weights: np.ndarray, trial: Trial) -> Gaussian:
    """Over the standard normal numbers of `at`. `weights` are those of the model's terms."""
    models = [x.model for x in stand_ins.values()]
    start = np.concatenate([x.latent.normal for x in models])
    shifts = linalg.block_diag(*(x.shifts() for x in models))
    # The stand-ins integrate the shifts out, so only the other directions are weighted.
    axes = np.linalg.svd(shifts)[0][:, shifts.shape[1] :] if shifts.size else np.eye(len(start))
    precisions = np.repeat(weights[list(stand_ins)], [len(x.names) for x in models])
    prior = Gaussian(0 * start, np.diag(1 / precisions))
    proposals = [Gaussian(start, _FIRST_WIDTH**2 * np.eye(len(start)))]

    def attempt(seed: np.random.SeedSequence) -> tuple[np.ndarray, float, list[np.ndarray]]:
        rng = np.random.default_rng(seed)
        normal = proposals[-1].draw(rng)
        own = at(stand_ins, normal)
        evidence, images = trial(own, seed)
        evidence += sum(weights[i] * x.noise.log_constant() for i, x in own.items())
        redrawn = [
            np.concatenate(
                [
                    x.model.redrawn(image, 1 / weights[i], rng, _SWEEPS).latent.normal
                    for i, x in own.items()
                ]
            )
            for image in images[:_IMAGES_A_DRAW]
        ]
        return normal, evidence, redrawn

    attempts: list[tuple[np.ndarray, float, list[np.ndarray]]] = []
    for number in range(1, _MOST_ROUNDS + 1):
        with ThreadPoolExecutor(cores()) as pool, one_blas_thread():
            attempts += pool.map(attempt, np.random.SeedSequence(number).spawn(_DRAWS_A_ROUND))
        normals, evidence, redrawn = map(np.array, zip(*attempts, strict=True))
        mixture = special.logsumexp([x.log_density(normals, axes) for x in proposals], axis=0)
        logs = evidence + prior.log_density(normals, axes) - mixture
        shares = np.repeat(_flattened(logs), redrawn.shape[1])
        points = redrawn.reshape(-1, len(start))
        spread = np.atleast_2d(np.cov(points.T, aweights=shares)) + 1e-10 * np.eye(len(start))
        proposals.append(Gaussian(np.average(points, 0, shares), spread))
        if number >= _LEAST_ROUNDS and worth(logs) >= _ENOUGH * len(start):
            break
    count = 1 / np.sum(_flattened(logs) ** 2)  # few, so allow for the tails of Student's t
    return proposals[-1].widened(np.sqrt((count + 1) / (count - 3)))


def _flattened(logs: np.ndarray) -> np.ndarray:
    """The weights, to the highest power up to 1 that leaves enough draws to fit a Gaussian to."""
    powers = (x * logs for x in np.geomspace(1, 1e-6, 80))
    return special.softmax(
        next((x for x in powers if worth(x) >= _LEAST_WORTH + len(logs) / 5), 0 * logs)
    )
