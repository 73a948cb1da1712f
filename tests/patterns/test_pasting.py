import pickle

import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.core.grids.regions import Regions
from mpsdsl.patterns.pasting import Library, Pasting
from mpsdsl.priors.sequential.lattices import choose_lattices
from mpsdsl.stats.training_statistics import TrainingStatistics
from tests.patterns.shared import box
from tests.reference import assert_frequencies, blobs

TRAINING, GRID = blobs((40, 44), (1, 2, 4), scale=3), mps.Grid(nx=37, ny=30)


def paste(training=TRAINING, grid=GRID, method="stored-patterns", polish=False, **options):
    return mps.simulate(training, grid, 0, method=method, polish=polish, **options).values


def roughness(values):
    return np.mean(values[..., 1:] != values[..., :-1])


@pytest.mark.parametrize("method", ["stored-patterns", "generated-patterns"])
def test_data_are_honoured_and_join_their_surroundings(method):
    x, y = np.random.default_rng(0).integers(1, 29, size=(2, 25))
    wells = mps.HardData(np.c_[x, y] + 0.5, TRAINING[y, x])
    either = mps.HardData([[35.5, 3.5]], [{1, 4}])
    values = paste(method=method, n=2, data=wells + either)
    assert np.all(values[:, y, x] == TRAINING[y, x])
    assert np.isin(values[:, 3, 35], (1, 4)).all()
    # Data stamped on afterwards would agree with a third of their neighbours.
    assert np.mean(values[:, y, x + 1] == TRAINING[y, x]) > 0.65
    assert roughness(values) < 1.5 * roughness(TRAINING)
    assert not np.array_equal(*values)


@pytest.mark.slow
def test_data_that_no_pattern_fits_are_still_honoured():
    y, x = np.indices((4, 4)).reshape(2, -1) + 5
    labels = np.where((x + y) % 2, 1, 4)
    values = paste(data=mps.HardData(np.c_[x, y] + 0.5, labels), polish=True)
    assert np.array_equal(values[0, y, x], labels)


def test_a_periodic_image_is_continued_exactly():
    stripes = np.indices((30, 30)).sum(axis=0) // 3 % 2 * 255
    [values] = paste(stripes, levels=1)
    assert mps.stats.unseen(values, stripes, box(nx=8, ny=8)) < 1e-12


def test_volumes_gaps_and_inactive_cells():
    volume = blobs((12, 14, 16), (0, 1), scale=2).astype(float)
    volume[::6, ::6, ::6] = np.nan
    grid = mps.Grid(nx=12, ny=10, nz=8)
    active = np.indices(grid.shape)[0] > 1
    [values] = paste(volume, grid, active=active)
    assert np.array_equal(np.isnan(values), ~active)
    assert 0 < roughness(values[2:]) < 0.25  # noise has a half
    with pytest.raises(mps.InputError, match=r"2D only.*stored-patterns"):
        paste(volume, grid, "generated-patterns")
    with pytest.raises(mps.InputError, match="only one pattern"):
        paste(np.eye(3))
    with pytest.raises(mps.InputError, match="method must be"):
        paste(method="filtersim")


def test_proportions_steer_the_pasting():
    training, grid = blobs((40, 40), (0, 1), scale=2), mps.Grid(nx=60, ny=60)
    low, high = (paste(training, grid, data=mps.Proportions({1: p})).mean() for p in (0.35, 0.65))
    # Nearer to its target than to the training image's half.
    assert low < 0.425 and high > 0.575


@pytest.mark.parametrize("generated", [False, True])
def test_a_pickled_simulator_draws_the_same(generated):
    volumes = [blobs((1, 20, 20), (0, 1)).astype(np.uint8)]
    scales = TrainingStatistics(volumes, 2)
    regions = Regions.whole(90, scales.shares)
    ours = Pasting((9, 10), volumes, scales, choose_lattices(scales), regions, generated=generated)
    first, second = (
        x.draw(np.random.SeedSequence(1), np.empty(0, int), np.empty((0, 2), bool), 2)
        for x in (ours, pickle.loads(pickle.dumps(ours)))
    )
    assert np.array_equal(first, second)


def test_without_a_data_event_patterns_come_as_often_as_they_occur():
    classes = mps.patterns.classify(blobs((20, 20), (0, 1)), box(nx=2, ny=2), 3, seed=0)
    library, generator, bits = Library(classes), np.random.default_rng(0), 2 ** np.arange(4)
    drawn = [library.choose(np.zeros((4, 2)), 1, generator) @ bits for _ in range(3000)]
    counts = np.bincount(classes.patterns.reshape(-1, 4) @ bits, minlength=16)
    assert_frequencies(np.bincount(drawn, minlength=16), counts / counts.sum())
