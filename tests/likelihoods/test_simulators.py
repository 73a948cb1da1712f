"""`Forward` with values and a Jacobian, and the budget of calls."""

import collections
import os
from concurrent.futures import ProcessPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import mpsdsl as mps
from mpsdsl.likelihoods.simulators.jacobian import Jacobian
from tests.catalogue import mesh
from tests.reference import blobs

slow, short = pytest.mark.slow, pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")
GRID, VALUE, SIGMA = mps.Grid(nx=30, ny=20), {0: 0.1, 1: 2.0}, 0.03
TRUTH = blobs(GRID.shape, (0, 1), seed=3, scale=1)
# Each datum sees one column of cells.
SEEN = 1.0 * (np.arange(GRID.size) % GRID.nx == np.arange(0, GRID.nx, 2)[:, None])


def resistance(field):
    """The logs of the columns' resistances, which are far from linear in the field."""
    return np.log(SEEN @ (1 / field).ravel())


def slopes(field):
    return -SEEN / field.ravel() ** 2 / np.exp(resistance(field))[:, None]


DATA = resistance(np.where(TRUTH, 2.0, 0.1))


def term(fn=resistance, jacobian=slopes, **options):
    usual = {"sigma": SIGMA, "value": VALUE, "jit": False}
    return mps.Forward(fn, DATA, jacobian=jacobian, **usual | options)


def tangent(data):
    measured = mps.Model(GRID, likelihood=data)._terms[0].measurement
    return measured.physics.linearise(measured.field(TRUTH)[None])


def dask_client():
    from distributed import Client

    return Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1")


def counted():
    """A term, and the counts of its calls."""
    made = collections.Counter()

    def counting(function):
        return lambda field: made.update([function.__name__]) or function(field)

    return counting(resistance), counting(slopes), made


def test_the_function_gets_each_cell_s_value_exactly():
    seen = []
    data = mps.Forward(lambda x: seen.append(x) or [0], [0], sigma=1, value=VALUE, jit=False)
    mps.anneal(mps.Model(mps.Grid(nx=3, ny=2), likelihood=data), 0, steps=30, restarts=1)
    assert len(seen) > 5
    assert set(np.ravel(seen).tolist()) == {0.1, 2.0}


def test_autodiff_gives_the_jacobian_unless_it_has_no_slope():
    def traced(field):
        return jnp.log(SEEN @ (1 / field).ravel())

    given, found = tangent(term()), tangent(term(traced, None, jit=None))
    np.testing.assert_allclose(found.matrix, given.matrix, atol=1e-12)
    threshold = mps.Model(GRID, likelihood=term(lambda x: SEEN @ (x > 1).ravel(), None, jit=None))
    assert not threshold._terms[0].measurement.physics.relinearises


def test_a_tangent_is_in_logs_only_where_that_is_better():
    assert tangent(term()).scaled is np.log
    linear = tangent(term(lambda x: SEEN @ x.ravel(), lambda _: SEEN))
    assert linear.scaled is np.asarray
    np.testing.assert_allclose(linear.constant, 0, atol=1e-9)


@pytest.mark.parametrize("given, fitted", [(1, 1), (2.5, 0.4), (0.5, 1)])
def test_slopes_that_overshoot_whole_images_are_scaled_down(given, fitted):
    physics = Jacobian(lambda x: SEEN @ x, lambda _: given * SEEN, GRID.shape, np.full(15, SIGMA))
    fields = np.array([blobs(GRID.shape, (0, 1), seed=i).ravel() for i in range(64)], float)
    found = physics.linearise(fields).matrix
    assert np.allclose(found, fitted * given * SEEN, rtol=0.03)


def test_some_rows_keep_their_jacobian():
    whole = term(value={0: 1, 1: 2})
    rows = tangent(whole[[4, 1]]).matrix
    np.testing.assert_allclose(rows, tangent(whole).matrix[[4, 1]])


@pytest.mark.parametrize(
    ("jacobian", "message"),
    [
        (lambda x: -slopes(x), "wrong sign"),
        (lambda x: slopes(x) / np.log(10), "multiplied by about 2.3"),
        (lambda x: slopes(x) * x.ravel(), "does not match a finite difference"),
        (lambda x: slopes(x.T), "x fastest"),
        (lambda x: slopes(x)[::-1], "order of its rows"),
        (lambda x: slopes(x).T, "a row for each of the 15 data"),
        (SEEN, "jacobian must be a function"),
    ],
)
def test_a_wrong_jacobian_is_named(jacobian, message):
    with pytest.raises(mps.InputError, match=message):
        tangent(term(jacobian=jacobian))


