import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import mpsdsl as mps
from mpsdsl.running import remote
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


# One test, since a cluster takes seconds to start and each test process would start its own.
def test_on_a_dask_cluster(client):
    def simulate(n, **options):
        return mps.simulate(TRAINING, mps.Grid(nx=90, ny=80), 0, n, polish=False, **options)

    client.run(count_work)
    assert_same(simulate(60, executor=client), simulate(60))
    counts = client.run(lambda: remote.counts)
    assert list(counts.values()) == [{"loads": 1, "compilations": 1}] * 2

    for name in ("closure", "sample"):
        assert_same(run(name, executor=client), run(name))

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
