"""Compare the patterns of an image with those of training images."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import Image, Training, as_image, training_images
from mpsdsl.core.grids.template import Template, check_fits, volume_offsets
from mpsdsl.core.grids.training import TrainingSet

from .draws import of_each_draw
from .pattern_table import PatternTable, count_patterns


def paired_frequencies(
    image: Training, training: Training, template: Template
) -> tuple[np.ndarray, np.ndarray]:
    """The share of each training pattern among the image's windows, and among the training's."""
    checks.instance("template", template, Template, "Template.box(nx=5, ny=5)")
    sides = {"the image": image, "the training image": training}
    sets = {name: TrainingSet(side, template.ndim) for name, side in sides.items()}
    categories = tuple(sorted({label for side in sets.values() for label in side.categories}))
    counted = []
    for name, side in sets.items():
        for shape in side.shapes:
            check_fits(template, shape, name)
        counted.append(
            count_patterns(side.codes(categories), volume_offsets(template), len(categories))
        )
        if not len(counted[-1][1]):
            raise InputError(f"every window of {name} touches a gap; use a smaller template")
    (words, counts), table = counted[0], PatternTable(*counted[1])
    found = np.bincount(table.slots(words), counts, minlength=len(table) + 1)
    return found[:-1] / found.sum(), table.counts / table.counts.sum()


@of_each_draw
def overlap(image: Image | ArrayLike, training: Training, template: Template) -> float:
    """The share of patterns that the two have in common: Σ min(p, q) over pattern frequencies.

    Examples:
        >>> mps.stats.overlap([[0, 0, 1]], np.array([[0, 1, 1]]), mps.Template.box(nx=2, ny=1))
        0.5
    """
    return float(np.minimum(*paired_frequencies(image, training, template)).sum())


@of_each_draw
def unseen(image: Image | ArrayLike, training: Training, template: Template) -> float:
    """The share of the image's windows whose pattern never occurs in the training image.

    Examples:
        >>> mps.stats.unseen([[0, 0, 1]], np.array([[0, 1, 1]]), mps.Template.box(nx=2, ny=1))
        0.5
    """
    return round(max(0.0, 1 - float(paired_frequencies(image, training, template)[0].sum())), 14)


@of_each_draw
def copied(
    image: Image | ArrayLike,
    training: Training,
    *,
    size: int | None = None,
    agreement: float = 0.95,
) -> float:
    """The share of the image's large windows that stand, nearly cell for cell, in a training image.

    Args:
        size: a window's side: by default 64 cells in 2D and 24 in 3D, and never more than either
            image's. Windows lie a quarter of that apart, and at most 200 are tried.
        agreement: the share of a window's cells that must agree.

    Examples:
        >>> training = mps.datasets.channels().values
        >>> mps.stats.copied(training[50:150, 20:120], training)
        1.0
    """
    values, sources = as_image(image).values, [each.values for each in training_images(training)]
    if any(source.ndim != values.ndim for source in sources):
        raise InputError("the image and the training image must have the same dimensions")
    side = checks.whole("size", (64 if values.ndim == 2 else 24) if size is None else size)
    shape = np.minimum(side, np.min([values.shape, *(source.shape for source in sources)], axis=0))
    views = np.lib.stride_tricks.sliding_window_view(values, tuple(shape))
    views = views[tuple(slice(None, None, max(1, n // 4)) for n in shape)]
    corners = list(np.ndindex(views.shape[: values.ndim]))
    windows = [
        views[corners[i]]
        for i in np.unique(np.linspace(0, len(corners) - 1, 200).round().astype(int))
    ]
    best = np.max([_most_agreeing(windows, source) for source in sources], axis=0)
    return float(np.mean(best >= checks.positive("agreement", agreement) * shape.prod()))


def _most_agreeing(windows: list[np.ndarray], source: np.ndarray) -> list[float]:
    """For each window, the most cells in which it agrees with any place in `source`."""
    labels, axes = np.unique(source[~np.isnan(source)]), tuple(range(1, source.ndim + 1))
    padded = [fft.next_fast_len(n, real=True) for n in source.shape]

    def spectra(values: np.ndarray) -> np.ndarray:
        return fft.rfftn(np.equal.outer(labels, values).astype(np.float32), padded, axes)

    whole = spectra(source)
    inside = tuple(slice(n - m + 1) for n, m in zip(source.shape, windows[0].shape, strict=True))
    sums = (fft.irfftn(np.sum(whole * spectra(w).conj(), axis=0), padded) for w in windows)
    return [round(float(agreeing[inside].max())) for agreeing in sums]
