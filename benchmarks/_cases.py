"""Crosshole surveys over public geologies, and the least squares that an inversion must beat.

Each image is cut in two. One part is the training image, and the true sections come from the other.
"""

import dataclasses
import functools

import numpy as np
from _data import data
from scipy import fft, ndimage

import mpsdsl as mps

LAYOUT = mps.datasets.crosshole()
# The rays alternate between the two boreholes.
ENDS = tuple(x[np.arange(120).reshape(2, -1).T.ravel()] for x in (LAYOUT.sources, LAYOUT.receivers))
# Each geology's file, and the column at which its training image ends. Walker Lake has two files.
GEOLOGIES = {
    "channels": ("gaia/ti_strebelle.sgems", 195),
    "ellipses": ("gaia/TI_ellipses.SGEMS", 340),
    "lobes": ("geone/ti.txt", 240),
    "concrete": ("gaia/concrete.gslib", 235),
    "Walker Lake": ("gaia/C_WLTICAT.sgems", None),
}
_GAUSS_NEWTON_STEPS, _DAMPING = 5, 0.5


@dataclasses.dataclass(eq=False)
class Case:
    """Labels run from 0, and `velocity` has one entry for each."""

    training: np.ndarray
    truth: np.ndarray
    velocity: np.ndarray
    seed: int = 0
    bent: bool = False
    sigma: float | None = None  # by default 1% of the mean time
    grid: mps.Grid = LAYOUT.grid
    ends: tuple = ENDS

    def __post_init__(self):
        lengths = np.linalg.norm(np.subtract(*self.ends), axis=1)
        self.times = lengths / self.velocity.mean()
        self.lengths = self.term(sigma=1)._straight(self.grid)
        clean = self.lengths @ (1 / self.velocity)[self.truth].ravel()
        self.sigma = self.sigma or 0.01 * clean.mean()
        noise = np.random.default_rng(self.seed).normal(0, self.sigma, len(clean))
        self.times = (self.first_arrivals(self.truth) if self.bent else clean) + noise

    def term(self, **options):
        known = {"velocity": dict(enumerate(self.velocity)), "sigma": self.sigma}
        return mps.Tomography(*self.ends, self.times, **known | options)

    def first_arrivals(self, image):
        """By eikonalfm, which shares no code with the library, on cells a quarter the size."""
        import eikonalfm

        step, times = self.grid.dx / 4, np.empty(len(self.times))
        slowness = np.pad((1 / self.velocity)[image].repeat(4, 0).repeat(4, 1), 1, "edge")
        speed = 1 / ndimage.uniform_filter(slowness, 2)[1:, 1:]
        for source in np.unique(self.ends[0], axis=0):
            rays, node = np.all(self.ends[0] == source, axis=1), np.rint(source[::-1] / step)
            mean = eikonalfm.factored_fast_marching(speed, tuple(node.astype(int)), (step, step), 2)
            ends = self.ends[1][rays]
            at_ends = ndimage.map_coordinates(mean, ends.T[::-1] / step, order=1, mode="nearest")
            times[rays] = at_ends * np.linalg.norm(ends - source, axis=1)
        return times

    def scores(self, maps):
        """For `maps[label, ...]`: the share of wrong cells, the share they expect, and Brier's."""
        errors = np.moveaxis(maps, 0, -1) - np.eye(len(maps))[self.truth]
        wrong = np.mean(maps.argmax(axis=0) != self.truth)
        return wrong, 1 - maps.max(axis=0).mean(), np.mean(np.sum(errors**2, axis=-1)) / 2

    def least_squares(self):
        """Probabilities `[label, y, x]` from kriging, in Gauss-Newton steps if the rays are bent.

        The covariance is the training image's. Surveys simulated over that image teach a logistic
        regression to turn the estimates into probabilities.
        """
        from sklearn.linear_model import LogisticRegression

        slowness, (ny, nx) = (1 / self.velocity)[self.training], self.truth.shape
        anomaly, size = slowness - slowness.mean(), 2 * np.array(slowness.shape)
        covariance = fft.irfft2(np.abs(fft.rfft2(anomaly, size)) ** 2) / anomaly.size
        covariance *= np.outer(*(np.exp(-((fft.fftfreq(n, 1 / n) / 60) ** 2)) for n in size))
        lags = np.ix_(np.r_[:ny, -ny:0], np.r_[:nx, -nx:0])
        spectrum, size = fft.rfft2(covariance[lags]), (2 * ny, 2 * nx)
        model = mps.Model(self.grid, None, self.term(rays="bent"))
        bent_rays = model._terms[0].measurement.physics.tangent

        def weights(rays):
            spread = fft.irfft2(fft.rfft2(rays.toarray().reshape(-1, ny, nx), size) * spectrum)
            cross = spread[:, :ny, :nx].reshape(len(spread), -1)
            return np.linalg.solve(rays @ cross.T + self.sigma**2 * np.eye(len(cross)), cross)

        def predictors(times):
            estimate = (times - self.lengths.sum(axis=1) * slowness.mean()) @ straight
            for _ in range(_GAUSS_NEWTON_STEPS * self.bent):
                rays = bent_rays(slowness.mean() + estimate)
                aim = (times - rays.sum(axis=1) * slowness.mean()) @ weights(rays)
                estimate += _DAMPING * (aim - estimate)
            estimate = estimate.reshape(ny, nx) / anomaly.std()
            return np.c_[estimate.ravel(), ndimage.gaussian_filter(estimate, 4).ravel()]

        straight = weights(self.lengths)
        rng, known, labels = np.random.default_rng(0), [], []
        for _ in range(20 if self.bent else 200):
            y, x = (rng.integers(room + 1) for room in np.subtract(slowness.shape, (ny, nx)))
            window, cells = np.s_[y : y + ny, x : x + nx], rng.choice(ny * nx, 300)
            field = slowness[window].ravel()
            times = (bent_rays(field) if self.bent else self.lengths) @ field
            known += [predictors(times + rng.normal(0, self.sigma, len(times)))[cells]]
            labels += [self.training[window].ravel()[cells]]
        fitted = LogisticRegression().fit(np.vstack(known), np.hstack(labels))
        observed = predictors(self.times)
        return fitted.predict_proba(observed).T.reshape(-1, ny, nx)


