"""MDS, kernel PCA, kernel k-means and the way back, against scikit-learn and plain formulas."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from sklearn.decomposition import PCA, KernelPCA

import mpsdsl as mps
from mpsdsl.patterns.space.clusters import kmdl, partition
from mpsdsl.patterns.space.kernel_space import KernelSpace, local_width
from tests.patterns.shared import box
from tests.reference import blobs


def ring(radius, count, generator):
    angle = generator.uniform(0, 2 * np.pi, count)
    return radius * np.c_[np.cos(angle), np.sin(angle)] + generator.normal(size=(count, 2))


@pytest.mark.parametrize("distance", ["euclidean", lambda a, b: np.sqrt(np.sum(a != b))])
def test_mds_of_merged_patterns_is_pca_of_all_windows(distance):
    image, template = blobs((20, 22), (0, 1), scale=3), box(nx=3, ny=3)
    classes = mps.patterns.classify(image, template, 2, distance, 0, dimensions=3)
    windows = classes.patterns.reshape(-1, 9)
    assert len(np.unique(windows, axis=0)) < len(windows) / 3
    expected = pdist(PCA(3, svd_solver="full").fit_transform(windows))
    assert np.allclose(pdist(classes.coordinates), expected, atol=1e-7)
    assert classes.correlation == pytest.approx(np.corrcoef(expected, pdist(windows))[0, 1])


def test_the_dimension_is_the_least_that_reaches_the_correlation():
    arguments = blobs((24, 24), (0, 1)), box(nx=5, ny=5), 2, "chamfer", 0
    chosen = mps.patterns.classify(*arguments, correlation=0.995)
    fewer = mps.patterns.classify(*arguments, dimensions=chosen.coordinates.shape[1] - 1)
    assert fewer.correlation < 0.995 <= chosen.correlation


def test_patterns_beyond_the_landmarks_keep_their_distances():
    image, template = blobs((20, 20), (0, 1)), box(nx=3, ny=3)
    options = {"landmarks": 30, "dimensions": 9}
    classes = mps.patterns.classify(
        image, template, 2, lambda a, b: np.linalg.norm(a - b), 0, **options
    )
    windows = classes.patterns.reshape(-1, 9)
    assert len(np.unique(windows, axis=0)) > 60
    assert np.allclose(pdist(classes.coordinates), pdist(windows), atol=1e-6)


def test_weights_act_as_copies_in_kernel_pca():
    generator = np.random.default_rng(0)
    points, counts = generator.normal(size=(40, 3)), generator.integers(1, 5, 40)
    others = generator.normal(size=(7, 3))
    peer = KernelPCA(5, kernel="rbf", gamma=1 / 8, eigen_solver="dense")
    expected = peer.fit(np.repeat(points, counts, axis=0)).transform(others)
    found = KernelSpace.around(points, counts, 2.0)(others)[:, :5]
    assert np.allclose(np.abs(found), np.abs(expected))


def test_the_kernel_separates_what_plain_k_means_cannot():
    generator = np.random.default_rng(0)
    points, ones = np.vstack([ring(0, 150, generator), ring(10, 150, generator)]), np.ones(300)

    def agreement(space):
        same = np.mean(
            partition(points, ones, space, 2, generator, True)(points) == ones.cumsum() // 151
        )
        return max(same, 1 - same)

    assert agreement(KernelSpace.around(points, ones, 4.0)) == 1
    assert agreement(None) < 0.9


def test_kmdl_equals_the_formula_on_the_kernel_matrix():
    generator = np.random.default_rng(0)
    # More points than components, so that the remainders count.
    points, labels = generator.normal(size=(150, 4)), np.zeros(150, int)
    space = KernelSpace.around(points, np.ones(150), 1.0)
    kernel = np.exp(-cdist(points, points, "sqeuclidean") / 2)
    expected = -150 * np.log(150**2 / ((1 - kernel.mean()) / 4) ** 4) + 30 * np.log(150) / 2
    found = kmdl(space(points), space.remainders(points), np.ones(150), labels, 4)
    assert found == pytest.approx(expected)


def test_the_pre_image_of_a_point_s_image_is_the_point():
    generator = np.random.default_rng(0)
    space = KernelSpace.around(ring(10, 200, generator), np.ones(200), 4.0)
    others = ring(10, 20, generator)
    assert np.allclose(space.pre_images(space(others)), others, atol=0.02)


def test_kernel_draws_stay_on_the_ring_where_plain_draws_fill_the_disc():
    generator = np.random.default_rng(0)
    points = ring(10, 300, generator)
    space = KernelSpace.around(points, np.ones(300), local_width(points))
    draws = space.pre_images(space.draw(400, generator))
    plain = generator.multivariate_normal(points.mean(axis=0), np.cov(points.T), 400)
    # 0.3% of the data and 56% of a plain Gaussian lie off the ring; 400 draws give ± 0.3% and 2.5%.
    assert np.mean(np.abs(np.hypot(*draws.T) - 10) > 3) < 0.02
    assert np.mean(np.abs(np.hypot(*plain.T) - 10) > 3) > 0.43
    assert np.histogram(np.arctan2(*draws.T), 8, (-np.pi, np.pi))[0].min() > 0
    assert cdist(draws, points).min() > 1e-6
