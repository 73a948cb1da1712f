import _thread
import threading

import jax.numpy as jnp
import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.inference.mcmc import transition
from mpsdsl.inference.mcmc.setup import set_up
from mpsdsl.inference.mcmc.target import target_of
from tests.catalogue import TERMS
from tests.reference import all_images, blobs, compilations, pattern_counts

GRID = mps.Grid(nx=24, ny=20)
LABELS = (1, 2, 4)
TRAINING = blobs((80, 80), LABELS, scale=3)
TEMPLATE = mps.Template.box(nx=3, ny=3)
# A fully logged well that no training pattern agrees with, and some cells that are "not 2".
WELL = [(5.5, y + 0.5) for y in range(20)], [LABELS[y % 3] for y in range(20)]
NOT_TWO = [(x + 0.5, 3.5) for x in range(10, 24)], {1, 4}


def conditioned(weight=1.0):
    prior = weight * mps.FrequencyMatching(TRAINING, TEMPLATE)
    return mps.Model(GRID, prior, mps.HardData(*WELL) + mps.HardData(*NOT_TWO))


def assert_honoured(best):
    assert best.values[:, 5].tolist() == WELL[1]
    assert 2 not in best.values[3, 10:]


@pytest.mark.parametrize(
    ("grid", "labels"), [(mps.Grid(nx=4, ny=2), (0, 5, 9)), (mps.Grid(nx=3, ny=2, nz=2), (0, 1))]
)
@pytest.mark.slow
def test_finds_the_minimum_that_enumeration_finds(grid, labels):
    template = mps.Template.box(nx=2, ny=2, nz=grid.nz)
    prior = 0.01 * mps.FrequencyMatching(blobs((10,) * grid.ndim, labels), template)
    model = mps.Model(grid, prior, TERMS["tomography"](grid, labels))
    lowest = min(model.energy(values) for values in all_images(grid.shape, labels))
    best = mps.anneal(model, seed=0, steps=10_000)
    assert best.energy == pytest.approx(lowest)
    assert best.energies == model.energies(best.values)


@pytest.mark.parametrize(
    "moves",
    [None, mps.Flip(), mps.Block(nx=5, ny=(2, 6)), mps.Patch(), 3 * mps.Patch() + mps.Flip()],
)
def test_every_move_lowers_the_energy_and_honours_hard_data(moves):
    best = mps.anneal(conditioned(), seed=0, steps=3000, moves=moves)
    assert_honoured(best)
    assert not best.trace["HardData"].any()
    assert best.energy < mps.anneal(conditioned(), seed=0, steps=1, moves=moves).energy
    # The trace comes from local updates, the result from recomputing.
    assert best.energy == pytest.approx(best.trace.energy.min())


def test_a_seed_repeats_and_another_differs():
    first, again, other = (mps.anneal(conditioned(), seed, steps=2000) for seed in (0, 0, 1))
    assert np.array_equal(first.values, again.values)
    assert not np.array_equal(first.values, other.values)
    unseeded = mps.anneal(conditioned(), steps=2000)
    assert np.array_equal(mps.anneal(conditioned(), unseeded.seed, steps=2000), unseeded)


def test_more_restarts_never_do_worse():
    one, eight = (
        np.array([mps.anneal(conditioned(), s, steps=200, restarts=n).energy for s in range(7)])
        for n in (1, 8)
    )
    assert np.all(eight <= one)
    assert np.any(eight < one)  # fails by chance once in 8^7


def test_default_cooling_ignores_the_scale_of_the_energy():
    small, large = (mps.anneal(conditioned(w), 0, steps=5000) for w in (2.0**-10, 2.0**10))
    assert large.energy == pytest.approx(2**20 * small.energy)


def test_exponential_cooling_runs_from_start_to_end():
    cooling = mps.ExponentialCooling(start=50, end=0.5)
    trace = mps.anneal(conditioned(), 0, steps=5000, cooling=cooling).trace
    np.testing.assert_allclose(trace.temperature, np.geomspace(50, 0.5, len(trace)))
    assert trace.step[-1] == 5000


