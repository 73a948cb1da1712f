"""A picture of the beds in wells beside those of a training image."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mpsdsl import stats
from mpsdsl.core import checks
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.image import as_image
from mpsdsl.core.grids.point_set import PointSet

from .style import ACCENT, DARK, as_written, panels


def thicknesses(wells: PointSet, training: Any) -> Figure:
    """For each facies in the wells, its share and its beds' thicknesses there and in the image.

    Examples:
        >>> rows = "well,x,y,top,base,facies\\nA,0,0,0,7,0\\nA,0,0,7,12,1"
        >>> _ = open("logs.csv", "w").write(rows)
        >>> wells = mps.read_wells("logs.csv", vertical="depth")
        >>> figure = mps.plot.thicknesses(wells, mps.datasets.layers(categories=2))
    """
    checks.instance("wells", wells, PointSet, 'read_wells("logs.csv")')
    image, shares = as_image(training), stats.proportions(wells)
    names, columns = image.names or wells.facies_names, min(len(shares), 4)
    labels = [facies.label_of("the wells", kind, names) for kind in shares]
    figure, axes = panels(-(-len(shares) // columns), columns, (3.4, 2.8))
    for ax, label, (kind, share) in zip(axes.flat, labels, shares.items(), strict=False):
        sides = {
            f"wells, {share:.0%}": (stats.thicknesses(wells, kind), ACCENT),
            f"image, {stats.proportions(image).get(label, 0):.0%}": (
                stats.thicknesses(image, label),
                DARK,
            ),
        }
        for title, (beds, colour) in sides.items():
            levels = np.linspace(0, 1, len(beds) + 1)
            ax.step(np.r_[0, np.sort(beds)], levels, where="post", color=colour, label=title)
        ax.set(
            title=as_written(names.get(label, label)),
            xlabel="thickness",
            ylabel="share of thinner beds",
        )
        ax.legend(loc="lower right")
    for ax in axes.flat[len(shares) :]:
        ax.remove()
    return figure
