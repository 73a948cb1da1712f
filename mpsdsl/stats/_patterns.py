"""Compare the patterns of an image with those of training images."""

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.errors import InputError
from ..core.image import Image, Training
from ..core.template import Template, check_fits, volume_offsets
from ..core.training import TrainingSet
from ..numerics.patterns import PatternTable, count_patterns


def paired_frequencies(
    image: Image | ArrayLike, training: Training, template: Template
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


def overlap(image: Image | ArrayLike, training: Training, template: Template) -> float:
    """The share of patterns that the two have in common: Σ min(p, q) over pattern frequencies."""
    return float(np.minimum(*paired_frequencies(image, training, template)).sum())


def unseen(image: Image | ArrayLike, training: Training, template: Template) -> float:
    """The share of the image's windows whose pattern never occurs in the training image."""
    return max(0.0, 1 - float(paired_frequencies(image, training, template)[0].sum()))
