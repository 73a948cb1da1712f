"""Seismic sections over the public geologies beside least squares, and the cost of large ones."""

import dataclasses
import time
import warnings
from unittest import mock

import numpy as np
from _cases import GEOLOGIES, Case, case, maps_of, prior
from _common import ROOT, in_new_process, run_parts, table
from scipy import fft, linalg, ndimage
from scipy.sparse.linalg import LinearOperator, cg
from sklearn.linear_model import LogisticRegression

import mpsdsl as mps
from mpsdsl.core.grids.grid import unit_grid
from mpsdsl.running.driver import Driver

# A period of 30 samples, so that most beds are thinner than the wavelet resolves.
WAVELET, VARIABILITY, LENGTH, SIGNAL_TO_NOISE = mps.ricker(100 / 3, 1).values, 0.04, 3, 2
RUNS, FEW_RUNS = 16, 4


def modelled(samples):
    """One trace's operator, and the covariance of its log impedance within the facies."""
    rises = np.diff(np.eye(samples), axis=0, prepend=np.eye(samples)[:1])
    within = VARIABILITY**2 * linalg.toeplitz(np.exp(-np.arange(samples) / LENGTH))
    return ndimage.convolve1d(rises / 2, WAVELET, axis=0, mode="constant"), within


@dataclasses.dataclass
class Section:
    training: np.ndarray
    truth: np.ndarray
    scores = Case.scores

    def __post_init__(self):
        self.logs = np.log(np.geomspace(7000, 5600, self.training.max() + 1))
        clean = np.tensordot(modelled(len(self.training))[0], self.logs[self.training], 1)
        self.sigma = clean.std() / SIGNAL_TO_NOISE
        self.traces, impedance = self.recorded(self.truth, 0), dict(enumerate(np.exp(self.logs)))
        known = {"sigma": self.sigma, "variability": VARIABILITY, "variability_length": LENGTH}
        self.term = mps.Seismic(self.traces, WAVELET, impedance=impedance, **known)

    def recorded(self, image, seed):
        (forward, within), rng = modelled(len(image)), np.random.default_rng(seed)
        field = np.tensordot(np.linalg.cholesky(within), rng.normal(size=image.shape), 1)
        return rng.normal(np.tensordot(forward, self.logs[image] + field, 1), self.sigma)

    def least_squares(self):
        """Kriging with the training image's covariance, calibrated on traces over that image."""
        anomaly, size = self.logs[self.training], 2 * np.array(self.training.shape)
        anomaly = anomaly - anomaly.mean()
        covariance = fft.irfft2(np.abs(fft.rfft2(anomaly, size)) ** 2) / anomaly.size
        covariance *= np.outer(*(np.exp(-((fft.fftfreq(n, 1 / n) / 60) ** 2)) for n in size))
        power = fft.rfft2(covariance)

        def predictors(traces):
            (forward, within), (ny, nx) = modelled(len(traces)), traces.shape
            noise = forward @ within @ forward.T + self.sigma**2 * np.eye(ny)

            def spread(x):
                return fft.irfft2(fft.rfft2(forward.T @ x.reshape(ny, nx), size) * power)[:ny, :nx]

            system = LinearOperator(
                [ny * nx] * 2, lambda x: forward @ spread(x) + noise @ x.reshape(ny, nx)
            )
            estimate = spread(cg(system, traces.ravel(), rtol=1e-3)[0]) / anomaly.std()
            return np.c_[estimate.ravel(), ndimage.gaussian_filter(estimate, 4).ravel()]

        known = predictors(self.recorded(self.training, 1))
        fitted = LogisticRegression().fit(known, self.training.ravel())
        return fitted.predict_proba(predictors(self.traces)).T.reshape(-1, *self.truth.shape)

    def invert(self, fitted, **options):
        began = time.process_time()
        posterior = mps.invert(fitted, unit_grid(self.truth.shape), self.term, seed=0, **options)
        return posterior, time.process_time() - began

    def misfit(self, posterior):
        """Over the truth's."""
        truth = np.sqrt(2 * self.term.energy(self.truth) / self.truth.size)
        return posterior.fits["Seismic"].misfit / truth


def sections():
    rows, four = [], mps.Template.box(nx=4, ny=4)
    for geology in GEOLOGIES:
        for corner in (0, 1):
            rays = case(geology, corner)
            one = Section(rays.training, rays.truth)
            posterior, seconds = one.invert(prior(geology), chains=RUNS)
            wrong, expected, brier = one.scores(maps_of(posterior))
            unseen = [mps.stats.unseen(x, one.training, four) for x in posterior.values[:16, -1]]
            ratio, title = brier / one.scores(one.least_squares())[2], f"{geology} {corner + 1}"
            looks = one.misfit(posterior), 100 * np.mean(unseen)
            rows.append([title, wrong, expected, ratio, *looks, seconds])
            mps.plot.posterior(posterior, one.truth, depth=True).savefig(
                ROOT / f"benchmarks/output/seismic-{title}.png"
            )
    header = ["Section", "Wrong", "Expected", "Brier ratio", "Misfit / truth's", "Unseen, %"]
    table([*header, "Processor s"], [*rows, ["Mean", *np.mean([x[1:] for x in rows], axis=0)]])


def volume_prior(training):
    return mps.fit(mps.MarkovMesh(), training).model


def of_size(shape):
    """A section is the first of the channels, mirrored until it has the shape."""
    if len(shape) == 2:
        rays, fitted = case("channels"), prior("channels")
        more = [(0, n - have) for n, have in zip(shape, rays.truth.shape, strict=True)]
        one = Section(rays.training, np.pad(rays.truth, more, "symmetric"))
    else:
        training = mps.datasets.ellipses(nx=64, ny=64, nz=32, length=12, width=7).values
        fitted = volume_prior(training)
        one = Section(training, fitted.draw(unit_grid(shape), 0).values[0])
    spent, run = {}, Driver.run

    def timed_run(driver, work, jobs):
        began = time.process_time()
        outcome = run(driver, work, jobs)
        spent.update(each=(time.process_time() - began) / FEW_RUNS, runs=work.plan.default_runs)
        return outcome

    with (
        mock.patch.object(Driver, "run", timed_run),
        warnings.catch_warnings(action="ignore"),
    ):
        posterior, seconds = one.invert(fitted, chains=FEW_RUNS)
    each, runs, draws = spent["each"], spent["runs"], posterior.values[:, -1]
    # A right posterior's draws differ from the truth as often as from one another.
    wrong = np.mean(draws != one.truth), np.mean(draws != np.roll(draws, 1, axis=0))
    costs = seconds - FEW_RUNS * each, each, runs, seconds + (runs - FEW_RUNS) * each
    return {"row": ["×".join(map(str, shape[::-1])), *wrong, one.misfit(posterior), *costs]}


def sizes():
    shapes = (120, 50), (120, 500), (500, 500), (50, 30, 30), (100, 100, 100)
    rows = [[*x["row"], x["peak_mb"]] for x in (in_new_process(of_size, x) for x in shapes)]
    header = ["Grid", "Draw ≠ truth", "Draw ≠ draw", "Misfit / truth's", "Set-up, s", "A run, s"]
    table([*header, "Default runs", "Projected s", "Peak MB"], rows)


if __name__ == "__main__":
    run_parts(sections, sizes)
