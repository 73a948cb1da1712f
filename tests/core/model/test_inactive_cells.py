import itertools

import numpy as np
import pytest

import mpsdsl as mps
from tests.reference import blobs

GRID = mps.Grid(nx=12, ny=10)
ACTIVE = np.indices(GRID.shape)[1] < 9
IMAGE, TRAINING = blobs(GRID.shape, (0, 1)), blobs((40, 40), (0, 1), 1)
BOX = mps.Template.box(nx=3, ny=2)
RAYS = [(0, 1.5), (0, 4.5)], [(9, 1.5), (12, 4.5)]


def times(observed=(6, 12), **options):
    return mps.Tomography(*RAYS, observed, velocity={0: 1, 1: 2}, sigma=0.2, **options)


@pytest.mark.parametrize(
    "term",
    [
        lambda _: mps.FrequencyMatching(TRAINING, BOX),
        lambda _: mps.FrequencyMatching(TRAINING, mps.Template.box(nx=5, ny=5)),
        lambda _: mps.HistogramEnergy(TRAINING, BOX),
        lambda _: mps.Proportions({1: 0.3}),
        lambda nx: mps.NoisyImage(TRAINING[:10, :nx], sigma=0.5),
        lambda nx: mps.SoftData(0.2 + 0.5 * TRAINING[:10, :nx]),
        lambda nx: mps.LowResolution(np.full((5, -(-nx // 2)), 0.3), factor=2),
    ],
)
def test_inactive_cells_count_as_if_the_grid_ended_there(term):
    whole = mps.Model(GRID, term(12), active=ACTIVE).energy(np.where(ACTIVE, IMAGE, np.nan))
    assert whole == pytest.approx(mps.Model(mps.Grid(nx=9, ny=10), term(9)).energy(IMAGE[:, :9]))


def test_rays_through_inactive_cells_are_named():
    with pytest.raises(mps.InputError, match=r"row 1 cross inactive.*inactive_velocity="):
        mps.Model(GRID, likelihood=times(), active=ACTIVE)
    with pytest.raises(mps.InputError, match="inactive cells in row 0"):
        mps.Model(GRID, likelihood=mps.Linear(np.ones((1, 120)), [9], sigma=1), active=ACTIVE)


@pytest.mark.parametrize("rays", ["straight", "bent"])
def test_a_velocity_for_inactive_cells_is_used(rays):
    model = mps.Model(GRID, likelihood=times(inactive_velocity=0.5, rays=rays), active=ACTIVE)
    assert model.predict(np.ones(GRID.shape))["Tomography"] == pytest.approx([4.5, 10.5], rel=0.01)


@pytest.mark.slow
def test_results_have_gaps_and_report_the_active_cells(tmp_path):
    prior = 0.05 * mps.FrequencyMatching(TRAINING, BOX)
    model = mps.Model(GRID, prior, times(inactive_velocity=0.5), active=ACTIVE)
    best = mps.anneal(model, 0, steps=5000)
    assert np.array_equal(np.isnan(best.values), ~ACTIVE)
    assert best.energy == pytest.approx(model.energy(best)) == best.trace.energy.min()
    mps.save(tmp_path / "a.mps", best)
    assert repr(mps.load(tmp_path / "a.mps")) == repr(best)
    mps.plot.estimate(best)


@pytest.mark.slow
def test_sampling_equals_enumeration_over_the_active_cells():
    active, seen = np.array([[1, 1, 0], [1, 0, 1]], bool), np.array([[0.9, 0.2, 7], [0.4, 7, 0.6]])
    data = mps.NoisyImage(seen, sigma=0.5) + mps.Proportions({1: 0.25}, tolerance=0.2)
    posterior = mps.sample(mps.Model(mps.Grid(nx=3, ny=2), likelihood=data, active=active), 0)
    states = np.array(list(itertools.product((0, 1), repeat=4)))
    energies = 2 * np.sum((seen[active] - states) ** 2, 1) + (states.mean(1) - 0.25) ** 2 / 0.08
    exact = np.average(states, axis=0, weights=np.exp(-energies))
    assert posterior.probability(1)[active] == pytest.approx(exact, abs=4.5 * 0.5 / np.sqrt(2000))
    assert np.array_equal(np.isnan(posterior.mode), ~active)
    assert posterior.proportions[1].mean() == pytest.approx(np.nanmean(posterior.values))
    mps.plot.posterior(posterior)


@pytest.mark.slow
@pytest.mark.parametrize("rays", ["straight", "bent"])
def test_invert_leaves_inactive_cells_out(rays):
    data = times(inactive_velocity=0.5, rays=rays)
    posterior = mps.invert(TRAINING, GRID, data, 0, active=ACTIVE, chains=16)
    assert np.array_equal(np.isnan(posterior.entropy), ~ACTIVE)
    assert data.predict(posterior, *RAYS) == pytest.approx([6, 12], abs=0.4)
