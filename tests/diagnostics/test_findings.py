"""A posterior that cannot be trusted says so, and says whose fault that is."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import ndimage

import mpsdsl as mps
from mpsdsl.core.results.findings import CODES, found, warn_of
from mpsdsl.diagnostics import runs, terms
from tests.calibration.table import PLANE, prior
from tests.catalogue import mesh
from tests.reference import texts
from tests.running.mesh_runs import FIXTURES

RNG = np.random.default_rng(0)


@pytest.mark.slow
def test_swapped_velocities_are_not_what_the_prior_makes():
    case = mps.datasets.crosshole()
    swapped = dict(zip(case.velocity, reversed(case.velocity.values()), strict=True))
    data = mps.Tomography(
        case.sources,
        case.receivers,
        case.times,
        velocity=swapped,
        sigma=case.sigma,
        rays="straight",
        variability=0,
        anisotropy=0,
        delays=0,
    )
    with pytest.warns(mps.MpsWarning, match="not what the prior makes.*swapped"):
        mps.invert(prior("channels"), case.truth.grid, data, 0, chains=8)


@pytest.mark.slow
def test_logs_that_are_all_sand_are_not_what_the_prior_makes():
    points = [(x, y + 0.5) for x in (8.5, 25.5, 42.5) for y in range(PLANE.ny)]
    with pytest.warns(mps.MpsWarning, match="not what the prior makes: facies 1 has a share"):
        mps.invert(prior("channels"), PLANE, mps.HardData(points, 1), 0, chains=8)


@pytest.mark.slow
def test_an_energy_that_nothing_can_look_ahead_to_is_the_sampler_s_trouble():
    squares = np.random.default_rng(1).permutation(900).reshape(2, -1)
    pairs = mps.Energy(lambda x: 2.0 * jnp.sum(x.ravel()[squares[0]] == x.ravel()[squares[1]]))
    with pytest.warns(mps.MpsWarning, match="the fault is the sampler's"):
        mps.invert(prior("channels"), mps.Grid(nx=30, ny=30), pairs, 0, chains=12)


def test_drift_is_told_from_chance():
    settled = RNG.normal(size=(32, 8))
    assert not texts(runs.drift({"rays": settled}))
    assert "rays still changed" in texts(runs.drift({"rays": settled - np.linspace(0, 3, 8)}))


def test_weights_collapse_when_a_few_runs_hold_them_all():
    assert not texts(runs.collapse(RNG.normal(0, 1, 32), ["Energy"]))
    assert texts(runs.collapse(RNG.normal(0, 10, 32), ["Energy"]))
    assert texts(runs.collapse(np.full(32, -np.inf), ["Energy"]))


def cautions(data, geology=True):
    return texts(terms.of_model(mps.Model(PLANE, mesh() if geology else None, data)))


@pytest.mark.parametrize("step", [1, 3])
def test_soft_data_that_repeat_one_another_name_probability_map(step):
    truth = mps.datasets.channels(nx=52, ny=52).values
    smooth = ndimage.gaussian_filter(truth + RNG.normal(0, 3, truth.shape), 3).clip(0.05, 0.95)
    rough = 1 / (1 + np.exp(0.5 - truth - RNG.normal(size=truth.shape)))
    gaps = np.where(np.any(np.indices(truth.shape) % step, axis=0), np.nan, 0)
    assert "ProbabilityMap" in cautions(mps.SoftData(smooth + gaps))
    assert not cautions(mps.SoftData(rough + gaps))
    assert not cautions(mps.SoftData(smooth + gaps), geology=False)
    assert not cautions(mps.ProbabilityMap(smooth + gaps))


@pytest.mark.parametrize("kind", [mps.SoftData, mps.ProbabilityMap])
def test_a_map_that_contradicts_the_wells_may_have_its_labels_swapped(kind):
    given, cells = RNG.choice([0.25, 0.75], PLANE.shape), RNG.choice(PLANE.size, 60, replace=False)
    labels = (given.flat[cells] > 0.5) ^ (np.arange(60) < 15)
    wells = mps.HardData(np.c_[cells % 52, cells // 52] + 0.5, labels.astype(int))
    assert not cautions(wells + kind(given))
    assert "contradicts 45 of the 60" in cautions(wells + kind(1 - given))


@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the chains are far too short
def test_the_summary_says_why_a_weighted_mesh_has_no_particles():
    model = mps.Model(mps.Grid(nx=3, ny=3), 0.5 * mesh(), mps.HardData([(1, 1)], [1]))
    assert "a weight other than 1" in repr(mps.sample(model, 0, 1, 4))


def test_the_likeliest_cause_comes_first_and_three_findings_are_shown():
    codes = "few-groups", "not-converged", "shared-errors", "not-fitted", "rays-bend"
    result = mps.load(FIXTURES / "pumping-1.mps")._with(found(code, f"{code}.") for code in codes)
    assert result.advice == tuple(x.text for x in result.findings)
    assert [x.code for x in result.findings][:3] == ["rays-bend", "shared-errors", "not-fitted"]
    assert repr(result).splitlines()[-4:] == [
        "Advice: rays-bend.",
        "Advice: not-fitted.",
        "Advice: not-converged.",
        "There are 2 more in .findings.",
    ]
    with pytest.warns(mps.MpsWarning, match=r"^not-fitted. not-converged.$"):
        warn_of(result.findings)


def test_the_manual_lists_every_code():
    page = (FIXTURES.parents[1] / "docs/trust.md").read_text("utf-8")
    assert not [code for code in CODES if f"`{code}`" not in page]
