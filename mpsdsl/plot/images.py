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
from mpsdsl.core.grids.image import GAP, Image, as_image, categories_of, encode
from mpsdsl.core.results.estimate import Estimate

from .style import ACCENT, DARK, LIGHT, colours, panel, panels


def image(
    image: Image | Estimate | ArrayLike,
    *,
    title: str = "",
    depth: bool = False,
    legend: bool = True,
    ax: Axes | None = None,
) -> Figure:
    """An image in world coordinates, a colour for each label. Gaps are left blank.

    Examples:
        >>> mps.plot.image(mps.datasets.channels(), title="Channels").savefig("channels.png")
    """
    shown = as_image(image)
    if ax is None:
        figure, axes = panels(1, section_count(shown.grid), panel_size(shown.grid), "compressed")
    else:
        figure, axes = panel(ax)[0], np.array([[ax]])
    drawn = draw_labels(axes[0], shown, shown.categories, title, depth)
    if legend:
        label_key(figure, drawn, axes[0], shown.categories)
    return figure


def estimate(
    estimate: Estimate, truth: Image | ArrayLike | None = None, *, depth: bool = False
) -> Figure:
    """An estimate. With a `truth`, also that and the cells in which the two differ.

    Examples:
        >>> model = mps.Model(mps.Grid(nx=4, ny=4), likelihood=mps.NoisyImage(np.eye(4), sigma=0.6))
        >>> figure = mps.plot.estimate(mps.anneal(model, seed=0), truth=np.eye(4))
    """
    found = as_image(estimate)
    if truth is None:
        return image(found, title="Estimate", depth=depth)
    true = Image(as_image(truth).values, found.grid)
    categories, grid = categories_of([found, true]), found.grid
    figure, axes = panels(section_count(grid), 3, panel_size(grid), "compressed")
    draw_labels(axes[:, 0], true, categories, "Truth", depth)
    drawn = draw_labels(axes[:, 1], found, categories, "Estimate", depth)
    wrong = np.where(np.isnan(true.values), np.nan, true.values != found.values)
    title = f"Wrong: {np.nanmean(wrong):.1%}"
    style = {"cmap": ListedColormap([LIGHT, ACCENT]), "vmin": 0, "vmax": 1}
    draw_field(axes[:, 2], wrong, grid, title, depth, **style)
    label_key(figure, drawn, axes[:, 1], categories)
    return figure


def survey(
    survey: Any,
    image: Image | Estimate | None = None,
    *,
    depth: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """Sources, receivers and rays, of a `Tomography`, a `Survey` or anything else that has them.

    A 2D survey may be drawn over an `image`.

    Examples:
        >>> case = mps.datasets.crosshole()
        >>> figure = mps.plot.survey(case, case.truth, depth=True)
    """
    if not hasattr(survey, "sources") or not hasattr(survey, "receivers"):
        raise InputError(f"survey must have .sources and .receivers; got {type(survey).__name__}")
    ends = [checks.points(name, getattr(survey, name)) for name in ("sources", "receivers")]
    rays = np.stack(ends, axis=1)
    style: dict[str, Any] = {"color": "black", "linewidth": 0.4, "alpha": min(0.5, 60 / len(rays))}
    if rays.shape[2] == 3:
        from mpl_toolkits.mplot3d.art3d import Line3DCollection

        figure, space = panel(ax or plt.figure().add_subplot(projection="3d"))
        space.add_collection(Line3DCollection(rays, **style))
        space.set(zlabel="z")
        ax, vertical = space, space.zaxis  # type: ignore[attr-defined]
    else:
        figure, ax = panel(ax, (4.5, 6.0))
        if image is not None:
            shown = as_image(image)
            draw_labels([ax], shown, shown.categories, "", depth)
        ax.add_collection(LineCollection(list(rays), **style))
        ax.set_aspect("equal")
        vertical = ax.yaxis
    for points, marker, colour, name in zip(
        ends, "*o", (ACCENT, DARK), ("source", "receiver"), strict=True
    ):
        sensors = np.unique(points, axis=0).T
        size, order = (9, 4) if name == "source" else (4, 3)
        ax.plot(*sensors, marker, color=colour, ms=size, zorder=order, clip_on=False, label=name)
    ax.set(xlabel="x", ylabel="y", title=f"{len(rays)} rays")
    vertical.set_inverted(depth)
    ax.legend(loc="lower center", fontsize="small")
    return figure


def section_count(grid: Grid) -> int:
    return 1 if grid.ndim == 2 else 3


def panel_size(grid: Grid) -> tuple[float, float]:
    """Inches for one section, with room for its labels."""
    near, far = bounds(grid)
    width, height = np.clip((far - near)[:2] / max((far - near)[:2]), 0.3, 1)
    scale = 4.2 if grid.ndim == 2 else 2.6
    return scale * width + 1.3, scale * height + 0.9


def draw_field(
    axes: Sequence[Axes] | np.ndarray,
    field: np.ndarray,
    grid: Grid,
    title: str,
    depth: bool,
    **style: Any,
) -> Any:
    """Draw a number for each cell, a section on each of `axes`. Returns the last mappable."""
    near, far = bounds(grid)
    # The axes (x = 0, y = 1, z = 2) that run across and up each section.
    for ax, (across, up) in zip(axes, [(0, 1), (0, 2), (1, 2)], strict=False):
        section, heading = field, title
        if grid.ndim == 3:
            normal = 3 - across - up
            middle = field.shape[2 - normal] // 2
            section = field.take(middle, axis=2 - normal)
            heading = f"{title}{', ' * bool(title)}{'xyz'[normal]} index {middle}"
        extent = (near[across], far[across], near[up], far[up])
        drawn = ax.imshow(section, origin="lower", extent=extent, interpolation="nearest", **style)
        ax.set(xlabel="xyz"[across], ylabel="xyz"[up], title=heading)
        ax.yaxis.set_inverted(depth and up == grid.ndim - 1)
    return drawn


def draw_labels(
    axes: Sequence[Axes] | np.ndarray,
    image: Image,
    categories: tuple[int, ...],
    title: str,
    depth: bool,
) -> Any:
    codes = np.ma.masked_equal(encode(image.values, categories), GAP)
    style = {"cmap": colours(len(categories)), "vmin": -0.5, "vmax": len(categories) - 0.5}
    return draw_field(axes, codes, image.grid, title, depth, **style)


def label_key(figure: Figure, drawn: Any, axes: np.ndarray, categories: tuple[int, ...]) -> None:
    key = figure.colorbar(
        drawn, ax=list(axes), shrink=min(0.9, 0.12 * len(categories)), aspect=2 * len(categories)
    )
    every = 1 + len(categories) // 16
    key.set_ticks(range(0, len(categories), every), labels=[str(c) for c in categories[::every]])
