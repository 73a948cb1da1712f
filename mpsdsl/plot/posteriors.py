"""Pictures of a posterior, and of how far it can be trusted."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.grids.image import Image, as_image, categories_of, names_of
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.core.results.posterior import Posterior

from .ensembles import draw_maps
from .images import draw_labels, map_panels
from .keys import add_legend
from .style import DARK, GREY, panel


def posterior(
    posterior: Posterior,
    truth: Image | ArrayLike | None = None,
    *,
    label: int | str | None = None,
    depth: bool = False,
) -> Figure:
    """A draw, the mode, the probability of `label` and the entropy; after the `truth`, if given.

    The wells and sensors are drawn on each.

    Examples:
        >>> model = mps.Model(mps.Grid(nx=4, ny=4), likelihood=mps.NoisyImage(np.eye(4), sigma=0.6))
        >>> figure = mps.plot.posterior(mps.sample(model, seed=0), truth=np.eye(4))
    """
    checks.instance("posterior", posterior, Posterior, "sample(model)")
    shown = {} if truth is None else {"Truth": Image(as_image(truth), posterior.grid)}
    shown["A draw"] = posterior[-1]
    categories, grid = categories_of(list(shown.values())), posterior.grid
    figure, axes = map_panels(grid, len(shown) + 3)
    for column, (title, image) in zip(axes.T, shown.items(), strict=False):
        draw_labels(column, image, categories, title, depth, posterior.sites)
    draw_maps(figure, axes[:, len(shown) :], posterior, categories, label, depth)
    add_legend(figure, categories, names_of(list(shown.values())), posterior.sites)
    return figure


def calibration(ensemble: Ensemble, truth: Image | ArrayLike, *, ax: Axes | None = None) -> Figure:
    """For each probability, how often the labels that were given it are true; and the Brier score.

    Examples:
        >>> model = mps.Model(mps.Grid(nx=4, ny=4), likelihood=mps.NoisyImage(np.eye(4), sigma=0.6))
        >>> figure = mps.plot.calibration(mps.sample(model, seed=0), truth=np.eye(4))
    """
    checks.instance("ensemble", ensemble, Ensemble, "sample(model)")
    true = Image(as_image(truth).values, ensemble.grid).values
    # With two labels, one's probability fixes the other's, so only the higher is scored.
    labels = ensemble.categories[len(ensemble.categories) == 2 :]
    given = np.array([ensemble.probability(label) for label in labels])
    known = ~np.isnan(given + true)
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
