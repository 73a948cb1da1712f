"""The fields of a physical property."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from mpsdsl.core import checks
from mpsdsl.core.results.ensemble import Ensemble

from .images import draw_field, map_panels, mark_sites
from .style import as_written

# Positive values that span more than this factor get a logarithmic scale.
_WIDE = 5.0


def fields(ensemble: Ensemble, values: str | Mapping[Any, Any], *, depth: bool = False) -> Figure:
    """The first and the last draw of `ensemble.fields(values)`, their median, and their range.

    Examples:
        >>> images = mps.simulate(mps.datasets.channels(), mps.Grid(nx=60, ny=40), seed=0, n=3)
        >>> figure = mps.plot.fields(images, {0: 1e-6, 1: 1e-3})
    """
    checks.instance("ensemble", ensemble, Ensemble, "invert(training, grid, data)")
    draws, grid = ensemble.fields(values), ensemble.grid
    low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    ends = np.nanquantile(draws[[0, -1]], [0.005, 0.995])
    wide = np.nanmin(draws) > 0 and ends[1] > _WIDE * ends[0]
    figure, axes = map_panels(grid, 4)
    shown = {"A draw": draws[0], "Another draw": draws[-1], "Median": middle}
    norm = (LogNorm if wide else Normalize)(*ends)
    for column, (title, field) in zip(axes.T, shown.items(), strict=False):
        drawn = draw_field(column, field, grid, title, depth, cmap="viridis", norm=norm)
        mark_sites(column, ensemble.sites, grid, ensemble.categories)
    name = as_written(values if isinstance(values, str) else "value")
    figure.colorbar(drawn, ax=list(axes[:, 2]), shrink=0.6, label=name)
    width, label = (high / low, "factor") if wide else (high - low, name)
    drawn = draw_field(axes[:, 3], width, grid, "Range of 90%", depth, cmap="magma")
    figure.colorbar(drawn, ax=list(axes[:, 3]), shrink=0.6, label=label)
    return figure
