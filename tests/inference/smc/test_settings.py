"""What is chosen for a model, with and without a budget of calls."""

import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.inference.smc import settings
from tests.catalogue import mesh
from tests.inference.smc.enumeration import FLAT, GRID, assert_posterior

pytestmark = pytest.mark.slow
SQUARED = mps.Forward(lambda x: [np.sum(x[0]) ** 2], [3], sigma=1.5, jit=False)


def sampled(**options):
    return mps.sample(mps.Model(GRID, mesh(), SQUARED), 0, **options)


def test_a_budget_that_is_not_needed_changes_nothing():
    free, limited = sampled(chains=8), sampled(chains=8, max_calls=10**6)
    assert np.array_equal(free.values, limited.values) and free.settings == limited.settings
    assert "moves=exact flips" in repr(limited)


def test_a_budget_takes_fewer_exact_runs_before_it_takes_inexact_ones():
    posterior = sampled(max_calls=1500)
    chosen = posterior.settings["sampler"]
    assert chosen["moves"] == "exact flips" and 8 <= chosen["runs"] < 32
    assert posterior.calls["Forward"].made <= 1500 and not posterior.interrupted
    assert_posterior(posterior, -((FLAT[:, :3].sum(axis=1) ** 2 - 3) ** 2) / 4.5 - 1.3244)


@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the runs are short
def test_only_a_budget_too_small_for_exact_moves_follows_the_simulator():
    posterior = sampled(max_calls=250)
    assert posterior.settings["sampler"]["moves"] == "following" and "not exact" in repr(posterior)


@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the runs are few
def test_flips_follow_half_the_particles_on_a_large_grid(monkeypatch):
    for name in ("LARGE_GRID", "MOST_SD", "MOST_WALL_SD"):
        monkeypatch.setattr(settings, name, 1e-9)
    ends = [(0, 0.5), (0, 11.5)], [(12, 11.5), (12, 0.5)]
    rays = mps.Tomography(*ends, [12, 12], velocity={0: 1, 1: 2}, sigma=1, rays="straight")
    posterior = mps.sample(mps.Model(mps.Grid(nx=12, ny=12), mesh(), rays), 0, chains=2)
    chosen = posterior.settings["sampler"]
    assert chosen["moves"] == "exact flips" and chosen["candidates"] == chosen["fine_particles"]
    assert chosen["fine_particles"] == 128  # of the usual 256
