"""Fits, sums and scenarios go into a model, and every call takes that model."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import mpsdsl as mps
from tests.catalogue import TERMS, mdmc, mesh
from tests.inference.sampling.test_scenarios import DATA, LOG_LIKELIHOOD, shifted
from tests.inference.smc.enumeration import FLAT, GRID, IMAGES, assert_mean, log_prior
from tests.reference import blobs
from tests.running.mesh_runs import FIXTURES

TRAINING, SITE = blobs((40, 40), (0, 1)), mps.Grid(nx=12, ny=10)
WELLS = mps.HardData(np.c_[np.arange(6) * 2 + 0.5, np.full(6, 4.5)], [0, 0, 1, 1, 1, 0])
BOX = mps.Template.box(nx=2, ny=2)


def test_a_fit_is_a_prior_alone_and_in_sums():
    fit, shares = mps.load(FIXTURES / "fit-1.mps"), mps.Proportions({1: 0.3})
    image = np.resize(fit.model.categories, SITE.shape)
    expected = -2 * fit.model.log_prob(image) + shares.energy(image)
    assert mps.Model(SITE, fit).prior is fit.model
    for prior in 2 * fit + shares, shares + fit + fit, sum([fit * 2, shares]):
        assert mps.Model(SITE, prior).energy(image) == pytest.approx(expected, rel=1e-4)


def test_a_model_of_scenarios_is_checked_at_once_and_predicts():
    model = mps.Model(GRID, mps.Scenarios({"a": mesh(), "b": TRAINING}), DATA)
    assert model.predict(IMAGES[5]).keys() == {"Tomography"}
    with pytest.raises(mps.InputError, match="needs one prior"):
        model.energy(IMAGES[5])
    with pytest.raises(mps.InputError, match=r"scenario 'b'.*2D"):
        mps.Model(mps.Grid(nx=3, ny=3, nz=3), mps.Scenarios({"a": mesh(3), "b": mdmc((0, 1))}))


@pytest.mark.slow
def test_a_sum_of_priors_is_normalised_before_it_is_weighed():
    """Left as it is, the energy of 3 that every image gets would cost a factor of 20."""
    tilt = mps.Energy(lambda x: 3 + 0.4 * jnp.sum(x))
    model = mps.Model(GRID, mps.Scenarios({"plain": mesh(), "tilted": mesh() + tilt}), DATA)
    posterior = mps.sample(model, 0)
    logs = special.log_softmax([log_prior(), log_prior() - 0.4 * FLAT.sum(axis=1)], axis=1)
    joint = special.softmax(logs + LOG_LIKELIHOOD)
    found = list(posterior.scenarios.values())
    np.testing.assert_allclose(found, joint.sum(axis=1), atol=4 * posterior.log_evidence_error)
    assert posterior.log_evidence_error < 0.05
    exact = np.tensordot(joint.sum(axis=0), IMAGES, 1)
    assert_mean(posterior.values, exact, np.sqrt(exact * (1 - exact)))


@pytest.mark.slow
def test_markov_chains_are_mixed_by_the_particles_evidence():
    priors = mps.Scenarios({"rich": shifted(1), "poor": shifted(-1)}, {"rich": 1, "poor": 3})
    posterior = mps.sample(mps.Model(GRID, priors, DATA), 0, 8, warmup=20)
    logs = np.log([[0.25], [0.75]]) + [shifted(x).log_prob(IMAGES) for x in (1, -1)]
    exact = np.tensordot(special.softmax(logs + LOG_LIKELIHOOD).sum(axis=0), IMAGES, 1)
    assert posterior.kind == "exact"
    assert_mean(posterior.values, exact, np.sqrt(exact * (1 - exact)))
    np.testing.assert_allclose(posterior.proportions[1], posterior.values.mean(axis=(2, 3)))


PAPERS = {
    "frequency matching": lambda: 0.05 * mps.FrequencyMatching(TRAINING, BOX),
    "sequential": lambda: mps.SequentialPrior(TRAINING),
    "histogram": lambda: mps.HistogramEnergy(TRAINING, BOX),
    "MDMC": lambda: mps.fit(mps.MDMC(k=1, r=1, d=2), TRAINING),
    "classes": lambda: TERMS["class frequencies"](SITE, (0, 1)),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the chains are short
@pytest.mark.parametrize("name", PAPERS)
def test_each_paper_s_prior_is_cross_validated(name):
    model = mps.Model(SITE, PAPERS[name](), WELLS)
    result = mps.cross_validate(model, 2, 0, chains=2, draws=20, warmup=5, thin=20)
    assert len(result.folds) == 2 and result.seed == 0
    assert np.all((result.probability(1) >= 0) & (result.probability(1) <= 1))
    assert not np.array_equal(result.probability(1), result.observed), "it saw the left-out rows"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the chains are short
def test_the_data_choose_between_the_papers_priors_in_every_call():
    across = np.indices((60, 60))[0] // 3 % 2
    priors = {
        "across": mps.fit(mps.MDMC(k=1, r=1, d=2), across),
        "along": mps.FrequencyMatching(across.T, BOX),
    }
    seen = mps.NoisyImage(across[:10, :12], sigma=0.5)
    model = mps.Model(SITE, mps.Scenarios(priors) + mps.Proportions({1: 0.4}, tolerance=0.2), seen)
    short = {"chains": 2, "draws": 16, "warmup": 5}
    posterior, best = mps.sample(model, 0, **short), mps.anneal(model, 0, steps=2000)
    for result in posterior, best:
        assert result.scenarios["across"] > 0.99
        assert result.energies.keys() == {"MDMC", "Proportions", "NoisyImage"}
    assert "approximation" in [x.code for x in posterior.findings]
    assert np.mean(best.values == across[:10, :12]) > 0.9
    assert len(mps.cross_validate(model, 2, 0, **short).folds) == 2
