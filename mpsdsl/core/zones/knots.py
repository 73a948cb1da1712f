"""Round a map to a few values, its *knots*, without leaving seams."""

import numpy as np


def dithered(values: np.ndarray, knots: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each value, the index of one of the two rising `knots` around it.

    The nearer is the likelier, so that the knots are right on average in every small area.
    """
    position = np.interp(values, knots, np.arange(len(knots)))
    return np.minimum(position + rng.random(values.shape), len(knots) - 1).astype(np.uint8)


def even_knots(values: np.ndarray, step: float) -> np.ndarray:
    """At most `step` apart over the range of the values; or those values, if they are few."""
    count = 1 + int(np.ceil(np.ptp(values) / step - 1e-9))
    levels = np.unique(values)
    return levels if len(levels) <= count else np.linspace(levels[0], levels[-1], count)


def quantile_knots(values: np.ndarray, count: int) -> np.ndarray:
    """With equally many values around each; or those values, if they are few."""
    levels = np.unique(values)
    if len(levels) <= count:
        return levels
    knots = np.unique(np.quantile(values, (np.arange(count) + 0.5) / count))
    return knots if 2 * len(knots) > count else np.linspace(levels[0], levels[-1], count)
