"""Pictures of images and surveys."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, bounds
from mpsdsl.core.grids.image import GAP, Image, as_image, categories_of, encode, names_of
from mpsdsl.core.results.estimate import Estimate
from mpsdsl.core.results.sites import Sites

from .keys import add_legend, draw_sites, marker_style
from .style import ACCENT, LIGHT, as_written, colours, panel, panels

# The axes (x = 0, y = 1, z = 2) that run across and up each section.
_PLANES = ((0, 1), (0, 2), (1, 2))
# A section is drawn to scale unless it is more than this many times as wide as it is high.
_FLATTEST = 5


def image(
    image: Image | Estimate | ArrayLike,
    *,
    title: str = "",
    depth: bool = False,
    legend: bool = True,
    ax: Axes | None = None,
) -> Figure:
    """An image in world coordinates, a colour for each label. Gaps are left blank.

    An `Estimate` is drawn with its wells and sensors.

    Examples:
        >>> mps.plot.image(mps.datasets.channels(), title="Channels").savefig("channels.png")
    """
    shown, sites = as_image(image), getattr(image, "sites", None)
    if ax is None:
        # Side by side, a compressed layout would shrink a volume's map to its sections' height.
        layout = "compressed" if shown.grid.ndim == 2 else "constrained"
        figure, axes = panels(1, section_count(shown.grid), panel_size(shown.grid), layout)
    else:
        figure, axes = panel(ax)[0], np.array([[ax]])
    draw_labels(axes[0], shown, shown.categories, title, depth, sites)
    if legend:
        add_legend(ax or figure, shown.categories, shown.names, sites)
    return figure


def estimate(
    estimate: Estimate, truth: Image | ArrayLike | None = None, *, depth: bool = False
) -> Figure:
    """An estimate. With a `truth`, also that and the cells in which the two differ.

    Examples:
        >>> model = mps.Model(mps.Grid(nx=4, ny=4), likelihood=mps.NoisyImage(np.eye(4), sigma=0.6))
        >>> figure = mps.plot.estimate(mps.anneal(model, seed=0), truth=np.eye(4))
    """
    if truth is None:
        return image(estimate, title="Estimate", depth=depth)
    found, sites = as_image(estimate), getattr(estimate, "sites", None)
    true = Image(as_image(truth), found.grid)
    categories, grid = categories_of([found, true]), found.grid
    figure, axes = map_panels(grid, 3)
    draw_labels(axes[:, 0], true, categories, "Truth", depth, sites)
    draw_labels(axes[:, 1], found, categories, "Estimate", depth, sites)
    wrong = np.where(np.isnan(true.values), np.nan, true.values != found.values)
    title = f"Wrong: {np.nanmean(wrong):.1%}"
    style = {"cmap": ListedColormap([LIGHT, ACCENT]), "vmin": 0, "vmax": 1}
    draw_field(axes[:, 2], wrong, grid, title, depth, **style)
    add_legend(figure, categories, names_of([found, true]), sites)
    return figure


def survey(
    survey: Any,
    image: Image | Estimate | None = None,
    *,
    depth: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """Sources, receivers and rays, of a `Tomography`, a `Survey` or anything else that has them.

    A 2D survey may be drawn over an `image`. A `Tomography` with bent rays is traced through it.

    Examples:
        >>> case = mps.datasets.crosshole()
        >>> figure = mps.plot.survey(case, case.truth, depth=True)
    """
    if not hasattr(survey, "sources") or not hasattr(survey, "receivers"):
        raise InputError(f"survey must have .sources and .receivers; got {type(survey).__name__}")
    ends = [checks.points(name, getattr(survey, name)) for name in ("sources", "receivers")]
    rays = np.stack(ends, axis=1)
    bent = image is not None and getattr(survey, "rays", None) == "bent"
    paths = survey.paths(image) if bent else list(rays)
    style: dict[str, Any] = {"color": "black", "linewidth": 0.4, "alpha": min(0.5, 60 / len(rays))}
    sites = Sites(sources=ends[0], receivers=ends[1])
    shown = None if image is None or rays.shape[2] == 3 else as_image(image)
    if rays.shape[2] == 3:
        from mpl_toolkits.mplot3d.art3d import Line3DCollection

        figure, space = panel(ax or plt.figure().add_subplot(projection="3d"))
        space.add_collection(Line3DCollection(paths, **style))
        space.set(xlabel="x", ylabel="y", zlabel="depth" if depth else "z")
        ax, vertical = space, space.zaxis  # type: ignore[attr-defined]
    else:
        figure, ax = panel(ax, (5.5, 6.0))
        ax.set(aspect="equal", xlabel="x", ylabel="depth" if depth else "y")
        if shown is not None:
            draw_labels([ax], shown, shown.categories, "", depth)
        ax.add_collection(LineCollection(paths, **style))
        vertical = ax.yaxis
    for kind, points in zip(("source", "receiver"), ends, strict=True):
        ax.scatter(*np.unique(points, axis=0).T, **marker_style(kind))
    ax.set(title=f"{len(rays)} rays")
    vertical.set_inverted(depth)
    add_legend(ax, shown.categories if shown else (), shown.names if shown else {}, sites)
    return figure


def section_count(grid: Grid) -> int:
    return 1 if grid.ndim == 2 else 3


def exaggeration(grid: Grid, across: int, up: int) -> float:
    """A round factor that makes a flat section at least a quarter as high as it is wide."""
    near, far = bounds(grid)
    ratio = (far - near)[across] / (far - near)[up]
    # A volume's map has no vertical to stretch.
    if ratio <= _FLATTEST or up != grid.ndim - 1:
        return 1
    factors = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(ratio / 4))
    return float(factors[factors >= ratio / 4][0])


def _axis_label(name: str, grid: Grid, factor: float = 1) -> str:
    label = as_written(f"{name} ({grid.unit})") if grid.unit else name
    return label if factor == 1 else f"{label}\nexaggerated {factor:g}×"


def panel_size(grid: Grid) -> tuple[float, float]:
    """The width and height of one section in inches, with room for its labels."""
    near, far = bounds(grid)
    sides = (far - near)[:2] * [1, exaggeration(grid, 0, 1)]
    width, height = np.clip(sides / max(sides), 0.3, 1)
    scale = 4.2 if grid.ndim == 2 else 2.6
    return scale * width + 1.3, scale * height + 0.9


def map_panels(grid: Grid, count: int) -> tuple[Figure, np.ndarray]:
    """A figure with axes `[section, map]` for `count` maps. Wide 2D maps stand in two rows."""
    size = panel_size(grid)
    if grid.ndim == 3 or count < 4 or size[0] < size[1]:
        return panels(section_count(grid), count, size, "compressed")
    figure, axes = panels(2, -(-count // 2), size, "compressed")
    for spare in axes.ravel()[count:]:
        spare.remove()
    return figure, axes.reshape(1, -1)[:, :count]


def draw_field(
    axes: Sequence[Axes] | np.ndarray,
    field: np.ndarray,
    grid: Grid,
    title: str,
    depth: bool,
    **style: Any,
) -> Any:
    """Draw an array in colour, with one section on each of `axes`. Returns the last picture."""
    near, far = bounds(grid)
    for ax, (across, up) in zip(axes, _PLANES, strict=False):
        section, heading = field, title
        if grid.ndim == 3:
            normal = 3 - across - up
            middle = field.shape[2 - normal] // 2
            section = field.take(middle, axis=2 - normal)
            heading = f"{title}\n{'xyz'[normal]} index {middle}".lstrip()
        extent = (near[across], far[across], near[up], far[up])
        drawn = ax.imshow(section, origin="lower", extent=extent, interpolation="nearest", **style)
        downwards = depth and up == grid.ndim - 1
        factor, name = exaggeration(grid, across, up), "depth" if downwards else "xyz"[up]
        ax.set(xlabel=_axis_label("xyz"[across], grid), ylabel=_axis_label(name, grid, factor))
        ax.set_aspect(factor)
        ax.set(title=as_written(heading), xlim=extent[:2], ylim=extent[2:])
        ax.yaxis.set_inverted(downwards)
        # Map coordinates are written out in full, so only a few fit side by side.
        ax.ticklabel_format(useOffset=False, scilimits=(-4, 9))
        if max(abs(near[across]), abs(far[across])) >= 1e4:
            ax.locator_params("x", nbins=5 - grid.ndim)
    return drawn


def draw_labels(
    axes: Sequence[Axes] | np.ndarray,
    image: Image,
    categories: tuple[int, ...],
    title: str,
    depth: bool,
    sites: Sites | None = None,
) -> None:
    """Draw an image in the colours of `categories`, which all panels of a figure must share."""
    codes = np.ma.masked_equal(encode(image.values, categories), GAP)
    style = {"cmap": colours(categories), "vmin": -0.5, "vmax": len(categories) - 0.5}
    draw_field(axes, codes, image.grid, title, depth, **style)
    mark_sites(axes, sites, image.grid, categories)


def mark_sites(
    axes: Sequence[Axes] | np.ndarray, sites: Sites | None, grid: Grid, categories: tuple[int, ...]
) -> None:
    """Draw the wells and sensors, if there are any, on each of the sections of `draw_field`."""
    for ax, plane in zip(axes, _PLANES, strict=False):
        if sites is not None:
            draw_sites(ax, sites, grid, categories, plane)
