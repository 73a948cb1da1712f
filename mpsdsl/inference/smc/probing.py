"""A linear, Gaussian stand-in for a term of which only the energy is known.

Changing each cell of some images in turn gives the energy's slopes g there. For a quadratic energy,
the slopes differ between two images by the curvature Λ times their difference. With the images'
deviations X and those of the slopes G, the secant estimate is

    Λ = Gᵀ (X Gᵀ)⁺ G,

which is exact once there are more images than the energy has data.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from mpsdsl.core.model.tracker import LinearData, Tracker

from .guidance import Pilots

PROBED_IMAGES = 48
# Cells are changed in blocks if the probes would otherwise hold more cells than this in all.
_MOST_CELLS, _CELLS_AT_ONCE = 4e9, 2**20
# Curvature below this fraction of the greatest is taken for noise.
_WEAKEST = 0.003
# A stand-in must explain this fraction of the energy's variance on images that were not probed.
_LEAST_EXPLAINED = 0.5

Energies = Callable[[np.ndarray], np.ndarray]


def probed(tracker: Tracker, images: np.ndarray, pilots: Pilots) -> LinearData | None:
    """The stand-in among `images`, of which the first are probed and the rest test it."""
    if (energies := tracker.batch_energy()) is None:
        return None
    shares, tested = pilots.shares, images[PROBED_IMAGES:]
    slopes = _slopes(energies, images[:PROBED_IMAGES], len(shares))
    if not np.isfinite(slopes).all() or not np.ptp(slopes, axis=0).any():
        return None
    # The one property of the facies on which the energy depends most.
    by_code = slopes.reshape(len(shares), -1) - slopes.mean(axis=0).ravel()
    values = np.linalg.eigh(by_code @ by_code.T)[1][:, -1]
    gradients = np.tensordot(values, slopes, 1)
    fields = values[images.reshape(len(images), -1)]
    own = fields[:PROBED_IMAGES]
    centre, mean = own.mean(axis=0), gradients.mean(axis=0)
    secants = (own - centre) @ (gradients - mean).T
    sizes, axes = np.linalg.eigh((secants + secants.T) / 2)
    kept = sizes > _WEAKEST * np.abs(sizes).max() + 1e-9
    rows = (axes[:, kept] / np.sqrt(sizes[kept])).T @ (gradients - mean)
    offsets = np.linalg.lstsq(rows.T, mean)[0]
    # The slope that those rows leave becomes a distant and vague datum, which is nearly linear.
    rest = mean - offsets @ rows
    distance = 3 * np.std(fields @ rest) + 1e-9
    rows, offsets = np.vstack([rows, rest / distance]), np.append(offsets, distance)
    observed = rows @ centre - offsets

    true = energies(tested)
    if not np.isfinite(true).all():
        return None
    left = true - np.sum((fields[PROBED_IMAGES:] @ rows.T - observed) ** 2, axis=1) / 2
    if left.var() >= (1 - _LEAST_EXPLAINED) * true.var():
        return None
    return LinearData(sparse.csr_array(rows), values, observed, np.ones(len(rows)))


def _slopes(energies: Energies, images: np.ndarray, categories: int) -> np.ndarray:
    """`[code, image, cell]`: the energy with that code in the cell, less a constant for each."""
    shape, size = images.shape[1:], images[0].size
    side = int(np.ceil((categories * len(images) * size**2 / _MOST_CELLS) ** (1 / len(shape))))
    counts = [-(-n // side) for n in shape]
    block_of = np.ravel_multi_index(tuple(np.indices(shape) // side), counts)
    blocks = np.arange(block_of.max() + 1)
    # Batches of one size share their compiled code.
    count = -(-len(blocks) * size // _CELLS_AT_ONCE)
    batches = np.resize(blocks, (count, _CELLS_AT_ONCE // size + 1))
    found = np.empty((categories, len(images), len(blocks)))
    for batch in batches:
        inside = block_of == batch.reshape(-1, *[1] * len(shape))
        for code, number in np.ndindex(found.shape[:2]):
            found[code, number, batch] = energies(np.where(inside, np.uint8(code), images[number]))
    return (found / np.bincount(block_of.ravel()))[:, :, block_of.ravel()]
