"""The calibration table: every data term at real size, with truths drawn from the prior.

If a posterior is right, the truth is one more draw from it (Talts et al. 2018). So the mode of the
other runs is as often wrong about the truth as about a run, and the truth's shares, log prior,
misfit (Modrák et al. 2023) and unknown values lie anywhere among the runs'.
"""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import ndimage, sparse, special, stats
from sklearn.linear_model import LogisticRegression

import mpsdsl as mps
from tests.reference import scan_of, seismogram

PLANE, SPACE = mps.Grid(nx=52, ny=52), mps.Grid(nx=20, ny=20, nz=12)
LARGE, SECTION = mps.Grid(nx=160, ny=160), mps.Grid(nx=52, ny=16)
CUBE, SMALL = mps.Grid(nx=14, ny=14, nz=40), mps.Grid(nx=32, ny=32)


def training(name):
    if name == "channels":
        return mps.datasets.channels().values
    if name == "thin channels":
        return mps.datasets.channels(width=4).values
    if name == "lenses":
        return mps.datasets.ellipses().values
    if name == "grains":  # so many bodies that few truths tell how sure a posterior is
        return mps.datasets.ellipses(nx=150, ny=150, length=4, width=2).values
    if name == "volume":
        return mps.datasets.ellipses(nx=64, ny=64, nz=32, length=12, width=7).values
    rng = np.random.default_rng(0)
    if name == "rare":
        image = np.array(mps.datasets.channels().values)
        while np.mean(image == 2) < 0.01:
            y, x = rng.integers(0, np.subtract(image.shape, (3, 5)))
            image[y : y + 3, x : x + 5] = 2
        return image
    waves = ndimage.gaussian_filter(rng.normal(size=(200, 200)), (25, 12))
    layers = (np.arange(200)[:, None] + 4 * waves / waves.std()) // 4
    return (layers % {"four layers": 4, "ten layers": 10}[name]).astype(int)


def misjudged(image, scale=1.0, degrees=0.0, blur=0.5):
    """As a user might draw it: smoothed, enlarged and turned, with gaps in the corners."""
    sides = np.minimum(np.multiply(image.shape, scale).astype(int), 400)
    y, x = np.indices(sides) - (sides[:, None, None] - 1) / 2
    place = (x + 1j * y) * np.exp(-1j * np.radians(degrees)) / scale
    place = np.array([place.imag, place.real]) + (np.reshape(image.shape, (2, 1, 1)) - 1) / 2
    smooth = (ndimage.gaussian_filter(1.0 * (image == k), blur) for k in range(image.max() + 1))
    shares = np.array([ndimage.map_coordinates(x, place, order=1, cval=-1) for x in smooth])
    return np.where(shares[0] < 0, np.nan, shares.argmax(axis=0))


@functools.cache
def prior(name):
    return mps.fit(mps.MarkovMesh(), training(name)).model


class Survey(NamedTuple):
    """What a row's data are simulated from."""

    truth: np.ndarray
    prior: mps.MarkovMesh
    rng: np.random.Generator
    unknown: dict[str, float]  # also a property's true field, under its name

    def drawn(self, name, distribution):
        """The true value of the posterior's parameter `name`, whose rank is then checked too."""
        self.unknown[name] = distribution.rvs(random_state=self.rng)
        return self.unknown[name]

    def noisy(self, clean, sigma):
        return clean + self.rng.normal(0, sigma, np.shape(clean))

    def values(self, low, high):
        """Of a property: facies 0 is low and facies 1 high, and any others lie between."""
        others = np.geomspace(low, high, len(self.prior.categories))[1:-1]
        return dict(enumerate([low, high, *others]))

    def centres(self, cells):
        return np.transpose(np.unravel_index(cells, self.truth.shape))[:, ::-1] + 0.5


def grid_of(survey):
    return mps.Grid(**dict(zip(("nx", "ny", "nz"), survey.truth.shape[::-1], strict=False)))


