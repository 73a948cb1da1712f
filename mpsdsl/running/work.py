"""What an algorithm hands to the driver."""

import abc
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

# All that one job has achieved, in arrays and plain values, so that it can be sent and stored.
Record: TypeAlias = dict[str, Any]


class Report(NamedTuple):
    """A job may be stopped at any report. The last one's record is its result."""

    done: float  # the share of the job
    record: Record | None = None
    # The job would go on from this record exactly as it does now, and never alters it.
    resumable: bool = False


class Work(abc.ABC):
    """Numbered jobs that share their set-up. It can be pickled, and running leaves it unchanged."""

    title: ClassVar[str]

    @abc.abstractmethod
    def run(
        self, index: int, seed: np.random.SeedSequence, record: Record | None
    ) -> Iterator[Report]:
        """Job `index` under its own `seed`, from the beginning or from a resumable `record`."""

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must agree with, in terms that later versions can compute too."""
        return {}
