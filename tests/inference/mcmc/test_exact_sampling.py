"""Every exact move leaves the enumerated posterior of a tiny grid unchanged."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import mpsdsl as mps
from mpsdsl.core.loops.primitives import load
from mpsdsl.inference.mcmc import transition
from mpsdsl.inference.mcmc.chain import Chain
from mpsdsl.inference.mcmc.setup import set_up
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.priors.mdmc.tracker import RowEnergies
from tests.catalogue import mdmc
from tests.reference import all_images, assert_frequencies, blobs, image_numbers

pytestmark = pytest.mark.filterwarnings("ignore:.*melted:mpsdsl.MpsWarning")

PAIR = mps.Template.box(nx=2, ny=2)
GRIDS = {(0, 1): mps.Grid(nx=3, ny=3), (1, 2, 4): mps.Grid(nx=2, ny=3)}
PRIORS = {
    "chi-square": lambda ti, labels: 0.01 * mps.FrequencyMatching(ti, PAIR),
    "histogram": lambda ti, labels: 0.3 * mps.HistogramEnergy(ti, PAIR),
    "mdmc": lambda ti, labels: mdmc(labels, k=1, d=2),
    "mdmc by columns": lambda ti, labels: 0.8 * mdmc(labels, along="columns", mixed=True),
    "proportions": lambda ti, labels: mps.Proportions({labels[0]: 0.3}, tolerance=0.2),
    "energy": lambda ti, labels: mps.Energy(lambda v: 0.6 * jnp.sum(v[1:] != v[:-1])),
}


def tiny(prior, labels):
    """With a faint χ² and MDMC beside the prior, so that blocks and rows can be drawn."""
    grid, ti = GRIDS[labels], blobs((16, 16), labels, scale=0.7)
    term = PRIORS[prior](ti, labels)
    if prior != "chi-square":
        term += 0.001 * mps.FrequencyMatching(ti, PAIR)
    if "mdmc" not in prior:
        term += 0.1 * mdmc(labels, k=1, r=1, d=2)
    data = mps.HardData([(1.5, 1.5), (0.5, 2.5)], [labels[1], set(labels[:2])])
    data += mps.NoisyImage(np.linspace(0, 3, grid.size).reshape(grid.shape), sigma=2.5)
    return mps.Model(grid, term, data)


def posterior_of(model):
    energies = [model.energy(image) for image in all_images(model.grid.shape, model.categories)]
    return special.softmax(-np.array(energies))


def visits(setup, probabilities, draws=1000):
    """Draws that are far enough apart to count as independent."""
    apart = {mps.Gibbs: 50, mps.Flip: 300, mps.Block: 100, mps.Row: 60}
    steps = int(1 / (probabilities @ [1 / apart[type(move)] for move in setup.moves.moves]))
    seed = np.random.SeedSequence(0)
    chain = Chain(setup, setup.first_image(seed), transition.first_rng_state(seed))
    settings, colours = (
        transition.StepSettings(setup.target.weights, probabilities, np.float64(1)),
        len(setup.target.flags.T),
    )
    images = [chain.codes for _ in range(draws) for _ in chain.run(settings, steps)]
    numbers = image_numbers(images, range(colours))
    return np.bincount(numbers, minlength=colours**setup.target.domain.size)


@pytest.mark.parametrize(
    ("prior", "labels"),
    list(zip(PRIORS, [(0, 1), (1, 2, 4), (0, 1), (1, 2, 4), (1, 2, 4), (0, 1)], strict=True)),
    ids=str,
)
@pytest.mark.slow
def test_each_move_and_their_mixture(prior, labels):
    model = tiny(prior, labels)
    moves = mps.Gibbs() + mps.Flip() + mps.Block(nx=(1, 2), ny=(1, 2)) + mps.Row()
    setup, wanted = set_up(target_of(model), moves, sampling=True), posterior_of(model)
    for probabilities in (*np.eye(4), np.full(4, 0.25)):
        assert_frequencies(visits(setup, probabilities), wanted)


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"replicas": 3}, marks=pytest.mark.slow),
        pytest.param({"moves": mps.Row(length=99)}, marks=pytest.mark.slow),
    ],
    ids=["default", "tempered", "rows"],
)
def test_the_whole_sampler(options):
    model = tiny("mdmc", (0, 1))
    posterior = mps.sample(model, 0, 2, 600, warmup=30, **options)
    counts = np.bincount(image_numbers(posterior.values, (0, 1)).ravel(), minlength=512)
    assert posterior.kind == "exact"
    assert_frequencies(counts, posterior_of(model))


def steep(weight, fn, **options):
    """Data that pull against a prior so steep that it is judged in two parts."""
    prior = weight * mps.NoisyImage(np.zeros((2, 2)), sigma=0.5**0.5)
    return mps.Model(mps.Grid(nx=2, ny=2), prior, mps.Forward(fn, [4, 2], sigma=0.75, **options))


@pytest.mark.slow
def test_judging_cheap_terms_first_keeps_the_posterior():
    model = steep(4.2, lambda v: jnp.stack([v.sum(), v[0].sum()]))
    setup = set_up(target_of(model), mps.Flip() + mps.Gibbs(), sampling=True)
    assert setup.kernel.screen == (0,)
    for probabilities in np.array([[1, 0], [0.9, 0.1]]):
        assert_frequencies(visits(setup, probabilities, 3000), posterior_of(model))


@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")
def test_a_simulator_is_spared_what_the_prior_rules_out():
    calls = []
    model = steep(12, lambda v: calls.append(v) or [0, 0], jit=False)
    mps.sample(model, 0, 1, 1, warmup=0, thin=5000, moves=mps.Flip(), start=np.zeros((2, 2)))
    # A tenth of the steps propose a flip from all zeros, and under a thousandth of those pass.
    assert sum(v.any() for v in calls) < 10


@pytest.mark.slow
def test_a_gibbs_step_is_a_draw_from_the_conditional():
    probabilities = np.array([0.1, 0.2, 0.0, 0.3, 0.4])
    soft = mps.SoftData([(0.5, 0.5)], dict(enumerate(probabilities)))
    model = mps.Model(mps.Grid(nx=1, ny=1), likelihood=soft)
    draws = mps.sample(model, 0, 1, 4000, warmup=0, thin=1, moves=mps.Gibbs()).values.ravel()
    pairs = np.bincount(5 * draws[::2] + draws[1::2], minlength=25)
    assert_frequencies(pairs, np.outer(probabilities, probabilities))


def barrier(v):
    """The two uniform images are 30 nats apart by single flips, and 1 : 9 in probability."""
    unlike = jnp.sum(v[1:] != v[:-1]) + jnp.sum(v[:, 1:] != v[:, :-1])
    return 8.0 * unlike - np.log(9) * v.mean()


def assert_tempering_is_right(model):
    posterior = mps.sample(model, 0, 2, 2500, warmup=100, thin=30, replicas=5)
    error = np.sqrt(0.9 * 0.1 / posterior.ess["share of 1"])
    assert 4.5 * error < 0.1, "the run must be long enough to tell 0.9 from 0.8, and from 1"
    assert posterior.proportions[1].mean() == pytest.approx(0.9, abs=4.5 * error)


@pytest.mark.parametrize("role", ["prior", "likelihood"])
@pytest.mark.slow
def test_tempering_crosses_a_barrier_that_stops_one_chain(role):
    terms = {role: mps.Energy(barrier)}
    if role == "likelihood":  # data in the prior, which are not tempered and favour no label
        terms["prior"] = mps.NoisyImage(np.full((3, 3), 0.5), sigma=1)
    model = mps.Model(mps.Grid(nx=3, ny=3), **terms)
    with pytest.warns(mps.MpsWarning, match="frozen"):
        mps.sample(model, 0, 1, 200, warmup=20)
    assert_tempering_is_right(model)


@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")
@pytest.mark.slow
def test_swapping_replicas_without_the_test_is_caught(monkeypatch):
    class AlwaysSwap(np.random.Generator):
        def exponential(self):
            return np.inf

    monkeypatch.setattr(np.random, "default_rng", lambda seed: AlwaysSwap(np.random.PCG64(seed)))
    with pytest.raises(AssertionError, match=r"0\.9 ±"):
        assert_tempering_is_right(mps.Model(mps.Grid(nx=3, ny=3), mps.Energy(barrier)))


@pytest.fixture
def retraced():
    """A sabotaged loop must be compiled, and then forgotten."""
    jax.clear_caches()
    yield
    jax.clear_caches()


@pytest.mark.slow
def test_dropping_the_hastings_correction_is_caught():
    model = tiny("mdmc", (0, 1))
    moves = mps.Flip() + mps.Block(nx=(1, 2), ny=(1, 2)) + mps.Row()
    setup, wanted = set_up(target_of(model), moves, sampling=True), posterior_of(model)
    setup = dataclasses.replace(setup, kernel=dataclasses.replace(setup.kernel, exact=False))
    for probabilities in np.eye(3):
        with pytest.raises(AssertionError):
            assert_frequencies(visits(setup, probabilities), wanted)


@pytest.mark.slow
def test_dropping_the_later_normalising_constants_is_caught(monkeypatch, retraced):
    def potentials_alone(self, state, message, place):
        seen = jnp.sum(state["codes"].run(place, 2) * np.array([2, 1]))
        return message, -load(self.model._scores(state["histories"].run(place, 2)), seen)

    monkeypatch.setattr(RowEnergies, "_forward", potentials_alone)
    monkeypatch.setattr(RowEnergies, "_closing", lambda *_: 0.0)
    model = tiny("mdmc", (0, 1))
    counts = visits(set_up(target_of(model), mps.Gibbs(), sampling=True), np.ones(1))
    with pytest.raises(AssertionError):
        assert_frequencies(counts, posterior_of(model))
