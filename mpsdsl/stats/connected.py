"""Measures of bodies: sets of cells of one label that are connected by their faces."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import Image, as_image

from .draws import of_each_draw
from .lines import by_lag, indicator


@of_each_draw
def bodies(image: Image | ArrayLike, label: int | str) -> int:
    """The number of bodies of `label`.

    Examples:
        >>> mps.stats.bodies([[1, 0, 1], [1, 0, 0]], label=1)
        2
    """
    return len(body_sizes(image, label))


def body_sizes(image: Image | ArrayLike, label: int | str) -> np.ndarray:
    return np.bincount(ndimage.label(indicator(image, label)[0])[0].ravel())[1:]


@of_each_draw
def connected_share(image: Image | ArrayLike, label: int | str) -> float:
    """The share of all cells in bodies of `label` that join two opposite faces of the image.

    For the label of the pores, this is the connected porosity.

    Examples:
        >>> mps.stats.connected_share([[1, 1, 1], [0, 0, 0], [1, 0, 0], [0, 0, 0]], label=1)
        0.25
    """
    mask, known = indicator(image, label)
    body = ndimage.label(mask)[0]
    faces = (
        body.take((0, -1), axis).swapaxes(0, axis)
        for axis in np.flatnonzero(np.array(body.shape) > 1)
    )
    spanning = np.concatenate([[0], *(np.intersect1d(*pair) for pair in faces)])
    return float(np.sum(np.isin(body, spanning) & mask) / np.sum(known))


@of_each_draw
def euler_number(image: Image | ArrayLike, label: int | str) -> int:
    """The bodies of `label`, less their loops, plus their cavities. More passages make it lower.

    Examples:
        >>> mps.stats.euler_number([[1, 1, 1], [1, 0, 1], [1, 1, 1]], label=1)
        0
    """
    from skimage import measure

    return int(measure.euler_number(indicator(image, label)[0], connectivity=1))


@of_each_draw
def connectivity(
    image: Image | ArrayLike, label: int | str, axis: str = "x", lags: int = 32
) -> np.ndarray:
    """For each lag from 0 to `lags`, the probability that two cells of `label` share a body.

    Examples:
        >>> mps.stats.connectivity([[1, 1, 0, 1]], label=1, lags=2).tolist()
        [1.0, 1.0, 0.0]
    """
    mask, _ = indicator(image, label, axis)
    body, _ = ndimage.label(mask)
    return by_lag(lags, len(mask), lambda a, b: (body[a] == body[b], mask[a] & mask[b]))


@of_each_draw
def properties(
    image: Image | ArrayLike, label: int | str | None = None, *, run: int = 4
) -> dict[str, float]:
    """The nine properties of Nerhus (2009, section 6) of a 2D image, with `label` as black.

    `pb` is the black share. `vp`, `hp`, `vq` and `hq` are the shares of the vertical and
    horizontal pairs, and runs of `run` cells, that are all black. `o` is the number of bodies,
    `mho` and `mwo` their mean height and width, and `lo` the size of the largest. By default
    `label` is the higher of two labels, and 1 if the image has more or fewer.

    Examples:
        >>> mps.stats.properties([[1, 0, 1], [1, 0, 0]])["pb"]
        0.5
    """
    image = as_image(image)
    mask, known = indicator(image, default_label(image) if label is None else label)
    if mask.ndim != 2:
        raise InputError("the nine properties are defined for 2D images; take a slice")

    def all_black(axis: int, length: int) -> float:
        if length > mask.shape[axis]:
            return np.nan
        black, counted = (
            np.lib.stride_tricks.sliding_window_view(cells, length, axis).all(axis=-1).sum()
            for cells in (mask, known)
        )
        return float(black / counted) if counted else np.nan

    run = checks.whole("run", run)
    body, count = ndimage.label(mask)
    sides = [[side.stop - side.start for side in box] for box in ndimage.find_objects(body)]
    height, width = np.mean(sides or [[0, 0]], axis=0).tolist()
    return {
        "pb": all_black(0, 1),
        "vp": all_black(0, 2),
        "hp": all_black(1, 2),
        "vq": all_black(0, run),
        "hq": all_black(1, run),
        "o": count,
        "mho": height,
        "mwo": width,
        "lo": int(np.bincount(body.ravel())[1:].max(initial=0)),
    }


def default_label(image: Image) -> int:
    """The label that `properties` takes for black if none is given."""
    return image.categories[1] if len(image.categories) == 2 else 1
