"""The database and the distances, against plain definitions."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.spatial.distance import cdist, directed_hausdorff
from skimage import transform

import mpsdsl as mps
from mpsdsl.core.grids.image import encode
from mpsdsl.core.grids.template import box_template
from mpsdsl.patterns.space import transforms
from mpsdsl.patterns.space.database import Frame, representatives, scan
from mpsdsl.patterns.space.distances import Distance
from tests.patterns.shared import box
from tests.reference import blobs, pattern_counts


@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(-2, 2)), min_size=1, max_size=6))
def test_the_database_counts_every_window_without_a_gap(offsets):
    images = [blobs((9, 12), (0, 1, 2)).astype(float), blobs((8, 7), (0, 1, 2), seed=1) * 1.0]
    images[0][4, 5] = np.nan
    template = mps.Template(offsets)
    database = scan([encode(x, (0, 1, 2)) for x in images], template, (0, 1, 2))
    found = dict(zip(map(tuple, database.patterns.tolist()), database.counts, strict=True))
    in_array_order = sorted(template.offsets.tolist(), key=lambda offset: offset[::-1])
    assert Counter(found) == pattern_counts(images, in_array_order)


def test_a_weighted_sample_is_unbiased():
    counts, generator = np.r_[5000, np.arange(200) % 7 + 1], np.random.default_rng(0)
    samples = [representatives(counts, 30, generator) for _ in range(1000)]
    totals = np.array([weights[rows % 3 == 1].sum() for rows, weights in samples])
    assert abs(totals.mean() - counts[1::3].sum()) < 5 * totals.std() / np.sqrt(len(totals))
    assert all(0 in rows and len(rows) == 30 for rows, _ in samples)


@given(arrays(bool, array_shapes(min_dims=2, max_dims=3, min_side=2, max_side=5)))
def test_distance_transforms_equal_a_search_of_all_cells(pattern):
    frame = Frame.of(box_template(np.array(pattern.shape)))
    # Its complement follows it, to show that patterns do not see each other.
    rows = np.array([pattern.ravel(), ~pattern.ravel()])
    chamfer, exact = transforms.chamfer(rows, frame), transforms.exact_distances(rows, frame)
    if not pattern.any():
        diagonal = np.linalg.norm(np.array(pattern.shape) - 1)
        assert np.allclose([chamfer[0], exact[0]], diagonal)
        assert not transforms.proximity(rows, frame)[0].any()
        return
    lags = np.abs(np.argwhere(frame.mask)[:, None] - np.argwhere(pattern))
    thirds = (2 * lags.max(axis=2) + lags.sum(axis=2)).min(axis=1)
    assert np.allclose(chamfer[0], thirds / 3)
    assert np.allclose(exact[0], np.linalg.norm(lags, axis=2).min(axis=1))
    assert np.allclose(transforms.proximity(rows, frame)[0], 1 - thirds / max(thirds.max(), 1))


def hausdorff(a, b):
    a, b = np.argwhere(a), np.argwhere(b)
    return max(directed_hausdorff(a, b)[0], directed_hausdorff(b, a)[0])


def modified_hausdorff(a, b):
    apart = cdist(np.argwhere(a), np.argwhere(b))
    return max(apart.min(axis=0).mean(), apart.min(axis=1).mean())


def after(function):
    return lambda a, b: np.linalg.norm(function(a * 1.0) * 1.0 - function(b * 1.0))


ANGLES = np.arange(12) * 15.0
DEFINITIONS = {
    "euclidean": after(np.asarray),
    "hausdorff": hausdorff,
    "modified-hausdorff": modified_hausdorff,
    "radon": after(lambda x: transform.radon(x, ANGLES, circle=False)),
    "hough": after(lambda x: transform.hough_line(x, np.radians(ANGLES - 90))[0]),
}


@pytest.mark.parametrize("name", DEFINITIONS)
@pytest.mark.parametrize("shares", [(0.7, 0.3), (0.4, 0.3, 0.3)])
def test_distances_equal_their_definitions(name, shares):
    codes = range(len(shares))
    image = np.random.default_rng(0).choice(codes, (7, 8), p=shares).astype(np.uint8)
    database = scan([image], box(nx=6, ny=5), tuple(codes))
    pictures, objects = database.patterns.reshape(-1, 5, 6), [1] if len(codes) == 2 else codes
    expected = [
        [sum(DEFINITIONS[name](a == c, b == c) ** 2 for c in objects) for b in pictures[:4]]
        for a in pictures
    ]
    found = Distance.on(database, name).squared(database.patterns, database.patterns[:4])
    assert np.allclose(found, expected, atol=1e-5)


def test_filters_are_mean_gradient_and_curvature():
    top_row = np.zeros((1, 9), bool)
    top_row[0, 6:] = True
    scores = transforms.filter_scores(top_row, Frame.of(box(nx=3, ny=3)))
    # Along y the row is at +1: weights 0, 1 and 1. Along x it spans −1, 0 and 1.
    assert np.allclose(scores, [0 / 3, 1 / 3, 3 / 6, 0 / 6, 3 / 9, 1 / 9])
