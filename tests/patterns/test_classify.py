import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.metrics import adjusted_rand_score

import mpsdsl as mps
from mpsdsl.patterns import classify
from mpsdsl.patterns.space.distances import NAMES
from tests.patterns.shared import box, planted
from tests.reference import blobs

IMAGE, FIVE = blobs((24, 26), (0, 255)), box(nx=5, ny=5)
VOLUME, CUBE = blobs((8, 9, 10), (1, 2, 4)), box(nx=3, ny=3, nz=3)


@pytest.fixture(scope="module")
def classes():
    return classify(IMAGE, FIVE, clusters=6, seed=0)


def test_prototypes_and_sharpness_follow_from_the_labels(classes):
    windows = sliding_window_view(IMAGE, (5, 5)).reshape(-1, 5, 5)
    assert np.array_equal(classes.patterns, windows)
    prototypes = np.array([np.mean(windows[classes.labels == k] == 255, axis=0) for k in range(6)])
    each, sizes = np.abs(2 * prototypes - 1).mean(axis=(1, 2)), np.bincount(classes.labels)
    assert np.allclose(classes.prototypes, prototypes)
    assert classes.sharpness == pytest.approx(each.mean())
    assert classes.weighted_sharpness == pytest.approx(each @ sizes / sizes.sum())
    assert classes.sizes.tolist() == sorted(sizes, reverse=True)
    assert np.array_equal(classes.predict(windows), classes.labels)
    assert np.array_equal(classes.cluster_image()[2:-2, 2:-2].ravel(), classes.labels)


def test_proximity_sharpness_by_hand():
    # Proximities are 1, ½, 0 and its mirror image, whose mean is ½ throughout; and 0, 1, 0.
    images = [[[1, 0, 0]], [[0, 0, 1]]]
    assert classify(images, box(nx=3, ny=1), 1).proximity_sharpness == pytest.approx(0)
    three = classify([images[0], images[0], [[0, 1, 0]]], box(nx=3, ny=1), 2)
    assert three.proximity_sharpness == pytest.approx((2 / 3 + 1) / 2)
    assert three.weighted_proximity_sharpness == pytest.approx((4 / 3 + 1) / 3)


def test_skips_strides_gaps_and_several_images():
    holed = np.where(np.arange(26) == 12, np.nan, IMAGE)
    found = classify([IMAGE.T, holed], box(nx=3, ny=3, stride=2), 3, seed=0, skip=3)
    views = (sliding_window_view(x, (5, 5))[::3, ::3, ::2, ::2] for x in (IMAGE.T, holed))
    windows = np.concatenate([view.reshape(-1, 3, 3) for view in views])
    whole = ~np.isnan(windows).any(axis=(1, 2))
    assert not whole.all()
    assert np.array_equal(found.patterns, windows[whole])
    second = found.cluster_image(1)
    assert np.array_equal(second[~np.isnan(second)], found.labels[8 * 7 :])


def test_a_template_that_is_no_box_leaves_its_other_cells_blank():
    found = classify(IMAGE, mps.Template([(1, 0), (-1, 0), (0, 1), (0, -1)]), 3, seed=0)
    corners = np.array([[1, 0, 1], [0, 0, 0], [1, 0, 1]], bool)
    for pictures in (found.prototypes, found.patterns, found.generate(0, 3, seed=0)):
        assert np.all(np.isnan(pictures) == corners)
    assert np.array_equal(found.predict(found.patterns), found.labels)


@pytest.mark.slow
@pytest.mark.parametrize("distance", NAMES)
def test_every_distance_beats_no_clustering(distance):
    cases = [(IMAGE, FIVE)] + [(VOLUME, CUBE)] * (distance not in ("radon", "hough"))
    for image, template in cases:
        one, many = (classify(image, template, k, distance, 0, kernel=k > 1) for k in (1, 8))
        assert many.weighted_sharpness > one.weighted_sharpness + 0.1


def test_several_categories_have_a_share_each():
    found = classify(VOLUME, CUBE, 4, seed=0)
    members = found.patterns[found.labels == 2]
    assert np.allclose(found.prototypes[2], [np.mean(members == c, axis=0) for c in (1, 2, 4)])


@pytest.mark.parametrize("criterion", ["kmdl", "silhouette", "calinski-harabasz", None])
@pytest.mark.parametrize(("k", "flipped"), [(3, 0.05), (6, 0.05), (4, 0)])
def test_a_planted_number_of_clusters_is_found(criterion, k, flipped):
    images, truth = planted(k, flipped=flipped)
    found = classify(images, box(nx=8, ny=8), criterion, "euclidean", 0, most_clusters=9)
    assert adjusted_rand_score(found.labels, truth) == 1
    assert found.criterion == (criterion or "kmdl")


