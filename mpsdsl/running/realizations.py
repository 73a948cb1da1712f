"""Work whose jobs each make one image, gathered in memory or in a file."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from mpsdsl.core import checks
from mpsdsl.core.atomic import replacing
from mpsdsl.core.errors import InputError, MpsWarning
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.grids.image import decode
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.core.results.sites import Sites

from .driver import JOB_BYTES, Driver, Outcome
from .work import Record, Report, Work


@dataclasses.dataclass(frozen=True, eq=False)
class Realization:
    codes: np.ndarray


@dataclasses.dataclass(eq=False)
class Realizations(Work):
    """Each job's last record has its image in the field `codes`."""

    grid: Grid
    categories: tuple[int, ...]
    settings: dict[str, Any]
    names: dict[int, str] = dataclasses.field(default_factory=dict, kw_only=True)
    sites: Sites | None = dataclasses.field(default=None, kw_only=True)

    def has_gaps(self) -> bool:
        return False

    def ensemble(self, n: int, driver: Driver, out: Any) -> Ensemble:
        """After Ctrl-C, the realizations up to the first that is unfinished."""
        return self.ensemble_and_first(n, driver, out)[0]

    def ensemble_and_first(self, n: int, driver: Driver, out: Any) -> tuple[Ensemble, Record]:
        """The ensemble, and the last record of job 0."""
        n, dtype = checks.whole("n", n), np.dtype(float if self.has_gaps() else np.int32)
        size = self.grid.size * dtype.itemsize
        if out is None:
            checks.fits_memory(f"n={n} realizations", n * size, 'stream them to out="images.npy"')
        checks.fits_memory(f"the jobs of n={n} realizations", n * JOB_BYTES, "lower n=")
        if out is None:
            values = np.empty((n, *self.grid.shape), dtype)

            def collect(index: int, record: Record) -> None:
                values[index] = decode(record.codes, self.categories)

            outcome = driver.run(self, n, collect)
        else:
            if not checks.path("out", out).lower().endswith(".npy"):
                raise InputError(f"out must name a .npy file; got {str(out)!r}")
            with replacing(out) as file:
                outcome = self._stream(file, n, dtype, driver)
            values = np.load(out, mmap_mode="r")

        def build() -> Ensemble | None:
            count = _leading(outcome)
            if 0 < count < n and outcome.interrupted:
                warnings.warn(f"Ctrl-C: only {count} of {n} are finished", MpsWarning, stacklevel=6)
            made = values[:count], self.grid, self.categories, driver.seed, self.settings
            return Ensemble(*made, names=self.names, sites=self.sites) if count else None

        return outcome.deliver(build), outcome.records[0]

    def _stream(self, file: BinaryIO, n: int, dtype: np.dtype, driver: Driver) -> Outcome:
        def write_header(count: int) -> int:
            # The header leaves room for any count, so it can be written again.
            shape = (count, *self.grid.shape)
            file.seek(0)
            npy.write_array_header_1_0(
                file, {"descr": dtype.str, "fortran_order": False, "shape": shape}
            )
            return file.tell()

        def collect(index: int, record: Record) -> None:
            file.seek(start + index * size)
            file.write(decode(record.codes, self.categories).astype(dtype).tobytes())

        start, size = write_header(n), self.grid.size * dtype.itemsize
        outcome = driver.run(self, n, collect)
        if outcome.error is not None and not _leading(outcome):
            raise outcome.error
        write_header(_leading(outcome))
        file.truncate(start + _leading(outcome) * size)
        return outcome


@dataclasses.dataclass(eq=False)
class PriorDraws(Realizations):
    """Independent draws from a prior, each made by one call."""

    draw: Callable[[np.random.SeedSequence], np.ndarray]
    title = "draw"

    def run(self, index: int, seed: np.random.SeedSequence, record: Record) -> Iterator[Report]:
        yield Report(1, Realization(self.draw(seed)))


def _leading(outcome: Outcome) -> int:
    """How many jobs are finished, counting from job 0 up to the first that is not."""
    return min(set(range(len(outcome.finished) + 1)) - outcome.finished)