def physics_of(grid, term):
    """For a field that also varies within the facies."""
    return mps.Model(grid, None, term)._terms[0].measurement.physics


def wells(count):
    def data(survey):
        cells = survey.rng.choice(np.flatnonzero(~np.isnan(survey.truth)), count, replace=False)
        return mps.HardData(survey.centres(cells), survey.truth.flat[cells].astype(int))

    return data


def logs(*columns):
    def data(survey):
        cells = np.arange(survey.truth.size).reshape(len(survey.truth), -1)[:, columns].ravel()
        return mps.HardData(survey.centres(cells), survey.truth.flat[cells].astype(int))

    return data


def image(sigma, told=None, noise="gaussian"):
    def data(survey):
        size = survey.truth.shape
        errors = (
            survey.rng.normal(size=size) if noise == "gaussian" else survey.rng.standard_t(4, size)
        )
        return mps.NoisyImage(survey.truth + sigma * errors, sigma=told or sigma, noise=noise)

    return data


def soft(sigma, share=1.0):
    """The likelihood of noisy indicators, in a `share` of the cells."""

    def data(survey):
        cells = np.flatnonzero(survey.rng.random(survey.truth.size) < share)
        labels = np.array(survey.prior.categories)
        seen = survey.noisy(survey.truth.flat[cells][:, None] == labels, sigma)
        given = special.softmax(seen / sigma**2, axis=1).T
        return mps.SoftData(survey.centres(cells), dict(zip(labels.tolist(), given, strict=True)))

    return data


def probability_map(blur, length, noise):
    """A blurred image with smooth noise, calibrated on other draws, to three decimals."""

    def data(survey):
        others = survey.prior.draw(PLANE if survey.truth.ndim == 2 else SPACE, 0, 40).values
        size = ndimage.gaussian_filter(others * 1.0, blur, axes=range(1, others.ndim)).std()

        def seen(truth):
            errors = survey.rng.normal(size=np.add(truth.shape, 20))
            errors = ndimage.gaussian_filter(errors, length, mode="wrap")
            errors = errors[tuple(map(slice, truth.shape))] / errors.std()
            return (ndimage.gaussian_filter(truth * 1.0, blur) / size + noise * errors).reshape(
                -1, 1
            )

        calibration = LogisticRegression().fit(np.vstack([seen(x) for x in others]), others.ravel())
        maps = calibration.predict_proba(seen(survey.truth)).T.reshape(-1, *survey.truth.shape)
        return mps.ProbabilityMap(dict(enumerate(maps.round(3))))

    return data


def scan(factor, sigma):
    def data(survey):
        seen = survey.noisy(scan_of(survey.truth == 1, factor), sigma)
        return mps.LowResolution(seen.clip(-1.4, 2.4), factor=factor, sigma=sigma)

    return data


def rays(noise, unknown=False, bending="straight", terms=1):
    """Sixty-four rays across the grid, with a `noise` that is a fraction of the mean time.

    They are dealt out to that many `terms`.
    """

    def data(survey):
        shape, labels = survey.truth.shape, survey.prior.categories
        starts, ends = (
            np.random.default_rng(i).random((8, len(shape))) * shape[::-1] for i in (0, 1)
        )
        starts[:, 0], ends[:, 0] = 0, shape[-1]
        starts, ends = np.repeat(starts, 8, axis=0), np.tile(ends, (8, 1))
        true = told = dict(zip(labels, np.linspace(1, 1.25, len(labels)), strict=True))
        sigma = stated = noise * shape[-1]
        if unknown:
            told = {label: stats.norm(speed, 0.03) for label, speed in true.items()}
            true = {label: x.rvs(random_state=survey.rng) for label, x in told.items()}
            survey.unknown["velocity[1]"] = true[1]
        if unknown and terms == 1:
            stated = stats.lognorm(0.5, scale=sigma)
            sigma = stated.rvs(random_state=survey.rng)
        given = np.full(64, 1.0 * shape[-1])
        probe = mps.Tomography(starts, ends, given, velocity=true, sigma=1, rays=bending)
        clean = mps.Model(grid_of(survey), None, probe).predict(survey.truth)["Tomography"]
        options = {"velocity": told, "sigma": stated, "rays": bending}
        options |= {"variability": 0, "anisotropy": 0, "delays": 0}
        whole = mps.Tomography(starts, ends, survey.noisy(clean, sigma), **options)
        return whole if terms == 1 else sum(whole[i::terms] for i in range(terms))

    return data


