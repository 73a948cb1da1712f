import _thread

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import mpsdsl as mps
from mpsdsl.inference.sampling.draws import Draws
from tests.catalogue import TERMS, mdmc
from tests.reference import blobs

GRID = mps.Grid(nx=12, ny=10)
OBSERVED = np.random.default_rng(0).normal(0.5, 1, GRID.shape)
NOISY = mps.Model(GRID, likelihood=mps.NoisyImage(OBSERVED, value={3: 0, 8: 1}, sigma=0.8))


@pytest.fixture(scope="module")
def posterior():
    return mps.sample(NOISY, 0, draws=400, warmup=20)


def test_independent_cells_have_the_closed_form(posterior):
    wanted = 1 / (1 + np.exp((0.5 - OBSERVED) / 0.8**2))
    low, high = stats.binom.interval(1 - 1e-7, 1600, wanted)
    assert np.all(
        (low <= 1600 * posterior.probability(8)) & (1600 * posterior.probability(8) <= high)
    )
    assert max(posterior.r_hat.values()) < 1.05
    assert min(posterior.ess.values()) > 500
    assert not posterior.advice


def test_summaries_describe_the_draws(posterior):
    values, fit = posterior.values, posterior.fits["NoisyImage"]
    assert values.shape == (4, 400, *GRID.shape)
    assert posterior.probability(8) == pytest.approx(np.mean(values == 8, axis=(0, 1)))
    assert posterior.proportions[3] == pytest.approx(np.mean(values == 3, axis=(2, 3)))
    assert posterior.energy[2, 77] == pytest.approx(NOISY.energy(values[2, 77]))
    assert fit.predicted == pytest.approx(posterior.probability(8).ravel())
    assert fit.spread == pytest.approx(np.std(values == 8, axis=(0, 1)).ravel(), abs=1e-6)
    assert "exact sampling, 4 chains of 400 draws" in str(posterior)


def test_keeping_few_images_changes_nothing_else(posterior):
    few = mps.sample(NOISY, 0, draws=400, warmup=20, keep=4)
    assert np.array_equal(few.values, posterior.values[:, ::100])
    assert np.array_equal(few.entropy, posterior.entropy)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.filterwarnings("ignore:The chains disagree")
@pytest.mark.slow
def test_arviz_agrees_on_the_diagnostics():
    import arviz

    slow = mps.sample(
        NOISY, 0, chains=2, draws=2000, warmup=100, thin=30, moves=mps.Flip() + mps.Gibbs()
    )
    data = slow.to_arviz()
    for name in ("energy", "share of 8"):
        assert slow.r_hat[name] == pytest.approx(float(arviz.rhat(data)[name]), abs=1e-6)
        assert slow.ess[name] == pytest.approx(float(arviz.ess(data)[name]), rel=0.03)
        assert slow.ess[name] < 2000


@pytest.mark.slow
def test_chains_in_different_modes_are_reported():
    def energy(v):
        return 9.0 * (jnp.sum(v[1:] != v[:-1]) + jnp.sum(v[:, 1:] != v[:, :-1]))

    with pytest.warns(mps.MpsWarning, match="8 of 8 chains are frozen.*chains disagree"):
        stuck = mps.sample(mps.Model(mps.Grid(nx=3, ny=3), mps.Energy(energy)), 0, 8, 50, warmup=50)
    assert stuck.r_hat["share of 1"] == np.inf
    assert stuck.ess["share of 1"] == stuck.ess["energy"] == 8


@pytest.mark.filterwarnings("ignore:The chains disagree")
@pytest.mark.slow
def test_a_weight_for_annealing_melts_unless_the_prior_is_sequential():
    training, grid = mps.datasets.channels(), mps.Grid(nx=30, ny=30)
    matching = 0.001 * mps.FrequencyMatching(training, mps.Template.box(nx=5, ny=5))
    options = {"seed": 0, "chains": 2, "draws": 20, "warmup": 20}
    with pytest.warns(mps.MpsWarning, match="melted.*SequentialPrior"):
        mps.sample(mps.Model(grid, matching), **options)
    wells = mps.HardData([(4, 4), (20, 9)], [1, 0])
    whole = mps.sample(mps.Model(grid, mps.SequentialPrior(training) + matching, wells), **options)
    assert whole.kind == "extended Metropolis"
    assert "melted" not in str(whole)
    assert (whole.probability(1)[4, 4], whole.probability(1)[9, 20]) == (1, 0)


