"""Sharp images of a porous medium from sharp slices and a coarse scan."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError, warn
from mpsdsl.core.grids.facies import label_of
from mpsdsl.core.grids.grid import Grid, size_text, unit_grid
from mpsdsl.core.grids.image import Training, categories_of, names_of, training_images
from mpsdsl.core.grids.training import middle_parts
from mpsdsl.core.results.reconstruction import Reconstruction
from mpsdsl.likelihoods.scans import ternary
from mpsdsl.running.checkpoint import digest
from mpsdsl.running.driver import Driver

from .hierarchy import Hierarchy, Stage
from .training_weights import training_weights_for

# An exact scan is fitted as if it had this noise, or half a cell of a block if that is less.
_LEAST_NOISE = 0.005
# Without a scan, the first cells are the largest of which at most this fraction is grey.
_MOST_GREY = 0.9
_SWEEPS = 60
# From this many cells on, a volume has fewer sweeps by default.
_LARGE_VOLUME = 48**3
# Of larger training images the middle parts are used, which hold enough to learn from.
_MOST_TRAINING_CELLS = 3_000_000


def reconstruct(
    training: Training,
    measurement: ArrayLike | None = None,
    *,
    factor: int | None = None,
    phase: int | str | None = None,
    seed: int | None = None,
    n: int = 1,
    sigma: float | None = None,
    grid: Grid | None = None,
    sweeps: int | None = None,
    out: Any = None,
    executor: Any = None,
    checkpoint: Any = None,
    progress: bool | None = None,
) -> Reconstruction:
    """Draw `n` binary images that look like the training images and agree with a coarse scan.

    The cells are halved scale by scale. A cell that is all of one label is frozen, and only the
    grey ones are annealed further (Mohebi, Liu and Fieguth 2009).

    Each scale is a `Model` of a 3×3 `HistogramEnergy` and a term for the scan. In a block, let M be
    the measurement, W the share of cells that are all phase, and G that of grey ones. With up to
    four cells along its side, the term is −log P(M − W, G), from the training blocks' smoothed
    histogram and the noise. With more, it is (M − W − a G)² / 2(v + σ²), with a learned slope a and
    variance v. At the finest scale it is `LowResolution`. The result's `.scales` hold the first
    realization at each scale.

    The training images are reweighted until their porosity is the scan's, and their amount of wall
    too if the blocks are small enough to tell it. A coarse cube is grey more often than a square of
    the same side, so slices that stand for a volume are coarsened as if their squares were 1.5
    times as wide, the ratio of the two shapes' mean widths. The last thaw starts hotter the more
    precise the scan is.

    Args:
        training: binary images. 2D ones also serve a 3D result, which matches them in all three
            planes. A volume serves a 2D result as its slices.
        measurement: the share of `phase` in each block of `factor` cells a side, from 0 to 1, or
            NaN where it is missing. Without one, the result follows the training images alone.
        factor: a power of two. Without a measurement, the side of the first cells.
        phase: the label that is measured. By default the higher of the two.
        sigma: the standard deviation of the measurement's noise. By default it is judged from
            the values below 0 and above 1, and the measurement is exact if there are none.
        grid: the result's. By default that of the measurement times `factor`, or else that of
            the first training image.
        sweeps: over the grey cells, at each scale. By default 60, and fewer in a large volume.
        seed, n, out, executor, progress: as for `simulate`.
        checkpoint: as for `anneal`.

    Examples:
        >>> rock = mps.reconstruct(mps.datasets.porous(), np.full((8, 8), 0.25), factor=8, seed=0)
        >>> print(rock.values.shape, rock.values.mean().round(2))
        (1, 64, 64) 0.25
    """
    driver, n = Driver(seed, progress, executor, checkpoint), checks.whole("n", n)
    examples = training_images(training)
    categories, names = categories_of(examples), names_of(examples)
    if len(categories) != 2:
        raise InputError(
            f"the training image must be binary; it has the labels {checks.listing(categories)}. "
            "Pick out one phase, as in values == label, or use simulate"
        )
    phase = categories[1] if phase is None else label_of("phase", phase, names)
    if phase not in categories:
        raise InputError(f"phase={phase} is not among the training image's labels {categories}")
    if factor is not None and (checks.whole("factor", factor, least=2) & (factor - 1)):
        raise InputError(
            f"factor must be a power of two, since each scale halves the cells; got {factor}. "
            "Resample the scan, or anneal a Model with LowResolution, which takes any factor"
        )
    if grid is not None:
        checks.instance("grid", grid, Grid, "Grid(nx=256, ny=256)")
    scan, noise = (None, 0.0) if measurement is None else _scan(measurement, sigma)
    grid = (grid or examples[0].grid) if scan is None else _grid_of(scan, factor, grid)
    images = [
        np.where(np.isnan(x.values), np.nan, x.values == phase).astype(np.float32) for x in examples
    ]
    images = _in_dimension(images, grid)
    factor = int(factor or _first_size(images, grid))
    images = middle_parts(images, _MOST_TRAINING_CELLS, 6 * factor)
    _check_training(images, factor, scan, phase)

    # Cells on the edge lie in few windows, so the histograms would let specks gather there. The
    # image therefore gets a margin of one block, with the scan mirrored, which is cut off later.
    shape = tuple((-(-side // factor) + 2) * factor for side in grid.shape)
    scan = None if scan is None else np.pad(scan, 1, mode="symmetric")
    first = np.full([side // factor for side in shape], ternary.GREY, np.uint8)
    sizes = [factor >> halvings for halvings in range(factor.bit_length())]
    if scan is not None and not noise:
        first[scan == 0], first[scan == 1] = ternary.REST, ternary.PHASE
        sizes = sizes if np.isnan(scan).any() else sizes[1:]
    held = max(noise, min(_LEAST_NOISE, max(0.5 / factor**grid.ndim, 0.002)))
    training_weights = training_weights_for(images, scan, factor, noise)
    as_cubes = images[0].ndim < grid.ndim
    brief = sweeps is None and grid.ndim == 3 and grid.size >= _LARGE_VOLUME
    sweeps = _SWEEPS if sweeps is None else checks.whole("sweeps", sweeps)
    stages = []
    for size in sizes:
        coarse = ternary.coarsen(images, training_weights, size, as_cubes)
        stages.append(Stage(size, shape, coarse, scan, factor, held, brief))
    chosen = {"factor": factor, "phase": phase, "sigma": noise, "sweeps": sweeps}
    fingerprint = chosen | {
        "the grid": repr(grid),
        "the training images": digest(*(np.nan_to_num(x.values, nan=-0.5) for x in examples)),
        "the measurement": None if scan is None else digest(np.nan_to_num(scan, nan=-9)),
    }
    labels = np.array([1 - categories.index(phase), categories.index(phase)], np.uint8)
    settings = {"call": "reconstruct", **chosen}
    work = Hierarchy(
        grid, categories, settings, stages, first, sweeps, labels, fingerprint, names=names
    )
    ensemble, record = work.ensemble_and_first(n, driver, out)
    fields = {field.name: getattr(ensemble, field.name) for field in dataclasses.fields(ensemble)}
    return Reconstruction(**fields, scales=work.scales_of(record))


def _scan(measurement: ArrayLike, sigma: float | None) -> tuple[np.ndarray, float]:
    scan = checks.measurements("measurement", measurement)
    if sigma is not None and checks.number("sigma", sigma) < 0:
        raise InputError(f"sigma must be zero or more; got {sigma!r}")
    ternary.check_shares(scan, sigma or 0)
    beyond = np.append(scan[scan < -1e-6], scan[scan > 1 + 1e-6] - 1)
    if sigma is None:
        sigma = np.sqrt(np.mean(beyond**2)) if beyond.size else 0
    return scan if sigma else scan.clip(0, 1).round(7), float(sigma)


def _grid_of(scan: np.ndarray, factor: int | None, given: Grid | None) -> Grid:
    if factor is None:
        raise InputError("a measurement needs factor=, the cells along each side of its blocks")
    shape = tuple(side * factor for side in scan.shape)
    if given is not None and given.shape != shape:
        raise InputError(
            f"a measurement of shape {scan.shape} with factor={factor} covers {size_text(shape)}, "
            f"but the grid has {size_text(given.shape)}; use that size, and crop the result"
        )
    return given or unit_grid(shape)


def _in_dimension(images: list[np.ndarray], grid: Grid) -> list[np.ndarray]:
    images = [x.squeeze(x.shape.index(1)) if x.ndim == 3 and 1 in x.shape else x for x in images]
    if grid.ndim == 2:
        # Neighbouring slices are much alike, so a few dozen tell all that a volume can.
        return [x for y in images for x in ([y] if y.ndim == 2 else y[:: 1 + len(y) // 32])]
    if len({image.ndim for image in images}) > 1:
        raise InputError("the training images must be all 2D or all 3D")
    return images


def _first_size(images: list[np.ndarray], grid: Grid) -> int:
    size, room = 2, min(*grid.shape, *(min(image.shape) for image in images))
    while 8 * size <= room:
        shares = np.concatenate([ternary.block_mean(x, 2 * size).ravel() for x in images])
        if np.mean((shares > 0) & (shares < 1)) > _MOST_GREY:
            break
        size *= 2
    return size


def _check_training(
    images: list[np.ndarray], factor: int, scan: np.ndarray | None, phase: int
) -> None:
    for image in images:
        if min(image.shape) < 2 * factor:
            slices = "; if it is a stack of separate slices, pass list(stack)" * (image.ndim == 3)
            raise InputError(
                f"the training image ({size_text(image.shape)}) is too small for factor={factor}: "
                f"it needs {2 * factor} cells along each axis{slices}"
            )
    if all(np.isnan(ternary.block_mean(image, factor)).all() for image in images):
        raise InputError(f"every block of factor={factor} cells in the training image has a gap")
    share = np.nanmean(np.concatenate([image.ravel() for image in images]))
    if not 0 < share < 1:
        raise InputError("the training image must show both of its labels")
    if scan is not None and abs((measured := np.nanmean(scan)) - share) > 0.25:
        warn(
            f"The measurement's mean is {measured:.2f}, but the label {phase} fills {share:.2f} of "
            "the training image. Check phase=."
        )
