"""The one loop that runs every algorithm's jobs."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from tqdm.auto import tqdm

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.model.meter import BudgetSpent, Meter
from mpsdsl.core.model.model import Model

from .calls import Ledger
from .checkpoint import Checkpoint, model_identity
from .local import in_threads
from .remote import is_dask, on_executor, without_fork
from .work import Record, Report, Work

T = TypeVar("T")
# Bytes for each job's seed, future and record, apart from the record's images.
JOB_BYTES = 4000


@dataclasses.dataclass
class Outcome:
    """The latest record of each job that has one, and what ended the run early, if anything."""

    records: dict[int, Record]
    finished: set[int]
    error: BaseException | None = None

    @property
    def interrupted(self) -> bool:
        return isinstance(self.error, KeyboardInterrupt | BudgetSpent)

    @property
    def cause(self) -> str | None:
        """Of an early end, to begin a sentence."""
        if self.error is None:
            return None
        if isinstance(self.error, BudgetSpent):
            return "max_calls="
        return "Ctrl-C" if self.interrupted else "An exception"

    @property
    def failed(self) -> bool:
        return self.error is not None and not self.interrupted

    def deliver(self, build: Callable[[], T | None]) -> T:
        """The result, if `build` finds one. A job's exception is raised with it as `.partial`."""
        if self.error is None or self.interrupted:
            result = build()
            if result is None:
                raise self.error or KeyboardInterrupt
            return result
        # A failure to build the partial result must not hide the job's own exception.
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
        if not (executor is None or isinstance(executor, Executor) or is_dask(executor)):
            raise InputError(
                "executor must be a concurrent.futures.Executor or a Dask Client; "
                f"got {type(executor).__name__}"
            )
        self.progress, self.executor = progress, executor
        self.checkpoint = None if checkpoint is None else Checkpoint(checkpoint)
        if seed is None and self.checkpoint:
            seed = self.checkpoint.seed
        self.ledger = Ledger({}, None, None, False)
        self.root = checks.seeds(seed)
        self.seed = checks.seed_of(self.root)

    @contextlib.contextmanager
    def metering(self, meters: dict[str, Meter], most: int | None) -> Iterator[Ledger]:
        """Within it, the calls of these simulators are counted, and run on the executor."""
        with without_fork(self.executor if meters else None) as pool:
            self.executor = pool or self.executor
            self.ledger = Ledger(meters, most, self.executor, self.progress)
            with self.ledger.opened():
                yield self.ledger

    @contextlib.contextmanager
    def preparing(self, title: str, model: Model) -> Iterator[None]:
        """Within it, the checkpoint keeps the results of the model's simulators."""
        saved = self.checkpoint if self.ledger.meters else None
        if saved:
            saved.agree({"call": title, "seed": self.seed} | model_identity(model))
        self.ledger.recording = saved
        try:
            yield
        finally:
            self.ledger.recording = None
            if saved:
                saved.flush()

    def run(
        self, work: Work, count: int, collect: Callable[[int, Record], None] | None = None
    ) -> Outcome:
        """With `collect`, each finished job's record goes there, and only the first is kept."""
        outcome, saved = Outcome({}, set()), self.checkpoint
        if saved:
            run = {"call": work.title, "seed": self.seed, "number of runs": count}
            saved.open(work.restore, run | work.identity())
        done, ledger, before = np.zeros(count), self.ledger, self.ledger.made
        bar = tqdm(
            total=count,
            desc=work.title,
            bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
            disable=None if self.progress is None else not self.progress,
            leave=False,
        )

        def on_report(index: int, report: Report, last: bool) -> None:
            bar.update(max(0, min(report.done - done[index], count - bar.n)))
            done[index] = report.done
            if ledger.meters:
                ledger.forecast(done.mean(), before)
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
            with bar, ledger.during_jobs(count * work.calls_a_record):
                stored = dict(saved.records) if saved else {}
                for index, record in stored.items():
                    on_report(index, Report(0, record), bool(saved and index in saved.finished))
                jobs = {
                    index: (checks.child(self.root, index), stored.get(index))
                    for index in range(count)
                    if index not in outcome.finished
                }
                if self.executor is None or isinstance(self.executor, ThreadPoolExecutor):
                    in_threads(work, jobs, self.executor, on_report)
                elif jobs:
                    on_executor(work, jobs, self.executor, on_report, ledger)
        except (Exception, KeyboardInterrupt) as error:
            outcome.error = error
        if saved:
            saved.flush()
        return outcome
