"""A picture of where to drill."""

import dataclasses

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpsdsl.core import checks
from mpsdsl.core.grids.grid import cell_centres
from mpsdsl.core.results.drilling import WellPlan

from .images import draw_field
from .keys import marker_style
from .style import ACCENT, DARK, panel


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