@functools.cache
def box_matrix(shape, count=6):
    """Each row is the mean over a box of 4 by 20 cells."""
    boxes = np.zeros((count, *shape))
    corners = np.random.default_rng(0).integers(0, np.subtract(shape, (4, 20)), (count, 2))
    for box, (y, x) in zip(boxes, corners, strict=True):
        box[y : y + 4, x : x + 20] = 1 / 80
    return boxes.reshape(count, -1)


def box_means(values):
    return box_matrix(values.shape) @ values.ravel()


def boxes(sigma, written):
    def data(survey):
        seen = survey.noisy(box_means(survey.truth), sigma)
        if written == "Linear":
            return mps.Linear(box_matrix(survey.truth.shape), seen, sigma=sigma)
        if written == "Forward":
            return mps.Forward(box_means, seen, sigma=sigma)
        return mps.Energy(lambda x: jnp.sum((box_means(x) - seen) ** 2) / (2 * sigma**2))

    return data


def conductances(values):
    """The log conductance of strips four cells wide, along y, under a contrast of 20."""
    rows = (20.0**values).reshape(len(values), -1, 4).mean(axis=2)
    return -np.log(np.mean(1 / rows, axis=0))


def strips(sigma):
    def data(survey):
        seen = survey.noisy(conductances(survey.truth.T), sigma)
        return mps.Forward(lambda values: conductances(values.T), seen, sigma=sigma)

    return data


def flow(kind, noise, unknown=False, variability=0.0, unset=False):
    """At nine wells, under a contrast of 10: heads between two rivers, or four pumping tests."""

    def data(survey):
        side = len(survey.truth)
        wells = (np.mgrid[10:52:16, 10:52:16].reshape(2, -1).T + 0.5) * side / 52
        rivers = np.pad(np.full((side - 2, side), np.nan), ((1, 1), (0, 0)), constant_values=(1, 0))
        pairs = np.array([(p, o) for p in (0, 2, 4, 7) for o in range(9) if o != p])

        def term(values, sand, **given):
            given["conductivity"] = survey.values(1, 10) | {1: sand}
            if kind == "Drawdowns":
                return mps.Drawdowns(*wells[pairs.T], np.exp(values), error=noise, **given)
            given |= {"fixed_heads": rivers, "sigma": noise}
            return mps.Heads(wells, values, wells=[(*wells[4], -0.5)], **given)

        told = stats.lognorm(0.3, scale=10) if unknown else 10
        sand = survey.drawn("conductivity[1]", told) if unknown else told
        probe = term(np.full(len(pairs), -4) if kind == "Drawdowns" else np.full(9, 0.5), sand)
        field = np.log([*probe.conductivity.values()])[survey.truth]
        if variability:
            smooth = ndimage.gaussian_filter(survey.rng.normal(size=(200, 200)), 2.6, mode="wrap")
            field += variability * smooth[:side, :side] / smooth.std()
        clean = physics_of(grid_of(survey), probe).predict(field.ravel())
        if unset:
            survey.unknown["conductivity"] = np.exp(field)
        return term(survey.noisy(clean, noise), told, variability=None if unset else variability)

    return data


