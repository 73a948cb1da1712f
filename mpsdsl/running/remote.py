"""Jobs in other processes. A worker unpickles the work once, and so compiles it once."""

import collections
import contextlib
import functools
import queue
import threading
import uuid
import warnings
from collections.abc import Callable, Collection, Iterator
from typing import Any

import cloudpickle
import numpy as np

from .local import Jobs, OnReport
from .work import Record, Report, Work

# Enough to keep a large cluster busy, and few enough that results cannot pile up on it.
_MOST_SUBMITTED = 2048
_KEPT_WORKS = 2

_works: dict[str, Work] = {}
_lock = threading.Lock()


def run_job(
    token: str, pickled: bytes | None, index: int, seed: np.random.SeedSequence, record: Any
) -> Record | None:
    """On a worker: the job's last record, or None if it needs `pickled` and got none."""
    from mpsdsl.core.loops.primitives import cpu_float64  # the driver must import without JAX

    with _lock:
        if token not in _works:
            if pickled is None:
                return None
            with cpu_float64():
                _works[token] = cloudpickle.loads(pickled)
            for stale in list(_works)[:-_KEPT_WORKS]:
                del _works[stale]
        work = _works[token]
    return collections.deque(work.run(index, seed, record), maxlen=1)[0].record


def on_executor(work: Work, jobs: Jobs, executor: Any, on_report: OnReport) -> None:
    token, pickled = uuid.uuid4().hex, cloudpickle.dumps(work)
    if is_dask(executor):
        # Sent as a task, not as scattered data, so that Dask can restore it if a worker dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            pickled = executor.submit(bytes, pickled, key=f"mpsdsl-{token}")
        # The client's own futures are used, since those of `get_executor` lose some errors.
        _run_jobs(
            functools.partial(executor.submit, pure=False), token, pickled, jobs, None, on_report
        )
    else:
        with _without_fork(executor) as pool:
            workers = getattr(executor, "_max_workers", None)
            _run_jobs(pool.submit, token, pickled, jobs, workers, on_report)


def is_dask(executor: Any) -> bool:
    return hasattr(executor, "get_executor") and hasattr(executor, "scatter")


def _run_jobs(
    submit: Callable[..., Any],
    token: str,
    pickled: Any,
    jobs: Jobs,
    workers: int | None,
    on_report: OnReport,
) -> None:
    """Submit the jobs and report each as it ends. After a failure, the others are cancelled.

    If the number of `workers` is known, only so many jobs carry the pickled work, and a later one
    whose worker lacks it is sent again. Otherwise every job carries it.
    """
    carriers, most = (workers, 2 * workers) if workers else (len(jobs), _MOST_SUBMITTED)
    waiting = collections.deque((index, n < carriers) for n, index in enumerate(jobs))
    running: dict[Any, tuple[int, int]] = {}
    sent = 0  # how many have carried the work
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        while waiting or running:
            while waiting and len(running) < most:
                index, carries = waiting.popleft()
                load, sent = pickled if carries else None, sent + carries
                future = submit(run_job, token, load, index, *jobs[index])
                running[future] = index, sent
                future.add_done_callback(ended.put)
            future = _next_done(running, ended)
            (index, sent_then), record = running.pop(future), future.result()
            if record is None:
                waiting.appendleft((index, sent_then == sent))
            else:
                on_report(index, Report(1, record), True)
    finally:
        for future in running:
            # A client that has lost its cluster raises here, which must not hide the first error.
            with contextlib.suppress(Exception):
                future.cancel()


def _next_done(running: Collection[Any], ended: "queue.SimpleQueue[Any]") -> Any:
    """The next future to end. A Dask client that closes ends its futures without calling back."""
    while True:
        try:
            future = ended.get(timeout=0.1)
        except queue.Empty:
            future = next((future for future in running if future.done()), None)
        if future in running:
            return future


@contextlib.contextmanager
def _without_fork(executor: Any) -> Iterator[Any]:
    """JAX hangs in a forked process, so a pool that forks is replaced by one that spawns."""
    context = getattr(executor, "_mp_context", None)
    if context is None or context.get_start_method() != "fork":
        yield executor
        return
    import loky

    pool = loky.ProcessPoolExecutor(
        getattr(executor, "_max_workers", None),
        initializer=getattr(executor, "_initializer", None),
        initargs=getattr(executor, "_initargs", ()),
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)