@pytest.mark.parametrize("rate", [0.15, 0.3])
def test_acceptance_cooling_meets_its_rate(rate):
    trace = mps.anneal(conditioned(), 0, steps=20_000, cooling=mps.AcceptanceCooling(rate)).trace
    assert trace.acceptance.mean() == pytest.approx(rate, abs=0.02)
    assert trace.temperature[5:50].mean() > 2 * trace.temperature[-50:].mean()


@pytest.mark.filterwarnings("ignore:.*not fitted")  # the times are made up
@pytest.mark.slow
def test_multigrid_serves_every_kind_of_term():
    grid = mps.Grid(nx=23, ny=21)
    names = ("chi-square", "tomography", "proportions", "energy", "subclass", "noisy image")
    terms = sum(TERMS[name](grid, LABELS) for name in names)
    model = mps.Model(grid, terms, mps.HardData(*WELL) + mps.HardData([(12, 3)], {1, 4}))
    best = mps.anneal(model, 0, steps=2000, levels=2, moves=mps.Flip())
    assert best.values[:20, 5].tolist() == WELL[1]
    assert best.trace.step[-1] == 4000
    assert best.energy == pytest.approx(best.trace.energy[best.trace.step > 2000].min())


def test_a_coarse_level_hands_its_image_on():
    truth = np.kron(blobs((6, 8), (0, 1)), np.ones((4, 4), int))
    term = mps.Linear(np.eye(truth.size), truth.ravel(), sigma=0.1)
    model = mps.Model(mps.Grid(nx=32, ny=24), likelihood=term)
    # Too few steps to visit every fine cell, but plenty for the 48 coarse ones.
    assert np.array_equal(mps.anneal(model, 0, steps=1500, levels=3), truth)


def test_a_start_is_refined_and_hard_data_override_it():
    rough = mps.anneal(conditioned(), 0, steps=3000)
    assert mps.anneal(conditioned(), 1, steps=3000, start=rough).energy <= rough.energy
    assert_honoured(mps.anneal(conditioned(), 0, steps=1, start=np.full(GRID.shape, 2)))


def test_ctrl_c_returns_the_best_so_far(monkeypatch, ctrl_c):
    advance, calls, lock = transition.advance, [], threading.Lock()

    def interrupting(*arguments):
        with lock:
            calls.append(None)
            if len(calls) == 3:
                _thread.interrupt_main()
        return advance(*arguments)

    monkeypatch.setattr(transition, "advance", interrupting)
    best = mps.anneal(conditioned(), 0, steps=10**10)
    assert best.interrupted
    assert "Ctrl-C" in str(best)
    assert_honoured(best)
    assert best.energy == conditioned().energy(best)


def test_a_poor_fit_is_reported_with_advice():
    term = mps.Tomography([(0, 1)], [(24, 1)], [100], velocity={0: 1, 1: 2}, sigma=1)
    with pytest.warns(mps.MpsWarning, match="76 times the noise.*Check sigma"):
        best = mps.anneal(mps.Model(GRID, likelihood=term), 0, steps=20_000)
    assert "Advice: Tomography" in str(best)
    assert best.fits["Tomography"].residuals == pytest.approx([76])


def test_the_progress_bar_goes_to_standard_error(capsys):
    mps.anneal(conditioned(), 0, steps=100)
    assert capsys.readouterr() == ("", "")
    mps.anneal(conditioned(), 0, steps=100, progress=True)
    out, error = capsys.readouterr()
    assert not out
    assert "anneal" in error


