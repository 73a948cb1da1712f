"""Read a post-stack section or cube from a SEG-Y file."""

from pathlib import Path
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.atomic import PathLike
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.traces import Traces

from .formats import segy
from .source import Source

# The first bytes of the trace header's fields, as the standard numbers them.
_RECORD = 9  # the number of the shot
_CDP = 21  # the number of the midpoint
_KIND = 29  # whether the trace is live
_OFFSET = 37  # from the source to the receiver
_SCALAR = 71  # which applies to all coordinates
_SOURCE = 73, 77  # x and y
_RECEIVER = 81, 85  # x and y
_UNITS = 89  # 0 or 1 if the coordinates are lengths
_DELAY = 109  # the time of the first sample
_MIDPOINT = 181, 185  # x and y
_LINES = 189, 193  # the inline and the crossline
_TIME_SCALAR = 215  # which applies to the delay
# Where programs that predate the standard's fields put the inline and the crossline.
_OTHER_LINES = (9, 21), (221, 225), (5, 21), (17, 21), (9, 13), (17, 13), (17, 25), (181, 185)
# The kinds of trace that hold no data.
_DEAD = 2, 3
# A section or a cube may have this many places for each trace in the file.
_MOST_PLACES = 20
# No record starts further than this from time zero, in milliseconds.
_LONGEST_DELAY = 20_000
# A line is measured between every so many traces, which makes rounded positions harmless.
_STRIDE = 16
# Traces are missing between two that lie this many times further apart than most.
_GAP = 1.75


def read_seismic(
    path: PathLike,
    window: tuple[float, float] | None = None,
    *,
    line_bytes: tuple[int, int] | None = None,
    inlines: tuple[int, int] | None = None,
    crosslines: tuple[int, int] | None = None,
    interval: float | None = None,
    start: float | None = None,
) -> Traces:
    """A post-stack section or cube from a SEG-Y file. It needs `pip install "mpsdsl[seismic]"`.

    A file with several inlines and several crosslines is a cube, in rising order of both. Any other
    is a section, in the file's order. Traces that are missing, marked as dead or all zeros are NaN.
    Gathers are refused, and so is a file whose headers say that it is in depth.

    Args:
        window: the first and the last time to read, in milliseconds. By default all.
        line_bytes: the bytes of the trace header at which the inline and the crossline number
            start. By default 189 and 193; if those hold none, the CDP counts as the crossline.
        inlines, crosslines: the first and the last of those numbers to read. By default all.
        interval: the milliseconds between samples, in place of what the headers say.
        start: the time of every trace's first sample, in place of the headers' delays.

    Examples:
        >>> import segyio
        >>> segyio.tools.from_array("line.sgy", np.ones((30, 100), np.float32), dt=4000)
        >>> mps.read_seismic("line.sgy", window=(100, 200)).grid
        Grid(nx=30, ny=26, dy=4.0, x0=-0.5, y0=100.0)
    """
    source = Source(checks.path("path", path), b"")
    if not Path(source.name).is_file():
        raise source.error("there is no such file")
    if line_bytes is not None and not (
        np.shape(line_bytes) == (2,) and {*line_bytes} <= {*range(1, segy.TRACE_HEADER)}
    ):
        raise InputError(f"line_bytes must be two bytes from 1 to 239; got {line_bytes!r}")
    with segy.opened(source) as file:
        interval = _interval(file) if interval is None else checks.positive("interval", interval)
        lines = [file.field(int(x)) for x in line_bytes] if line_bytes is not None else _lines(file)
        if line_bytes is not None and tuple(line_bytes) != _LINES and not np.ptp(lines, 1).any():
            raise source.error(f"all its traces have the same numbers at line_bytes={line_bytes}")
        chosen = _within("inlines", inlines, lines[0]) & _within("crosslines", crosslines, lines[1])
        if not (numbers := np.flatnonzero(chosen)).size:
            raise source.error("no trace lies within both inlines= and crosslines=")
        positions = _positions(file)[numbers]
        in_lengths = file.field(_UNITS).max() < 2
        places, shape = _places(source, [x[numbers] for x in lines], positions * in_lengths)
        first, values = _samples(file, numbers, interval, start, window)
    cube, points = np.full((values.shape[1], *shape), np.nan), np.full((*shape, 2), np.nan)
    np.moveaxis(cube, 0, -1)[places], points[places] = values, positions
    grid = _grid(source, points * in_lengths, len(cube), first, interval)
    return Traces(cube, interval, points, grid)


def _interval(file: segy.File) -> float:
    if file.is_in_depth():
        raise file.source.error(
            "its headers say that it is in depth, but traces must be in time; convert it, or, if "
            "it is in time, state the milliseconds between samples with interval="
        )
    if not (interval := file.interval()):
        raise file.source.error("its headers give no sample interval; state it with interval=")
    return interval


