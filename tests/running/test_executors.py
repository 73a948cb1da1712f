import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import mpsdsl as mps
from mpsdsl.running import local, remote
from mpsdsl.running.driver import Driver
from mpsdsl.running.work import Report, Work
from tests.running.runs import GRID, TRAINING, assert_same, run


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as c,
    ):
        yield c


def count_work():
    """On a worker: from now on, count the unpicklings of work and the compilations."""
    import jax

    loads, remote.counts = remote.cloudpickle.loads, {"loads": 0, "compilations": 0}

    class Counting:
        @staticmethod
        def loads(pickled):
            remote.counts["loads"] += 1
            return loads(pickled)

    def listen(event, duration, **_):
        remote.counts["compilations"] += event.endswith("backend_compile_duration")

    remote.cloudpickle = Counting
    jax.monitoring.register_event_duration_secs_listener(listen)


async def failing_gather(*_, **__):
    raise OSError("lost on the way")


# One test, since a cluster takes seconds to start and each test process would start its own.
@pytest.mark.slow
def test_on_a_dask_cluster(client):
    def simulate(n, **options):
        return mps.simulate(TRAINING, mps.Grid(nx=90, ny=80), 0, n, polish=False, **options)

    client.run(count_work)
    assert_same(simulate(60, executor=client), simulate(60))
    counts = client.run(lambda: remote.counts)
    assert list(counts.values()) == [{"loads": 1, "compilations": 1}] * 2

    for name in ("closure", "sample"):
        assert_same(run(name, executor=client), run(name))

    # A result that cannot be gathered is an error, not a wait without end.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(client, "_gather", failing_gather)
        with pytest.raises(OSError, match="lost on the way"):
            simulate(2, executor=client)

    def kill_one():
        while not any(client.processing().values()):
            time.sleep(0.01)
        os.kill(victim, signal.SIGKILL)
        killed.set()

    victim, killed = min(client.run(os.getpid).values()), threading.Event()
    threading.Thread(target=kill_one, daemon=True).start()
    survived = simulate(300, executor=client)
    assert killed.is_set()
    assert_same(survived, simulate(300))


@pytest.mark.parametrize("kind", ["threads", "spawn", "fork"])
@pytest.mark.slow
def test_the_standard_executors(kind):
    pool = (
        ThreadPoolExecutor(3)
        if kind == "threads"
        else ProcessPoolExecutor(2, multiprocessing.get_context(kind))
    )
    with pool:
        assert_same(run("draw", executor=pool), run("draw"))


class Forgetful(Executor):
    """Runs each job at once, on a worker that is replaced after the fourth."""

    _max_workers, jobs, loads = 1, 0, 0

    def submit(self, function, token, pickled, *rest):
        self.jobs, self.loads = self.jobs + 1, self.loads + (pickled is not None)
        if self.jobs == 4:
            remote._works.clear()
        future = Future()
        future.set_result(function(token, pickled, *rest))
        return future


@pytest.mark.parametrize("name", ["anneal", "l_curve", "reconstruct", "select"])
def test_every_kind_of_work_survives_pickling(name):
    assert_same(run(name, executor=Forgetful()), run(name))


def test_work_travels_again_only_to_a_worker_that_lacks_it():
    executor = Forgetful()
    assert_same(run("simulate", executor=executor), run("simulate"))
    assert executor.loads == 2


class Cluster(Executor):
    """States no size, and starts no job until it has been given `count` of them."""

    def __init__(self, count):
        self.count, self.held = count, []

    def submit(self, *call):
        self.held.append((Future(), call))
        for future, (function, *arguments) in self.held * (len(self.held) == self.count):
            future.set_result(function(*arguments))
        return self.held[-1][0]


class Sleeper(Work):
    """Job 0 fails once job 1 has begun. Each leaves the id of its process in `folder`."""

    title = "sleep"

    def __init__(self, folder):
        self.folder = folder

    def run(self, index, seed, record):
        (self.folder / str(index)).write_text(str(os.getpid()))
        while index or not (self.folder / "1").exists():
            time.sleep(0.05)
        raise ValueError(os.environ.get("SET_BY_INITIALIZER"))


def set_variable(value):
    os.environ["SET_BY_INITIALIZER"] = value


def test_an_executor_of_unknown_size_gets_all_jobs_at_once(monkeypatch):
    count, next_done = 2 * os.cpu_count() + 3, remote._next_done

    def without_waiting(running, ended):
        assert any(future.done() for future in running), "too few jobs were submitted"
        return next_done(running, ended)

    monkeypatch.setattr(remote, "_next_done", without_waiting)
    images = mps.simulate(TRAINING, GRID, 0, count, polish=False, executor=Cluster(count))
    assert len(images) == count


@pytest.mark.slow
def test_a_forking_pool_s_stand_in_runs_its_initializer_and_stops_after_a_failure(tmp_path):
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork"), set_variable, ("7",)) as pool:
        outcome = Driver(0, False, pool).run(Sleeper(tmp_path), 9)
    assert str(outcome.error) == "7"
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "1").read_text()), 0)


def test_jobs_that_share_the_cores_get_one_blas_thread_each():
    def threads():
        return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}

    class Counting:
        def run(self, index, seed, record):
            yield Report(1, threads())

    seen = []
    with threadpool_limits(2, "blas"):
        jobs = dict.fromkeys(range(3), (None, None))
        local.in_threads(Counting(), jobs, None, lambda _, report, __: seen.append(report.record))
        assert threads() == {2}
    assert set().union(*seen) == {1}


def test_an_ensemble_streams_to_disk(tmp_path):
    active = np.ones(GRID.shape, bool)
    active[0] = False
    for options in ({}, {"active": active}):
        streamed, held = (
            run("simulate", out=tmp_path / "a.npy", **options),
            run("simulate", **options),
        )
        assert isinstance(streamed.values, np.memmap)
        np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), held.values, strict=True)
        np.testing.assert_array_equal(streamed.entropy, held.entropy)


def test_what_cannot_fit_in_memory_is_refused():
    with pytest.raises(mps.InputError, match=r"GB of memory.*out="):
        mps.simulate(TRAINING, GRID, n=10**12)
    with pytest.raises(mps.InputError, match="2,500,000,000 cells"):
        mps.simulate(TRAINING, mps.Grid(nx=50_000, ny=50_000))
