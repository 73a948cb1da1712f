"""Jobs in other processes. A worker unpickles the work once, and so compiles it once."""

import collections
import queue
import threading
import uuid
import warnings
from concurrent.futures import Future
from typing import Any

import cloudpickle
import numpy as np

from .local import Jobs, OnReport, cores, next_ended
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
    if hasattr(executor, "get_executor"):
        # Sent as a task, not as scattered data, so that Dask can restore it if a worker dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            pickled = executor.submit(bytes, pickled, key=f"mpsdsl-{token}")
        executor, most, carriers = executor.get_executor(pure=False), _MOST_SUBMITTED, len(jobs)
    else:
        # Only the first jobs carry the pickled work. A later one whose worker lacks it is resent.
        carriers = getattr(executor, "_max_workers", None) or cores()
        executor, most = _without_fork(executor, carriers), 2 * carriers

    waiting = collections.deque((index, n < carriers) for n, index in enumerate(jobs))
    running: dict[Future, tuple[int, int]] = {}
    sent = 0  # how many have carried the work
    ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
    try:
        while waiting or running:
            while waiting and len(running) < most:
                index, carries = waiting.popleft()
                load, sent = pickled if carries else None, sent + carries
                future = executor.submit(run_job, token, load, index, *jobs[index])
                running[future] = index, sent
                future.add_done_callback(ended.put)
            future = next_ended(ended)
            (index, sent_then), record = running.pop(future), future.result()
            if record is None:
                waiting.appendleft((index, sent_then == sent))
            else:
                on_report(index, Report(1, record), True)
    finally:
        for future in running:
            future.cancel()


def _without_fork(executor: Any, workers: int) -> Any:
    """JAX hangs in a forked process, so a pool that forks is replaced by one that spawns."""
    context = getattr(executor, "_mp_context", None)
    if context is None or context.get_start_method() != "fork":
        return executor
    import loky

    return loky.get_reusable_executor(workers)