def readings(error, variability=0.0, unknown=False, unset=False):
    """Wenner and dipole-dipole readings at 13 electrodes, under a contrast of 10."""

    def data(survey):
        ny, nx = survey.truth.shape
        electrodes = np.c_[2 + (nx - 4) // 12 * np.arange(13), np.full(13, ny)]
        arrays = [(i, i + 3 * n, i + n, i + 2 * n) for n in range(1, 5) for i in range(13)]
        arrays += [(i + 1, i, i + n + 1, i + n + 2) for n in range(2, 5) for i in range(13)]
        arrays = [x for x in arrays if max(x) < 13]

        def term(apparent, sand, **options):
            given = mps.ResistivitySurvey(electrodes, arrays, apparent, error)
            return mps.Resistivity(given, resistivity=survey.values(10, 100) | {1: sand}, **options)

        told = stats.lognorm(0.3, scale=100) if unknown else 100
        sand = survey.drawn("resistivity[1]", told) if unknown else told
        roots = [np.exp(-np.abs(np.subtract(*np.indices((n, n)))) / (n / 10)) for n in (ny, nx)]
        down, along = np.linalg.cholesky(roots[0]), np.linalg.cholesky(roots[1])
        field = np.log([*(survey.values(10, 100) | {1: sand}).values()])[survey.truth]
        field += variability * down @ survey.rng.normal(size=(ny, nx)) @ along.T
        clean = physics_of(grid_of(survey), term(30, sand)).predict(field.ravel())
        if unset:
            survey.unknown["resistivity"] = np.exp(field)
        stated = None if unset else variability
        return term(np.exp(survey.noisy(clean, error)), told, variability=stated)

    return data


def smeared(sigma):
    """Each cell's mean with the four above and below it."""

    def data(survey):
        size, width = survey.truth.size, survey.truth[0].size
        matrix = sparse.diags_array([0.2] * 5, offsets=width * np.arange(-2, 3), shape=(size, size))
        return mps.Linear(matrix, survey.noisy(matrix @ survey.truth.ravel(), sigma), sigma=sigma)

    return data


def traces(sigma, unknown=False, window=False):
    """A wavelet with a period of 14 samples, over impedances that vary by 4% within a facies.

    A `window` has other draws from the prior above and below it.
    """

    def data(survey):
        impedance = np.geomspace(7000, 5600, len(survey.prior.categories))
        scales, wavelet = stats.lognorm(0.5), mps.ricker(18, 4)
        ground, inside = survey.truth, slice(None)
        if window:
            above, below = survey.prior.draw(PLANE, int(survey.rng.integers(2**31)), 2).values
            ground, inside = np.vstack([above, ground, below]), slice(PLANE.ny, -PLANE.ny)
        logs = survey.noisy(np.log(impedance)[ground], 0.04)
        scale = survey.drawn("wavelet_scale", scales) if unknown else 1
        return mps.Seismic(
            survey.noisy(scale * seismogram(logs, wavelet)[inside], sigma),
            wavelet,
            impedance=dict(enumerate(impedance)),
            sigma=sigma,
            variability=0.04,
            variability_length=1e-3,
            coloured_noise=0,
            coherence=0,
            wavelet_scale=scales if unknown else 1,
        )

    return data


def smooth(survey, widths):
    """A field of variance 1."""
    whole = ndimage.gaussian_filter(survey.rng.normal(size=(200, 200)), widths, mode="wrap")
    return whole[tuple(map(slice, survey.truth.shape))] / whole.std()


def field_rays(physics="straight", variability=0.0, delays=0.0):
    """A hundred rays between two boreholes with 0.5% noise. Only the velocities are told."""

    def data(survey):
        sensors, side = np.indices((10, 10)).reshape(2, -1), len(survey.truth)
        ends = [
            np.c_[np.full(100, x), (i + 0.5) * side / 10]
            for x, i in zip((0, side), sensors, strict=True)
        ]
        known = {"velocity": {0: 1, 1: 1.25}, "sigma": 0.005 * side}
        probe = mps.Tomography(*ends, np.full(100, side), rays=physics, **known)
        field = np.array([1, 1.25])[survey.truth] * np.exp(variability * smooth(survey, 5))
        if variability:
            survey.unknown["velocity"] = field
        late = np.take_along_axis(survey.rng.normal(0, delays, (2, 10)), sensors, 1).sum(axis=0)
        clean = physics_of(grid_of(survey), probe).predict(1 / field.ravel())
        return mps.Tomography(*ends, survey.noisy(clean + late, known["sigma"]), **known)

    return data


def field_traces(width):
    """Its variation and its noise are smooth over about twice that many traces. Neither is told."""

    def data(survey):
        logs = np.log([7000, 5600])[survey.truth] + 0.06 * smooth(survey, (0, width))
        survey.unknown["impedance"], wavelet = np.exp(logs), mps.ricker(18, 4)
        seen = seismogram(logs, wavelet) + 0.05 * smooth(survey, (0, width))
        return mps.Seismic(seen, wavelet, impedance={0: 7000, 1: 5600}, sigma=0.05)

    return data


def share(tolerance):
    def data(survey):
        seen = np.clip(survey.noisy(np.mean(survey.truth == 1), tolerance), 0, 1)
        return mps.Proportions({1: seen}, tolerance=tolerance)

    return data


class Row(NamedTuple):
    geology: str
    data: tuple[Callable[[Survey], mps.Term], ...]
    masked: bool = False
    grid: mps.Grid = PLANE
    guess: Callable[[np.ndarray], np.ndarray] | None = None  # of the image, for the data to correct


def row(geology, *data, masked=False, grid=None):
    return Row(geology, data, masked, grid or (SPACE if geology == "volume" else PLANE))


ROWS = {
    "NoisyImage, useless": row("channels", image(100)),
    "NoisyImage, weak": row("channels", image(4)),
    "NoisyImage, fair": row("channels", image(1)),
    "NoisyImage, fair, lenses": row("lenses", image(1.5)),
    "NoisyImage, nearly exact": row("channels", image(0.25)),
    "NoisyImage, unknown sigma": row("channels", image(2, stats.lognorm(0.05, scale=2))),
    "NoisyImage, heavy tails": row("channels", image(1.5, noise="student-t")),
    "NoisyImage, ten facies": row("ten layers", image(8)),
    "NoisyImage, 3D": row("volume", image(2)),
    "SoftData, useless": row("channels", soft(1000)),
    "SoftData, weak": row("lenses", soft(5)),
    "SoftData, weak, large": row("channels", soft(4), grid=LARGE),
    "SoftData, scattered": row("channels", soft(0.7, 0.03)),
    "SoftData, rare facies": row("rare", soft(1.5)),
    "ProbabilityMap, weak": row("channels", probability_map(3, 3, 3)),
    "ProbabilityMap, fair": row("lenses", probability_map(3, 3, 1)),
    "ProbabilityMap, sharp": row("channels", probability_map(1, 2, 0.5)),
    "ProbabilityMap, sharp, thin channels": row("thin channels", probability_map(1.5, 1.5, 0.3)),
    "ProbabilityMap, four facies": row("four layers", probability_map(1, 2, 0.5)),
    "ProbabilityMap, ten facies": row("ten layers", probability_map(1, 2, 0.5)),
    "ProbabilityMap, rare facies": row("rare", probability_map(1, 2, 0.5)),
    "ProbabilityMap, 3D": row("volume", probability_map(1.5, 1.5, 1)),
    "HardData, 10 points": row("channels", wells(10)),
    "HardData, 100 points": row("channels", wells(100)),
    "HardData, 1,000 points": row("lenses", wells(1000)),
    "HardData, 1,000 points, large": row("channels", wells(1000), grid=LARGE),
    "HardData, rare facies": row("rare", wells(150)),
    "HardData, four facies": row("four layers", wells(30)),
    "HardData, logs in ten facies": row("ten layers", logs(18, 33)),
    "HardData, logs in 3D": row("volume", logs(45, 133, 210, 296, 362)),
    "LowResolution, weak": row("channels", scan(4, 0.5)),
    "LowResolution, weak, large": row("channels", scan(4, 0.8), grid=LARGE),
    "LowResolution, nearly exact": row("lenses", scan(4, 0.03)),
    "LowResolution, small blocks": row("channels", scan(2, 0.5)),
    "Tomography, useless": row("channels", rays(0.2)),
    "Tomography, fair": row("channels", rays(0.01)),
    "Tomography, nearly exact": row("lenses", rays(0.001)),
    "Tomography, four facies": row("four layers", rays(0.005)),
    "Tomography, ten facies": row("ten layers", rays(0.005)),
    "Tomography, nearly exact, rare facies": row("rare", rays(0.001)),
    "Tomography, unknowns": row("channels", rays(0.01, unknown=True)),
    "Tomography, shared unknowns": row("channels", rays(0.01, unknown=True, terms=2)),
    "Tomography, bent": row("channels", rays(0.01, bending="bent")),
    "Tomography, 3D": row("volume", rays(0.01)),
    "Linear, boxes": row("channels", boxes(0.05, "Linear")),
    "Forward, boxes": row("channels", boxes(0.05, "Forward")),
    "Forward, far from linear": row("channels", strips(0.05)),
    "Heads, useless": row("channels", flow("Heads", 1)),
    "Heads, fair": row("channels", flow("Heads", 0.02)),
    "Drawdowns, weak": row("lenses", flow("Drawdowns", 0.5)),
    "Drawdowns, fair": row("channels", flow("Drawdowns", 0.05)),
    "Drawdowns, nearly exact": row("lenses", flow("Drawdowns", 0.005)),
    "Drawdowns, four facies": row("four layers", flow("Drawdowns", 0.05)),
    "Drawdowns, varying": row("channels", flow("Drawdowns", 0.05, variability=0.5)),
    "Drawdowns, unknown": row("channels", flow("Drawdowns", 0.05, unknown=True)),
    "Resistivity, weak": row("lenses", readings(0.5), grid=SECTION),
    "Resistivity, fair": row("channels", readings(0.03), grid=SECTION),
    "Resistivity, rare facies": row("rare", readings(0.03), grid=SECTION),
    "Resistivity, varying": row("lenses", readings(0.03, 0.3), grid=SECTION),
    "Resistivity, unknown and varying": row("lenses", readings(0.03, 0.3, True), grid=SECTION),
    "Energy, boxes": row("channels", boxes(0.05, "Energy")),
    "Linear, in every cell": row("channels", smeared(1)),
    "Seismic, useless": row("channels", traces(3)),
    "Seismic, fair": row("channels", traces(0.1)),
    "Seismic, nearly exact": row("lenses", traces(0.005)),
    "Seismic, four facies": row("four layers", traces(0.05)),
    "Seismic, rare facies": row("rare", traces(0.05)),
    "Seismic, a window": row("channels", traces(0.1, window=True)),
    "Seismic, 3D": row("volume", traces(0.1), grid=CUBE),
    "Seismic, 3D, thinner than the bodies": row("volume", traces(0.1), grid=SPACE),
    "Seismic, unknown scale": row("lenses", traces(0.1, unknown=True)),
    "Proportions": row("channels", share(0.02)),
    "wells and a map": row("channels", wells(20), probability_map(2, 4, 1)),
    "rays and logs": row("rare", rays(0.01), logs(0, 51)),
    "heads and wells": row("channels", flow("Heads", 0.02), wells(20)),
    "drawdowns and rays": row("lenses", flow("Drawdowns", 0.05), rays(0.01)),
    "seismic, logs and a map": row("channels", traces(0.2), logs(9), probability_map(2, 4, 1)),
    "rays, wells and an image": row("channels", rays(0.01), wells(20), image(3)),
    "wells and an image, inactive cells": row("lenses", wells(20), image(3), masked=True),
}
# One row for each way through the sampler.
ROUTES = {
    name: row("grains", data, grid=SMALL)
    for name, data in {
        "particles alone": rays(0.01),
        "wells": wells(100),
        "an image": image(1),
        "precise rays": rays(0.002),
        "an energy": boxes(0.02, "Energy"),
        "bent rays": rays(0.01, bending="bent"),
        "unknowns": rays(0.01, unknown=True),
        "shared unknowns": rays(0.01, unknown=True, terms=2),
        "Forward, nearly linear": boxes(0.02, "Forward"),
        "Forward, far from linear": strips(0.01),
        "Heads": flow("Heads", 0.02),
        "Drawdowns": flow("Drawdowns", 0.05),
        "Resistivity": readings(0.03),
        "Seismic": traces(0.15),
    }.items()
}


MISJUDGED = {
    f"{kind}, {name}": row("channels", data)._replace(guess=functools.partial(misjudged, **errors))
    for kind, data in {"rays": rays(0.005), "wells": wells(100)}.items()
    for name, errors in {"a sketch": {"scale": 1.6, "blur": 2}, "turned": {"degrees": 35}}.items()
}
# Their terms are left to find the errors, and whether rays bend.
UNSET = {
    "rays, clean": row("channels", field_rays()),
    "rays, first arrivals": row("channels", field_rays("bent")),
    "rays, varying and delayed": row("channels", field_rays(variability=0.05, delays=0.5)),
    "traces, varying": row("channels", field_traces(0)),
    "traces, varying and coherent": row("channels", field_traces(3)),
    "drawdowns, varying": row("channels", flow("Drawdowns", 0.05, variability=0.5, unset=True)),
    "readings, varying": row("lenses", readings(0.03, 0.5, unset=True), grid=SECTION),
}


class Trial(NamedTuple):
    """One truth, and what was made of its data."""

    survey: Survey
    model: mps.Model
    draws: np.ndarray  # [run, draw, *shape]
    parameters: dict[str, np.ndarray]
    warnings: list[str]


def trial(name, number, runs):
    geology, data, masked, grid, guess = (ROWS | ROUTES | MISJUDGED | UNSET)[name]
    rng = np.random.default_rng([number, *name.encode()])
    whole = prior(geology).draw(grid, int(rng.integers(2**31))).values[0]
    y, x = np.indices(grid.shape[-2:])
    active = np.hypot(x - 20, y - 30) < 28 if masked else None
    truth = np.where(active, whole, np.nan) if masked else whole
    survey = Survey(truth, prior(geology), rng, {})
    model = mps.Model(grid, prior(geology), sum(x(survey) for x in data), active=active)
    around = guess and mps.Scenarios.around(guess(training(geology)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mps.MpsWarning)
        posterior = mps.sample(
            mps.Model(grid, around, model.likelihood) if around else model, number, runs
        )
    said = [str(x.message) for x in caught if x.category is mps.MpsWarning]
    fields = {k: posterior.fields(k) for k, x in survey.unknown.items() if np.ndim(x)}
    fields = {k: x.reshape(posterior.values.shape) for k, x in fields.items()}
    return Trial(survey, model, posterior.values, posterior.parameters | fields, said)


def trials_of_route(name):
    """Where the data leave few cells in doubt, it takes more truths to tell."""
    truths = {"an image": 6, "Seismic": 10, "Resistivity": 5, "unknowns": 5}.get(name, 3)
    return [trial(name, number, 8) for number in range(truths)]


def modes_of_others(draws, categories):
    """`[run, ...]`: the likeliest label in each cell, according to the other runs."""
    counts = np.array([np.mean(draws == label, axis=1) for label in categories])
    ties = 1e-6 * np.random.default_rng(0).random(counts[:, :1].shape)
    return np.take(categories, (counts.sum(1, keepdims=True) - counts + ties).argmax(0))


def too_sure(one, fraction=0.2):
    """As if in that fraction of the grid each run had only repeated the others' mode."""
    draws, rng = one.draws.copy(), np.random.default_rng(0)
    for run, mode in zip(draws, modes_of_others(one.draws, one.model.categories), strict=True):
        cells = (rng.integers(mode.size) + np.arange(round(fraction * mode.size))) % mode.size
        run.reshape(len(run), -1)[:, cells] = mode.flat[cells]
    return one._replace(draws=draws)


class Score(NamedTuple):
    """Of one truth. From `share` to `unknown`, they are normal scores of its place among runs."""

    wrong: float
    expected: float
    variance: float  # of the difference between the two
    share: float
    log_prior: float
    misfit: float
    unknown: float  # NaN without one
    covered: float  # the share of a true field's cells within their 90% intervals, or NaN


def normal_score(own, others):
    """Standard normal if `own` is one more of the `others`.

    A rank among twelve could never pass 2.1, so this uses Student's t. It is bounded only so that
    one truth in a heavy tail cannot fail a row.
    """
    if np.ptp([own, *others]) < 1e-9:
        return 0.0
    t = (own - np.mean(others)) / (np.std(others, ddof=1) * np.sqrt(1 + 1 / len(others)) + 1e-12)
    return np.clip(special.ndtri(special.stdtr(len(others) - 1, t)), -3.5, 3.5)


def field_score(own, others):
    """By how far each lies from the mean of the rest."""
    logs = np.log([own, *others])
    distances = np.sqrt(np.mean((logs - logs.mean(axis=0)) ** 2, axis=(1, 2)))
    return normal_score(distances[0], distances[1:])


def coverage(own, others):
    """Ties are broken at random, so this is 0.9 if `own` is one more of the `others`."""
    chance = np.random.default_rng(0).random(own.shape)
    ranks = np.sum(others < own, axis=0) + chance * (1 + np.sum(others == own, axis=0))
    return np.mean(np.abs(ranks / (len(others) + 1) - 0.5) < 0.45)


def score(one):
    truth, last = one.survey.truth, one.draws[:, -1]
    known = ~np.isnan(truth)
    modes = modes_of_others(one.draws[:, :, known], one.model.categories)
    missed = np.mean(modes != last[:, known], axis=1)
    energies = [one.model.energies(x) for x in (truth, *last)]
    log_priors = [-x.pop("MarkovMesh") for x in energies]
    misfits = np.sqrt([max(sum(x.values()), 0) for x in energies])
    pairs = [(x, one.parameters[k][:, -1]) for k, x in one.survey.unknown.items()]
    unknowns = ((field_score if np.ndim(x) else normal_score)(x, y) for x, y in pairs)
    return Score(
        np.mean(modes != truth[known]),
        missed.mean(),
        # A few runs may all agree on a rare error, so the variance is at least that of a count.
        max(missed.var(ddof=1), missed.mean() / known.sum(), known.sum() ** -2.0)
        * (1 + 1 / len(missed)),
        normal_score(np.mean(truth[known] == 1), np.mean(last[:, known] == 1, axis=1)),
        normal_score(log_priors[0], log_priors[1:]),
        normal_score(misfits[0], misfits[1:]),
        next(unknowns, np.nan),
        next((coverage(x, y) for x, y in pairs if np.ndim(x)), np.nan),
    )


class Result(NamedTuple):
    """Of a row. If the posteriors are right, each z is standard normal."""

    wrong: float
    expected: float
    z_cells: float
    z_share: float
    z_log_prior: float
    z_misfit: float
    z_unknown: float
    covered: float
    warnings: list[str]

    @property
    def scores(self):
        return self[2:-2]

    @property
    def worst(self):
        return np.nanmax(np.abs(self.scores))


def judged(trials):
    mean = Score(*np.mean([score(x) for x in trials], axis=0))
    gap = (mean.wrong - mean.expected) / np.sqrt(mean.variance + 1e-12)
    scores = np.sqrt(len(trials)) * np.array([gap, *mean[3:-1]])
    warned = [" ".join(x.warnings) for x in trials if x.warnings]
    return Result(mean.wrong, mean.expected, *scores, mean.covered, warned)


def result(name, truths, runs):
    return judged([trial(name, number, runs) for number in range(truths)])
