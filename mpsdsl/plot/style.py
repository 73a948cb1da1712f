"""Colours and figure set-up that all plots share."""

from typing import cast

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

LIGHT, DARK, ACCENT, GREEN, GREY = "#f1e9d6", "#27577f", "#d1602b", "#5a9c6c", "#9a9a9a"
_CATEGORIES = [LIGHT, DARK, "#e0a030", GREEN, "#a8403a", "#8fc1de", "#7a5c99", "#3b3b3b"]


def colours(count: int) -> ListedColormap:
    if count <= len(_CATEGORIES):
        return ListedColormap(_CATEGORIES[:count])
    return ListedColormap(mpl.colormaps["turbo"](np.linspace(0, 1, count)))


def panel(ax: Axes | None, size: tuple[float, float] = (6.0, 4.0)) -> tuple[Figure, Axes]:
    """The given axes, or new ones, with their figure."""
    if ax is None:
        return plt.subplots(figsize=size, layout="constrained")
    return cast(Figure, ax.figure), ax


def panels(
    rows: int, columns: int, size: tuple[float, float], layout: str = "constrained"
) -> tuple[Figure, np.ndarray]:
    """A figure of panels `[row, column]`, each of about `size` inches."""
    inches = (columns * size[0], rows * size[1])
    return plt.subplots(rows, columns, figsize=inches, layout=layout, squeeze=False)
