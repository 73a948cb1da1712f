import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpsdsl as mps
from tests.reference import blobs, chi_square

BOX = mps.Template.box


@pytest.mark.parametrize(
    ("template", "labels"),
    [
        (BOX(nx=3, ny=3), (0, 1)),
        (BOX(nx=7, ny=5), (0, 255)),
        (BOX(nx=9, ny=9), (0, 1)),
        (BOX(nx=9, ny=9), (1, 2, 3, 4)),
        (BOX(nx=4, ny=2, stride=3), (0, 1, 2)),
        (BOX(nx=3, ny=3), tuple(range(20))),
        (BOX(nx=3, ny=3, nz=3), (0, 1)),
        (BOX(nx=5, ny=5, nz=3), (1, 2, 3, 4)),
    ],
)
def test_chi_square_equals_its_definition(template, labels):
    shape = (36, 40) if template.ndim == 2 else (9, 12, 14)
    training = blobs(shape, labels, scale=4)
    # Partly a copy, so that large templates meet seen patterns as well as unseen ones.
    image = training[..., 1:, 2:].copy()
    image[..., :4, :] = blobs(image[..., :4, :].shape, labels, seed=1)
    expected = chi_square(image, [training], template.offsets)
    assert mps.FrequencyMatching(training, template).energy(image) == pytest.approx(expected, 1e-12)


@given(
    offsets=st.lists(st.tuples(st.integers(-3, 3), st.integers(-2, 2)), min_size=1, max_size=35),
    count=st.integers(2, 9),
    periodic=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_any_template_with_several_images_and_gaps(offsets, count, periodic, seed):
    template, labels = mps.Template(offsets), range(count)
    training = [blobs((12, 15), labels, seed).astype(float), blobs((9, 8), labels, seed + 1)]
    training[0][seed % 12, seed % 15] = np.nan
    image = blobs((7, 9), labels, seed + 2)
    term = mps.FrequencyMatching(training, template, periodic=periodic)
    assert term.energy(image) == pytest.approx(
        chi_square(image, training, template.offsets, periodic)
    )


def test_patterns_that_differ_only_in_their_last_word_are_told_apart():
    training = np.zeros((9, 9), int)
    training[4, 4] = 1
    term = mps.FrequencyMatching(training, BOX(nx=9, ny=9))
    assert term.energy(training) == 0
    for cell in np.ndindex(9, 9):
        image = training.copy()
        image[cell] ^= 1
        assert term.energy(image) == 2


def test_a_section_one_cell_thick_serves_as_a_2d_training_image():
    section, image = blobs((20, 30), (0, 1)), blobs((8, 8), (0, 1), seed=1)
    energies = {
        mps.FrequencyMatching(training, BOX(nx=3, ny=2)).energy(image)
        for training in (section, section[:, None], section[:, :, None])
    }
    assert len(energies) == 1


@pytest.mark.parametrize(
    ("training", "template", "message"),
    [
        (np.eye(4), BOX(nx=5, ny=3), r"template \(nx=5, ny=3\) is larger than the training image"),
        (np.eye(4), BOX(nx=3, ny=3, stride=2), "larger than"),
        (np.eye(4), BOX(nx=3, ny=3, nz=3), "template is 3D but the training image is 2D"),
        (np.linspace(0, 1, 100).reshape(10, 10), BOX(nx=3, ny=3), "continuous: it has 100 levels"),
        (np.arange(256).reshape(16, 16), BOX(nx=3, ny=3), "256 levels.*grey-scale"),
        (np.eye(4), (3, 3), "template must be a Template"),
        ("channels.gslib", BOX(nx=3, ny=3), "read_image"),
        ([], BOX(nx=3, ny=3), "empty"),
        (np.where(np.eye(3), np.nan, np.tri(3)), BOX(nx=3, ny=3), "touches a gap"),
        (np.eye(12), BOX(nx=9, ny=3), "larger than the grid"),
        (np.zeros((9, 9)), BOX(nx=3, ny=3), "at least two"),
    ],
)
def test_bad_input(training, template, message):
    with pytest.raises(mps.InputError, match=message):
        mps.Model(mps.Grid(nx=8, ny=8), mps.FrequencyMatching(training, template))
