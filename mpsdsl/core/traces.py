"""Seismic traces and wavelets, with their sample interval. Times are in milliseconds."""

import dataclasses
from typing import Any

import numpy as np

from . import checks
from .errors import InputError
from .grids.grid import Grid

# A period of fewer samples is aliased, and one of more is most likely a wrong unit.
_LEAST_PERIOD, _MOST_PERIOD = 4, 1000


@dataclasses.dataclass(frozen=True, eq=False)
class _Sampled:
    values: np.ndarray
    interval: float | None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)


@dataclasses.dataclass(frozen=True, eq=False)
class Wavelet(_Sampled):
    """What `ricker` and `read_wavelet` return.

    Attributes:
        values: an odd number of amplitudes, with time zero in the middle.
        interval: between samples, in milliseconds; None if it is not known.
    """


@dataclasses.dataclass(frozen=True, eq=False)
class Traces(_Sampled):
    """What `read_seismic` returns.

    Attributes:
        values: `[sample, trace]` or `[sample, inline, crossline]`, with NaN where there is none.
        interval: between samples, in milliseconds.
        positions: each trace's (x, y) on the map, with NaN where the file has no trace.
        grid: a cell for each sample. Its last axis is time, and the others are distances from the
            first trace, or counts of traces if the file has no positions.
    """

    positions: np.ndarray
    grid: Grid


def ricker(frequency: float, interval: float) -> Wavelet:
    """The Ricker wavelet with this peak frequency in Hz, sampled every `interval` milliseconds.

    Examples:
        >>> wavelet = mps.ricker(25, interval=4)
        >>> print(len(wavelet.values), wavelet.values.max())
        21 1.0
    """
    interval = checks.positive("interval", interval)
    period = 1000 / checks.positive("frequency", frequency) / interval
    if not _LEAST_PERIOD <= period <= _MOST_PERIOD:
        raise InputError(
            f"a period of {frequency:g} Hz would have {period:.3g} samples of {interval:g} ms, and "
            f"needs {_LEAST_PERIOD} to {_MOST_PERIOD}; give the interval in milliseconds"
        )
    squares = (np.pi * np.arange(-round(period), round(period) + 1) / period) ** 2
    return Wavelet((1 - 2 * squares) * np.exp(-squares), interval)
