"""One table that holds realizations against their training image."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.facies import describe
from mpsdsl.core.grids.image import Image, Training, categories_of, names_of, training_images
from mpsdsl.core.grids.template import Template, box_template
from mpsdsl.core.grids.training import section
from mpsdsl.core.results.ensemble import Ensemble

from .connected import body_sizes
from .lines import chord_lengths, proportions
from .pattern_measures import copied, overlap, unseen

# The search for copies is slow, so it looks at the first few realizations only.
_SEARCHED = 5
# A larger ensemble, such as a posterior, is thinned evenly.
_MOST_IMAGES = 100


class Row(NamedTuple):
    """A measure of the training image, and its mean and deviation over the realizations."""

    training: float
    mean: float
    deviation: float


def compare(ensemble: Ensemble | Training, training: Training) -> dict[str, Row]:
    """Print a table that answers "does this look like my training image?", and return its rows.

    A measure is marked if it is off by a fifth, and by twice the realizations' deviation.

    Examples:
        >>> images = [mps.datasets.channels(seed=seed) for seed in (1, 2)]
        >>> rows = mps.stats.compare(images, mps.datasets.channels())
        training 2 realizations
        patterns in common, 5×5 ...
    """
    images, examples = both_sides(ensemble, training)
    template = default_template([*images, *examples])
    window = "×".join(map(str, template.shape[::-1]))
    rows = {
        f"patterns in common, {window}": _row(
            [1], [overlap(x, examples, template) for x in images]
        ),
        f"patterns unseen, {window}": _row([0], [unseen(x, examples, template) for x in images]),
        "share copied": _row([np.nan], [copied(x, examples) for x in images[:_SEARCHED]]),
    }
    marked = set()
    for label in images[0].categories:
        wanted, found = ([_measures(x, label) for x in side] for side in (examples, images))
        for name in found[0]:
            rows[name] = row = _row([x[name] for x in wanted], [x[name] for x in found])
            if abs(row.mean - row.training) > max(0.2 * row.training, 2 * row.deviation):
                marked.add(name)

    width = max(map(len, rows))
    print(f"{'':{width}}  {'training':>9}  {len(images):>9} realizations")
    for name, row in rows.items():
        reference = "" if np.isnan(row.training) else f"{row.training:.3g}"
        line = f"{name:{width}}  {reference:>9}  {row.mean:>9.3g} ± {row.deviation:<9.2g}"
        print((line + "<- differs" * (name in marked)).rstrip())
    return rows


def both_sides(
    ensemble: Ensemble | Training, training: Training
) -> tuple[list[Image], list[Image]]:
    """The realizations and the training images, checked to be comparable.

    All get the same categories and names, since any one of them may lack a facies.
    """
    if isinstance(ensemble, Ensemble):
        images = [ensemble[i] for i in range(0, len(ensemble), -(-len(ensemble) // _MOST_IMAGES))]
    else:
        images = training_images(ensemble)
    examples = training_images(training)
    categories, names = categories_of([*images, *examples]), names_of([*images, *examples])
    images, examples = (
        [Image(x, categories=categories, names=names) for x in side] for side in (images, examples)
    )
    if images[0].grid.ndim == 2:
        examples = [
            Image(section(x.values, 2), categories=categories, names=names) for x in examples
        ]
    if len({image.grid.ndim for image in (*images, *examples)}) > 1:
        raise InputError(
            "the realizations and the training image must have the same dimensions; "
            "pass several 2D images as an Ensemble or a list"
        )
    return images, examples


def default_template(images: Sequence[Image]) -> Template:
    """5×5, or 3×3×3, as far as it fits."""
    shape = np.min([image.grid.shape for image in images], axis=0)
    return box_template(np.minimum(shape, 5 if len(shape) == 2 else 3))


def _row(training: Sequence[float], realizations: Sequence[float]) -> Row:
    return Row(float(np.mean(training)), float(np.mean(realizations)), float(np.std(realizations)))


def _measures(image: Image, label: int) -> dict[str, float]:
    sizes = body_sizes(image, label)
    measures = {"share": proportions(image).get(label, 0.0)}
    for axis in "xyz"[: image.grid.ndim]:
        chords = chord_lengths(image, label, axis)
        measures[f"mean chord along {axis}"] = chords.sum() / max(len(chords), 1)
    measures["bodies in 10,000 cells"] = 1e4 * len(sizes) / np.sum(~np.isnan(image.values))
    measures["share in the largest body"] = sizes.max(initial=0) / max(sizes.sum(), 1)
    return {
        f"label {describe(label, image.names)}: {name}": value for name, value in measures.items()
    }
