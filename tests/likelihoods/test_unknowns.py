"""Unknown parameters against enumeration of the images, with quadrature over the parameters."""

import numpy as np
import pytest
from scipy import special, stats

import mpsdsl as mps
from tests.catalogue import mesh
from tests.inference.smc.enumeration import (
    GRID,
    IMAGES,
    RECEIVERS,
    SOURCES,
    TIMES,
    assert_mean,
    assert_posterior,
    log_prior,
    straight_times,
)

slow = pytest.mark.slow
FAST, SIGMA, ZERO = stats.norm(2, 0.25), stats.loguniform(0.15, 1), stats.norm(0.2, 0.3)
MIDPOINTS = (np.arange(60) + 0.5) / 60
CHAINS = {"chains": 24, "draws": 80, "warmup": 10}


def rays(times=TIMES, fast=2, **options):
    return mps.Tomography(SOURCES, RECEIVERS, times, velocity={0: 1, 1: fast}, **options)


def assert_joint(posterior, logs, most_error=0.1, **nodes):
    """`logs[*node, image]` are log likelihoods, at nodes of equal prior probability."""
    axes, weights = tuple(range(len(nodes))), special.softmax(logs + log_prior())
    assert_posterior(
        posterior, special.logsumexp(logs, axes) - np.log(logs[..., 0].size), most_error
    )
    grids = np.meshgrid(*nodes.values(), indexing="ij")
    for name, values in zip(nodes, grids, strict=True):
        mean = np.sum(weights.sum(-1) * values)
        spread = np.sqrt(np.sum(weights.sum(-1) * (values - mean) ** 2))
        assert_mean(posterior.parameters[name], mean, spread)
        squares = (posterior.parameters[name] - mean) ** 2
        assert_mean(squares, spread**2, 2 * spread**2)


@slow
@pytest.mark.parametrize("options", [{"chains": 96}, CHAINS], ids=["particles", "chains"])
def test_velocity_and_sigma(options):
    posterior = mps.sample(mps.Model(GRID, mesh(), rays(fast=FAST, sigma=SIGMA)), 0, **options)
    fast, sigma = FAST.ppf(MIDPOINTS), SIGMA.ppf(MIDPOINTS)
    logs = [stats.norm.logpdf(TIMES, straight_times(x), sigma[:, None, None]).sum(-1) for x in fast]
    assert_joint(posterior, np.array(logs), **{"velocity[1]": fast, "sigma": sigma})


@slow
def test_two_velocities_that_trade_against_the_shares():
    priors = stats.norm(1, 0.15), stats.norm(2, 0.3)
    data = mps.Tomography(SOURCES, RECEIVERS, TIMES, velocity=dict(enumerate(priors)), sigma=0.25)
    posterior = mps.invert(mesh(), GRID, data, 0)
    low, high = (x.ppf(MIDPOINTS) for x in priors)
    times = np.array([[straight_times(y / x) / x for y in high] for x in low])
    logs = stats.norm.logpdf(TIMES, times, 0.25).sum(-1)
    assert_joint(posterior, logs, **{"velocity[0]": low, "velocity[1]": high})


@slow
@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the runs are short
@pytest.mark.parametrize(
    ("fast", "sigma", "advised"), [(FAST, 1, True), (FAST, 0.05, False), (2, 1, False)]
)
def test_advice_when_unknown_values_leave_the_shares_open(fast, sigma, advised):
    observed = np.where(np.eye(3), 2.0, 0.0)
    data = mps.NoisyImage(observed, value={0: 0, 1: fast}, sigma=sigma)
    posterior = mps.sample(mps.Model(GRID, likelihood=data), 0, 2, 50, warmup=10)
    assert any("leave the share of facies" in x for x in posterior.advice) == advised