@slow
@short
@pytest.mark.parametrize("has_jacobian", [True, False])
def test_it_fits_the_data_and_reports_its_calls(has_jacobian, tmp_path):
    fn, jacobian, made = counted()
    posterior = mps.invert(mesh(), GRID, term(fn, jacobian if has_jacobian else None), 0, chains=4)
    calls = posterior.calls["Forward"]
    assert (calls.made, calls.jacobians, calls.failed) == (made["resistance"], made["slopes"], 0)
    left = [resistance(np.where(x, 2.0, 0.1)) - DATA for x in posterior.values[:, -1]]
    # Four runs of fifteen data give the noise's size to 9%.
    assert np.sqrt(np.mean(np.square(left))) / SIGMA < 1 + 4 * 0.09
    mps.save(tmp_path / "a.mps", posterior)
    assert mps.load(tmp_path / "a.mps").calls == posterior.calls


@slow
@short
@pytest.mark.parametrize("has_jacobian", [True, False])
@pytest.mark.parametrize(
    "run",
    [
        lambda data, **x: mps.invert(mesh(), GRID, data, 0, **x),
        lambda data, **x: mps.sample(mps.Model(GRID, likelihood=data), 0, **x),
        lambda data, **x: mps.anneal(mps.Model(GRID, mesh(), data), 0, **x),
        lambda data, **x: mps.anneal(mps.Model(GRID, likelihood=data), 0, steps=10**8, **x),
    ],
    ids=["particles", "chains", "anneal", "spent"],
)
def test_the_budget_holds_and_gives_a_result(run, has_jacobian):
    fn, jacobian, made = counted()
    # No image can fit these data, so every run wants more calls.
    data = term(lambda x: fn(x) + 0.01, jacobian if has_jacobian else None, sigma=1e-4)
    result = run(data, max_calls=150)
    calls, advice = result.calls["Forward"], " ".join(result.advice)
    assert 50 < calls.made + calls.jacobians == made.total() <= 150
    assert "not fitted" in advice
    assert result.interrupted == ("max_calls= ended the run early" in advice)
    assert result.interrupted == (result.settings.get("steps") == [10**8])


def test_a_budget_too_small_for_any_image_is_refused():
    with pytest.raises(mps.InputError, match="max_calls=5 was spent before"):
        mps.invert(mesh(), GRID, term(), 0, max_calls=5)


@slow
@pytest.mark.parametrize("options", [{"max_calls": 600}, {"warmup": 5, "draws": 30, "thin": 5}])
def test_calls_that_fail_now_and_then_are_counted(options):
    rng, failed = np.random.default_rng(0), []

    def flaky(field):
        failed.append(rng.random() < 0.1)
        return resistance(field) + (np.nan if failed[-1] else 0)

    with pytest.warns(mps.MpsWarning, match=r"\d+ of [\d,]+ calls failed"):
        posterior = mps.invert(mesh(), GRID, term(flaky, None), 0, chains=2, **options)
    assert posterior.calls["Forward"].failed == sum(failed) > 0
    assert np.isfinite(posterior.fits["Forward"].misfit)


@slow
@short
def test_an_unknown_value_and_sigma_are_found():
    known = mps.HardData(np.argwhere(TRUTH >= 0)[20:, ::-1] + 0.5, TRUTH.ravel()[20:])
    data = term(value={0: stats.lognorm(0.5, scale=0.2), 1: 2.0}, sigma=stats.loguniform(0.01, 1))
    found = mps.invert(mesh(), GRID, data + known, 0, chains=4, max_calls=1500).parameters
    assert np.median(found["value[0]"]) == pytest.approx(0.1, rel=0.1)
    assert np.median(found["sigma"]) < 0.1


@slow
@short
@pytest.mark.parametrize("executor", [lambda: ProcessPoolExecutor(1), dask_client])
def test_every_call_runs_on_the_executor(executor, tmp_path):
    def logged(function):
        def call(field):
            with (tmp_path / "calls").open("a") as log:
                print(os.getpid(), file=log)
            return function(field)

        return call

    data = term(logged(resistance), logged(slopes))
    with executor() as pool:
        posterior = mps.invert(mesh(), GRID, data, 0, chains=2, max_calls=200, executor=pool)
    callers, calls = (tmp_path / "calls").read_text().split(), posterior.calls["Forward"]
    assert str(os.getpid()) not in callers
    assert len(callers) == calls.made + calls.jacobians <= 200