def _lines(file: segy.File) -> list[np.ndarray]:
    """The inlines and crosslines, of a file whose user has not said where they stand."""
    lines, cdps = [file.field(byte) for byte in _LINES], file.field(_CDP)
    if np.ptp(lines, axis=1).any() and _are_distinct(lines):
        return lines
    if _are_gathers(file):
        raise file.source.error(
            "it holds gathers, since traces of one shot or midpoint differ in their offsets. Stack "
            "them first; or, if it is a stack, say where its lines are numbered with line_bytes="
        )
    if np.ptp(lines, axis=1).any():
        return lines
    for pair in _OTHER_LINES:
        other = [file.field(byte) for byte in pair]
        sizes = [len(np.unique(x)) for x in other]
        # The positions of a crooked line may recur too, but they fill no rectangle.
        filled = np.prod(sizes) <= 2 * len(cdps) or pair != _MIDPOINT
        if min(sizes) > 1 and max(sizes) <= len(cdps) / 1.5 and filled and _are_distinct(other):
            raise file.source.error(
                f"the numbers in bytes {pair[0]} and {pair[1]} recur as those of a cube or of "
                f"gathers do. For a cube, pass line_bytes={pair}; gathers must be stacked first"
            )
    return [lines[0], cdps] if np.ptp(cdps) and _are_distinct([cdps]) else lines


def _are_distinct(numbers: list[np.ndarray]) -> bool:
    return np.unique(numbers, axis=1).shape[1] == len(numbers[0])


def _are_gathers(file: segy.File) -> bool:
    def changes(*fields: int) -> np.ndarray:
        return np.any([np.diff(file.field(byte)) != 0 for byte in fields], axis=0)

    located = np.any([*map(file.field, _SOURCE)])
    moves = changes(_OFFSET) | (changes(*_RECEIVER) & ~changes(*_SOURCE) & located)
    # A stack may keep a stray offset, but then each of its traces has a midpoint of its own.
    one_shot = ~changes(_RECORD, *_SOURCE) & bool(located or np.ptp(file.field(_RECORD)))
    shared = one_shot | (not _are_distinct([file.field(_CDP), *map(file.field, _MIDPOINT)]))
    return bool(2 * np.sum(moves & shared) > len(moves))


def _within(name: str, ends: Any, numbers: np.ndarray) -> np.ndarray:
    if ends is None:
        return np.ones(len(numbers), bool)
    given = checks.vector(name, ends)
    found = (numbers >= given.min()) & (numbers <= given.max())
    if len(given) != 2 or not found.any():
        raise InputError(
            f"{name} must be the first and the last to read, of {numbers.min()} to "
            f"{numbers.max()}; got {ends!r}"
        )
    return found


def _scaled(numbers: np.ndarray, scalars: np.ndarray) -> np.ndarray:
    """A negative scalar divides, and 0 stands for 1."""
    return numbers * scalars.clip(1) / (-scalars).clip(1)


def _positions(file: segy.File) -> np.ndarray:
    pair = _MIDPOINT if np.any([*map(file.field, _MIDPOINT)]) else _SOURCE
    return np.transpose([_scaled(file.field(byte), file.field(_SCALAR)) for byte in pair])


def _delays(file: segy.File, numbers: np.ndarray, interval: float) -> np.ndarray:
    """Old files use these bytes for other things, so the delays must make sense."""
    stored, scalars = file.field(_DELAY)[numbers], file.field(_TIME_SCALAR)[numbers]
    delays = _scaled(stored, scalars)
    odd = ~np.isin(np.abs(scalars), (0, 1, 10, 100, 1000, 10000)) & (stored != 0)
    # A true delay follows the ground, so each trace shares some time with a neighbour.
    jumps = np.pad(np.abs(np.diff(delays)) >= file.samples * interval, 1, constant_values=True)
    lone = len(delays) > 1 and np.any(jumps[1:] & jumps[:-1])
    if odd.any() or lone or np.abs(delays).max() > _LONGEST_DELAY:
        raise file.source.error(
            f"its traces' delays, in bytes {_DELAY} and {_TIME_SCALAR}, run from {delays.min():g} "
            f"to {delays.max():g} ms and make no sense; state the first sample's time with start="
        )
    return delays


