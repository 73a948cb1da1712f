"""An instance of every term, for any grid and labels."""

import functools

import jax.numpy as jnp
import numpy as np
from scipy import sparse

import mpsdsl as mps
from tests.reference import blobs


class Stripes(mps.Term):
    """A user's term with a cached state: the squares of how often each row holds `label`."""

    label: int

    def init(self, values):
        return jnp.sum(values == self.label, axis=-1)

    def energy(self, values):
        return jnp.sum(self.init(values) ** 2) / 10

    def update(self, state, values, index, label):
        before = state[index[:-1]]
        after = before + (label == self.label) - (values[index] == self.label)
        return (after**2 - before**2) / 10, state.at[index[:-1]].set(after)


def random_points(grid, count, seed):
    size = np.array([grid.nx * grid.dx, grid.ny * grid.dy, (grid.nz or 1) * grid.dz])
    return (np.random.default_rng(seed).random((count, 3)) * size)[:, : grid.ndim]


def box(grid, nx, ny, nz, **options):
    return mps.Template.box(nx=nx, ny=ny, nz=nz if grid.ndim == 3 else None, **options)


def training(grid, labels):
    return blobs((30, 40) if grid.ndim == 2 else (12, 14, 16), labels)


def tomography(grid, labels, **noise):
    sources, receivers = random_points(grid, 12, 1), random_points(grid, 12, 2)
    times = np.linalg.norm(sources - receivers, axis=1) / 1.5
    velocity = dict(zip(labels, np.linspace(1, 2, len(labels)), strict=True))
    return mps.Tomography(
        sources, receivers, times, velocity=velocity, **{"rays": "straight"} | noise
    )


def linear(grid, labels, density):
    matrix = sparse.random_array((40, grid.size), density=density, rng=0)
    value = {label: np.sqrt(i) for i, label in enumerate(labels)}
    data = matrix @ np.full(grid.size, 0.7)
    return mps.Linear(matrix.toarray() if density == 1 else matrix, data, value=value, sigma=2.0)


def scattered(grid):
    offsets = np.array([(2, 0, 0), (-1, 3, 1), (0, 1, -2), (3, -1, 0)])
    return mps.Template(offsets[:, : grid.ndim])


def mdmc(labels, scale=0.5, seed=0, **options):
    options = {"k": 2, "r": 2, "d": 3, "categories": labels} | options
    shape = mps.MDMC(**options).theta.shape
    return mps.MDMC(**options, theta=np.random.default_rng(seed).normal(0, scale, shape))


@functools.cache
def mesh(ndim=2, labels=(0, 1)):
    """Small, and briefly trained, so that it leaves many images likely."""
    image = blobs((30, 40) if ndim == 2 else (12, 14, 16), labels, scale=1)
    return mps.fit(mps.MarkovMesh(neighbours=8, hidden=8), image, steps=60).model


def noisy_image(grid, labels):
    observed = np.random.default_rng(0).normal(size=grid.shape)
    observed.flat[1] = np.nan
    value = dict(zip(labels, np.linspace(-1, 1, len(labels)), strict=True))
    return mps.NoisyImage(observed, value=value, sigma=1.5)


