"""Training images, checked once and handed out as codes."""

import itertools

import numpy as np

from mpsdsl.core.errors import InputError

from .grid import Grid, size_text
from .image import Training, categories_of, check_labels, encode, names_of, training_images, volume


class TrainingSet:
    """One or more training images for a problem of `ndim` dimensions.

    A volume that is one cell thick serves a 2D problem as the section that it holds. The
    `categories` are by default those of the images.
    """

    def __init__(self, training: Training, ndim: int, categories: tuple[int, ...] = ()) -> None:
        images = training_images(training)
        self.categories, self.names = categories or categories_of(images), names_of(images)
        check_labels("the image", categories_of(images), self.categories)
        self._codes = [section(encode(image.values, self.categories), ndim) for image in images]
        stated = (x.grid._vertical for x in images if x.grid._vertical)
        self.vertical = next((f"an image in {x}" for x in stated), "")
        self.shapes = [codes.shape for codes in self._codes]

    def codes(self, categories: tuple[int, ...], coarsening: int = 1) -> tuple[np.ndarray, ...]:
        """Volumes of codes among `categories`. Coarsening gives one for each way to subsample."""
        recode = np.arange(256, dtype=np.uint8)
        recode[: len(self.categories)] = np.searchsorted(categories, self.categories)
        return tuple(
            volume(recode[codes[tuple(slice(start, None, coarsening) for start in starts)]])
            for codes in self._codes
            for starts in itertools.product(range(coarsening), repeat=codes.ndim)
        )

    def check_dimensions(self, grid: Grid) -> None:
        if any(len(shape) != grid.ndim for shape in self.shapes):
            raise InputError(
                f"the training image ({size_text(self.shapes[0])}) and the grid "
                f"({size_text(grid.shape)}) must have the same dimensions"
            )

    def __repr__(self) -> str:
        count = len(self.shapes)
        return f"<{size_text(self.shapes[0])}>" if count == 1 else f"<{count} images>"


def middle_parts(images: list[np.ndarray], most_cells: int, least_side: int) -> list[np.ndarray]:
    """The images cut down to about `most_cells` in all, with no side cut below `least_side`."""
    ratio = (most_cells / sum(image.size for image in images)) ** (1 / images[0].ndim)

    def middle(n: int) -> slice:
        length = min(n, max(int(ratio * n), least_side))
        return slice((n - length) // 2, (n + length) // 2)

    return [image[tuple(map(middle, image.shape))] for image in images]


def section(codes: np.ndarray, ndim: int) -> np.ndarray:
    """A volume one cell thick as the 2D array it holds, if `ndim` is 2."""
    if ndim == 2 and codes.ndim == 3 and 1 in codes.shape:
        return codes.squeeze(axis=codes.shape.index(1))
    return codes
