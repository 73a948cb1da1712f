"""Read a well's sonic, density and facies, and tie them to seismic traces."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from mpsdsl.core import checks
from mpsdsl.core.atomic import PathLike
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids import facies as naming
from mpsdsl.core.grids.grid import cell_index, locate
from mpsdsl.core.traces import Traces
from mpsdsl.io import detect, levels
from mpsdsl.io.formats import las as las_format
from mpsdsl.io.opening import opened
from mpsdsl.io.source import LIMIT
from mpsdsl.io.text import units
from mpsdsl.io.text.table import Table
from mpsdsl.likelihoods.seismic.tie import Logs, WellTie, tied

_SONIC = ("DT", "DTC", "DTCO", "DT4P", "DTP", "AC", "SONIC", "VP")
_DENSITY = ("RHOB", "RHOZ", "DEN", "DENS", "ZDEN", "RHO")
# A well may lie this many spacings from the nearest trace.
_NEAR = 10
# Spikes are taken out of both by a median over this many metres.
_DESPIKING = 2.0
# In m/s: the speed of sound in water, and the plausible range for rock.
_WATER, _ROCK = 1480.0, (300.0, 9000.0)
# The time above the log may be off by this fraction, and any time by this many milliseconds.
_UNLOGGED_DOUBT, _LEAST_DOUBT = 0.15, 20.0


def tie_well(
    seismic: Traces,
    las: PathLike,
    *,
    at: float | ArrayLike,
    facies: str,
    threshold: float | None = None,
    bins: ArrayLike | None = None,
    names: naming.GivenNames | None = None,
    sonic: str | None = None,
    density: str | None = None,
    anchor: tuple[float, float] | None = None,
) -> WellTie:
    """Turn a vertical well's logs into all that `Seismic` needs, and its facies into times.

    The sonic gives each depth its time, up to one shift. The wavelet has the traces' spectrum near
    the well. The shift and the wavelet's phase are those at which the logs' synthetic best fits the
    trace. A fit that chance could give raises an `MpsWarning`.

    Args:
        seismic: what `read_seismic` returns. The tie uses all of its window.
        las: a LAS file with a sonic and a density log.
        at: the well's (x, y) on the map; or its distance along a line, as in `seismic.grid`.
        facies: the name of a curve of labels, or of one that `threshold` or `bins` sort into some.
        threshold, bins: as for `read_wells`. Values below a threshold get the label 0.
        names: `{label: name}`, or a name for each label in turn.
        sonic, density: the names of those curves, if they are not the usual ones.
        anchor: a depth in the log's unit, and its two-way time in ms, as from a checkshot. Without
            it, time counts from sea level, or on land from the ground, and is only roughly known.

    Examples:
        >>> import segyio
        >>> sand = np.random.default_rng(0).random(300) < 0.5  # in beds of 4 m, or 4 ms
        >>> rows = np.c_[np.arange(1200), [500] * 1200, np.c_[2.3 - 0.3 * sand, sand].repeat(4, 0)]
        >>> curves = "~V\\n~C\\nDEPT.M :\\nDT.US/M :\\nRHOB.G/CC :\\nSAND. :\\n~A"
        >>> np.savetxt("well.las", rows, header=curves, comments="")
        >>> trace = np.convolve(np.diff(-0.07 * sand, prepend=0), mps.ricker(30, 4), "same")
        >>> segyio.tools.from_array("line.sgy", np.tile(np.float32(trace), (5, 1)), dt=4000)
        >>> tie = mps.tie_well(mps.read_seismic("line.sgy"), "well.las", at=2, facies="SAND")
        >>> tie.correlation > 0.9
        True
    """
    checks.instance("seismic", seismic, Traces, 'read_seismic("line.sgy", window=(1000, 1600))')
    checks.instance("facies", facies, str, '"GR"')
    place = _place(seismic, checks.vector("at", at))
    if isinstance(edges := levels.check_bins(threshold, bins), int):
        raise InputError(f"bins must be the edges between the classes, as in [60, 90]; got {edges}")
    with opened(las, None, LIMIT, None, detect.WELL_SUFFIXES) as sources:
        if len(sources) > 1 or not las_format.is_las(sources[0]):
            raise sources[0].error("tie_well needs a single LAS file")
        table, header = las_format.read(sources[0], facies)[0], las_format.header_of(sources[0])
    if not (metres := units.factor(table.units[0], "m")):
        raise table.error(f"its depths have the unit {table.units[0]!r}, which is no known length")
    column = _column(table, "sonic", [sonic] if sonic else _SONIC)
    rows = table.values[np.argsort(table.values[:, 0])]
    first, *_, last = np.flatnonzero(rows[:, column] + 0 * rows[:, 0] > 0)
    depths, rows = rows[first : last + 1, 0], rows[first : last + 1]
    slowness = _slowness(table, column, _cleaned(depths * metres, rows[:, column]))
    heavy = _cleaned(
        depths * metres, rows[:, _column(table, "density", [density] if density else _DENSITY)]
    )
    times = 2e3 * np.cumsum(slowness * np.gradient(depths * metres))
    if anchor is None:
        above = _time_above(depths[0] * metres, slowness, *header.levels(table.units[0]))
        times, doubt = times + above, _LEAST_DOUBT + _UNLOGGED_DOUBT * above
    else:
        times, doubt = times + _anchored(depths, times, anchor), _LEAST_DOUBT
    labels = rows[:, _column(table, "facies", [facies])]
    if edges:
        labels = np.where(np.isnan(labels), np.nan, np.digitize(labels, edges))
    elif np.any(labels % 1 > 0):
        raise table.error(f"{facies} is continuous; sort it into facies with threshold= or bins=")
    every = range(len(edges) + 1) if edges else np.unique(labels[labels == labels]).astype(int)
    known = naming.checked(names, tuple(map(int, every)))
    return tied(seismic, place, Logs(depths, times, doubt, np.log(heavy / slowness), labels, known))


def _place(seismic: Traces, at: np.ndarray) -> tuple[int, ...]:
    """The index of the well's trace."""
    grid, shape = seismic.grid, seismic.values.shape[1:]
    if len(at) == 1 == len(shape):
        point = locate(grid, np.array([[at[0], grid.y0]]), "at", "give a distance along the line")
        return (int(cell_index(grid.shape, point)[0] % grid.nx),)
    if len(at) != 2:
        raise InputError(f"at must be the well's (x, y), or a distance along a line; got {at}")
    distances = np.nan_to_num(np.linalg.norm(seismic.positions - at, axis=-1), nan=np.inf)
    # A well is seldom right on a line, but one far from it has other beds.
    if distances.min() > _NEAR * max(grid.dx, grid.dy if len(shape) > 1 else 0):
        raise InputError(
            f"the well at {tuple(at.tolist())} lies {distances.min():.4g} from the nearest trace; "
            "give at= in the coordinates of seismic.positions"
        )
    return tuple(map(int, np.unravel_index(distances.argmin(), shape)))


