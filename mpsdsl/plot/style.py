"""Colours and figure set-up that all plots share."""

import re
from collections.abc import Sequence
from typing import cast

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

LIGHT, DARK, ACCENT, GREEN, GREY = "#f1e9d6", "#27577f", "#d1602b", "#5a9c6c", "#9a9a9a"
_CATEGORIES = [LIGHT, DARK, "#e0a030", GREEN, "#a8403a", "#8fc1de", "#7a5c99", "#3b3b3b"]
_CATEGORIES += ["#e8a5b8", "#8a6238", "#c4d36a", "#2a9d9a", "#c9b8e0", "#f2d94e"]
_CATEGORIES += ["#28542f", "#c2529b", "#b5b5b5", "#5b7fe0", "#f08a6a", "#5e1f2e"]


def colours(categories: Sequence[int]) -> ListedColormap:
    """A colour for each category.

    Labels from 0 to 19, and the 255 of a binary picture, have colours of their own, so that they
    look the same in every figure. Other labels are coloured by their rank.
    """
    if set(categories) <= {0, 255}:
        return ListedColormap([DARK if label else LIGHT for label in categories])
    if all(0 <= label < len(_CATEGORIES) for label in categories):
        return ListedColormap([_CATEGORIES[label] for label in categories])
    if len(categories) <= len(_CATEGORIES):
        return ListedColormap(_CATEGORIES[: len(categories)])
    return ListedColormap(mpl.colormaps["turbo"](np.linspace(0, 1, len(categories))))


def as_written(text: object) -> str:
    """A user's text for a figure. Dollar signs are escaped, unless they enclose valid TeX."""
    text = str(text)
    try:
        for line in text.split("\n") if "$" in text else ():
            MathTextParser("path").parse(line)
    except (ValueError, RecursionError):
        return re.sub(r"(?<!\\)\$", r"\\$", text)
    return text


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
