"""Post-stack SEG-Y files, through segyio, and wavelets in text files."""

import dataclasses
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.extras import require
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.traces import Traces, Wavelet

from .opening import PathLike, opened
from .source import LIMIT, Source
from .text.table import read_table
from .text.units import SECONDS

# The first bytes of the trace header's fields, as the standard numbers them.
_KIND, _SCALAR, _UNITS, _DELAY, _SAMPLE_INTERVAL, _TIME_SCALAR = 29, 71, 89, 109, 117, 215
_POSITIONS = (181, 185), (73, 77)  # of the midpoint, or else of the source
_DEAD = 2, 3
# In the binary header: the sample interval, and where the code of the number format lies.
_INTERVAL, _FORMAT = 3217, slice(3224, 3226)
# A cube may have this many places for each trace in the file.
_MOST_PLACES = 20
# Without a unit, a wavelet's step is in seconds if it is below this.
_LEAST_MILLISECONDS = 0.05


def read_seismic(
    path: PathLike,
    window: tuple[float, float] | None = None,
    *,
    line_bytes: tuple[int, int] = (189, 193),
) -> Traces:
    """A post-stack section or cube from a SEG-Y file. It needs `pip install "mpsdsl[seismic]"`.

    A file with several inlines and several crosslines is a cube, in rising order of both. Any other
    is a section, in the file's order. Traces that are missing, marked as dead or all zeros are NaN.

    Args:
        window: the first and the last time to read, in milliseconds. By default all.
        line_bytes: where the trace headers hold the inline and the crossline number.

    Examples:
        >>> import segyio
        >>> segyio.tools.from_array("line.sgy", np.ones((30, 100), np.float32), dt=4000)
        >>> mps.read_seismic("line.sgy", window=(100, 200)).grid
        Grid(nx=30, ny=26, dy=4.0, x0=-0.5, y0=100.0)
    """
    segyio = require("segyio", "seismic", "reading SEG-Y")
    source = Source(checks.path("path", path), b"")
    if not Path(source.name).is_file():
        raise source.error("there is no such file")
    if np.shape(line_bytes) != (2,) or not {*line_bytes} <= {*segyio.tracefield.keys.values()}:
        raise InputError(
            f"line_bytes must be the first bytes of two header fields; got {line_bytes!r}"
        )
    with source.decoding("SEG-Y"), warnings.catch_warnings():
        # segyio only warns of an unknown number format, and then guesses one.
        warnings.filterwarnings("error", "Unknown trace value format")
        with Path(source.name).open("rb") as file:
            endian = "little" if file.read(_FORMAT.stop)[_FORMAT.start] else "big"
        with segyio.open(source.name, ignore_geometry=True, endian=endian) as segy:

            def header(byte: int) -> np.ndarray:
                return segy.attributes(byte)[:].astype(int)

            # It is stored in microseconds, without a sign.
            interval = (segy.bin[_INTERVAL] or segy.header[0][_SAMPLE_INTERVAL]) % 2**16 / 1000
            if not interval:
                raise source.error("its headers give no sample interval")
            live = ~np.isin(header(_KIND), _DEAD)
            delays = _scaled(header(_DELAY), header(_TIME_SCALAR))
            start, values = _samples(source, segy, live, delays, interval, window)
            lines, positions = [header(byte) for byte in line_bytes], _positions(header)
            in_lengths = header(_UNITS).max() < 2
    places, shape = _places(source, lines, positions)
    cube, points = np.full((values.shape[1], *shape), np.nan), np.full((*shape, 2), np.nan)
    np.moveaxis(cube, 0, -1)[places], points[places] = values, positions
    return Traces(cube, interval, points, _grid(points * in_lengths, len(cube), start, interval))


def _scaled(numbers: np.ndarray, scalars: np.ndarray) -> np.ndarray:
    """A negative scalar divides, and 0 stands for 1."""
    return numbers * scalars.clip(1) / (-scalars).clip(1)


def _positions(header: Any) -> np.ndarray:
    found = [np.transpose([_scaled(header(x), header(_SCALAR)) for x in xy]) for xy in _POSITIONS]
    return found[0] if found[0].any() else found[1]


def _samples(
    source: Source, segy: Any, live: np.ndarray, delays: np.ndarray, interval: float, window: Any
) -> tuple[float, np.ndarray]:
    """The first time, and `[trace, sample]`. Each trace starts at its own delay."""
    if not live.any():
        raise source.error("all of its traces are marked as dead")
    earliest, length = delays[live].min(), len(segy.samples)
    shifts = np.round(exact := (delays - earliest) / interval).astype(int)
    if np.abs(shifts - exact)[live].max() > 0.01:
        raise source.error("its traces start at times that differ by fractions of a sample")
    times = earliest + interval * np.arange(shifts[live].max() + length)
    ends = times[[0, -1]] if window is None else checks.vector("window", window)
    wanted = np.flatnonzero((times > ends[0] - 1e-6) & (times < ends[-1] + 1e-6))
    if len(ends) != 2 or len(wanted) < 2:
        raise InputError(
            f"window must be two times in milliseconds that span some samples of {source.name}, "
            f"which run from {times[0]:g} to {times[-1]:g} ms; got {window!r}"
        )
    checks.fits_memory(source.name, 24 * len(live) * len(wanted), "give a shorter window=")
    values = np.full((len(live), len(wanted)), np.nan)
    for number in np.flatnonzero(live).tolist():
        own = wanted - shifts[number]
        recorded, trace = (own >= 0) & (own < length), segy.trace[number]
        # Zeros before the first amplitude and after the last are a mute.
        if (sounding := np.flatnonzero(trace)).size:
            recorded &= (own >= sounding[0]) & (own <= sounding[-1])
            values[number, recorded] = trace[own[recorded]]
    return float(times[wanted[0]]), np.where(np.isfinite(values), values, np.nan)


