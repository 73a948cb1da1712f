"""Sections that stand for a volume, each in its own plane."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, size_text
from mpsdsl.core.grids.image import Image, training_images
from mpsdsl.core.grids.training import section

# In the order of the axes (z, y, x) that they lie across.
PLANES = ("xy", "xz", "yz")


def in_planes(sections: Mapping[str, Any], grid: Grid) -> list[Image]:
    """Each section as a volume one cell thick. A vertical one is indexed `[z, x]` or `[z, y]`."""
    if len(sections) < 2 or not set(sections) <= set(PLANES):
        raise InputError(
            'sections must be given for two or three of the planes "xy", "xz" and "yz"; got '
            f"{list(sections)}"
        )
    if grid.ndim == 2 or 1 in grid.shape:
        raise InputError(
            f"sections by plane need a 3D grid; got {size_text(grid.shape)}. Give one image instead"
        )
    found = []
    for plane, given in sections.items():
        for image in training_images(given):
            if (values := section(image.values, 2)).ndim != 2 or 1 in values.shape:
                raise InputError(f"the section {plane!r} must be 2D; got {size_text(values.shape)}")
            values = np.expand_dims(values, PLANES.index(plane))
            found.append(Image(values, categories=image.categories, names=image.names))
    return found