def test_the_default_does_not_stop_at_one_cluster():
    noise = np.random.default_rng(0).integers(2, size=(16, 16))
    assert len(classify(noise, FIVE, "kmdl", seed=0, most_clusters=4)) == 1
    assert len(classify(noise, FIVE, seed=0, most_clusters=4)) > 1


def test_a_seed_repeats_whatever_the_labels():
    image = (blobs((24, 26), (0, 1, 2)) == 2).astype(int)
    first = classify(image, FIVE, 12)
    assert np.array_equal(classify(3 + 4 * image, FIVE, 12, seed=first.seed).labels, first.labels)
    swapped = classify(1 - image, FIVE, 12, seed=0)
    assert np.allclose(np.abs(swapped.coordinates), np.abs(first.coordinates), atol=1e-7)
    assert np.array_equal(pickle.loads(pickle.dumps(first)).predict(first.patterns), first.labels)


def test_the_nearest_prototype_is_judged_on_the_known_cells(classes):
    generator = np.random.default_rng(0)
    for pattern in classes.patterns[::20]:
        event = np.where(generator.random((5, 5)) < 0.5, pattern, np.nan)
        misfits = np.nansum((classes.prototypes - event / 255) ** 2, axis=(1, 2))
        assert classes.nearest(event) == misfits.argmin()


def test_the_paper_s_sharpness_and_correlation(data):
    image = mps.read_image(data / "mpslib/ti_strebelle_250_250_1.dat").values.squeeze()[::5, ::5]
    ours = classify(image, box(nx=9, ny=9), clusters=20, seed=0)
    baseline = classify(image, box(nx=9, ny=9), 20, "filtersim", 0, kernel=False, dimensions=6)
    assert min(ours.sharpness, ours.weighted_sharpness) >= 0.524
    assert max(baseline.sharpness, baseline.weighted_sharpness) < 0.524
    scaled = classify(image, box(nx=8, ny=8), 1, "chamfer", 0, kernel=False, dimensions=12)
    assert scaled.correlation >= 0.99


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"template": (5, 5)}, "template must be a Template"),
        ({"template": box(nx=50, ny=5)}, "larger than the training image"),
        ({"training": np.ones((9, 9))}, "only the label 1"),
        ({"training": np.where(np.arange(26) % 4, IMAGE, np.nan)}, "touches a gap"),
        ({"training": np.eye(5)}, "are alike"),
        ({"training": VOLUME, "template": CUBE, "distance": "radon"}, "2D only"),
        ({"clusters": 0}, "clusters must be a whole number"),
        ({"clusters": "elbow"}, "'kmdl'.*got 'elbow'"),
        ({"clusters": 5000}, "clusters=5000 is more than"),
        ({"distance": "manhattan"}, "'proximity'.*got 'manhattan'"),
        ({"distance": lambda a, b: np.nan, "skip": 5}, "finite"),
        ({"distance": lambda a, b: a - b, "skip": 5}, "one number"),
        ({"distance": lambda a, b: np.sum(a > b), "skip": 5}, "the same for"),
        ({"correlation": 98}, "at most 1"),
        ({"kernel": -1}, "kernel must be above zero"),
        ({"skip": 0}, "skip must be"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(mps.InputError, match=message):
        classify(**{"training": IMAGE, "template": FIVE, "clusters": 3} | change)


def test_bad_questions_to_a_result_are_named(classes):
    for call, message in [
        (lambda: classes.nearest(np.zeros((4, 5))), r"event has shape \(4, 5\)"),
        (lambda: classes.nearest(np.zeros((2, 5, 5))), "one pattern"),
        (lambda: classes.nearest(np.ones((5, 5))), "label 1"),
        (lambda: classes.predict(np.full((5, 5), np.nan)), "use nearest"),
        (lambda: classes.generate(6), "cluster must be below 6"),
        (lambda: classes.cluster_image(1), "index must be below 1"),
        (lambda: classify(VOLUME, CUBE, 2).generate(0), "2D only"),
    ]:
        with pytest.raises(mps.InputError, match=message):
            call()


def test_heavy_libraries_wait_for_their_first_use():
    code = "import sys, mpsdsl.patterns; sys.exit(bool({'sklearn', 'skimage'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)
