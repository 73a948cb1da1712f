"""The model of a map, against maps that were made from it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, special, stats
from sklearn.linear_model import LogisticRegression

import mpsdsl as mps
from mpsdsl.likelihoods.cells import map_model
from tests.calibration import table
from tests.catalogue import mesh

IMAGE = mps.datasets.ellipses(nx=200, ny=200).values.astype(np.uint8)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0.3, 4), st.floats(0, 0.5), st.integers(1, 3))
def test_whitening_a_short_line_of_blocks_gives_the_gaussian_density(length, white, side):
    errors = map_model.Errors(np.array([1.0, length]), np.array([white, 0.5, 0.2]))
    places, sides = np.array([[0, 0], [0, 1], [0, 2]]), np.array([1, side])
    matrix, log_determinant = map_model._whitening(places, np.full(3, side), sides, errors)
    covariance = errors.covariance((places[:, None] - places) * sides, sides)
    covariance += (white / side + map_model._MODEL_ERROR) * np.eye(3)
    point = np.array([0.3, -1, 0.4])
    found = stats.norm.logpdf(matrix @ point).sum() + log_determinant
    assert found == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(point))


@pytest.mark.parametrize(("blur", "length", "noise"), [(3, 3, 0.3), (1.5, 2, 0.5)])
def test_the_truth_fits_the_data_made_of_its_map_to_their_noise(blur, length, noise):
    errors = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=IMAGE.shape), length)
    seen = ndimage.gaussian_filter(IMAGE * 1.0, blur) + noise * errors / errors.std()
    means, variance = [seen[k == IMAGE].mean() for k in (0, 1)], seen[IMAGE == 0].var()
    odds = np.diff(means) * (seen - np.mean(means)) / variance + special.logit(IMAGE.mean())
    sand = special.expit(odds).ravel()
    [(data, _)] = map_model.map_data(
        np.arange(IMAGE.size), np.c_[1 - sand, sand], IMAGE.shape, [IMAGE]
    )

    def misfit(image):
        return np.mean((data.observed - data.matrix @ data.values[image.ravel()]) ** 2)

    # The model overstates the noise on purpose, most of all where that is smooth.
    assert 0.3 < misfit(IMAGE) < 1.1
    assert misfit(IMAGE[::-1]) > 1.2 * misfit(IMAGE)


def test_a_site_whose_channels_are_straighter_than_usual_is_not_taken_for_a_blurred_one():
    image, rng = mps.datasets.channels().values.astype(np.uint8), np.random.default_rng(0)
    truth = image[:48, :16].repeat(3, axis=1)
    errors = ndimage.gaussian_filter(rng.normal(size=truth.shape), 2)
    seen = ndimage.gaussian_filter(truth * 1.0, 1) + 0.2 * errors / errors.std()
    sand = special.expit(20 * (seen - 0.5)).ravel()
    [(data, _)] = map_model.map_data(
        np.arange(truth.size), np.c_[1 - sand, sand], truth.shape, [image]
    )
    assert np.mean((data.observed - data.matrix @ data.values[truth.ravel()]) ** 2) < 1.1


def test_small_bodies_keep_their_value_though_the_blur_weakens_them():
    rng, image = np.random.default_rng(0), mps.datasets.channels().values.astype(np.uint8)
    for y, x in rng.integers(0, len(image) - 4, (150, 2)):
        image[y : y + 3, x : x + 4] = 2
    errors = ndimage.gaussian_filter(rng.normal(size=image.shape), 1.5)
    seen = (ndimage.gaussian_filter(image * 1.0, 1.5) + 0.2 * errors / errors.std()).reshape(-1, 1)
    given = LogisticRegression().fit(seen, image.ravel()).predict_proba(seen)
    [(data, _)] = map_model.map_data(np.arange(image.size), given, image.shape, [image])
    means = np.array([seen[image.ravel() == k].mean() for k in range(3)])
    plain, found = ((x[2] - x[0]) / (x[1] - x[0]) for x in (means, data.values))
    assert abs(found - 2) < abs(plain - 2) / 2


@pytest.mark.parametrize("facies", [3, 4, 10])
@pytest.mark.parametrize("properties", [1, 2])
def test_a_rounded_map_has_a_score_for_each_property_that_it_was_made_from(facies, properties):
    rng, turns = np.random.default_rng(0), np.linspace(0, 2 * np.pi, facies, endpoint=False)
    ring = np.c_[np.cos(turns), np.sin(turns)] / (2 * np.sin(np.pi / facies))
    centres = 1.4 * (np.arange(facies)[:, None] if properties == 1 else ring)
    seen = rng.normal(centres[rng.integers(facies, size=4000)])
    given = special.softmax(-np.sum((seen[:, None] - centres) ** 2, axis=2) / 2, axis=1).round(3)
    scores = np.transpose([score for score, _ in map_model.scores_of(given)])
    assert scores.shape[1] == properties
    unexplained = np.linalg.lstsq(scores, stats.zscore(seen))[1] / len(seen)
    assert unexplained.max() < 0.02


def test_simulate_reproduces_a_map_as_it_does_soft_data():
    grid, sand = mps.Grid(nx=20, ny=16), np.tile(np.linspace(0.1, 0.6, 20), (16, 1))
    first, second = (
        mps.simulate(IMAGE[:60, :60], grid, 0, data=kind(sand), polish=False).values
        for kind in (mps.SoftData, mps.ProbabilityMap)
    )
    assert np.array_equal(first, second)


@pytest.mark.parametrize("sand", [0.05, 0.6, 1])
def test_an_even_patch_is_honoured(sand):
    patch, grid = np.full((24, 30), np.nan), mps.Grid(nx=30, ny=24)
    patch[10:14, 6:22] = sand
    posterior = mps.invert(table.prior("channels"), grid, mps.ProbabilityMap({1: patch}), 0)
    shares = posterior.values[:, 0, 10:14, 6:22].mean(axis=(1, 2))
    # The tilt is only meant to be right to first order.
    assert abs(shares.mean() - sand) <= 4 * stats.sem(shares) + 0.15 * sand * (1 - sand)


@pytest.mark.slow
def test_a_search_under_an_mdmc_ends_no_higher_than_one_from_the_map():
    training = mps.datasets.channels(nx=120, ny=120, width=4).values
    prior = mps.fit(mps.MDMC(k=4, r=4, d=4), training)
    for truth in np.split(mps.datasets.channels(width=4, seed=2).values[:80, :24], 4):
        sand = special.expit(16 * ndimage.gaussian_filter(truth - 0.5, 1.5))
        model = mps.Model(mps.Image(truth).grid, prior, mps.ProbabilityMap({1: sand}))
        # A lost channel would cost 10 nats or more.
        assert mps.anneal(model, 0).energy < mps.anneal(model, 0, start=sand.round()).energy + 5


def test_a_smooth_map_is_refused_as_soft_data_unless_it_is_weighed_down():
    grid, sand = mps.Grid(nx=12, ny=12), np.tile(np.linspace(0.1, 0.6, 12), (12, 1))
    with pytest.raises(mps.InputError, match=r"too sure.*ProbabilityMap"):
        mps.invert(mesh(), grid, mps.SoftData(sand), 0)
    with pytest.warns(mps.MpsWarning, match="too sure"):
        mps.invert(mesh(), grid, 0.1 * mps.SoftData(sand), 0)


def test_a_lone_point_gets_its_probability():
    data = mps.ProbabilityMap([(1.5, 1.5)], {1: 0.8})
    found = mps.invert(mesh(), mps.Grid(nx=3, ny=3), data, 0, chains=256).probability(1)[1, 1]
    # The prior's share in one cell is close to its share in all.
    assert found == pytest.approx(0.8, abs=4 * np.sqrt(0.16 / 256))
