"""Pictures of patterns and their classes."""

from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import unit_grid
from mpsdsl.core.grids.image import GAP, Image, encode
from mpsdsl.patterns import Classification

from .images import draw_field, panel_size, section_count
from .keys import add_legend
from .style import ACCENT, DARK, GREEN, GREY, LIGHT, as_written, colours, panel, panels

_MOST_PATTERNS, _MOST_POINTS, _MATRIX_SIDE = 400, 4000, 150
_INDICES = "sharpness", "weighted_sharpness", "proximity_sharpness", "weighted_proximity_sharpness"


def patterns(patterns: ArrayLike, *, columns: int = 10, depth: bool = False) -> Figure:
    """Patterns `[n, y, x]` side by side. For 3D patterns `[n, z, y, x]`, their middle layers.

    Examples:
        >>> figure = mps.plot.patterns([np.eye(5), np.tri(5)])
    """
    values = checks.floats("patterns", patterns)
    if values.ndim not in (3, 4) or not 0 < len(values) <= _MOST_PATTERNS:
        raise InputError(
            f"patterns must be [n, y, x] or [n, z, y, x], with n from 1 to {_MOST_PATTERNS}; "
            f"got shape {values.shape}"
        )
    categories = Image(values.reshape(-1, values.shape[-1])).categories
    codes = np.ma.masked_equal(encode(values, categories), GAP)
    figure, axes = _sheet(len(values), checks.whole("columns", columns), (0.9, 0.9))
    for ax, pattern in zip(axes, codes, strict=True):
        _tile(ax, colours(categories)(_middle(pattern)), depth)
    add_legend(figure, categories, {}, None)
    return figure


def prototypes(classes: Classification, *, proximity: bool = False, depth: bool = False) -> Figure:
    """Each class's prototype, with its size and sharpness. In 3D, its middle layer.

    A cell's colour blends those of the facies by their shares in it. With `proximity`, the mean
    proximity transform is drawn, of the highest label if there are more than two.

    Examples:
        >>> classes = mps.patterns.classify(np.tri(20), mps.Template.box(nx=3, ny=3), 3, seed=0)
        >>> figure = mps.plot.prototypes(classes)
    """
    _check(classes)
    if proximity:
        ramp = LinearSegmentedColormap.from_list("proximity", [LIGHT, DARK])
        cells, sharp = ramp(classes._proximities[:, -1]), classes._proximity_sharpness
    else:
        count = len(classes.categories)
        cells = classes._shares.transpose(0, 2, 1) @ colours(classes.categories)(np.arange(count))
        sharp = classes._sharpness
    figure, axes = _sheet(len(classes), int(np.ceil(np.sqrt(1.6 * len(classes)))), (1.4, 1.55))
    for k, (ax, size) in enumerate(zip(axes, classes.sizes, strict=True)):
        channels = classes._database.frame.pictures(cells[k].T.clip(0, 1), 0.0)
        _tile(ax, np.dstack([_middle(channel) for channel in channels]), depth)
        ax.set_title(f"{k}: {sharp[k]:.2f} (n={size:,})", fontsize="small")
    weighted = np.average(sharp, weights=classes.sizes)
    figure.suptitle(f"Sharpness {sharp.mean():.3f}, weighted {weighted:.3f}")
    if not proximity:
        add_legend(figure, classes.categories, {}, None)
    return figure


def cluster_image(classes: Classification, index: int = 0, *, depth: bool = False) -> Figure:
    """The class of each window of training image number `index`, drawn at its centre.

    Examples:
        >>> classes = mps.patterns.classify(np.tri(20), mps.Template.box(nx=3, ny=3), 3, seed=0)
        >>> figure = mps.plot.cluster_image(classes)
    """
    field = _check(classes).cluster_image(index)
    grid = unit_grid(field.shape)
    figure, axes = panels(1, section_count(grid), panel_size(grid), "compressed")
    drawn = draw_field(axes[0], field, grid, "Cluster image", depth, **_class_style(classes))
    figure.colorbar(drawn, ax=list(axes[0]), label="class", ticks=MaxNLocator(integer=True))
    return figure


