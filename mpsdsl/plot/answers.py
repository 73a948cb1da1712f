"""Pictures of how much of a facies there is, what it connects, and which scenario holds."""

import dataclasses
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy import ndimage

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import cell_centres
from mpsdsl.core.results.answers import cells_of, labels_in
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.core.results.posterior import Posterior

from .images import draw_field
from .style import ACCENT, DARK, GREEN, GREY, as_written, panel


def volume(
    ensemble: Ensemble, label: Any, *, within: ArrayLike | None = None, ax: Axes | None = None
) -> Figure:
    """A histogram of `ensemble.volume(label)`, with its 90% interval.

    Examples:
        >>> model = mps.Model(mps.Grid(nx=4, ny=4), likelihood=mps.NoisyImage(np.eye(4), sigma=0.6))
        >>> figure = mps.plot.volume(mps.sample(model, seed=0), 1)
    """
    checks.instance("ensemble", ensemble, Ensemble, "invert(training, grid, data)")
    volumes = ensemble.volume(label, within=within)
    low, high = np.quantile(volumes, [0.05, 0.95])
    figure, ax = panel(ax, (5.0, 3.2))
    ax.axvspan(low, high, color=GREY, alpha=0.25, linewidth=0)
    ax.hist(volumes, bins=min(25, len(np.unique(volumes))), color=DARK)
    measure = "area" if ensemble.grid.ndim == 2 else "volume"
    ax.set(xlabel=as_written(f"{measure} of {_title(ensemble, label)}"), ylabel="draws")
    ax.set(title=f"{low:.4g} to {high:.4g} with 90% probability")
    return figure


def connected(
    ensemble: Ensemble, a: Any, b: Any, label: Any, *, depth: bool = False, ax: Axes | None = None
) -> Figure:
    """The probability that each cell is joined to `a`. A volume is seen from above.

    Examples:
        >>> model = mps.Model(mps.Grid(nx=4, ny=4), likelihood=mps.NoisyImage(np.eye(4), sigma=0.6))
        >>> figure = mps.plot.connected(mps.sample(model, seed=0), (0.5, 0.5), (1.5, 1.5), 1)
    """
    checks.instance("ensemble", ensemble, Ensemble, "invert(training, grid, data)")
    answer, grid = ensemble.connected(a, b, label), ensemble.grid
    labels, active = labels_in(label, ensemble.categories, ensemble.names), ensemble._active
    starts, ends = cells_of("a", a, grid, active), cells_of("b", b, grid, active)
    plan = (-1, grid.ny, grid.nx)
    reached = np.where(active.reshape(plan).any(axis=0), 0, np.nan)
    for image in ensemble._images:
        bodies = ndimage.label(np.isin(image, labels))[0]
        reached += (np.isin(bodies, bodies.flat[starts]) & (bodies > 0)).reshape(plan).any(axis=0)
    figure, ax = panel(ax)
    title = f"Joined by {_title(ensemble, label)}: {answer!r}"
    style: dict[str, Any] = {"cmap": "Blues", "vmin": 0, "vmax": 1}
    flat = dataclasses.replace(grid, nz=None)
    drawn = draw_field([ax], reached / len(ensemble), flat, title, depth and flat == grid, **style)
    figure.colorbar(drawn, ax=ax, shrink=0.7, label="probability of a connection to a")
    for name, cells, colour in (("a", starts, ACCENT), ("b", ends, GREEN)):
        x, y = cell_centres(grid, cells)[:, :2].T
        ax.scatter(x, y, max(6, 50 / len(x)), colour, edgecolor="white", lw=0.5, label=name)
    ax.legend()
    return figure


def scenarios(posterior: Posterior, *, ax: Axes | None = None) -> Figure:
    """The probability of each scenario.

    Examples:
        >>> channels, lenses = mps.datasets.channels(), mps.datasets.ellipses()
        >>> both = mps.Scenarios({"channels": channels, "lenses": lenses})
        >>> well, grid = mps.HardData([(5, 5)], [1]), mps.Grid(nx=12, ny=12)
        >>> figure = mps.plot.scenarios(mps.invert(both, grid, well, seed=0, chains=16))
    """
    found = checks.instance("posterior", posterior, Posterior, "invert(...)").scenarios
    if not found:
        raise InputError("this posterior has no scenarios; give invert Scenarios({name: training})")
    figure, ax = panel(ax, (5.0, 1.2 + 0.35 * len(found)))
    bars = ax.barh([as_written(name) for name in found], list(found.values()), color=DARK)
    ax.bar_label(bars, fmt="{:.0%}", padding=3)
    ax.set(xlabel="probability", xlim=(0, 1.12))
    ax.invert_yaxis()
    return figure


def _title(ensemble: Ensemble, label: Any) -> str:
    labels = labels_in(label, ensemble.categories, ensemble.names)
    return " or ".join(ensemble.names.get(x, f"facies {x}") for x in labels)