@slow
def test_time_zero_with_heavy_tails():
    times = TIMES + np.array([0, 0, 0, 2, 0, 0])
    data = rays(times, sigma=0.3, time_zero=ZERO, noise="student-t")
    posterior, zero = mps.invert(mesh(), GRID, data, 0, chains=48), ZERO.ppf(MIDPOINTS)
    logs = stats.t.logpdf(times - zero[:, None, None], 4, straight_times(2), 0.3).sum(-1)
    assert_joint(posterior, logs, time_zero=zero)


@slow
def test_a_value_of_a_noisy_image():
    observed, high = np.random.default_rng(0).random((3, 3)) * 2, stats.uniform(0.5, 2)
    data = mps.NoisyImage(observed, value={0: 0, 1: high}, sigma=0.6)
    nodes = high.ppf(MIDPOINTS)
    logs = stats.norm.logpdf(observed, np.multiply.outer(nodes, IMAGES), 0.6).sum((-1, -2))
    assert_joint(mps.invert(mesh(), GRID, data, 0, chains=48), logs, **{"value[1]": nodes})


def test_delays_are_noise_that_a_sensor_s_rays_share():
    sources, receivers = SOURCES[[0, 0, 1, 1]], RECEIVERS[[0, 1, 0, 1]]
    same = sum(np.all(x[:, None] == x, axis=-1).astype(int) for x in (sources, receivers))
    energies = [
        mps.Model(
            GRID,
            likelihood=mps.Tomography(sources, receivers, TIMES[:4], velocity={0: 1, 1: 2}, **x),
        ).energy(IMAGES[99])
        for x in ({"sigma": 0.2, "delays": 0.5}, {"covariance": 0.04 * np.eye(4) + 0.25 * same})
    ]
    assert energies[0] == pytest.approx(energies[1])


@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the image is fixed
def test_a_new_ray_inherits_the_delay_of_its_source():
    known = mps.HardData(np.argwhere(IMAGES[0] == 0)[:, ::-1] + 0.5, IMAGES[0].ravel())
    data = mps.Tomography(SOURCES[:1], RECEIVERS[:1], [4], velocity={0: 1, 1: 2}, sigma=1, delays=2)
    posterior = mps.sample(mps.Model(GRID, likelihood=data + known), 0, 1, 4, warmup=0)
    # The source, the receiver and the noise share the excess of 1 as 4 to 4 to 1.
    predicted = data.predict(posterior, SOURCES[:2], RECEIVERS[[1, 1]])
    assert predicted == pytest.approx([np.hypot(3, 1) + 4 / 9, 3])


def test_variability_over_a_great_length_is_one_shared_slowness():
    shared = (0.1 * 0.75 * 3) ** 2  # a tenth of the mean slowness, along each ray
    terms = (
        rays(sigma=0.2, variability=0.1, variability_length=1e4),
        rays(covariance=0.04 * np.eye(6) + shared),
    )
    first, second = (mps.Model(GRID, likelihood=x).energy(IMAGES[0]) for x in terms)
    assert first == pytest.approx(second, rel=0.01)


def test_anisotropy_is_the_second_and_fourth_harmonics_of_the_direction():
    receivers = np.roll(RECEIVERS, 1, axis=0)
    offsets = receivers - SOURCES
    angles, lengths = np.arctan2(*offsets.T), np.hypot(*offsets.T)
    between = angles[:, None] - angles
    correlation = (4 * np.cos(2 * between) + np.cos(4 * between)) / 5
    shared = (0.1 * 0.75) ** 2 * np.outer(lengths, lengths) * correlation
    first, second = (
        mps.Model(
            GRID, likelihood=mps.Tomography(SOURCES, receivers, TIMES, velocity={0: 1, 1: 2}, **x)
        ).energy(IMAGES[99])
        for x in ({"sigma": 0.2, "anisotropy": 0.1}, {"covariance": 0.04 * np.eye(6) + shared})
    )
    assert np.ptp(angles) > 0.5
    assert first == pytest.approx(second)


