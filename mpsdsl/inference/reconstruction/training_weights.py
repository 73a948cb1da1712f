"""Weights on the cells of training images that bring them in line with a coarse scan.

Only cells away from the walls are reweighted: those far from the rarer label, and those deep in
it. So a rock with fewer pores than its training images, or larger ones, keeps their kind of wall.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

# The share of all cells that count as far, and the range of their weight.
_FAR_SHARE, _FAR_WEIGHTS = 0.35, (0.1, 30.0)
# Likewise, of the rarer label's cells, those that count as deep.
_DEEP_SHARE, _DEEP_WEIGHTS = 0.3, (0.25, 4.0)
# Blocks that hold whole pores say nothing of the amount of wall. So that measure is used in full
# while less than the first of these fractions of the variance lies within blocks, and not at all
# above the second.
_TELLING = 0.5, 0.75
# In a section, a square this many times as wide as a cube is as mixed. It is the ratio of the mean
# distances between two of their points.
_SQUARE_FOR_CUBE = 1.27


def training_weights_for(
    images: Sequence[np.ndarray], scan: np.ndarray | None, factor: int, sigma: float
) -> list[np.ndarray]:
    """For images of 0 and 1. The weights match the scan's mean, and the mean of m (1 − m) over its
    blocks, which grows with the amount of wall."""
    if scan is None:
        return [np.ones(image.shape, np.float32) for image in images]

    def known(fields: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([x[~np.isnan(y)] for x, y in zip(fields, images, strict=True)])

    values = known(images)
    share = float(values.mean())
    rare = int(share < 0.5)
    outside = [ndimage.distance_transform_cdt(image != rare) for image in images]
    inside = [ndimage.distance_transform_cdt(image == rare) for image in images]
    reach = max(np.quantile(known(outside)[::7], 1 - _FAR_SHARE), 1)
    depth = max(np.quantile(known(inside)[values == rare], 1 - _DEEP_SHARE), 2)
    far, deep = [x >= reach for x in outside], [x >= depth for x in inside]

    side = factor * (_SQUARE_FOR_CUBE if scan.ndim > images[0].ndim else 1)
    mixed = known([_mixedness(np.nan_to_num(image, nan=share), side) for image in images])
    excess = np.array([values - np.nanmean(scan), mixed - np.nanmean(scan * (1 - scan)) - sigma**2])
    gaps = excess.mean(axis=1)
    effects = np.transpose([np.mean(excess * known(cells), axis=1) for cells in (far, deep)])
    trust = np.interp((mixed.mean() + 2 * sigma**2) / (share * (1 - share)), _TELLING, [1, 0])
    in_deep = np.clip(1 - trust * np.linalg.lstsq(effects, gaps)[0][1], *_DEEP_WEIGHTS)
    # With the deep cells' weight fixed, solve for the far cells' weight that gives the scan's mean.
    left = gaps[0] + (in_deep - 1) * effects[0, 1]
    in_far = np.clip(1 - left / (effects[0, 0] or np.copysign(1e-9, -left)), *_FAR_WEIGHTS)
    return [
        np.select(x, [in_far, in_deep], 1).astype(np.float32) for x in zip(far, deep, strict=True)
    ]


def _mixedness(image: np.ndarray, side: float) -> np.ndarray:
    """m (1 − m) for the mean m of the block about each cell, between whole sides if need be."""
    mixed = np.zeros_like(image)
    for whole in {int(np.floor(side)), int(np.ceil(side))}:
        means = ndimage.uniform_filter(image, whole)
        mixed += (1 - abs(whole - side)) * means * (1 - means)
    return mixed