def low_resolution(grid, labels):
    scan = np.random.default_rng(0).random([-(-n // 3) for n in grid.shape])
    scan.flat[1] = np.nan
    return mps.LowResolution(scan, factor=3, phase=labels[0], sigma=0.2)


def heads(grid, labels):
    river = np.full(grid.shape, np.nan)
    river[..., 0] = 5
    return mps.Heads(
        random_points(grid, 6, 1),
        np.linspace(4, 5, 6),
        conductivity=dict(zip(labels, np.geomspace(1, 10, len(labels)), strict=True)),
        fixed_heads=river,
        wells=[(*random_points(grid, 1, 2)[0], -2)],
        sigma=0.3,
    )


def drawdowns(grid, labels):
    pumped = random_points(grid, 2, 1).repeat(3, axis=0)
    wells = pumped, 0.9 * pumped + 0.1 * random_points(grid, 6, 2)
    conductivity = dict(zip(labels, np.geomspace(1, 10, len(labels)), strict=True))
    return mps.Drawdowns(*wells, np.linspace(0.01, 0.05, 6), conductivity=conductivity, error=0.5)


def resistivity(grid, labels):
    electrodes = np.zeros((4, grid.ndim))
    electrodes[:, 0] = grid.dx * grid.nx * np.arange(4) / 3
    electrodes[:, -1] = grid.dz * grid.nz if grid.nz else grid.dy * grid.ny
    readings = [
        (0, 3, 1, 2),
        (1, 0, 2, 3),
        (0, -1, 1, 2),
        (3, -1, 2, 1),
        (0, 2, 1, 3),
        (1, -1, 2, 3),
    ]
    survey = mps.ResistivitySurvey(electrodes, readings, np.linspace(20, 50, 6), error=0.5)
    values = np.geomspace(10, 100, len(labels))
    return mps.Resistivity(survey, resistivity=dict(zip(labels, values, strict=True)))


def with_jacobian(grid, labels):
    """Autodiff gives it."""
    value = dict(zip(labels, np.linspace(1, 2, len(labels)), strict=True))
    return mps.Forward(
        lambda v: jnp.log(v.sum(axis=-1).ravel()[:3]), [2, 3, 2], sigma=1, value=value
    )


def seismic(grid, labels):
    traces = np.random.default_rng(0).normal(0, 0.1, grid.shape)
    traces[..., 1] = traces[:2, ..., 2] = np.nan
    impedance = dict(zip(labels, np.linspace(7000, 5600, len(labels)), strict=True))
    return mps.Seismic(
        traces,
        [-0.3, 1, -0.6],
        impedance=impedance,
        sigma=0.1,
        variability=0.03,
        coloured_noise=0,
        coherence=0,
    )


# Those that refuse a 3D grid.
PLANAR = {
    "mdmc": lambda g, labels: mdmc(labels),
    "mdmc, mixed, by columns": lambda g, labels: mdmc(labels, r=3, along="columns", mixed=True),
    "mdmc, extreme": lambda g, labels: mdmc(labels, scale=200, k=1, d=2),
}
TERMS = PLANAR | {
    "sequential": lambda g, labels: mps.SequentialPrior(training(g, labels)),
    "mesh": lambda g, labels: mesh(g.ndim, labels),
    "chi-square": lambda g, labels: mps.FrequencyMatching(training(g, labels), box(g, 3, 3, 2)),
    "chi-square, many words": lambda g, labels: mps.FrequencyMatching(
        # The first image is the one the tests start from, so that some patterns are seen.
        [blobs(g.shape, labels, seed=1), training(g, labels)],
        box(g, 9, 9, 0) if g.ndim == 2 else box(g, 5, 5, 3),
    ),
    "chi-square, periodic": lambda g, labels: mps.FrequencyMatching(
        training(g, labels), scattered(g), periodic=True
    ),
    "class frequencies": lambda g, labels: mps.patterns.ClassFrequencies(
        training(g, labels), box(g, 5, 4, 2), clusters=6
    ),
    "chi-square, in planes": lambda g, labels: mps.FrequencyMatching(
        blobs((30, 40), labels),
        mps.Template.box(nx=4, ny=3),
        planes=True,
        periodic=len(labels) == 2,
    ),
    "histogram": lambda g, labels: mps.HistogramEnergy(
        blobs((30, 40), labels), mps.Template.box(nx=3, ny=2), planes=True
    ),
    "histogram, packed": lambda g, labels: mps.HistogramEnergy(
        training(g, labels), box(g, 5, 4, 2)
    ),
    "low resolution": low_resolution,
    "tomography": lambda g, labels: tomography(g, labels, sigma=np.linspace(0.2, 0.5, 12)),
    "tomography, correlated": lambda g, labels: tomography(
        g, labels, covariance=0.1 * np.eye(12) + 0.05
    ),
    "seismic": seismic,
    "linear, sparse": lambda g, labels: linear(g, labels, 0.05),
    "linear, dense": lambda g, labels: linear(g, labels, 1),
    "hard data": lambda g, labels: mps.HardData(
        [[0] * g.ndim, [3] * g.ndim], [labels[0], set(labels[1:])]
    ),
    "soft data": lambda g, labels: mps.SoftData(
        random_points(g, 30, 3), {labels[0]: np.linspace(0, 0.9, 30)}
    ),
    "probability map": lambda g, labels: mps.ProbabilityMap(
        {labels[0]: 0.2 + 0.5 * (blobs(g.shape, labels, seed=2) == labels[0])}
    ),
    "noisy image": noisy_image,
    "forward": lambda g, labels: mps.Forward(
        lambda v: jnp.sqrt(jnp.sum(v == labels[1], axis=-1).ravel()[:2] + 1.0), [2, 1], sigma=0.5
    ),
    "forward, in Python": lambda g, labels: mps.Forward(
        lambda v: np.sort(np.asarray(v == labels[0]).sum(axis=-1), axis=None)[-2:],
        [2, 3],
        covariance=[[2, 1], [1, 2]],
    ),
    "forward, with a Jacobian": with_jacobian,
    "heads": heads,
    "drawdowns": drawdowns,
    "resistivity": resistivity,
    "proportions": lambda g, labels: mps.Proportions({labels[1]: 0.3}, tolerance=0.05),
    "energy": lambda g, labels: mps.Energy(
        lambda v: jnp.sum(v[1:] != v[:-1]) + v[0].astype(float).std()
    ),
    "subclass": lambda g, labels: Stripes(labels[1]),
}
