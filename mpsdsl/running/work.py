"""What an algorithm hands to the driver."""

import abc
from collections.abc import Callable, Generator, Iterator
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar

import numpy as np

from mpsdsl.core.records import from_plain

# A dataclass of arrays and plain values that holds all that one job has achieved. It can be sent
# to another process, and stored in a checkpoint through `core.records`.
Record: TypeAlias = Any


class Report(NamedTuple):
    """A job may be stopped at any report. The last one's record is its result."""

    done: float  # the fraction of the job
    record: Record = None
    # Whether a job that restarts from this record gives exactly the result of an unbroken one.
    resumable: bool = False


T = TypeVar("T")


def scaled(
    part: Generator[float, None, T],
    start: float,
    share: float,
    wrap: Callable[[float], Any] = float,
) -> Generator[Any, None, T]:
    """Pass on the fractions done of one `part`, which begins at `start` and is `share` of a job."""
    while True:
        try:
            yield wrap(start + share * next(part))
        except StopIteration as end:
            return end.value


def result_of(part: Generator[Any, None, T]) -> T:
    """Run a generator to its end."""
    while True:
        try:
            next(part)
        except StopIteration as end:
            return end.value


class Work(abc.ABC):
    """Numbered jobs that share their set-up. It can be pickled, and running leaves it unchanged."""

    title: ClassVar[str]
    # The dataclass of its records.
    record_type: ClassVar[type]
    # The calls of each simulator that it takes to make a result of one record.
    calls_a_record: ClassVar[int] = 0

    @abc.abstractmethod
    def run(
        self, index: int, seed: np.random.SeedSequence, record: Record | None
    ) -> Iterator[Report]:
        """Job `index` under its own `seed`, from the beginning or from a resumable `record`."""

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must agree with, in terms that later versions can compute too."""
        return {}

    def restore(self, stored: dict[str, Any]) -> Record:
        """The record from the plain values that a checkpoint holds."""
        return from_plain(stored, self.record_type)
