import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from skimage import transform

import mpsdsl as mps
from mpsdsl.patterns import classify, morph
from tests.patterns.shared import box
from tests.reference import blobs


def disc(x, radius, side=15):
    rows, columns = np.indices((side, side))
    return (np.hypot(columns - x, rows - side // 2) <= radius).astype(int)


@given(
    arrays(int, (3, 4, 7), elements=st.sampled_from([-1, 2, 255])),
    arrays(float, 3, elements=st.floats(0.01, 1)),
)
def test_a_morph_keeps_the_proportions_and_the_ends(parents, weights):
    child = morph(parents, weights)
    for label in (-1, 2, 255):
        wanted = np.average(np.sum(parents == label, axis=(1, 2)), weights=weights)
        assert abs(np.sum(child == label) - wanted) < 1
    assert np.array_equal(morph(parents, np.eye(3)), parents)


@pytest.mark.parametrize("side", [9, 22])
def test_a_morph_is_the_cut_back_projection_of_the_mean_transform(side):
    parents = np.array([blobs((side, side), (0, 1), seed) for seed in range(3)])
    weights, theta = [0.25, 0.35, 0.4], np.linspace(0, 180, 2 * side, endpoint=False)
    sinograms = [transform.radon(2.0 * x - 1, theta, circle=False) for x in parents]
    mean = np.average(sinograms, axis=0, weights=weights)
    field = transform.iradon(mean, theta, side, "cosine", circle=False)
    child, disputed = morph(parents, weights), np.ptp(parents, axis=0) > 0
    assert field[disputed & (child == 1)].min() >= field[disputed & (child == 0)].max() - 1e-8
    assert np.array_equal(child[~disputed], parents[0][~disputed])


def test_morphing_is_gradual():
    pair, steps = np.array([disc(5, 3), disc(8, 5)]), np.linspace(0, 1, 21)
    frames = morph(pair, np.c_[1 - steps, steps])
    changes = np.sum(frames[1:] != frames[:-1], axis=(1, 2)) / np.sum(pair[0] != pair[1])
    # A cross-fade cut at one half would make the whole change in one step.
    assert changes.max() < 0.25
    assert changes.sum() < 1.2
    assert np.all(frames[:, pair.all(axis=0)] == 1) and not frames[:, ~pair.any(axis=0)].any()


@pytest.mark.parametrize("labels", [(0, 255), (1, 2, 4)])
def test_generated_patterns_are_new_and_of_their_class(labels):
    classes = classify(blobs((40, 40), labels, scale=1.2), box(nx=7, ny=7), 5, seed=0)
    stored = {pattern.tobytes() for pattern in classes.patterns}
    for unseen, least in ((True, 1), (False, 0.5)):
        new = np.array([classes.generate(k, 40, seed=k, unseen=unseen) for k in range(5)])
        assert new.dtype == classes.patterns.dtype
        assert np.mean([x.tobytes() not in stored for x in new.reshape(-1, 7, 7)]) >= least
        # Chance would put a fifth in their own class.
        assert np.mean(classes.predict(new) == np.arange(5)[:, None]) > 0.8
    assert np.array_equal(classes.generate(1, 9, seed=3), classes.generate(1, 9, seed=3))
    assert not np.array_equal(classes.generate(1, 9, seed=3), classes.generate(1, 9, seed=4))


def test_a_class_of_one_pattern_generates_that_pattern():
    classes = classify([disc(5, 3), disc(5, 3), disc(8, 5)], box(nx=15, ny=15), 2, seed=0)
    assert np.all(classes.generate(0, 2, seed=0) == disc(5, 3))


@pytest.mark.parametrize(
    ("patterns", "weights", "message"),
    [
        (np.zeros((2, 3, 3, 3)), [1, 1], "2D only"),
        (np.zeros((2, 3, 3)), [1, 1, 1], "one for each of the 2"),
        (np.zeros((2, 3, 3)), [2, -1], "zero or more"),
        (np.zeros((2, 3, 3)), [0, 0], "not all zero"),
        (np.full((2, 3, 3), 0.5), [1, 1], "continuous"),
    ],
)
def test_bad_input_is_named(patterns, weights, message):
    with pytest.raises(mps.InputError, match=message):
        morph(patterns, weights)
