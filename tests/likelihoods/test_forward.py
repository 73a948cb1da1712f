import jax.numpy as jnp
import numpy as np
import pytest

import mpsdsl as mps

GRID = mps.Grid(nx=5, ny=4)
MATRIX = np.random.default_rng(0).random((6, GRID.size))
DATA = np.sqrt(MATRIX @ np.random.default_rng(1).integers(2, size=GRID.size))


def in_jax(values):
    return jnp.sqrt(MATRIX @ values.ravel())


def in_python(values):
    assert type(values) is np.ndarray
    return np.sqrt(MATRIX @ values.ravel()).tolist()


def model_of(fn, **options):
    return mps.Model(GRID, likelihood=mps.Forward(fn, DATA, sigma=0.2, **options))


def test_the_energy_is_the_misfit():
    image = np.eye(4, 5, dtype=int)
    wanted = np.sum((np.sqrt(MATRIX @ image.ravel()) - DATA) ** 2) / 2 / 0.2**2
    for fn in (in_jax, in_python):
        assert model_of(fn).energy(image) == pytest.approx(wanted, rel=1e-12)


def test_python_and_jax_give_the_same_search():
    first, second = (mps.anneal(model_of(fn), 0, steps=300) for fn in (in_jax, in_python))
    assert first.energy == pytest.approx(second.energy)
    assert first.trace.energy == pytest.approx(second.trace.energy)


def test_nan_marks_an_impossible_image():
    def fn(values):
        return np.full(6, np.nan) if np.asarray(values)[0, 0] else in_python(values)

    assert model_of(fn).energy(np.ones(GRID.shape)) == np.inf
    assert mps.anneal(model_of(fn), 0, steps=500).values[0, 0] == 0


class SolverError(Exception):
    pass


@pytest.mark.parametrize(
    ("run", "calls"),
    [
        (lambda model: mps.anneal(model, 0, steps=10**5), 200),
        (lambda model: mps.sample(model, 0, 2, 10**4, warmup=2, thin=10), 200),
        (lambda model: mps.sample(model, 0, 1, thin=10), 30),
    ],
    ids=["anneal", "sample", "warm-up"],
)
def test_an_exception_arrives_intact_with_the_run_so_far(run, calls):
    failure, made = SolverError("no convergence"), []

    def solver(values):
        made.append(None)
        if len(made) > calls:
            raise failure
        return in_python(values)

    with pytest.raises(SolverError) as caught:
        run(model_of(solver, jit=False))
    assert caught.value is failure
    assert caught.traceback[-1].name == "solver"
    assert len(made) <= calls + 2
    partial = failure.partial
    assert partial.interrupted
    image, energy = partial.values.reshape(-1, *GRID.shape)[0], np.ravel(partial.energy)[0]
    assert energy == pytest.approx(model_of(in_python).energy(image))


def test_bad_functions():
    with pytest.raises(mps.InputError, match="fn gives 20 values, but data has 6"):
        model_of(lambda values: values)
    with pytest.raises(mps.InputError, match="fn gives 20 values, but data has 6"):
        mps.anneal(model_of(np.asarray), 0)
    with pytest.raises(mps.InputError, match="jit=False"):
        model_of(in_python, jit=True)
    with pytest.raises(mps.InputError, match="must be a function"):
        model_of(MATRIX)


@pytest.mark.slow
def test_anneal_spares_a_solver_the_changes_that_the_prior_refuses(monkeypatch):
    calls = []

    def solver(values):
        calls.append(None)
        return [np.asarray(values).sum()]

    prior = 10 * mps.NoisyImage(np.tri(6), sigma=0.5)
    model = mps.Model(mps.Grid(nx=6, ny=6), prior, mps.Forward(solver, [21], sigma=1))

    def calls_of_a_search():
        calls.clear()
        best = mps.anneal(model, 0, steps=2000, restarts=1, moves=mps.Flip())
        assert np.array_equal(best.values, np.tri(6))
        return len(calls)

    screened = calls_of_a_search()
    monkeypatch.setattr("mpsdsl.inference.mcmc.setup._cheap_terms", lambda *_: ())
    assert screened < calls_of_a_search() / 2
