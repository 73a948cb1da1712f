"""Jobs in other processes. A worker unpickles the work once, and so compiles it once."""

import collections
import contextlib
import functools
import queue
import threading
import uuid
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from mpsdsl.core.model.meter import Account, BudgetSpent, visiting

from .local import Jobs, OnReport
from .work import Record, Report, Work

# Enough to keep a large cluster busy, and few enough that results cannot pile up on it.
_MOST_SUBMITTED = 2048
_KEPT_WORKS = 2

_works: dict[str, Work] = {}
_lock = threading.Lock()


class Returned(NamedTuple):
    """Of a job on a worker: its last record, the calls made there, and whether it is whole."""

    record: Record
    counts: dict[tuple[int, str], int]
    finished: bool


def run_job(
    token: str,
    pickled: bytes | None,
    index: int,
    seed: np.random.SeedSequence,
    record: Any,
    calls: float,
) -> Returned | None:
    """On a worker, within that many `calls` of simulators. None if it lacks the `pickled` work."""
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
    last = None
    with visiting(calls) as account, contextlib.suppress(BudgetSpent):
        for report in work.run(index, seed, record):
            last = last if report.record is None else report.record
        return Returned(last, account.take_counts(), True)
    return Returned(last, account.take_counts(), False)


def mapped(executor: Any, pickled: bytes, arguments: Sequence[Any]) -> list[Any]:
    """The results of a `pickled` function, with a task for each of the `arguments`."""
    options = {"pure": False} if is_dask(executor) else {}
    futures = [executor.submit(_call, pickled, x, **options) for x in arguments]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:
            with contextlib.suppress(Exception):
                future.cancel()


def _call(pickled: bytes, argument: Any) -> Any:
    return cloudpickle.loads(pickled)(argument)


def on_executor(
    work: Work, jobs: Jobs, executor: Any, on_report: OnReport, account: Account
) -> None:
    """Each job gets an equal share of the calls that are left in `account`."""
    token, pickled, unfinished = uuid.uuid4().hex, cloudpickle.dumps(work), []
    task = functools.partial(run_job, calls=account.left / len(jobs))

    def on_return(index: int, returned: Returned) -> None:
        account.enter(returned.counts)
        unfinished.extend([index] * (not returned.finished))
        on_report(index, Report(1, returned.record), returned.finished)

    if is_dask(executor):
        # Sent as a task, not as scattered data, so that Dask can restore it if a worker dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            pickled = executor.submit(bytes, pickled, key=f"mpsdsl-{token}")
        # The client's own futures are used, since those of `get_executor` lose some errors.
        submit = functools.partial(executor.submit, task, token, pure=False)
        _run_jobs(submit, pickled, jobs, None, on_return)
    else:
        with without_fork(executor) as pool:
            workers = getattr(executor, "_max_workers", None)
            _run_jobs(
                functools.partial(pool.submit, task, token), pickled, jobs, workers, on_return
            )
    if unfinished:
        raise BudgetSpent


def is_dask(executor: Any) -> bool:
    return hasattr(executor, "get_executor") and hasattr(executor, "scatter")


def _run_jobs(
    submit: Callable[..., Any],
    pickled: Any,
    jobs: Jobs,
    workers: int | None,
    on_return: Callable[[int, Returned], None],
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
                future = submit(load, index, *jobs[index])
                running[future] = index, sent
                future.add_done_callback(ended.put)
            future = _next_done(running, ended)
            (index, sent_then), returned = running.pop(future), future.result()
            if returned is None:
                waiting.appendleft((index, sent_then == sent))
            else:
                on_return(index, returned)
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
def without_fork(executor: Any) -> Iterator[Any]:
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
