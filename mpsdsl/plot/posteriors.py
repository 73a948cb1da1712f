"""Pictures of a posterior, and of how far it can be trusted."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import Image, as_image, categories_of, names_of
from mpsdsl.core.grids.point_set import PointSet
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.core.results.posterior import Posterior

from .ensembles import draw_maps
from .images import draw_labels, map_panels
from .keys import add_legend
from .style import DARK, GREY, as_written, panel, panels


def posterior(
    posterior: Posterior,
    truth: Image | ArrayLike | None = None,
    *,
    label: int | str | None = None,
    depth: bool = False,
    draws: int = 1,
) -> Figure:
    """Some `draws`, the mode, the probability of `label` and the entropy; after any `truth`.

    The wells and sensors are drawn on each.

    Examples:
        >>> model = mps.Model(mps.Grid(nx=4, ny=4), likelihood=mps.NoisyImage(np.eye(4), sigma=0.6))
        >>> figure = mps.plot.posterior(mps.sample(model, seed=0), truth=np.eye(4))
    """
    checks.instance("posterior", posterior, Posterior, "sample(model)")
    shown = {} if truth is None else {"Truth": Image(as_image(truth), posterior.grid)}
    # Spread out, so that they come from different chains.
    picks = np.linspace(len(posterior) - 1, 0, checks.whole("draws", draws)).astype(int)
    shown |= {f"Draw {k + 1}" if draws > 1 else "A draw": posterior[i] for k, i in enumerate(picks)}
    categories, grid = categories_of(list(shown.values())), posterior.grid
    figure, axes = map_panels(grid, len(shown) + 3)
    for column, (title, image) in zip(axes.T, shown.items(), strict=False):
        draw_labels(column, image, categories, title, depth, posterior.sites)
    draw_maps(figure, axes[:, len(shown) :], posterior, categories, label, depth)
    add_legend(figure, categories, names_of(list(shown.values())), posterior.sites)
    return figure


def parameters(posterior: Posterior) -> Figure:
    """A histogram of each unknown, with its 95% interval; or each sensor's delay, with its own.

    Examples:
        >>> from scipy.stats import uniform
        >>> data = mps.NoisyImage(np.eye(4) + np.eye(4)[::-1] / 3, sigma=uniform(0.1, 1))
        >>> posterior = mps.sample(mps.Model(mps.Grid(nx=4, ny=4), likelihood=data), seed=0)
        >>> figure = mps.plot.parameters(posterior)
    """
    found = checks.instance("posterior", posterior, Posterior, "sample(model)").parameters
    if not found:
        raise InputError("this posterior has no unknowns; give a distribution in place of a number")
    columns = min(len(found), 3)
    figure, axes = panels(-(-len(found) // columns), columns, (3.0, 2.2))
    for ax, (name, draws) in zip(axes.flat, found.items(), strict=False):
        low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=(0, 1))
        if draws.ndim == 2:
            ax.axvspan(low, high, color=GREY, alpha=0.25, linewidth=0)
            ax.hist(draws.ravel(), bins=25, color=DARK)
            ax.set(xlabel=as_written(name), yticks=[])
            ax.locator_params(axis="x", nbins=4)
        else:
            spread = middle - low, high - middle
            ax.errorbar(np.arange(len(middle)), middle, spread, fmt=".", color=DARK, ecolor=GREY)
            ax.set(xlabel="sensor", ylabel=as_written(name))
    for ax in axes.flat[len(found) :]:
        ax.remove()
    return figure


def calibration(
    ensemble: Ensemble, truth: Image | PointSet | ArrayLike, *, ax: Axes | None = None
) -> Figure:
    """For each probability, how often the labels that were given it are true; and the Brier score.

    The `truth` is an image, or wells that the run did not use.

    Examples:
        >>> model = mps.Model(mps.Grid(nx=4, ny=4), likelihood=mps.NoisyImage(np.eye(4), sigma=0.6))
        >>> figure = mps.plot.calibration(mps.sample(model, seed=0), truth=np.eye(4))
    """
    checks.instance("ensemble", ensemble, Ensemble, "sample(model)")
    true = _true_labels(truth, ensemble)
    # With two labels, one's probability fixes the other's, so only the higher is scored.
    labels = ensemble.categories[len(ensemble.categories) == 2 :]
    given = np.array([ensemble.probability(label) for label in labels])
    known = ~np.isnan(given + true)
    if not known.any():
        raise InputError("truth has no facies in any active cell of the grid")
    given, right = given[known], np.equal.outer(labels, true)[known]
    bins = np.unique(np.minimum(10 * given, 9).astype(int), return_inverse=True)[1]
    sizes = np.bincount(bins)
    x, y = np.bincount(bins, given) / sizes, np.bincount(bins, right) / sizes
    figure, ax = panel(ax, (4.4, 4.2))
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=1)
    ax.plot(x, y, color=DARK)
    ax.scatter(x, y, 15 + 300 * sizes / sizes.sum(), color=DARK, clip_on=False)
    title = f"Brier score {np.mean((given - right) ** 2):.3f}"
    ax.set(xlabel="probability given", ylabel="share that is right", title=title, aspect="equal")
    return figure


def _true_labels(truth: Any, ensemble: Ensemble) -> np.ndarray:
    """A label for each cell, or NaN. Wells fill their cells as they would as hard data."""
    if not isinstance(truth, PointSet) and not hasattr(truth, "_sites"):
        return Image(as_image(truth).values, ensemble.grid).values
    # These import JAX, which figures otherwise do without.
    from mpsdsl.core.model.model import Model, allowed_codes
    from mpsdsl.likelihoods.cells.hard_data import HardData

    if isinstance(truth, PointSet):
        truth = HardData(truth, outside="drop", conflicts="majority")
    model = Model(ensemble.grid, None, truth, categories=ensemble.categories, names=ensemble.names)
    cells, allowed = allowed_codes(model._terms, model._domain)
    sure, labels = allowed.sum(axis=1) == 1, np.full(ensemble.grid.shape, np.nan)
    labels.flat[cells[sure]] = np.take(ensemble.categories, allowed[sure].argmax(axis=1))
    return labels