def test_a_new_weight_or_noise_level_does_not_compile_again():
    def run(weight, sigma):
        term = mps.Tomography([(0, 1)], [(24, 9)], [18], velocity={1: 1, 2: 2, 4: 3}, sigma=sigma)
        prior = weight * mps.FrequencyMatching(TRAINING, TEMPLATE)
        with compilations() as seen:
            mps.anneal(mps.Model(GRID, prior, term), 0, steps=500, moves=mps.Flip())
        return len(seen)

    assert run(0.01, 5.0) > 0
    assert run(0.02, 9.0) == 0


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (1, 1, 6), (5, 1, 4)])
def test_thin_grids(shape):
    grid = mps.Image(np.zeros(shape)).grid
    template = mps.Template.box(
        **{n: min(2, s) for n, s in zip(("nx", "ny", "nz"), shape[::-1], strict=False)}
    )
    training = blobs([20 if n > 1 else 2 for n in shape], (0, 1))
    model = mps.Model(grid, mps.FrequencyMatching(training, template))
    best = mps.anneal(model, 0)
    assert best.values.shape == shape
    assert best.energy == pytest.approx(best.trace.energy.min())


@pytest.mark.slow
def test_several_training_images_with_gaps():
    gappy = TRAINING[:40, :70].astype(float)
    gappy[10:20, 30:50] = np.nan
    training = [gappy, TRAINING[40:, :30]]
    best = mps.anneal(mps.Model(GRID, mps.FrequencyMatching(training, TEMPLATE)), 0, steps=20_000)
    assert set(best.values.ravel()) == set(LABELS)
    assert mps.stats.overlap(best, training, TEMPLATE) > 0.9


def test_terms_that_are_all_switched_off_leave_any_image():
    best = mps.anneal(mps.Model(GRID, 0 * mps.Energy(jnp.sum)), 0, steps=10)
    assert best.energies == {"Energy": 0}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": -1}, "seed must be a whole number"),
        ({"steps": 0}, "steps must"),
        ({"restarts": 0}, "restarts must"),
        ({"levels": 5}, "levels is too high"),
        ({"moves": "flip"}, "moves must be a Move"),
        ({"moves": mps.Block(nz=3)}, "grid is 2D"),
        ({"cooling": 0.9}, "cooling must be a Cooling"),
        ({"start": np.zeros((3, 3))}, "start has shape"),
    ],
)
def test_bad_options_are_refused_before_compiling(options, message):
    with compilations() as seen, pytest.raises(mps.InputError, match=message):
        mps.anneal(conditioned(), **options)
    assert not seen


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mps.Block(nx=(5, 2)), "least, most"),
        (lambda: 0 * mps.Flip(), "above zero"),
        (lambda: mps.AcceptanceCooling(15), "between 0 and 1"),
        (lambda: mps.ExponentialCooling(start=1, end=2), "must not heat"),
        (lambda: mps.anneal(mps.Model(GRID, mps.Energy(jnp.sum)), moves=mps.Patch()), "training"),
    ],
)
def test_bad_moves_and_schedules(build, message):
    with pytest.raises(mps.InputError, match=message):
        build()


@pytest.mark.parametrize(("speck_width", "kept"), [(1, 1024), (2, 4096)], ids=["grainy", "smooth"])
def test_a_search_simulates_from_the_commonest_patterns_and_a_sampler_from_all(speck_width, kept):
    image = (np.random.default_rng(0).random((150, 150)) < 0.15).repeat(speck_width, axis=1)
    template, grid = mps.Template.box(nx=5, ny=5), mps.Grid(nx=20, ny=20)
    counts = sorted(pattern_counts([image], template.offsets).values(), reverse=True)

    def windows(prior, sampling=False):
        setup = set_up(target_of(mps.Model(grid, prior)), mps.Block(), sampling=sampling)
        bits = np.unpackbits(np.array(setup.kernel.patterns.count_bits).view(np.uint8), axis=2)
        return bits.sum(axis=(0, 2)) @ 2 ** np.arange(bits.shape[1])

    matching = mps.FrequencyMatching(image, template)
    assert windows(matching) == sum(counts[:kept]) < sum(counts)
    assert windows(matching, sampling=True) == sum(counts)
    assert windows(mps.SequentialPrior(image, template) + matching) == sum(counts)
