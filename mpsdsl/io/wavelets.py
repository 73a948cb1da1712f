"""Read a wavelet from a text file."""

import dataclasses
import re

import numpy as np

from mpsdsl.core.atomic import PathLike
from mpsdsl.core.traces import Wavelet

from .columns.declared import Columns
from .opening import opened
from .source import LIMIT, Source
from .text import notation, units
from .text.headers import read_table
from .text.kinds import WAVELET

# Without a unit, a wavelet's step is in seconds if it is below this.
_LEAST_MILLISECONDS = 0.05
# A wavelet that peaks within this share of its length from the middle is centred there.
_CENTRED = 0.15


def read_wavelet(path: PathLike, *, decimal: str | None = None) -> Wavelet:
    """A wavelet from a text file: a column of amplitudes, after an optional one of times.

    Without times, the middle amplitude is at time zero. Times without a unit are in milliseconds,
    or in seconds if their step is below 0.05. Petrel's `WAVELET-TFS` is the first sample's time.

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
    if len(table.names) > 2 or len(table.values) < 3:
        raise source.error("a wavelet needs 3 or more rows, each an amplitude or a time and one")
    columns = [table.column(i) for i in range(len(table.names))]
    table.refuse(~np.isfinite(sum(columns)), "a number is missing")
    first, rate = (_petrel_number(source, key) for key in ("WAVELET-TFS", "SAMPLE-RATE"))
    if len(columns) == 1 and first is not None and rate:
        columns.insert(0, rate * np.arange(len(columns[0])))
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
    found = Columns(table, WAVELET)
    found.roles = ["time" if i == index else None for i in range(len(table.names))]
    if found.known_unit(index, ["m"]):
        raise source.error(f"{table.title(index)} is a length, but a wavelet must be in time")
    unit = found.unit("time")
    milliseconds = units.ratio(unit or ("s" if step < _LEAST_MILLISECONDS else "ms"), "ms")
    zero, middle = -times[0] / step, (len(times) - 1) / 2
    if first is not None and abs(zero) < 0.5:
        zero = -first / (step * milliseconds)
    elif zero < 0.5 and abs(np.abs(values).argmax() - middle) <= _CENTRED * len(times):
        source.warn("it has no times before zero but peaks near the middle, which is taken as zero")
        zero = len(times) // 2
    if abs(zero - round(zero)) > 0.02 or not 0 <= round(zero) < len(times):
        raise source.error("one of its times must be zero")
    spare = round(2 * (middle - round(zero)))
    return Wavelet(np.pad(values, (max(spare, 0), max(-spare, 0))), float(milliseconds * step))


def _petrel_number(source: Source, key: str) -> float | None:
    found = re.search(rf'(?im)^[ \t"]*{key}[ \t;,"]+([^\s;"]*\d)', source.text)
    return notation.loose_number(found[1]) if found else None