def _samples(
    file: segy.File, numbers: np.ndarray, interval: float, start: float | None, window: Any
) -> tuple[float, np.ndarray]:
    """The first time, and `[trace, sample]`. Each trace starts at its own delay."""
    source, live = file.source, np.flatnonzero(~np.isin(file.field(_KIND)[numbers], _DEAD))
    if not live.size:
        raise source.error("all of its traces are marked as dead")
    if start is None:
        delays = _delays(file, numbers[live], interval)
    else:
        delays = np.full(len(live), checks.number("start", start))
    shifts = np.round(exact := (delays - delays.min()) / interval).astype(int)
    if np.abs(shifts - exact).max() > 0.01:
        raise source.error(
            "its traces' delays differ by fractions of a sample; if all start together, state "
            "that time with start="
        )
    times = delays.min() + interval * np.arange(shifts.max() + file.samples)
    ends = times[[0, -1]] if window is None else checks.vector("window", window)
    wanted = np.flatnonzero((times > ends[0] - 1e-6) & (times < ends[-1] + 1e-6))
    if len(ends) != 2 or len(wanted) < 2:
        raise InputError(
            f"window must be two times in milliseconds that span some samples of {source.name}, "
            f"which run from {times[0]:g} to {times[-1]:g} ms; got {window!r}"
        )
    remedy = "give a shorter window=, or fewer inlines= or crosslines="
    checks.fits_memory(source.name, 24 * len(numbers) * len(wanted), remedy)
    values = np.full((len(numbers), len(wanted)), np.nan)
    for row, shift in zip(live.tolist(), shifts.tolist(), strict=True):
        own, trace = wanted - shift, file.traces[int(numbers[row])]
        # Zeros before the first amplitude and after the last are a mute.
        if (sounding := np.flatnonzero(trace)).size:
            recorded = (own >= sounding[0]) & (own <= sounding[-1])
            values[row, recorded] = trace[own[recorded]]
    return float(times[wanted[0]]), np.where(np.isfinite(values), values, np.nan)


def _places(
    source: Source, lines: list[np.ndarray], positions: np.ndarray
) -> tuple[tuple[np.ndarray, ...], tuple[int, ...]]:
    """Each trace's indices in the section or the cube, and the shape of that."""
    count = len(positions)
    steps = [(x - x.min()) // (np.gcd.reduce(x - x.min()) or 1) for x in lines]
    shape = tuple(int(x.max()) + 1 for x in steps)
    if max(shape) > 1 and not _are_distinct(steps):
        raise source.error(
            "several traces have the same inline and crossline. Stack them first; or, if the "
            "headers hold those numbers elsewhere, give line_bytes="
        )
    # Along a line that crosses the survey at an angle, both numbers change.
    if min(shape) > 1 and max(shape) < count and shape[0] * shape[1] <= _MOST_PLACES * count:
        return tuple(steps), shape
    along = steps[int(np.argmax(shape))]
    along = np.abs(along - along[0])
    numbered = min(shape) == 1 and np.all(np.diff(along) > 0) and along[-1] < _MOST_PLACES * count
    # Where there are positions, they have the last word on whether a jump in the numbers is a gap.
    distances = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    if count > 2 and distances.all():
        wide = distances > _GAP * np.median(distances)
        gaps = np.where(wide, distances / distances[~wide].mean(), 1).round()
        agree = numbered and np.array_equal(gaps > 1, np.diff(along) > 1)
        if not agree and gaps.sum() < _MOST_PLACES * count and not _turns_back(positions):
            along, numbered = np.append(0, np.cumsum(gaps)).astype(int), True
    return ((along,), (int(along[-1]) + 1,)) if numbered else ((np.arange(count),), (count,))


def _turns_back(positions: np.ndarray) -> bool:
    steps = np.diff(positions, axis=0)
    return bool(np.any(np.sum(steps[1:] * steps[:-1], axis=1) < 0))


def _spacing(source: Source, line: np.ndarray) -> float:
    """The mean distance between the traces of one line, or 0 if they have no positions."""
    known = np.flatnonzero(np.isfinite(line[:, 0]))
    # A trace at (0, 0) mostly has no position, so it counts only if few others have one.
    if np.count_nonzero(placed := line[known].any(axis=1)) > _STRIDE:
        known = known[placed]
    known = np.append(known[: -1 : min(_STRIDE, 1 + len(known) // _STRIDE)], known[-1])
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(line[known], axis=0), axis=1)))
    if not along[-1]:
        return 0
    size = float(along[-1] / (known[-1] - known[0]))
    if (off := np.abs(along - size * (known - known[0])).max()) > 2 * size:
        source.warn(
            f"its traces are not evenly spaced, so the grid misplaces some by {off:.3g}; if it is "
            "a cube, say where its lines are numbered with line_bytes="
        )
    # The roundest size that moves the last trace by no more than rounding its position may have.
    slack = size * min(0.05 / len(line), 1e-3)
    return next((x for digits in range(12) if abs((x := round(size, digits)) - size) < slack), size)


def _grid(source: Source, points: np.ndarray, samples: int, start: float, interval: float) -> Grid:
    """A sample's reflection lies at the top of its cell, and a trace in the middle of its own."""
    geometry: dict[str, Any] = {}
    for name, axis in zip("xy", reversed(range(points.ndim - 1)), strict=False):
        lines = np.moveaxis(points, axis, -2).reshape(-1, points.shape[axis], 2)
        size = _spacing(source, lines[np.isfinite(lines).sum(axis=(1, 2)).argmax()]) or 1.0
        geometry |= {f"n{name}": points.shape[axis], f"d{name}": size, f"{name}0": -size / 2}
    name = "xyz"[points.ndim - 1]
    geometry |= {f"n{name}": samples, f"d{name}": interval, f"{name}0": start}
    return Grid(**geometry, _vertical="time")
