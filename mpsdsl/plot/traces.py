"""Seismic traces beside their prediction, and beside a well."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import bounds
from mpsdsl.core.grids.image import check_shape
from mpsdsl.core.results.estimate import Estimate
from mpsdsl.core.results.posterior import Posterior

from .images import draw_field, section_count
from .keys import add_legend
from .style import ACCENT, DARK, GREY, colours, panels


def seismic(result: Posterior | Estimate, traces: ArrayLike) -> Figure:
    """The `traces` of a `Seismic` term, what the result predicts, and the residuals, on one scale.

    Gaps are grey. For a posterior, the prediction is the mean over the draws.

    Examples:
        >>> traces = np.random.default_rng(0).normal(0, 0.05, (12, 4))
        >>> data = mps.Seismic(traces, mps.ricker(40, 4), impedance={0: 7, 1: 6}, sigma=0.05)
        >>> best = mps.anneal(mps.Model(mps.Grid(nx=4, ny=12), likelihood=data), seed=0, steps=999)
        >>> figure = mps.plot.seismic(best, traces)
    """
    if not isinstance(result, Posterior):
        checks.instance("result", result, Estimate, "invert(training, grid, data)")
    observed, grid = checks.measurements("traces", traces), result.grid
    check_shape("traces", observed, grid)
    live = ~np.isnan(observed + result.values.reshape(-1, *grid.shape)[0])
    fits = [x for x in result.fits.values() if np.array_equal(x.observed, observed[live])]
    if not fits:
        raise InputError("the result was not fitted to these traces; give those of its Seismic")
    fit, (figure, axes) = fits[0], panels(section_count(grid), 3, (3.4, 4.6 - grid.ndim % 2 * 2))
    shown = {"Traces": fit.observed, "Prediction": fit.predicted}
    shown[f"Residuals, misfit {fit.misfit:.2f}"] = fit.residuals
    most = np.quantile(np.abs(fit.observed), 0.995)
    style = {"cmap": "RdBu", "vmin": -most, "vmax": most}
    for column, (title, data) in zip(axes.T, shown.items(), strict=True):
        observed[live], observed[~live] = data, np.nan
        drawn = draw_field(column, observed.copy(), grid, title, True, **style)
    for ax in axes.flat:
        ax.set(aspect="auto", facecolor=GREY, ylabel=ax.get_ylabel().replace("depth", "time"))
    figure.colorbar(drawn, ax=axes, label="amplitude", aspect=30)
    return figure


def tie(tie: Any) -> Figure:
    """For what `tie_well` returns: the facies, the synthetic over the trace, and the wavelet.

    Examples:
        >>> import segyio
        >>> sand = np.random.default_rng(0).random(300) < 0.5
        >>> rows = np.c_[4 * np.arange(300), [500] * 300, 2.3 - 0.3 * sand, sand]
        >>> curves = "~V\\n~C\\nDEPT.M :\\nDT.US/M :\\nRHOB.G/CC :\\nSAND. :\\n~A"
        >>> np.savetxt("well.las", rows, header=curves, comments="")
        >>> trace = np.convolve(np.diff(-0.07 * sand, prepend=0), mps.ricker(30, 4), "same")
        >>> segyio.tools.from_array("line.sgy", np.tile(np.float32(trace), (5, 1)), dt=4000)
        >>> tie = mps.tie_well(mps.read_seismic("line.sgy"), "well.las", at=2, facies="SAND")
        >>> figure = mps.plot.tie(tie)
    """
    if not hasattr(tie, "synthetic"):
        raise InputError(f"tie must be what tie_well returns; got {type(tie).__name__}")
    (top, base), categories = (x[-1] for x in bounds(tie.seismic.grid)), tuple(tie.impedance)
    times, (figure, axes) = np.linspace(top, base, len(tie.trace), False), panels(1, 3, (2.6, 6.0))
    log, traces, wavelet = axes[0]
    codes = np.where(np.isnan(tie.labels), np.nan, np.searchsorted(categories, tie.labels))
    style = {"cmap": colours(categories), "vmin": -0.5, "vmax": len(categories) - 0.5}
    log.imshow(codes[:, None], extent=(0, 1, base, top), aspect="auto", **style)
    log.set(xticks=[], ylabel="time (ms)", title="Facies")
    traces.plot(tie.trace, times, color=DARK, label="trace")
    traces.plot(tie.synthetic, times, color=ACCENT, label="synthetic")
    traces.set(ylim=(base, top), title=f"Correlation {tie.correlation:.2f}", xlabel="amplitude")
    traces.legend(loc="lower right")
    lags = (
        np.arange(len(tie.wavelet.values)) - len(tie.wavelet.values) // 2
    ) * tie.wavelet.interval
    wavelet.plot(tie.wavelet.values, lags, color=DARK)
    wavelet.set(title=f"Wavelet, phase {tie.phase:g}°", ylabel="time (ms)")
    wavelet.invert_yaxis()
    add_legend(figure, categories, tie.names, None)
    return figure
