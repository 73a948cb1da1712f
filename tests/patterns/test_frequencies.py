"""The class-frequency prior. Its local updates are in the contract suite."""

import pickle
import re

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import mpsdsl as mps
from mpsdsl.core.loops.primitives import cpu_float64
from mpsdsl.inference.mcmc import transition
from mpsdsl.inference.mcmc.setup import set_up
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.patterns import ClassFrequencies, classify
from tests.patterns.shared import box
from tests.reference import blobs

TRAINING, NINE = blobs((50, 50), (0, 255), scale=3), box(nx=9, ny=9)


@pytest.fixture(scope="module")
def prior():
    return ClassFrequencies(TRAINING, NINE, clusters=8)


def test_the_energy_equals_its_definition(prior):
    prototypes = classify(TRAINING, NINE, 8, seed=0).prototypes

    def nearest(image):
        windows = sliding_window_view(image == 255, (9, 9)).reshape(-1, 1, 9, 9)
        distances = np.sum((windows - prototypes) ** 2, axis=(2, 3))
        return [distances.min(axis=1)[distances.argmin(axis=1) == k] for k in range(8)]

    knots = [(0, distances.mean(), 81 / 2) for distances in nearest(TRAINING)]

    def counts(image):
        pairs = zip(nearest(image), knots, strict=True)
        return np.array([np.interp(d, at, tent).sum() for d, at in pairs for tent in np.eye(3)])

    image = blobs((30, 34), (0, 255), seed=1)
    p, q = counts(image), counts(TRAINING)
    pooled = (p + q) / (p.sum() + q.sum())
    expected = sum(np.sum((c - pooled * c.sum()) ** 2 / (pooled * c.sum())) for c in (p, q))
    # The term rounds each cell's distance to 1/512.
    assert prior.energy(image) == pytest.approx(expected, rel=0.01)
    assert prior.energy(TRAINING) == 0
    assert pickle.loads(pickle.dumps(prior)).energy(image) == prior.energy(image)


def test_the_energy_has_a_slope_where_exact_matching_is_flat(prior):
    marks = np.random.default_rng(0).random(TRAINING.shape)
    noisier = [np.where(marks < share, 255 - TRAINING, TRAINING) for share in (0.2, 0.3, 0.4, 0.5)]
    assert np.ptp([mps.FrequencyMatching(TRAINING, NINE).energy(x) for x in noisier]) == 0
    assert np.all(np.diff([prior.energy(x) for x in noisier]) > 0)


def test_flips_alone_make_bodies_of_noise(prior):
    grid, noise = mps.Grid(nx=30, ny=30), 255 * np.random.default_rng(0).integers(2, size=(30, 30))
    options = {"moves": mps.Flip(), "start": noise, "steps": 40_000, "restarts": 1}
    best = mps.anneal(mps.Model(grid, prior), 0, **options)
    assert np.mean(best.values[1:] != best.values[:-1]) < 0.25  # noise has a half
    assert best.energy < prior.energy(noise) / 10


@pytest.mark.slow
def test_patches_blocks_and_coarse_levels_work(prior):
    model = mps.Model(mps.Grid(nx=24, ny=24), prior)
    options = {"moves": mps.Patch() + mps.Block(), "steps": 300, "restarts": 1}
    best = mps.anneal(model, 0, **options)
    assert best.energy < best.trace.energy[0]
    [coarse] = target_of(model, 2).trackers
    assert coarse.energy(blobs((12, 12), (0, 1))) > 0
    assert not np.array_equal(coarse.bins.costs, model._terms[0].tracker.bins.costs)


def test_a_step_copies_nothing_as_large_as_the_grid(prior):
    grid = mps.Grid(nx=150, ny=151)
    setup = set_up(target_of(mps.Model(grid, prior)), mps.Flip())
    codes = np.zeros(grid.shape, np.uint8)
    state = transition.init(
        setup.kernel,
        setup.target.trackers,
        codes,
        transition.first_rng_state(np.random.SeedSequence(0)),
    )
    settings = transition.StepSettings(np.ones(1), setup.moves.early, np.float64(1))
    with cpu_float64():
        text = transition.advance.jitted.lower(setup.kernel, state, settings, 1).compile().as_text()
    assert max(int(n or 1) for n in re.findall(r"= \w+\[(\d*)[\d,]*\]\S* copy\(", text)) < grid.size


def test_bad_input_is_named(prior):
    with pytest.raises(mps.InputError, match="clusters must be"):
        ClassFrequencies(TRAINING, NINE, clusters="kmdl")
    with pytest.raises(mps.InputError, match="larger than the grid"):
        mps.Model(mps.Grid(nx=8, ny=30), prior)
    with pytest.raises(mps.InputError, match="label 1"):
        prior.energy(np.ones((12, 12)))
