"""Pictures of a hierarchical reconstruction."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.facies import describe
from mpsdsl.core.results.reconstruction import MeasurementModel, Reconstruction

from .style import ACCENT, DARK, GREY, LIGHT, as_written, panels


def scales(reconstruction: Reconstruction) -> Figure:
    """Each scale of the first realization, with its undecided cells grey. In 3D, one slice.

    Examples:
        >>> rock = mps.reconstruct(mps.datasets.porous(), np.full((8, 8), 0.25), factor=8, seed=0)
        >>> figure = mps.plot.scales(rock)
    """
    found = checks.instance("reconstruction", reconstruction, Reconstruction, "reconstruct(...)")
    columns = len(found.scales) if len(found.scales) <= 4 else 3
    figure, axes = panels(-(-len(found.scales) // columns), columns, (3.6, 4.6))
    for ax in axes.flat:
        ax.axis("off")
    style = {"cmap": ListedColormap([LIGHT, GREY, DARK]), "vmin": 0, "vmax": 1, "origin": "lower"}
    for ax, scale in zip(axes.flat, found.scales, strict=False):
        values = scale.values
        section = values[found.grid.shape[0] // 2 // scale.size] if values.ndim == 3 else values
        ax.imshow(section, interpolation="nearest", **style)
        ax.set_title(f"cells of {scale.size}: {np.mean(values == 0.5):.0%} grey")
    phase = found.settings["phase"]
    rest = next(label for label in found.categories if label != phase)
    entries = describe(rest, found.names), "undecided", describe(phase, found.names)
    handles = [
        Patch(fc=x, ec=GREY, label=as_written(k))
        for k, x in zip(entries, (LIGHT, GREY, DARK), strict=True)
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    return figure


def measurement_models(reconstruction: Reconstruction) -> Figure:
    """For each scale, what the training images teach about the scan.

    From the top: the share of undecided (grey) cells in a block against its measurement, the
    residual against that share, and the model fitted to the residuals
    (Mohebi, Liu and Fieguth 2009, figures 3 to 5).

    Examples:
        >>> rock = mps.reconstruct(mps.datasets.porous(), np.full((8, 8), 0.25), factor=8, seed=0)
        >>> figure = mps.plot.measurement_models(rock)
    """
    found = checks.instance("reconstruction", reconstruction, Reconstruction, "reconstruct(...)")
    learned = {scale.size: scale.measurement for scale in found.scales if scale.measurement}
    if not learned:
        raise InputError("the reconstruction had no measurement, so it has no model of one")
    figure, axes = panels(3, len(learned), (3.6, 2.9))
    dots = {"color": DARK, "markersize": 2, "alpha": 0.3, "rasterized": True}
    for (top, middle, bottom), (size, model) in zip(axes.T, learned.items(), strict=True):
        top.plot(model.measured, model.grey, ".", **dots)
        top.set(xlabel="measurement M", ylabel="grey G", title=f"cells of {size}")
        middle.plot(model.grey, model.measured - model.phase, ".", **dots)
        middle.set(xlabel="grey G", ylabel="residual M − W")
        if model.density is None:
            middle.plot([0, model.grey.max()], [0, model.slope * model.grey.max()], color=ACCENT)
            _linear(bottom, model)
        else:
            _non_parametric(bottom, model.residuals, model.density)
    return figure


def _linear(ax: Axes, model: MeasurementModel) -> None:
    deviation = max(np.sqrt(model.variance), 1e-6)
    x = np.linspace(-4, 4, 200)
    errors = model.measured - model.phase - model.slope * model.grey
    ax.hist(errors, 41, range=(-4 * deviation, 4 * deviation), density=True, color=DARK)
    ax.plot(x * deviation, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) / deviation, color=ACCENT)
    ax.set(xlabel="M − W − slope · G", ylabel="density", title=f"linear: slope {model.slope:.2f}")


def _non_parametric(ax: Axes, residuals: np.ndarray, density: np.ndarray) -> None:
    cells, step = len(density) - 1, residuals[1] - residuals[0]
    for count in np.unique(np.ceil(cells * np.array([0.25, 0.5, 0.75, 1])).astype(int)):
        given_grey = density[count] / density[count].sum() / step
        ax.plot(residuals, given_grey, label=f"G = {count / cells:.2g}")
    ax.set(xlabel="residual M − W", ylabel="density given G", title="non-parametric", xlim=(0, 1))
    ax.legend(fontsize="small")
