"""Pictures of groundwater flow."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import as_image
from mpsdsl.core.model.term import codes_of, domain_of

from .images import draw_field, draw_labels, map_panels, mark_sites
from .keys import add_legend


def flow(data: Any, image: Any, *, depth: bool = False) -> Figure:
    """An image with the wells of `Heads` or `Drawdowns`, beside the flow through it.

    For drawdowns, that is the first pumping test. Unknown conductivities are those of an
    `Estimate`, and otherwise their medians.

    Examples:
        >>> image, river = mps.datasets.channels(nx=40, ny=30), np.full((30, 40), np.nan)
        >>> river[0] = 10
        >>> aquifer = {"conductivity": {0: 1, 1: 30}, "fixed_heads": river, "wells": [(20, 20, -1)]}
        >>> figure = mps.plot.flow(mps.Heads([(9, 9)], [9.9], sigma=0.01, **aquifer), image)
    """
    if not hasattr(data, "_flow"):
        raise InputError(f"data must be Heads or Drawdowns; got {type(data).__name__}")
    shown = as_image(image)
    domain, grid = domain_of(shown), shown.grid
    title, field = data._flow(domain, codes_of(shown, domain), getattr(image, "parameters", {}))
    sites, (figure, axes) = data._sites(domain), map_panels(grid, 2)
    draw_labels(axes[:, 0], shown, shown.categories, "Facies", depth, sites)
    # A pumped cell lies far below the rest, and would take up the whole scale.
    low, high = np.nanquantile(field, [0.002, 0.998])
    drawn = draw_field(axes[:, 1], field, grid, title, depth, cmap="viridis", vmin=low, vmax=high)
    figure.colorbar(drawn, ax=axes[:, 1], shrink=0.8)
    mark_sites(axes[:, 1], sites, grid, shown.categories)
    add_legend(figure, shown.categories, shown.names, sites)
    return figure
