"""A run's calls of its simulators: their budget, their progress bar, and their executor."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import cloudpickle
import numpy as np
from tqdm.auto import tqdm

from mpsdsl.core.errors import InputError
from mpsdsl.core.model.meter import Account, BudgetSpent, Meter, Simulator, forget_results, key_of
from mpsdsl.core.results.calls import Calls

from .checkpoint import Checkpoint
from .remote import mapped

_RECORDED_AT_ONCE = 128


class Ledger(Account):
    """Outside the jobs, which run on the `executor` themselves, it sends every call there."""

    def __init__(
        self, meters: dict[str, Meter], most: int | None, executor: Any, progress: bool | None
    ) -> None:
        super().__init__(most or math.inf)
        self.meters, self.most, self.executor = meters, most, executor
        # While this is set, calls are kept in it, and those that it holds are not made again.
        self.recording: Checkpoint | None = None
        hidden = True if not meters else None if progress is None else not progress
        self.bar = tqdm(desc="simulator", total=most, unit=" calls", disable=hidden, leave=False)

    @property
    def made(self) -> int:
        return sum(x.made + x.jacobians for x in self.calls().values())

    def enter(self, counts: dict[tuple[int, str], int]) -> None:
        super().enter(counts)
        self.bar.update(sum(count for (_, kind), count in counts.items() if kind != "failed"))

    def results(
        self, token: int, kind: str, simulator: Simulator, fields: Sequence[Any]
    ) -> list[Any]:
        if self.recording is None or kind != "made":
            return self._map(simulator, fields)
        name = next(name for name, meter in self.meters.items() if meter.token == token)
        known, keys = self.recording.calls.get(name, {}), [key_of(field) for field in fields]
        found = {key: known[key] for key in keys if key in known}
        new = [(key, field) for key, field in zip(keys, fields, strict=True) if key not in found]
        # A crash loses its own batch, so that is small.
        size = 1 if self.executor is None else _RECORDED_AT_ONCE
        for start in range(0, len(new), size):
            some_keys, some = zip(*new[start : start + size], strict=True)
            made = dict(zip(some_keys, self._map(simulator, some), strict=True))
            self.recording.keep_calls(name, made)
            found |= made
        return [found[key] for key in keys]

    def _map(self, simulator: Simulator, fields: Sequence[Any]) -> list[np.ndarray]:
        if self.executor is None or not len(fields):
            return [simulator(field) for field in fields]
        return mapped(self.executor, cloudpickle.dumps(simulator), fields)

    def forecast(self, done: float, before: int) -> None:
        """From the fraction `done` of the jobs, which began after `before` calls."""
        if done > 0:
            self.bar.total = min(self.most or math.inf, before + int((self.made - before) / done))

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        forget_results()
        for meter in self.meters.values():
            meter.account = self
        try:
            with self.bar:
                yield
        except BudgetSpent:
            raise InputError(
                f"max_calls={self.most} was spent before the first image was made; raise it"
            ) from None
        finally:
            for meter in self.meters.values():
                meter.account = None

    @contextlib.contextmanager
    def during_jobs(self, kept: int) -> Iterator[None]:
        """That many calls of each simulator are `kept` back, to make a result afterwards."""
        executor, kept = self.executor, kept * len(self.meters)
        self.executor, self.left = None, self.left - kept
        try:
            yield
        finally:
            self.executor, self.left = executor, self.left + kept

    def calls(self) -> dict[str, Calls]:
        """By term."""
        return {
            name: Calls(*(self.counts[x.token, kind] for kind in ("made", "jacobians", "failed")))
            for name, x in self.meters.items()
        }
