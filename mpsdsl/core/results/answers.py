"""What the questions put to an ensemble share: places, sets of facies, and Monte Carlo errors."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.grid import Grid, cell_index, locate
from mpsdsl.core.grids.image import Image, check_labels, check_shape


class Probability(float):
    """The share of the draws in which an event occurs. It is a float.

    Attributes:
        draws: whether it occurs in each.
        error: the Monte Carlo standard error.
    """

    draws: np.ndarray
    error: float

    def __new__(cls, draws: np.ndarray, error: float) -> Self:
        self = super().__new__(cls, draws.mean())
        self.draws, self.error = draws, error
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.draws, self.error)

    def __repr__(self) -> str:
        return f"{self:.3f} ± {self.error:.3f}"


class Labels(np.ndarray):
    """A draw for a user's function: an array, which also serves where an `Image` is wanted.

    With an `Image` itself, `image == 1` would quietly be false.
    """

    @classmethod
    def of(cls, image: Image) -> Self:
        labels = image.values.view(cls)
        vars(labels).update(vars(image))
        return labels


def labels_in(given: Any, categories: tuple[int, ...], names: facies.Names) -> list[int]:
    """The labels that a label, a name or a collection of them stands for."""
    several = np.iterable(given) and not isinstance(given, str)
    labels = [facies.label_of("label", one, names) for one in (given if several else [given])]
    if not labels:
        raise InputError("label is empty; give a facies, or a list of them")
    check_labels("label", labels, categories)
    return labels


def cells_at(name: str, points: Any, grid: Grid) -> np.ndarray:
    """The flat index of the cell at each point, or at each row of a `PointSet`."""
    rows = checks.points(name, getattr(points, "points", points))
    return cell_index(grid.shape, locate(grid, rows, f"the points of {name}", "move them into it"))


def mask_of(name: str, mask: ArrayLike, grid: Grid) -> np.ndarray:
    array = checks.floats(name, getattr(mask, "values", mask))
    check_shape(name, array, grid)
    if not np.isin(array, (0, 1)).all() or not array.any():
        raise InputError(f"{name} must be true or false in every cell, and true in at least one")
    return array == 1


def cells_of(name: str, place: Any, grid: Grid, active: np.ndarray) -> np.ndarray:
    """The active cells of a point, of rows of points, or of a boolean map."""
    if getattr(place, "dtype", None) == np.bool_:
        cells = np.flatnonzero(mask_of(name, place, grid))
    else:
        cells = cells_at(name, place, grid)
    if not active.flat[cells].any():
        raise InputError(f"{name} lies in inactive cells only; move it into the site")
    return cells[active.flat[cells]]
