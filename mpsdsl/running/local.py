"""Jobs in threads of this process. They use every core, since compiled code releases the GIL."""

import contextlib
import os
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from mpsdsl.core.model.meter import forget_results

from .work import Record, Report, Work

T = TypeVar("T")
# Each job's seed, and the record that it resumes from.
Jobs = dict[int, tuple[np.random.SeedSequence, Record | None]]
# Takes a job's number, its report, and whether that was its last.
OnReport = Callable[[int, Report, bool], None]
_BLAS_LOCK = threading.Lock()
_BLAS_LIMITS: list[Any] = []


def in_threads(work: Work, jobs: Jobs, given: Executor | None, on_report: OnReport) -> None:
    stop, lock = threading.Event(), threading.Lock()
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def drive(index: int) -> None:
        if stop.is_set():
            return
        forget_results()
        for report in work.run(index, *jobs[index]):
            with lock:
                on_report(index, report, False)
            if stop.is_set() and report.done < 1:
                return
        with lock:
            on_report(index, report._replace(done=1), True)

    pool = given or ThreadPoolExecutor(cores())
    futures = []
    with one_blas_thread() if len(jobs) > 1 else contextlib.nullcontext():
        try:
            for index in jobs:
                futures.append(pool.submit(drive, index))
                futures[-1].add_done_callback(ended.put)
            for _ in futures:
                _next_ended(ended).result()
        finally:
            stop.set()
            for future in [future for future in futures if not future.cancel()]:
                future.exception()
            if given is None:
                pool.shutdown()


def _next_ended(ended: "queue.SimpleQueue[T]") -> T:
    while True:
        # On some platforms, Ctrl-C cannot interrupt a wait that has no timeout.
        with contextlib.suppress(queue.Empty):
            return ended.get(timeout=0.1)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """For many small products, or beside other threads, where BLAS's threads would only spin."""
    from threadpoolctl import threadpool_limits

    # The limit is the whole process's, so only the last thread to leave may lift it.
    with _BLAS_LOCK:
        _BLAS_LIMITS.append(_BLAS_LIMITS[0] if _BLAS_LIMITS else threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _BLAS_LOCK:
            limit = _BLAS_LIMITS.pop()
            if not _BLAS_LIMITS:
                limit.restore_original_limits()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