def pattern_space(classes: Classification) -> Figure:
    """The steps of a classification: distances, MDS, kernel space and the number of clusters.

    Examples:
        >>> classes = mps.patterns.classify(np.tri(20), mps.Template.box(nx=3, ny=3), 3, seed=0)
        >>> figure = mps.plot.pattern_space(classes)
    """
    kernel = _check(classes)._partition.space
    figure, axes = panels(1, 3 + (kernel is not None) + bool(classes.scores), (3.9, 3.6))
    remaining = iter(axes[0])
    windows = classes._database.pattern_of[np.argsort(classes.labels, kind="stable")]

    def evenly(most: int) -> np.ndarray:
        return windows[:: -(-len(windows) // most)]

    ax, sample = next(remaining), classes._database.patterns[evenly(_MATRIX_SIDE)]
    drawn = ax.imshow(np.sqrt(classes._embedding.distance.squared(sample, sample)), cmap="magma")
    ax.set(title="Distances, class by class", xticks=[], yticks=[])
    figure.colorbar(drawn, ax=ax, shrink=0.7)

    ax, dimensions = next(remaining), classes._points.shape[1]
    curve = classes._embedding.correlations[: max(2 * dimensions, 10)]
    _choice(ax, dict(enumerate(curve, 1)), dimensions)
    ax.set(title="Correlation with the distances", xlabel="dimensions")

    shown = np.unique(evenly(_MOST_POINTS))
    spaces = {"MDS space": classes._points[shown]}
    if kernel is not None:
        spaces["Kernel space"] = kernel(classes._points[shown])
    for (title, points), ax in zip(spaces.items(), remaining, strict=False):
        x, y = np.pad(points, ((0, 0), (0, 1))).T[:2]
        ax.scatter(x, y, c=classes._classes[shown], s=5, **_class_style(classes))
        ax.set(title=title, xlabel="first axis", ylabel="second axis")
    for ax in remaining:
        _choice(ax, classes.scores, len(classes))
        ax.set(title=f"Criterion: {classes.criterion}", xlabel="clusters")
    return figure


def sharpness(results: Mapping[str, Classification], *, ax: Axes | None = None) -> Figure:
    """The four sharpness indices of each of `{name: classification}`.

    Examples:
        >>> classes = mps.patterns.classify(np.tri(20), mps.Template.box(nx=3, ny=3), 3, seed=0)
        >>> figure = mps.plot.sharpness({"three classes": classes})
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError(
            f'results must map names to classifications, as in {{"proximity": classes}}; '
            f"got {results!r:.60}"
        )
    figure, ax = panel(ax, (7.0, 1.6 + 0.6 * len(results)))
    for i, (index, colour) in enumerate(zip(_INDICES, (DARK, ACCENT, GREEN, GREY), strict=True)):
        values = [getattr(_check(classes), index) for classes in results.values()]
        places = np.arange(len(results)) + 0.2 * i - 0.3
        ax.barh(places, values, 0.2, color=colour, label=index.replace("_", " "))
    ax.set_yticks(range(len(results)), list(map(as_written, results)))
    ax.set(xlim=(0, 1), ylim=(len(results) - 0.5, -0.5))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small")
    return figure


def _check(classes: Classification) -> Classification:
    return checks.instance("classes", classes, Classification, "patterns.classify(...)")


def _class_style(classes: Classification) -> dict[str, Any]:
    """Classes that lie near each other along the first MDS axis get like colours."""
    counts = classes._database.counts
    along = np.bincount(classes._classes, counts * classes._points[:, 0]) / classes.sizes
    places = (np.argsort(np.argsort(along)) + 0.5) / len(classes)
    palette = ListedColormap(mpl.colormaps["turbo"](places))
    return {"cmap": palette, "vmin": -0.5, "vmax": len(classes) - 0.5}


def _choice(ax: Axes, curve: Mapping[int, float], chosen: int) -> None:
    ax.plot(list(curve), list(curve.values()), ".-", color=DARK)
    ax.axvline(chosen, color=ACCENT, linestyle="--")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def _sheet(count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, np.ndarray]:
    figure, axes = panels(-(-count // columns), min(columns, count), size)
    for ax in axes.ravel()[count:]:
        ax.axis("off")
    return figure, axes.ravel()[:count]


def _middle(pattern: np.ndarray) -> np.ndarray:
    return pattern if pattern.ndim == 2 else pattern[len(pattern) // 2]


def _tile(ax: Axes, picture: np.ndarray, depth: bool) -> None:
    ax.imshow(picture, origin="upper" if depth else "lower", interpolation="nearest")
    ax.set(xticks=[], yticks=[])
