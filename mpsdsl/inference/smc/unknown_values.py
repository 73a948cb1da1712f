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

from mpsdsl.core import checks
from mpsdsl.running.local import cores, one_blas_thread
from mpsdsl.running.work import result_of
from mpsdsl.stats.convergence import ess

from .surrogate import Surrogate

DRAWS_A_ROUND = 16
ROUNDS = 3
# The last round is left out if the effective sample size is this many for each unknown.
_ENOUGH = 6
# The first Gaussian's standard deviation over the prior's.
_FIRST_WIDTH = 0.7
# Each θ is drawn again for this many images, in as many sweeps.
IMAGES_A_DRAW = 4
# A simulator's stand-in is too sure of θ, so its runs start from a range this much wider.
_WIDER = 2.0

# From θ and a seed to the log evidence, and some θ drawn again.
Attempt = Callable[[np.ndarray, np.random.Generator], tuple[float, list[np.ndarray]]]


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


def posterior_of_unknowns(surrogate: Surrogate) -> Gaussian:
    """Over the parameters' standard normal numbers."""

    def attempt(normal: np.ndarray, rng: np.random.Generator) -> tuple[float, list[np.ndarray]]:
        own = surrogate.at(normal)
        runs, seed = own.particles().halved(), checks.seeds(rng.integers(2**63))
        finished = result_of(runs.run(runs.batch, seed))
        images = own.pilots.prior.on_grid(finished.codes[:IMAGES_A_DRAW, 0])
        redrawn = [own.measurements.redrawn(x, rng, IMAGES_A_DRAW).normal for x in images]
        return special.logsumexp(finished.log_evidence) + own.stand_ins_constant(), redrawn

    measurements = surrogate.measurements
    each = np.eye(len(measurements.normal))
    shifts = [each[:, measurements.places(i)] @ x.shifts for i, x in surrogate.stand_ins.items()]
    # The stand-ins integrate the shifts out, so only the other directions are weighted.
    axes = linalg.null_space(np.hstack([0 * each, *shifts]).T, rcond=1e-6)
    prior = Gaussian(0 * each[0], each / (measurements.weights @ measurements.prior_shares))
    found = searched(attempt, prior, measurements.normal, axes)
    return found.widened(_WIDER) if surrogate.simulators else found


def searched(attempt: Attempt, prior: Gaussian, start: np.ndarray, axes: np.ndarray) -> Gaussian:
    proposals = [Gaussian(start, _FIRST_WIDTH**2 * np.eye(len(start)))]

    def one(seed: np.random.SeedSequence) -> tuple[np.ndarray, float, list[np.ndarray]]:
        rng = np.random.default_rng(seed)
        normal = proposals[-1].draw(rng)
        return normal, *attempt(normal, rng)

    attempts: list[tuple[np.ndarray, float, list[np.ndarray]]] = []
    for number in range(1, ROUNDS + 1):
        with ThreadPoolExecutor(cores()) as pool, one_blas_thread():
            attempts += pool.map(one, np.random.SeedSequence(number).spawn(DRAWS_A_ROUND))
        normals, evidence, redrawn = map(np.array, zip(*attempts, strict=True))
        mixture = special.logsumexp([x.log_density(normals, axes) for x in proposals], axis=0)
        logs = evidence + prior.log_density(normals, axes) - mixture
        shares = np.repeat(_flattened(logs), redrawn.shape[1])
        points = redrawn.reshape(-1, len(start))
        spread = np.atleast_2d(np.cov(points.T, aweights=shares)) + 1e-10 * np.eye(len(start))
        proposals.append(Gaussian(np.average(points, 0, shares), spread))
        if number == ROUNDS - 1 and ess(logs) >= _ENOUGH * len(start):
            break
    count = 1 / np.sum(_flattened(logs) ** 2)  # few, so allow for the tails of Student's t
    return proposals[-1].widened(np.sqrt((count + 1) / (count - 3)))


def _flattened(logs: np.ndarray) -> np.ndarray:
    """The weights, to the highest power up to 1 that leaves enough draws to fit a Gaussian to."""
    powers = (x * logs for x in np.geomspace(1, 1e-6, 80))
    return special.softmax(next((x for x in powers if ess(x) >= 4 + len(logs) / 5), 0 * logs))
