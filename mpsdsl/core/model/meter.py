"""The gate through which every call of a simulator passes, to be counted and held to a budget."""

import collections
import contextlib
import hashlib
import math
import secrets
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

Simulator = Callable[[np.ndarray], np.ndarray]
# A chain asks for the data of one image several times, so a job remembers this many results.
_REMEMBERED = 256
_lock, _recent = threading.RLock(), threading.local()
_meters: "weakref.WeakValueDictionary[int, Meter]" = weakref.WeakValueDictionary()
# In a worker: the one account of other processes' jobs, once for each that is running.
_visitors: list["Account"] = []


class BudgetSpent(Exception):
    """Ends a run, which then gives its result so far."""


class Account:
    """The calls of one run in one process: how many are `left`, and their `counts`."""

    def __init__(self, left: float = math.inf) -> None:
        self.left = left
        self.counts: collections.Counter[tuple[int, str]] = collections.Counter()

    def enter(self, counts: dict[tuple[int, str], int]) -> None:
        """Calls that were made, by their meter's token and their field of `Calls`."""
        with _lock:
            self.counts.update(counts)
            self.left -= sum(count for (_, kind), count in counts.items() if kind != "failed")

    def take_counts(self) -> dict[tuple[int, str], int]:
        with _lock:
            counts, self.counts = self.counts, collections.Counter()
        return counts

    def call(self, token: int, kind: str, simulator: Simulator, fields: Sequence[Any]) -> list[Any]:
        with _lock:
            if len(fields) > self.left:
                raise BudgetSpent
            self.enter({(token, kind): len(fields)})
        results = self.results(token, kind, simulator, fields)
        self.enter({(token, "failed"): sum(not np.isfinite(x).all() for x in results)})
        return results

    def results(
        self, token: int, kind: str, simulator: Simulator, fields: Sequence[Any]
    ) -> list[Any]:
        return [simulator(field) for field in fields]


class Meter:
    """One term's. Its copies in a process are one object, which is found by its `token`."""

    def __init__(self, token: int | None = None) -> None:
        self.token = secrets.randbits(32) if token is None else token
        self.account: Account | None = None
        _meters[self.token] = self

    @staticmethod
    def of(token: int) -> "Meter":
        with _lock:
            return _meters.get(token) or Meter(token)

    def __reduce__(self) -> tuple[Any, ...]:
        return Meter.of, (self.token,)

    def _account(self) -> Account | None:
        return self.account or next(iter(_visitors), None)

    def call(self, simulator: Simulator, fields: Any, kind: str = "made") -> list[np.ndarray]:
        """As one batch."""
        return (self._account() or Account()).call(self.token, kind, simulator, fields)

    def data(self, simulator: Simulator, fields: Any) -> list[np.ndarray]:
        """As `call`. Within a run, it does not repeat one of this job's that gave a result."""
        remembered = vars(_recent) if self._account() else {}
        keys = [f"{self.token} {key_of(field)}" for field in fields]
        found = {key: remembered.pop(key) for key in keys if key in remembered}
        new = {key: field for key, field in zip(keys, fields, strict=True) if key not in found}
        found.update(zip(new, self.call(simulator, list(new.values())), strict=True))
        remembered.update({key: x for key, x in found.items() if np.isfinite(x).all()})
        for key in list(remembered)[:-_REMEMBERED]:
            del remembered[key]
        return [found[key] for key in keys]


def key_of(field: np.ndarray) -> str:
    return hashlib.sha1(field.tobytes()).hexdigest()


def forget_results() -> None:
    """At the start of a job, so that its calls do not depend on what its thread did before."""
    vars(_recent).clear()


@contextlib.contextmanager
def visiting(calls: float) -> Iterator[Account]:
    """For a job of another process, which brings that many `calls` to the worker's account."""
    forget_results()
    with _lock:
        _visitors.append(account := _visitors[0] if _visitors else Account(0))
        account.left += calls
    try:
        yield account
    finally:
        with _lock:
            _visitors.pop()