def labels_of(name):
    image = mps.read_image(data(name))
    return np.searchsorted(image.categories, image.values)


def case(geology, corner=0, **options):
    """The section in the first or the last corner of the part that is not trained on."""
    name, cut = GEOLOGIES[geology]
    image = labels_of(name)
    rest = image[:, cut + 5 :] if cut else labels_of("gaia/A_WLreferenceCAT.sgems")
    truth = rest[-120:, -50:] if corner else rest[:120, :50]
    return Case(image[:, :cut], truth, np.linspace(1600, 2000, image.max() + 1), corner, **options)


def published():
    """The 625 radar rays of Lopez-Alvis et al. (2021), in metres and nanoseconds."""
    training, truth = labels_of("vae_sgd/ti.png")[:500, :500], np.load(data("vae_sgd/mc2.npy"))
    pairs = 0.5 + 0.5 * np.indices((25, 25)).reshape(2, -1)
    ends = tuple(np.c_[np.full(625, x), z] for x, z in zip((0.01, 6.49), pairs, strict=True))
    survey = {"sigma": 0.25, "grid": mps.Grid(nx=65, ny=129, dx=0.1, dy=0.1), "ends": ends}
    return Case(training, truth.astype(int), np.array([0.08, 0.06]), **survey)


@functools.cache
def prior(geology):
    return mps.fit(mps.MarkovMesh(), case(geology).training).model


def maps_of(result):
    """`[label, ...]`. One best image counts as certain."""
    if hasattr(result, "probability"):
        return np.array([result.probability(label) for label in result.categories])
    return np.array([result.values == label for label in result.categories], float)
