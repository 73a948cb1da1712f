import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpsdsl as mps
from mpsdsl.core.grids.image import GAP
from mpsdsl.core.model.tracker import Domain
from mpsdsl.core.zones.variants import AROUND_AN_IMAGE, Family, Variants, made_up

CHANNELS = mps.datasets.channels(nx=90, ny=80).values.astype(np.uint8)[None]
# The shares are fitted on 20,000 cells drawn at random, so they err by 0.0035 at most.
TOLERANCE = 4 * 0.0035


def shares_of(image, count):
    return np.bincount(image[image != GAP], minlength=count) / np.sum(image != GAP)


def contacts(image, a, b):
    pairs = (image[..., 1:], image[..., :-1]), (image[:, 1:], image[:, :-1])
    return sum(np.sum((x == a) & (y == b) | (x == b) & (y == a)) for x, y in pairs)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.2, 1), min_size=3, max_size=3))
def test_bodies_grow_or_shrink_to_any_shares_and_gaps_stay(weights):
    image = CHANNELS.copy()
    image[0, :30, 10:40], image[0, 60:, 70:] = 2, GAP
    shares = np.array([weights]) / sum(weights)
    ((changed,),) = Family.of([image], 3, AROUND_AN_IMAGE).with_shares(shares)
    assert np.array_equal(changed == GAP, image == GAP)
    assert shares_of(changed, 3) == pytest.approx(shares[0], abs=TOLERANCE)


def test_a_body_that_grows_keeps_its_cells_and_an_absent_facies_stays_absent():
    family = Family.of([CHANNELS], 3, AROUND_AN_IMAGE)
    ((grown,),) = family.with_shares(np.array([[0.5, 0.5, 0]]))
    assert np.all(grown[CHANNELS == 1] == 1) and grown.max() == 1


def test_rough_walls_are_longer_and_keep_the_shares_and_the_bodies():
    (rough,) = Family.of([CHANNELS], 2, AROUND_AN_IMAGE).roughened().images
    assert contacts(rough, 0, 1) > 1.5 * contacts(CHANNELS, 0, 1)
    assert rough.mean() == pytest.approx(CHANNELS.mean(), abs=TOLERANCE)
    assert np.mean(rough == CHANNELS) > 0.8


@pytest.mark.parametrize(("beds", "apart"), [([0, 2, 1, 2], True), ([0, 1, 2], False)])
def test_a_made_up_image_has_the_shares_and_contacts_of_the_logs(beds, apart):
    logs = np.full((120, 40), GAP, np.uint8)
    logs[:, ::4] = np.resize(beds, 120 // 4).repeat(4)[:, None]
    (image,) = made_up(logs, 3).images
    assert shares_of(image, 3) == pytest.approx(shares_of(logs, 3), abs=TOLERANCE + 0.005)
    share = contacts(image, 0, 1) / (contacts(image, 0, 2) + contacts(image, 1, 2))
    assert share < 0.05 if apart else share > 0.25


@pytest.mark.parametrize(
    ("transform", "share", "words"),
    [
        ([-30, 0, 0, -0.5, -0.5, 0], 0.3, "bodies 0.61 times as large, turned by −49°"),
        ([0, 0, 0, 0.7, 0, 0], 0.3, "bodies 2 times as long in x"),
        ([1, 0, 0, 0, 0, 0], 0.45, "bodies with a share of 0.45, not 0.30, for 1 (sand)"),
        ([1, 0, 0, 0.05, 0, 0], 0.31, "bodies much like the training image's"),
    ],
)
def test_a_change_is_told_in_world_coordinates(transform, share, words):
    family = Family([CHANNELS], np.array([0.7, 0.3]), AROUND_AN_IMAGE)
    domain = Domain(mps.Grid(nx=9, ny=9, dy=2), (0, 1), names={1: "sand"})
    variants = Variants(np.array([transform] * 2, float), np.array([[1 - share, share]] * 2))
    assert family.change(variants, domain) == words
