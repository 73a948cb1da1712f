"""Charts of how a run went and what it reached."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import Training
from mpsdsl.core.grids.template import Template
from mpsdsl.core.results.estimate import Estimate, LCurve
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.stats.pattern_measures import paired_frequencies

from .style import ACCENT, DARK, GREY, as_written, panel, panels


def residuals(estimate: Estimate | Posterior) -> Figure:
    """For each term with data: predicted against observed, and residuals against the noise.

    For a posterior these are means over the draws, and bars span two standard deviations.

    Examples:
        >>> model = mps.Model(mps.Grid(nx=4, ny=4), likelihood=mps.NoisyImage(np.eye(4), sigma=0.6))
        >>> figure = mps.plot.residuals(mps.sample(model, seed=0))
    """
    if not isinstance(estimate, Posterior):
        checks.instance("estimate", estimate, Estimate, "anneal(model) or sample(model)")
    if not estimate.fits:
        raise InputError("the estimate's model has no term with data, so there are no residuals")
    figure, axes = panels(len(estimate.fits), 2, (4.4, 3.6))
    for (scatter, spread), (name, fit) in zip(axes, estimate.fits.items(), strict=True):
        scatter.axline((fit.observed[0],) * 2, slope=1, color=GREY, linewidth=1)
        if fit.spread is not None:
            bars = fit.predicted - 2 * fit.spread, fit.predicted + 2 * fit.spread
            every = slice(None, None, 1 + len(fit.observed) // 2000)
            scatter.vlines(*(x[every] for x in (fit.observed, *bars)), color=GREY, linewidth=0.6)
        scatter.plot(fit.observed, fit.predicted, ".", color=DARK, markersize=4)
        title = as_written(f"{name}: RMS {fit.rms:.3g}")
        scatter.set(xlabel="observed", ylabel="predicted", title=title)
        scaled = fit.residuals / fit.sigma
        x = np.linspace(min(-4, scaled.min()), max(4, scaled.max()), 400)
        spread.hist(scaled, bins=25, density=True, color=DARK, label="residuals")
        spread.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), color=ACCENT, label="noise")
        spread.set(xlabel="residual / sigma", title=f"{fit.misfit:.2f} times the noise")
        spread.legend()
    return figure


def trace(result: Any) -> Figure:
    """The course of a run.

    Of an estimate: each term's energy, the temperature and the acceptance. Of a posterior: each
    chain's energies and shares. Of a fit: the log-likelihood still to gain.

    Examples:
        >>> model = mps.Model(mps.Grid(nx=4, ny=4), likelihood=mps.NoisyImage(np.eye(4), sigma=0.6))
        >>> figure = mps.plot.trace(mps.anneal(model, seed=0))
    """
    if isinstance(result, Posterior):
        return _chain_traces(result)
    if isinstance(getattr(result, "trace", None), np.ndarray):
        figure, ax = panel(None)
        ax.semilogy(
            np.max(result.trace) + max(getattr(result, "remaining", 0), 1e-9) - result.trace,
            color=DARK,
        )
        ax.set(xlabel="step", ylabel="log-likelihood still to gain")
        return figure
    run = checks.instance("result", result, Estimate, "anneal(model)").trace
    figure, axes = panels(3, 1, (7.0, 2.2))
    energy, temperature, acceptance = axes[:, 0]
    # A term that is always zero, as HardData is, has no place on a log axis.
    curves = {name: values for name, values in run.energies.items() if np.any(values)}
    for name, values in curves.items():
        energy.plot(run.step, values, label=as_written(name))
    if len(curves) != 1:
        energy.plot(
            run.step,
            run.energy,
            color="black",
            label="total of all" if "total" in curves else "total",
        )
    positive = curves and all(np.all(values > 0) for values in curves.values())
    energy.set(ylabel="energy", yscale="log" if positive else "linear")
    # Listed by hand, since Matplotlib leaves out a name that starts with an underscore.
    energy.legend(energy.lines, [line.get_label() for line in energy.lines], fontsize="small")
    warm = run.temperature > 0
    temperature.plot(run.step[warm], run.temperature[warm], color=ACCENT)
    temperature.set(ylabel="temperature", yscale="log" if warm.any() else "linear")
    acceptance.plot(run.step, run.acceptance, color=DARK)
    acceptance.set(ylabel="accepted share", xlabel="step", ylim=(0, None))
    for ax in (energy, temperature):
        ax.sharex(acceptance)
    return figure


def frequencies(
    image: Training,
    training: Training,
    template: Template,
    *,
    ax: Axes | None = None,
) -> Figure:
    """The frequency of each training pattern, commonest first, in both images.

    Examples:
        >>> image, training = mps.datasets.channels(seed=1), mps.datasets.channels()
        >>> figure = mps.plot.frequencies(image, training, mps.Template.box(nx=3, ny=3))
    """
    found, wanted = paired_frequencies(image, training, template)
    order = np.argsort(-wanted, kind="stable")
    ranks = np.arange(1, len(order) + 1)
    figure, ax = panel(ax)
    ax.loglog(ranks, wanted[order], color=ACCENT, label="training image", zorder=3)
    ax.loglog(ranks, np.ma.masked_equal(found[order], 0), ".", color=DARK, ms=4, label="image")
    common, unseen = np.minimum(found, wanted).sum(), max(0, 1 - found.sum())
    title = f"{common:.1%} of patterns in common, {unseen:.1%} unseen"
    ax.set(xlabel="rank of the pattern", ylabel="share of the windows", title=title)
    ax.legend()
    return figure


def l_curve(curve: LCurve, *, ax: Axes | None = None) -> Figure:
    """The prior's energy against the likelihood's, with each weight and the corner marked.

    Examples:
        >>> data = mps.NoisyImage(np.eye(6), sigma=0.5)
        >>> model = mps.Model(mps.Grid(nx=6, ny=6), mps.Proportions({1: 0.5}), data)
        >>> figure = mps.plot.l_curve(mps.l_curve(model, [0.001, 0.01, 0.1], seed=0))
    """
    checks.instance("curve", curve, LCurve, "l_curve(model, weights)")
    figure, ax = panel(ax)
    order = np.argsort(curve.weights)
    weights, x, y = (
        curve.weights[order],
        curve.likelihood_energies[order],
        curve.prior_energies[order],
    )
    ax.plot(x, y, "o-", color=DARK)
    for weight, point in zip(weights, zip(x, y, strict=True), strict=True):
        ax.annotate(f"{weight:.2g}", point, (5, 5), textcoords="offset points", fontsize="small")
    at = weights == curve.corner
    ax.plot(x[at], y[at], "*", color=ACCENT, ms=16, label=f"corner: weight {curve.corner:.2g}")
    scales = {f"{n}scale": "log" if v.min() > 0 else "linear" for n, v in (("x", x), ("y", y))}
    ax.set(xlabel="likelihood energy", ylabel="prior energy / weight", **scales)
    ax.margins(0.1)
    ax.legend()
    return figure


def _chain_traces(posterior: Posterior) -> Figure:
    watched = posterior._traces()
    if len(posterior.categories) == 2:
        del watched[f"share of {posterior.categories[0]}"]
    figure, axes = panels(len(watched), 1, (7.0, 1.7))
    for ax, (name, trace) in zip(axes[:, 0], watched.items(), strict=True):
        ax.plot(trace.T, linewidth=0.7)
        title = posterior._titles().get(name, name)
        if name in posterior.r_hat:
            title += f": R-hat {posterior.r_hat[name]:.2f}, ESS {posterior.ess[name]:.0f}"
        ax.set_title(as_written(title), fontsize="medium")
    ax.set(xlabel="draw")
    return figure
