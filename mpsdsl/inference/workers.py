"""Run independent jobs side by side, with one progress bar and a clean stop on Ctrl-C."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

from tqdm.auto import tqdm

# A job yields the work it has done since it last yielded, and may be stopped at any yield.
Job = Callable[[], Iterator[float]]


def run_jobs(jobs: Sequence[Job], total: int, title: str, unit: str, progress: bool | None) -> bool:
    """Returns whether Ctrl-C stopped them. The bar shows on a terminal if `progress` is None.

    Threads suffice, since compiled loops release the interpreter's lock.
    """
    stop, lock = threading.Event(), threading.Lock()
    hidden = None if progress is None else not progress
    bar = tqdm(total=total, desc=title, unit=unit, unit_scale=True, disable=hidden, leave=False)

    def drive(job: Job) -> None:
        work = job()
        while not stop.is_set() and (done := next(work, None)) is not None:
            with lock:
                bar.update(done)

    with bar, ThreadPoolExecutor(min(len(jobs), _cores())) as pool:
        try:
            pending = {pool.submit(drive, job) for job in jobs}
            while pending:
                # Without a timeout, waiting cannot be interrupted on every platform.
                finished, pending = wait(pending, timeout=0.1, return_when=FIRST_EXCEPTION)
                for future in finished:
                    future.result()
        except KeyboardInterrupt:
            return True
        finally:
            stop.set()
    return False


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