def _places(
    source: Source, lines: list[np.ndarray], positions: np.ndarray
) -> tuple[tuple[np.ndarray, ...], tuple[int, ...]]:
    """Each trace's indices in the section or the cube, and the shape of that."""
    count = len(positions)
    steps = [(x - x.min()) // (np.gcd.reduce(x - x.min()) or 1) for x in lines]
    shape = tuple(int(x.max()) + 1 for x in steps)
    if np.prod(shape) > 1 and len(np.unique(steps, axis=1).T) < count:
        raise source.error(
            "several traces have the same inline and crossline. Stack them first; or, if the "
            "headers hold those numbers elsewhere, give line_bytes="
        )
    # Along a line that crosses the survey at an angle, both numbers change.
    if min(shape) > 1 and max(shape) < count and np.prod(shape) <= _MOST_PLACES * count:
        return tuple(steps), shape
    along = steps[int(np.argmax(shape))]
    in_order = abs(np.sign(np.diff(along)).sum()) == count - 1
    if min(shape) == 1 and in_order and max(shape) <= _MOST_PLACES * count:
        return (np.abs(along - along[0]),), (max(shape),)
    return (np.arange(count),), (count,)


def _grid(positions: np.ndarray, samples: int, start: float, interval: float) -> Grid:
    """A sample's reflection lies at the top of its cell, and a trace in the middle of its own."""
    geometry: dict[str, Any] = {}
    for name, axis in zip("xy", reversed(range(positions.ndim - 1)), strict=False):
        steps = np.linalg.norm(np.diff(positions, axis=axis), axis=-1)
        size = float(np.nanmedian(steps)) if np.isfinite(steps).any() else 0
        size = size or 1.0
        geometry |= {f"n{name}": positions.shape[axis], f"d{name}": size, f"{name}0": -size / 2}
    name = "xyz"[positions.ndim - 1]
    return Grid(**geometry, **{f"n{name}": samples, f"d{name}": interval, f"{name}0": start})  # type: ignore[arg-type]


def read_wavelet(path: PathLike, *, decimal: str | None = None) -> Wavelet:
    """A wavelet from a text file: a column of amplitudes, after an optional one of times.

    Without times, the middle amplitude is at time zero. Times without a unit are in milliseconds,
    or in seconds if their step is below 0.05.

    Args:
        decimal: the decimal mark, `"."` or `","`. By default it is detected.

    Examples:
        >>> np.savetxt("wavelet.txt", [(-4, -0.5), (0, 1), (4, -0.5)])
        >>> mps.read_wavelet("wavelet.txt").interval
        4.0
    """
    with opened(path, None, LIMIT, decimal) as (source, *_):
        # Petrel puts its header before the line EOH, and ends with the line EOD.
        text = re.sub(r"(?ms)\A.*^EOH\b|^EOD\b.*", lambda x: "\n" * x[0].count("\n"), source.text)
        table = read_table(dataclasses.replace(source, data=text.encode()))
    if len(table.names) > 2 or len(table.rows.values) < 3:
        raise source.error("a wavelet needs 3 or more rows, each an amplitude or a time and one")
    columns = [table.rows.column(i) for i in range(len(table.names))]
    if (gaps := np.flatnonzero(~np.isfinite(columns).all(axis=0))).size:
        raise source.error("a number is missing", table.rows.line_of(gaps[0]))
    if len(columns) == 1:
        if len(columns[0]) % 2 == 0 or np.all(np.diff(columns[0]) > 0):
            raise source.error("its one column must be an odd number of amplitudes; or add times")
        return Wavelet(columns[0], None)
    even = [x[-1] != x[0] and np.ptp(np.diff(x)) < 0.02 * abs(x[1] - x[0]) for x in columns]
    if not any(even):
        raise source.error("its times must be evenly spaced")
    index = even.index(True)
    order = np.argsort(columns[index])
    times, values = columns[index][order], columns[1 - index][order]
    step = np.ptp(times) / (len(times) - 1)
    unit = SECONDS.get(table.unit(index) or "", 1 if step < _LEAST_MILLISECONDS else 1e-3)
    zero, middle = -times[0] / step, (len(times) - 1) / 2
    if zero < 0.5 and np.abs(values).argmax() == middle:
        source.warn("it has no times before zero but peaks in the middle, which is taken as zero")
        zero = middle
    if abs(zero - round(zero)) > 0.02 or not 0 <= round(zero) < len(times):
        raise source.error("one of its times must be zero")
    spare = round(2 * (middle - round(zero)))
    return Wavelet(np.pad(values, (max(spare, 0), max(-spare, 0))), float(1000 * unit * step))
