"""Apparent resistivities beside their prediction."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.likelihoods.resistivity.survey import ResistivitySurvey, highest, share_below

from .style import panels


def pseudosection(survey: Any, predicted: Any = None) -> Figure:
    """The readings of a survey or a `Resistivity`, and below them a prediction and its residuals.

    A reading stands at the mean x of its electrodes, and at its median depth of investigation. In
    boreholes it stands at the elevations of its current and its potential electrodes.

    Args:
        predicted: a `Posterior`, an `Estimate`, a `CrossValidation`, or a number for each reading.

    Examples:
        >>> line = np.c_[np.arange(5.0), np.zeros(5)]
        >>> survey = mps.ResistivitySurvey(line, [(0, 3, 1, 2), (1, 4, 2, 3)], [30, 45])
        >>> figure = mps.plot.pseudosection(survey, [33, 41])
    """
    survey = getattr(survey, "survey", survey)
    checks.instance("survey", survey, ResistivitySurvey, 'read_resistivity("profile.dat")')
    observed, (places, labels, buried) = survey.apparent, _places(survey)
    scale = {"cmap": "viridis", "norm": LogNorm(0.99 * observed.min(), 1.01 * observed.max())}
    shown: list[Any] = [("Apparent resistivity", observed, "Ωm", scale)]
    if predicted is not None:
        values = _values(predicted, observed)
        residuals = 100 * np.log(observed / values)
        most = max(np.nanquantile(np.abs(residuals), 0.99), 1e-3)
        title = f"Residuals, {np.sqrt(np.nanmean(residuals**2)):.1f}% in root mean square"
        shown.append(("Prediction", values, "Ωm", scale))
        shown.append((title, residuals, "%", {"cmap": "RdBu_r", "vmin": -most, "vmax": most}))
    figure, axes = panels(len(shown), 1, (5, 3.6) if buried else (9, 2.6))
    size = np.clip(3e4 / len(observed), 4, 90)
    for ax, (title, values, unit, style) in zip(axes.flat, shown, strict=True):
        drawn = ax.scatter(*places, s=size, c=values, marker="s", linewidths=0, **style)
        bar = figure.colorbar(drawn, ax=ax, label=unit)
        if style is scale:
            bar.formatter = bar.minorformatter = LogFormatter(minor_thresholds=(2, 0.5))
        ax.set(title=title, xlabel=labels[0], ylabel=labels[1], facecolor="0.93")
        ax.yaxis.set_inverted(not buried)
    return figure


def _places(survey: ResistivitySurvey) -> tuple[list[np.ndarray], tuple[str, str], bool]:
    points, readings = survey.electrodes, survey.readings
    at = np.where(readings[..., None] < 0, np.nan, points[readings])
    if len(highest(points)) < len(points):
        heights = [np.nanmean(x, axis=1) for x in np.hsplit(at[..., -1], 2)]
        return heights, ("elevation of A and B", "elevation of M and N"), True
    depths = np.linalg.norm(np.ptp(points, axis=0)) * np.geomspace(1e-3, 1, 240)
    deeper = np.sum([share_below(points, readings, x) > 0.5 for x in depths[:-1]], axis=0)
    return [np.nanmean(at[..., 0], axis=1), depths[deeper]], ("x", "pseudodepth"), False


def _values(predicted: Any, observed: np.ndarray) -> np.ndarray:
    if hasattr(predicted, "fits"):
        for fit in predicted.fits.values():
            if np.array_equal(fit.observed, np.log(observed)):
                return np.exp(fit.predicted)
        raise InputError("the result was not fitted to this survey; give that of its Resistivity")
    values = checks.floats("predicted", getattr(predicted, "predicted", predicted))
    if values.shape != observed.shape or np.any(values <= 0) or np.isnan(values).all():
        raise InputError(
            f"predicted needs a number above zero for each of {len(observed)} readings"
        )
    return values
