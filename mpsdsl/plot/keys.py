"""Wells and sensors on a section, and the legend of a figure of facies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mpsdsl.core.grids import facies
from mpsdsl.core.grids.grid import Grid, bounds, cell_coordinates, cell_sizes
from mpsdsl.core.results.sites import Sites

from .style import ACCENT, GREY, as_written, colours

_MARKERS: dict[str, dict[str, Any]] = {
    "well": {"marker": "o", "s": 22, "facecolor": "white", "edgecolor": "black"},
    "source": {"marker": "*", "s": 90, "facecolor": ACCENT, "edgecolor": "white", "zorder": 4},
    "receiver": {"marker": "v", "s": 30, "facecolor": "black", "edgecolor": "white"},
    "pumped well": {"marker": "X", "s": 60, "facecolor": ACCENT, "edgecolor": "white", "zorder": 4},
    "electrode": {"marker": "v", "s": 12, "facecolor": "white", "edgecolor": "black"},
    "piezometer": {"marker": "D", "s": 18, "facecolor": "black", "edgecolor": "white"},
}
# More facies than this get a colour bar, since a legend of them would not fit.
_MOST_ENTRIES = 20
# Beyond this many wells in a panel, their markers shrink so as not to hide the image.
_CROWDED, _DOTS_A_LOG = 150, 5


def marker_style(kind: str) -> dict[str, Any]:
    """The keywords of `scatter` for a "well", a "source" or a "receiver"."""
    return {"linewidth": 0.6, "clip_on": False, "zorder": 3} | _MARKERS[kind]


def draw_sites(
    ax: Axes, sites: Sites, grid: Grid, categories: Sequence[int], plane: tuple[int, int]
) -> None:
    """Mark the wells, in their facies' colours, and the sensors.

    A volume's section shows those in its own layer of cells, and the others small and faint.

    Args:
        plane: the axes (x = 0, y = 1, z = 2) that run across and up the section.
    """
    upright = plane[1] == grid.ndim - 1
    for kind, points in _present(sites).items():
        style, near, fills = marker_style(kind), np.ones(len(points), bool), None
        if kind == "well" and sites.labels is not None:
            fills = colours(categories)(np.searchsorted(categories, np.nan_to_num(sites.labels)))
            fills[np.isnan(sites.labels)] = 1  # white, where several facies are allowed
        if grid.ndim == 3:
            axis = sum(plane) - 1  # the array's axis that is normal to the section
            layer = (
                cell_coordinates(grid, points)[:, axis].astype(int).clip(max=grid.shape[axis] - 1)
            )
            near = layer == grid.shape[axis] // 2
            faint: dict[str, Any] = {"s": style["s"] / 3, "alpha": 0.5, "zorder": 2}
            places, firsts = np.unique(points[~near][:, plane], axis=0, return_index=True)
            # Seen from above, a well has all its facies in one place.
            if fills is not None and upright:
                faint |= {"facecolor": fills[~near][firsts], "linewidth": 0.15, "alpha": 0.7}
            ax.scatter(*places.T, **style | faint)
        if fills is None:
            ax.scatter(*points[near][:, plane].T, label=kind, **style)
        else:
            _draw_wells(ax, points[near][:, plane], fills[near], grid, plane)


def _draw_wells(
    ax: Axes, points: np.ndarray, fills: np.ndarray, grid: Grid, plane: tuple[int, int]
) -> None:
    """A dot for a single cell, and a bar for the cells of a log that lie one above another."""
    corner, size = bounds(grid)[0][[*plane]], cell_sizes(grid)[[*plane]]
    cells = np.floor((points - corner) / size)
    keys = cells[:, 0] * (cells[:, 1].max(initial=0) + 3) + cells[:, 1]
    follows, precedes = np.isin(keys - 1, keys), np.isin(keys + 1, keys)
    # A log counts as a few dots, however long it is.
    crowd = int(np.sum(~follows) + _DOTS_A_LOG * np.sum(precedes & ~follows))
    scale, style = min(1, _CROWDED / max(crowd, 1)), marker_style("well")
    style |= {"s": style["s"] * scale, "facecolor": fills, "linewidth": 0}
    # The outlines lie beneath all the markers, so that those of a log merge into one bar.
    for colour, width in (("white", 3), ("black", 1.4)):
        # With one colour for all, Matplotlib would snap them to pixels, off the markers.
        rim: dict[str, Any] = {"c": [colour] * len(points), "lw": width * scale, "zorder": 3}
        ax.scatter(points[:, 0], points[:, 1], style["s"], clip_on=False, **rim)
    ax.scatter(*points.T, label="well", **style)
    # Dots that overlap would hide thin beds, and move each boundary.
    logged = follows | precedes
    levels = corner[1] + (cells[logged, 1:] + [0, 1]) * size[1]
    bars = np.stack([np.repeat(points[logged, :1], 2, axis=1), levels], axis=-1)
    for paint, extra in (("black", 1.6 * scale), (fills[logged], 0)) if logged.any() else ():
        look: dict[str, Any] = {"lw": style["s"] ** 0.5 + extra, "antialiased": False, "zorder": 3}
        ax.add_collection(LineCollection([*bars], colors=paint, capstyle="butt", **look), False)


def add_legend(
    parent: Figure | Axes, categories: Sequence[int], names: facies.Names, sites: Sites | None
) -> None:
    """A legend of the facies and the kinds of site, to the right of a figure or of one panel."""
    palette, entries = colours(categories), list[Artist]()
    labels = [as_written(facies.describe(label, names)) for label in categories]
    if len(categories) <= _MOST_ENTRIES:
        entries += [Patch(fc=palette(i), ec=GREY, lw=0.6, label=x) for i, x in enumerate(labels)]
    else:
        scale = ScalarMappable(Normalize(-0.5, len(categories) - 0.5), palette)
        beside: Any = parent.axes
        bar = parent.figure.colorbar(scale, ax=beside, shrink=0.8)
        every = 1 + len(categories) // 16
        bar.set_ticks(range(0, len(categories), every), labels=labels[::every])
    for kind in _present(sites) if sites else ():
        style = _MARKERS[kind]
        look = {"mfc": style["facecolor"], "mec": "black", "mew": 0.5, "ms": style["s"] ** 0.5}
        entries.append(Line2D([], [], ls="", marker=style["marker"], label=kind, **look))
    if entries and isinstance(parent, Axes):
        parent.legend(handles=entries, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    elif entries and isinstance(parent, Figure):
        legend = parent.legend(handles=entries, loc="outside right center", frameon=False)
        # The figure grows by the legend's width, so that long names do not squeeze the panels.
        width = legend.get_window_extent().width / parent.dpi
        parent.set_figwidth(parent.get_figwidth() + width)


def _present(sites: Sites) -> dict[str, np.ndarray]:
    every = {"well": sites.wells, "source": sites.sources, "receiver": sites.receivers}
    every |= {"pumped well": sites.pumps, "piezometer": sites.piezometers}
    every["electrode"] = sites.electrodes
    return {kind: points for kind, points in every.items() if points is not None and len(points)}
