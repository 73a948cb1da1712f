"""Pictures of the answers to questions: volumes, connections, scenarios, wells and scores."""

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
from mpsdsl.core.grids.image import Image, decode
from mpsdsl.core.results.answers import cells_of, labels_in
from mpsdsl.core.results.cross_validation import CrossValidation
from mpsdsl.core.results.drilling import WellPlan
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.core.results.posterior import Posterior

from .images import draw_field, draw_labels, map_panels
from .keys import marker_style
from .style import ACCENT, DARK, GREEN, GREY, as_written, panel, panels


def next_well(plan: WellPlan, *, ax: Axes | None = None) -> Figure:
    """The gain of a well at each place, with the best places numbered and the present wells.

    Examples:
        >>> images = mps.simulate(mps.datasets.channels(), mps.Grid(nx=30, ny=20), seed=0, n=64)
        >>> figure = mps.plot.next_well(mps.next_well(images, view="section"))
    """
    checks.instance("plan", plan, WellPlan, "next_well(posterior)")
    (figure, ax), title = panel(ax), f"Expected fall in the {plan.measure}"
    wells = np.empty((0, 2)) if plan.sites is None or plan.sites.wells is None else plan.sites.wells
    if plan.gain.ndim == 1:
        x = cell_centres(plan.grid, np.arange(plan.grid.nx))[:, 0]
        ax.plot(x, plan.gain, color=DARK)
        ax.set(xlabel="x", title=title)
        best, wells = np.c_[plan.places, np.interp(plan.places, x, plan.gain)], wells * (1, 0)
    else:
        flat, best = dataclasses.replace(plan.grid, nz=None), plan.places
        drawn = draw_field([ax], plan.gain, flat, title, False, cmap="Blues", vmin=0)
        figure.colorbar(drawn, ax=ax, shrink=0.7)
    ax.scatter(*np.unique(wells[:, :2], axis=0).T, **marker_style("well"))
    badge = {"boxstyle": "circle", "fc": ACCENT, "ec": "white"}
    for number, (across, up) in enumerate(best, 1):
        ax.text(across, up, str(number), color="white", ha="center", va="center", bbox=badge)
    return figure


def cross_validation(result: CrossValidation) -> Figure:
    """The scores beside the baselines', the calibration, and any predictions against their data.

    The bars are one standard error. A baseline's is that of its difference from the posterior.

    Examples:
        >>> points = [(x, 5.5) for x in range(0, 30, 3)]
        >>> wells, grid = mps.HardData(points, [1] * 5 + [0] * 5), mps.Grid(nx=30, ny=12)
        >>> result = mps.cross_validate(mps.datasets.channels(), grid, wells, 2, 0, chains=32)
        >>> figure = mps.plot.cross_validation(result)
    """
    checks.instance("result", result, CrossValidation, "cross_validate(training, grid, wells)")
    count = 1 + bool(result.calibration) + (result.spread is not None)
    figure, (axes,) = panels(1, count, (4.2, 3.6))
    values, errors, _, paired = np.transpose(list(result.scores.values()))
    colours = [ACCENT, *[GREY] * (len(values) - 1)]
    axes[0].barh(list(result.scores), values, xerr=[errors[0], *paired[1:]], color=colours)
    axes[0].invert_yaxis()
    axes[0].set(xlabel=result._measure)
    if result.calibration:
        expected, found, error = np.transpose(result.calibration)
        axes[1].plot([0, 1], [0, 1], color=GREY, linewidth=1)
        axes[1].errorbar(expected, found, error, fmt="o-", color=DARK)
        outcome = "came true" if result.wrong else "the interval covered"
        axes[1].set(xlabel="probability given", ylabel=f"share that {outcome}", aspect="equal")
    if result.spread is not None:
        style = {"fmt": ".", "color": DARK, "ecolor": GREY, "elinewidth": 0.5}
        axes[-1].errorbar(result.observed, result.predicted, result.spread, **style)
        axes[-1].axline((np.nanmean(result.observed),) * 2, slope=1, color=ACCENT, linewidth=1)
        axes[-1].set(xlabel="observed", ylabel="predicted")
    return figure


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

    Under `Scenarios.around` and without `ax`, it shows what the data made of the training image: a
    draw from each likely member's prior, which heeds no data, with its probability.

    Examples:
        >>> channels, lenses = mps.datasets.channels(), mps.datasets.ellipses()
        >>> both = mps.Scenarios({"channels": channels, "lenses": lenses})
        >>> well, grid = mps.HardData([(5, 5)], [1]), mps.Grid(nx=12, ny=12)
        >>> figure = mps.plot.scenarios(mps.invert(both, grid, well, seed=0, chains=16))
    """
    found = checks.instance("posterior", posterior, Posterior, "invert(...)").scenarios
    if not found:
        raise InputError("this posterior has no scenarios; give invert Scenarios({name: training})")
    if posterior._examples and ax is None:
        figure, axes = map_panels(posterior.grid, len(found))
        for column, (name, codes) in zip(axes.T, posterior._examples.items(), strict=True):
            image = Image(decode(codes, posterior.categories), posterior.grid)
            draw_labels(column, image, posterior.categories, f"{name}: {found[name]:.0%}", False)
        figure.suptitle(as_written(posterior.adaptation), wrap=True, fontsize="medium")
        return figure
    figure, ax = panel(ax, (5.0, 1.2 + 0.35 * len(found)))
    bars = ax.barh([as_written(name) for name in found], list(found.values()), color=DARK)
    ax.bar_label(bars, fmt="{:.0%}", padding=3)
    ax.set(xlabel="probability", xlim=(0, 1.12))
    ax.invert_yaxis()
    return figure


def _title(ensemble: Ensemble, label: Any) -> str:
    labels = labels_in(label, ensemble.categories, ensemble.names)
    return " or ".join(ensemble.names.get(x, f"facies {x}") for x in labels)
