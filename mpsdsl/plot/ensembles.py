"""Pictures of many realizations."""

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mpsdsl import stats
from mpsdsl.core import checks
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.image import Image, Training, as_image
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.stats.comparison import both_sides, default_template
from mpsdsl.stats.connected import default_label

from .images import draw_field, draw_labels, map_panels, mark_sites
from .keys import add_legend
from .runs import frequencies
from .style import ACCENT, DARK, GREEN, as_written, panels


def ensemble(ensemble: Ensemble, label: int | str | None = None, *, depth: bool = False) -> Figure:
    """The mode, the probability of `label` (by default the highest), the entropy and a realization.

    The wells and sensors are drawn on each.

    Examples:
        >>> images = mps.simulate(mps.datasets.channels(), mps.Grid(nx=60, ny=40), seed=0, n=3)
        >>> figure = mps.plot.ensemble(images)
    """
    checks.instance("ensemble", ensemble, Ensemble, "simulate(training, grid, n=10)")
    categories, sites = ensemble.categories, ensemble.sites
    figure, axes = map_panels(ensemble.grid, 4)
    draw_maps(figure, axes[:, :3], ensemble, categories, label, depth)
    draw_labels(axes[:, 3], ensemble[0], categories, "Realization 0", depth, sites)
    add_legend(figure, categories, ensemble.names, sites)
    return figure


def draw_maps(
    figure: Figure,
    axes: np.ndarray,
    ensemble: Ensemble,
    categories: tuple[int, ...],
    label: int | str | None,
    depth: bool,
) -> None:
    """The mode in the colours of `categories`, a probability and the entropy, in three columns."""
    grid, own, sites = ensemble.grid, ensemble.categories, ensemble.sites
    label = own[-1] if label is None else facies.label_of("label", label, ensemble.names)
    draw_labels(
        axes[:, 0], Image(ensemble.mode, grid, categories=own), categories, "Mode", depth, sites
    )
    maps = [
        (
            ensemble.probability(label),
            f"Probability of {ensemble.names.get(label, label)}",
            "Blues",
            1,
        ),
        (ensemble.entropy, "Entropy", "magma", np.log(len(own))),
    ]
    for column, (field, title, colours, top) in zip(axes.T[1:], maps, strict=True):
        drawn = draw_field(column, field, grid, title, depth, cmap=colours, vmin=0, vmax=top)
        mark_sites(column, sites, grid, categories)
        figure.colorbar(drawn, ax=list(column), shrink=0.6)


def compare(
    ensemble: Ensemble | Training,
    training: Training,
    label: int | str | None = None,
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
    categories, names = images[0].categories, images[0].names
    shares = {k: share for k, share in stats.proportions(examples[0]).items() if share}
    sites = getattr(ensemble, "sites", None)
    if label is None:
        label = sorted(shares, key=lambda key: -shares[key])[:2][-1]
    label = facies.label_of("label", label, names)
    figure, (top, bottom) = panels(2, 4, (3.9, 3.6))
    shown = {"Training image": examples[0]} | {
        f"Realization {i}": x for i, x in enumerate(images[:3])
    }
    for ax, (title, image) in zip(top, shown.items(), strict=False):
        draw_labels([ax], image, categories, title, depth, None if ax is top[0] else sites)
    for ax in top[len(shown) :]:
        ax.axis("off")
    add_legend(figure, categories, names, sites)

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
        title += f", {names.get(label, f'label {label}')}"
        ax.set(title=as_written(title), xlabel="cells", ylim=(0, None))
    bottom[0].legend(title="line: training, band: realizations", title_fontsize="small")
    frequencies(images, examples, default_template([*images, *examples]), ax=bottom[3])
    bottom[3].title.set_fontsize("medium")
    return figure


def properties(
    ensembles: Mapping[str, Ensemble] | Ensemble,
    training: Image | ArrayLike,
    label: int | str | None = None,
) -> Figure:
    """Histograms of the nine `stats.properties`, a row for each ensemble, by name.

    The line marks the training image's value. By default `label` is the higher of its two labels.

    Examples:
        >>> images = mps.simulate(mps.datasets.channels(), mps.Grid(nx=60, ny=40), seed=0, n=3)
        >>> figure = mps.plot.properties(images, mps.datasets.channels())
    """
    named = {"": ensembles} if isinstance(ensembles, Ensemble) else ensembles
    checks.instance("ensembles", named, Mapping, '{"first model": ensemble}')
    training = as_image(training)
    label = (
        default_label(training)
        if label is None
        else facies.label_of("label", label, training.names)
    )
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
        ax.set_ylabel(as_written(name), rotation=0, ha="right", va="center")
    return figure
