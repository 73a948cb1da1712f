"""Pictures of many realizations."""

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mpsdsl import stats
from mpsdsl.core import checks
from mpsdsl.core.grids.image import Image, Training, categories_of
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.stats.comparison import both_sides, default_template

from .images import draw_field, draw_labels, label_key, panel_size, section_count
from .runs import frequencies
from .style import ACCENT, DARK, GREEN, panels


def ensemble(ensemble: Ensemble, label: int | None = None, *, depth: bool = False) -> Figure:
    """The mode, the probability of `label` (by default the highest), and the entropy.

    Examples:
        >>> images = mps.simulate(mps.datasets.channels(), mps.Grid(nx=60, ny=40), seed=0, n=3)
        >>> figure = mps.plot.ensemble(images)
    """
    checks.instance("ensemble", ensemble, Ensemble, "simulate(training, grid, n=10)")
    figure, axes = panels(section_count(ensemble.grid), 3, panel_size(ensemble.grid), "compressed")
    draw_maps(figure, axes, ensemble, label, depth)
    return figure


def draw_maps(
    figure: Figure, axes: np.ndarray, ensemble: Ensemble, label: int | None, depth: bool
) -> None:
    grid, categories = ensemble.grid, ensemble.categories
    label = categories[-1] if label is None else label
    drawn = draw_labels(
        axes[:, 0], Image(ensemble.mode, grid, categories=categories), categories, "Mode", depth
    )
    label_key(figure, drawn, axes[:, 0], categories)
    maps = [
        (ensemble.probability(label), f"Probability of {label}", "Blues", 1.0),
        (ensemble.entropy, "Entropy", "magma", np.log(len(categories))),
    ]
    for column, (field, title, colours, top) in zip(axes.T[1:], maps, strict=True):
        drawn = draw_field(column, field, grid, title, depth, cmap=colours, vmin=0, vmax=top)
        figure.colorbar(drawn, ax=list(column), shrink=0.6)


def compare(
    ensemble: Ensemble | Training,
    training: Training,
    label: int | None = None,
    *,
    depth: bool = False,
) -> Figure:
    """The training image beside realizations, above their statistics for `label`.

    Lines are the training image's, and bands span the realizations. By default `label` is the
    training image's second commonest, since the commonest is mostly a background.

    Examples:
        >>> figure = mps.plot.compare([mps.datasets.channels(seed=1)], mps.datasets.channels())
    """
    images, examples = both_sides(ensemble, training)
    categories, shares = categories_of([*images, *examples]), stats.proportions(examples[0])
    if label is None:
        label = sorted(shares, key=lambda key: -shares[key])[:2][-1]
    figure, (top, bottom) = panels(2, 4, (3.9, 3.6))
    shown = {"Training image": examples[0]} | {
        f"Realization {i}": x for i, x in enumerate(images[:3])
    }
    for ax, (title, image) in zip(top, shown.items(), strict=False):
        drawn = draw_labels([ax], image, categories, title, depth)
    for ax in top[len(shown) :]:
        ax.axis("off")
    label_key(figure, drawn, top, categories)

    lags = min(64, max(images[0].grid.shape) // 2)

    def longer_chords(image: Image, label: int, axis: str, lags: int) -> np.ndarray:
        chords = stats.chord_lengths(image, label, axis)
        return np.sum(chords[:, None] > np.arange(lags + 1), axis=0) / max(len(chords), 1)

    curves: dict[str, Callable[..., np.ndarray]] = {
        "Variogram": stats.variogram,
        "Connectivity": stats.connectivity,
        "Share of longer chords": longer_chords,
    }
    for ax, (title, curve) in zip(bottom, curves.items(), strict=False):
        for axis, colour in zip("xyz"[: images[0].grid.ndim], (DARK, ACCENT, GREEN), strict=False):
            found = np.ma.masked_invalid([curve(image, label, axis, lags) for image in images])
            wanted = np.ma.masked_invalid([curve(image, label, axis, lags) for image in examples])
            ax.fill_between(range(lags + 1), found.min(0), found.max(0), color=colour, alpha=0.3)
            ax.plot(wanted.mean(axis=0), color=colour, label=f"along {axis}")
        ax.set(title=f"{title}, label {label}", xlabel="cells", ylim=(0, None))
    bottom[0].legend(title="line: training, band: realizations", title_fontsize="small")
    frequencies(images, examples, default_template([*images, *examples]), ax=bottom[3])
    bottom[3].title.set_fontsize("medium")
    return figure


def properties(
    ensembles: Mapping[str, Ensemble] | Ensemble, training: Image | ArrayLike, label: int = 1
) -> Figure:
    """Histograms of the nine `stats.properties`, a row for each ensemble, by name.

    The line marks the training image's value.

    Examples:
        >>> images = mps.simulate(mps.datasets.channels(), mps.Grid(nx=60, ny=40), seed=0, n=3)
        >>> figure = mps.plot.properties(images, mps.datasets.channels())
    """
    named = {"": ensembles} if isinstance(ensembles, Ensemble) else ensembles
    checks.instance("ensembles", named, Mapping, '{"first model": ensemble}')
    wanted = stats.properties(training, label)
    found = [[stats.properties(image, label) for image in each] for each in named.values()]
    figure, axes = panels(len(named), len(wanted), (1.7, 0.75 + 1 / len(named)))
    for column, (name, target) in zip(axes.T, wanted.items(), strict=True):
        values = [np.array([row[name] for row in rows]) for rows in found]
        low, high = np.nanquantile(np.concatenate(values), [0.002, 0.998])
        edges = np.histogram_bin_edges([low, high, np.nan_to_num(target, nan=low)], 30)
        if name == "o":
            edges = np.arange(edges[0] - 0.5, edges[-1] + 2, np.ceil(edges[1] - edges[0]))
        for ax, some in zip(column, values, strict=True):
            ax.hist(some, edges, color=DARK, histtype="stepfilled")
            ax.axvline(target, color=ACCENT)
            ax.set_yticks([])
            ax.tick_params(labelbottom=ax is column[-1], labelsize="small")
        column[0].set_title(name)
    for ax, name in zip(axes[:, 0], named, strict=True):
        ax.set_ylabel(str(name), rotation=0, ha="right", va="center")
    return figure
