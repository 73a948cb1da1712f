"""The one loop that runs every algorithm's jobs."""

import contextlib
import dataclasses
import os
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from tqdm.auto import tqdm

from ..core import checks
from ..core.errors import InputError
from .checkpoint import Checkpoint
from .work import Record, Report, Work

T = TypeVar("T")
Jobs = dict[int, tuple[np.random.SeedSequence, Record | None]]
# Takes a job's number, its report, and whether that was its last.
Note = Callable[[int, Report, bool], None]


@dataclasses.dataclass
class Outcome:
    """The latest record of each job that has one, and what ended the run early, if anything."""

    records: dict[int, Record]
    finished: set[int]
    error: BaseException | None = None

    @property
    def interrupted(self) -> bool:
        return isinstance(self.error, KeyboardInterrupt)

    @property
    def failed(self) -> bool:
        return self.error is not None and not self.interrupted

    def deliver(self, build: Callable[[], T | None]) -> T:
        """The result, if `build` finds one. A job's exception is raised with it as `.partial`."""
        if self.error is None or self.interrupted:
            result = build()
            if result is None:
                raise KeyboardInterrupt
            return result
        # Nothing may mask the exception that the user has to see.
        with contextlib.suppress(Exception):
            if (partial := build()) is not None:
                self.error.partial = partial  # type: ignore[attr-defined]
                self.error.add_note("mpsdsl: the run so far is kept in this exception's .partial")
        raise self.error


class Driver:
    """The options that all algorithms share. Job `i` depends on the seed and on `i` alone."""

    def __init__(
        self, seed: int | None, progress: bool | None, executor: Any = None, checkpoint: Any = None
    ) -> None:
        if not (executor is None or isinstance(executor, Executor) or _is_dask(executor)):
            raise InputError(
                "executor must be a concurrent.futures.Executor or a Dask Client; "
                f"got {type(executor).__name__}"
            )
        self.progress, self.executor = progress, executor
        self.checkpoint = None if checkpoint is None else Checkpoint(checkpoint)
        if seed is None and self.checkpoint:
            seed = self.checkpoint.seed
        self.root = checks.seeds(seed)
        self.seed = checks.seed_of(self.root)

    def run(
        self, work: Work, count: int, collect: Callable[[int, Record], None] | None = None
    ) -> Outcome:
        """With `collect`, each finished job's record goes there, and only the first is kept."""
        outcome, saved = Outcome({}, set()), self.checkpoint
        if saved:
            saved.open(work.title, {"seed": self.seed, "number of runs": count} | work.identity())
        shares = np.zeros(count)
        bar = tqdm(
            total=count,
            desc=work.title,
            bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
            disable=None if self.progress is None else not self.progress,
            leave=False,
        )

        def note(index: int, report: Report, last: bool) -> None:
            bar.update(max(0, min(report.done - shares[index], count - bar.n)))
            shares[index] = report.done
            if report.record is None:
                return
            outcome.records[index] = report.record
            if last:
                if collect:
                    collect(index, outcome.records.pop(index) if index else report.record)
                outcome.finished.add(index)
            if saved and (last or report.resumable):
                saved.keep(index, report.record, last)

        try:
            with bar:
                stored = dict(saved.records) if saved else {}
                for index, record in stored.items():
                    note(index, Report(0, record), bool(saved and index in saved.finished))
                jobs = {
                    index: (checks.child(self.root, index), stored.get(index))
                    for index in range(count)
                    if index not in outcome.finished
                }
                self._follow(work, jobs, note)
        except (Exception, KeyboardInterrupt) as error:
            outcome.error = error
        if saved:
            saved.flush()
        return outcome

    def _follow(self, work: Work, jobs: Jobs, note: Note) -> None:
        if not jobs:
            return
        if self.executor is None or isinstance(self.executor, ThreadPoolExecutor):
            _in_threads(work, jobs, self.executor, note)
        else:
            from .remote import on_executor

            on_executor(work, jobs, self.executor, note)


def _in_threads(work: Work, jobs: Jobs, given: Executor | None, note: Note) -> None:
    """Threads use every core, since compiled loops release the interpreter's lock."""
    stop, lock = threading.Event(), threading.Lock()
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def drive(index: int) -> None:
        if stop.is_set():
            return
        for report in work.run(index, *jobs[index]):
            with lock:
                note(index, report, False)
            if stop.is_set() and report.done < 1:
                return
        with lock:
            note(index, report._replace(done=1), True)

    pool = given or ThreadPoolExecutor(min(len(jobs), cores()))
    futures = []
    try:
        for index in jobs:
            futures.append(pool.submit(drive, index))
            futures[-1].add_done_callback(ended.put)
        for _ in futures:
            next_ended(ended).result()
    finally:
        stop.set()
        for future in [future for future in futures if not future.cancel()]:
            future.exception()
        if given is None:
            pool.shutdown()


def next_ended(ended: "queue.SimpleQueue[T]") -> T:
    while True:
        # Without a timeout, waiting cannot be interrupted on every platform.
        with contextlib.suppress(queue.Empty):
            return ended.get(timeout=0.1)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "get_executor") and hasattr(executor, "scatter")