@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the image is fixed
def test_anisotropy_in_3d_carries_over_to_new_rays():
    rng, grid = np.random.default_rng(0), mps.Grid(nx=2, ny=2, nz=2)
    sources, receivers = 2 * rng.random((2, 60, 3))
    times = np.linalg.norm((receivers - sources) * [1, 1, 1.05], axis=1)  # slower across the beds
    known = mps.HardData(np.argwhere(np.ones(grid.shape)) + 0.5, np.zeros(8))
    options = {"velocity": {0: 1, 1: 2}, "sigma": 1e-3, "anisotropy": 0.05, "variability": 0.03}
    data = mps.Tomography(
        sources[:40], receivers[:40], times[:40], variability_length=1e4, **options
    )
    posterior = mps.sample(mps.Model(grid, likelihood=data + known), 0, 1, 4, warmup=0)
    predicted = data.predict(posterior, sources[40:], receivers[40:])
    assert predicted == pytest.approx(times[40:], abs=1e-3)


@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the run is short
@pytest.mark.slow
def test_parameters_reach_the_summary_files_and_figures(tmp_path):
    model = mps.Model(GRID, likelihood=rays(fast=FAST, sigma=SIGMA, delays=0.1))
    mps.save(tmp_path / "a.mps", mps.sample(model, 0, 2, 6, warmup=2))
    posterior = mps.load(tmp_path / "a.mps")
    assert posterior.parameters["source_delay"].shape == (2, 6, 6)
    assert "velocity[1]: " in repr(posterior)
    for holder in posterior.to_xarray(), posterior.to_arviz().posterior:
        assert np.array_equal(holder["sigma"], posterior.parameters["sigma"])
    assert len(mps.plot.parameters(posterior).axes) == 4


@slow
def test_anneal_finds_the_velocity():
    known = mps.HardData(np.argwhere(IMAGES[0] == 0)[:, ::-1] + 0.5, IMAGES[-1].ravel())
    data = rays(np.full(6, 3 / 2.3), FAST, sigma=0.01)
    best = mps.anneal(mps.Model(GRID, likelihood=data + known), 0, steps=2000)
    assert best.parameters["velocity[1]"] == pytest.approx(2.3, abs=0.02)


def test_a_histogram_is_a_distribution():
    slow_or_fast = stats.rv_histogram(([1, 0, 3], [1, 2, 3, 4]), density=False)
    assert rays(fast=slow_or_fast, sigma=1).velocity[1].at(0) == pytest.approx(3 + 1 / 3)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_new_style_distributions_must_be_continuous():
    assert rays(fast=stats.Normal(mu=2, sigma=0.1), sigma=1).velocity[1].at(1) == pytest.approx(2.1)
    with pytest.raises(mps.InputError, match="continuous"):
        rays(fast=stats.Binomial(n=5, p=0.5), sigma=1)


def test_a_wild_pick_is_named():
    observed = np.zeros((6, 6))
    observed.flat[17] = 9
    model = mps.Model(mps.Grid(nx=6, ny=6), likelihood=mps.NoisyImage(observed, sigma=0.3))
    with pytest.warns(mps.MpsWarning, match="row 17 are wild.*student-t"):
        mps.sample(model, 0, 2, 50, warmup=10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": stats.poisson(3)}, "continuous"),
        ({"sigma": stats.rv_discrete(values=([1, 2], [0.5, 0.5]))}, "continuous"),
        ({"sigma": stats.norm}, "one distribution"),
        ({"sigma": 1, "fast": stats.norm(-2, 1)}, "median"),
        ({"covariance": np.eye(6), "noise": "student-t"}, "independent errors"),
        ({"sigma": 1, "variability": 3}, "variability must be a fraction"),
        ({"sigma": 1, "anisotropy": -0.1}, "anisotropy must be a fraction"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(mps.InputError, match=message):
        rays(**options)