def _column(table: Table, what: str, wanted: Sequence[str]) -> int:
    names = [name.upper() for name in table.names]
    for name in wanted:
        if name.upper() in names and np.sum(table.values[:, names.index(name.upper())] > 0) > 1:
            return names.index(name.upper())
    curves = checks.listing(table.names[1 : len(table.descriptions)], 30)
    raise table.error(f"it has no values of {' or '.join(wanted)}; set {what}= to one of {curves}")


def _cleaned(metres: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """Without spikes, and with inner gaps bridged. It is NaN above and below the log."""
    if not (known := curve > 0).any():
        return np.nan * curve
    width = round(_DESPIKING / np.median(np.diff(metres)).clip(1e-3)) | 1
    smooth = ndimage.median_filter(curve[known], width)
    return np.interp(metres, metres[known], smooth, np.nan, np.nan)


def _slowness(table: Table, column: int, curve: np.ndarray) -> np.ndarray:
    """In s/m, from a slowness or a velocity."""
    unit, name = table.units[column], table.names[column]
    spelled = "/".join(units.spelled(x) or x for x in unit.split("/"))
    if factor := units.factor(spelled, "s/m"):
        slowness = factor * curve
    elif factor := units.factor(spelled, "m/s"):
        slowness = 1 / (factor * curve)
    else:
        raise table.error(f"{name} has the unit {unit!r}, and needs one such as US/F or M/S")
    if not _ROCK[0] < (speed := 1 / np.median(slowness)) < _ROCK[1]:
        raise table.error(f"{name} in {unit} would mean {speed:.3g} m/s; check its unit")
    return slowness


def _time_above(top: float, slowness: np.ndarray, datum: float, ground: float) -> float:
    """Two-way, in ms: through any sea, and through ground that hardens towards the log's `top`."""
    below = max(top - (datum - ground), 0)
    speed = (_WATER + 1 / np.median(slowness[: len(slowness) // 20 + 1])) / 2
    return 2e3 * (max(-ground, 0) / _WATER + below / speed)


def _anchored(depths: np.ndarray, times: np.ndarray, anchor: Any) -> float:
    """What to add to the `times`."""
    pair = checks.vector("anchor", anchor)
    if len(pair) != 2 or not depths[0] <= pair[0] <= depths[-1]:
        raise InputError(
            f"anchor must be a depth within the sonic log, {depths[0]:g} to {depths[-1]:g}, and "
            f"its two-way time in ms; got {anchor}"
        )
    return pair[1] - np.interp(pair[0], depths, times)