@pytest.mark.filterwarnings("ignore:The chains disagree")
@pytest.mark.slow
def test_cells_given_a_probability_are_right_that_often():
    prior, grid = mdmc((0, 1), scale=0.8, k=1, r=1, d=2), mps.Grid(nx=16, ny=16)
    random, errors = np.random.default_rng(0), []
    for seed, truth in enumerate(prior.draw(grid, 0, 40, border=0).values):
        data = mps.NoisyImage(truth + random.normal(0, 0.8, grid.shape), sigma=0.8)
        p = mps.sample(mps.Model(grid, prior, data), seed, 1, 100, warmup=10, thin=400).probability(
            1
        )
        bins = np.digitize(p, [0.2, 0.4, 0.6, 0.8]).ravel()
        errors.append([np.bincount(bins, x, 5) for x in ((truth - p).ravel(), None)])
    # The truths are independent, so their scatter gives the error of each bin's mean.
    excess, cells = np.moveaxis(errors, 1, 0)
    error = excess.std(axis=0, ddof=1) * np.sqrt(len(excess)) / cells.sum(axis=0)
    assert np.all(np.abs(excess.sum(axis=0) / cells.sum(axis=0)) < 4.5 * error)
    assert error.max() < 0.02


@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")
@pytest.mark.slow
def test_rows_drawn_together_start_a_body_that_single_rows_cannot():
    random, grid = np.random.default_rng(0), mps.Grid(nx=16, ny=16)
    layers = np.repeat(np.arange(60) % 2, random.integers(4, 9, 60))
    prior = mps.fit(mps.MDMC(k=1, r=3, d=2), np.tile(layers[:, None], 16)).model
    truth = np.zeros(grid.shape, int)
    truth[5:10] = 1
    model = mps.Model(grid, prior, mps.NoisyImage(truth, sigma=1.0))
    options = {"chains": 1, "draws": 20, "warmup": 20, "thin": 400, "start": 0 * truth}
    assert np.array_equal(mps.sample(model, 0, **options).mode, truth)
    assert not mps.sample(model, 0, moves=mps.Row(rows=1), **options).mode[5:10].any()


def test_ctrl_c_returns_the_draws_so_far(monkeypatch, ctrl_c):
    add_draw = Draws.add

    def interrupting(record, *arguments):
        if record.count == 30:
            _thread.interrupt_main()
        add_draw(record, *arguments)

    monkeypatch.setattr(Draws, "add", interrupting)
    with pytest.warns(mps.MpsWarning, match="Ctrl-C"):
        short = mps.sample(NOISY, 0, 1, 10**6, warmup=5, keep=10**4)
    assert short.interrupted
    assert 30 <= short.energy.shape[1] < 10**6
    assert short.energy[0, 0] == pytest.approx(NOISY.energy(short.values[0, 0]))


SEQUENTIAL = mps.Model(GRID, mps.SequentialPrior(blobs((20, 20), (0, 1))))
MATCHING = mps.Model(GRID, TERMS["chi-square"](GRID, (0, 1)))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (GRID, {}, "model must be"),
        (NOISY, {"chains": 0}, "chains must"),
        (NOISY, {"thin": 0.5}, "thin must"),
        (NOISY, {"moves": mps.Row()}, "Row draws from an MDMC"),
        (NOISY, {"moves": mps.Block()}, "training image"),
        (NOISY, {"executor": 4}, "executor must"),
        (MATCHING, {"moves": mps.Patch()}, "no Hastings correction"),
        (SEQUENTIAL, {"moves": mps.Flip()}, "Patch and Block alone"),
    ],
)
def test_bad_arguments(model, options, message):
    with pytest.raises(mps.InputError, match=message):
        mps.sample(model, 0, **options)
