import numpy as np
import pytest

import mpsdsl as mps
from tests.reference import blobs, chi_square, pattern_counts


def equation_4(image, training, offsets):
    """For training images of one size, whose counts are scaled to the image's windows."""
    found, tiles = (
        pattern_counts([image], offsets),
        [pattern_counts([x], offsets) for x in training],
    )
    scale, total = found.total() / tiles[0].total(), 0.0
    for pattern in set(found).union(*tiles):
        counts = np.array([tile[pattern] for tile in tiles])
        mean, variance = scale * counts.mean(), scale * counts.var(ddof=1)
        total += (mean - found[pattern]) ** 2 / (variance + mean + 1)
    return total


@pytest.mark.parametrize(
    ("labels", "template"),
    [
        ((0, 255), mps.Template.box(nx=3, ny=3)),
        ((1, 2, 4), mps.Template([(1, 0), (-2, 1)])),
        ((0, 1), mps.Template.box(nx=5, ny=5)),
        ((0, 1), mps.Template.box(nx=2, ny=2, nz=2)),
    ],
    ids=str,
)
def test_equation_4(labels, template):
    training = [blobs((6, 12, 14)[-template.ndim :], labels, seed) for seed in range(1, 9)]
    image = blobs((5, 11, 10)[-template.ndim :], labels)
    found = mps.HistogramEnergy(training, template).energy(image)
    assert found == pytest.approx(equation_4(image, training, template.offsets))


def test_a_single_training_image_is_cut_into_tiles():
    whole, template = blobs((25, 41), (0, 1)), mps.Template.box(nx=2, ny=2)
    tiles = [whole[y : y + 13, x : x + 11] for y in (0, 12) for x in (0, 10, 20, 30)]
    image = blobs((9, 9), (0, 1), seed=3)
    found = mps.HistogramEnergy(whole, template).energy(image)
    assert found == pytest.approx(equation_4(image, tiles, template.offsets))


def test_planes_add_the_three_directions():
    training, volume = blobs((20, 20), (0, 1)), blobs((5, 6, 7), (0, 1), seed=1)
    template = mps.Template([(1, 0), (2, 0), (0, 1)])
    wanted = 0.0
    for planes in (volume, volume.transpose(1, 0, 2), volume.transpose(2, 0, 1)):
        # Side by side, with a gap between them.
        joined = np.hstack(np.pad(planes * 1.0, ((0, 0), (0, 0), (0, 1)), constant_values=np.nan))
        wanted += chi_square(joined, [training], template.offsets)
    found = mps.FrequencyMatching(training, template, planes=True).energy(volume)
    assert found == pytest.approx(wanted)
    with pytest.raises(mps.InputError, match="planes=True"):
        mps.HistogramEnergy(training, template).energy(volume)


@pytest.mark.slow
def test_it_anneals_alone():
    training, template = mps.datasets.porous(), mps.Template.box(nx=3, ny=3)
    model = mps.Model(mps.Grid(nx=48, ny=48), mps.HistogramEnergy(training, template))
    assert (
        mps.stats.overlap(mps.anneal(model, 0, steps=15_000, restarts=1), training, template) > 0.95
    )
