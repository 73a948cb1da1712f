"""A picture of how well left-out data were predicted."""

import numpy as np
from matplotlib.figure import Figure

from mpsdsl.core import checks
from mpsdsl.core.results.cross_validation import CrossValidation

from .style import ACCENT, DARK, GREY, panels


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
