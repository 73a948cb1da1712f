"""Training images drawn from simple geometric models. Lengths are in cells."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, size_text
from mpsdsl.core.grids.image import MOST_CATEGORIES, Image

# The memory that a cell takes while an image is made.
_BYTES, _POROUS_BYTES = 24, 130


def channels(
    *,
    nx: int = 250,
    ny: int = 250,
    nz: int | None = None,
    width: float = 8.0,
    share: float = 0.28,
    seed: int | None = 0,
) -> Image:
    """Sinuous channels (1) that run along x, joining and parting, in a floodplain (0).

    `share` is met to within one channel. In 3D a channel is half as deep as it is wide.

    Examples:
        >>> mps.datasets.channels(nx=80, ny=60)
        Image(Grid(nx=80, ny=60), categories=(0, 1))
    """
    grid, generator = _grid(nx, ny, nz, _BYTES), _generator(seed)
    width, share = checks.positive("width", width), _share("share", share)
    y = np.arange(ny)[:, None]

    def reach(level: float) -> np.ndarray:
        """Distance `[y, x]` from a meandering line, in half-widths."""
        line = level + 1.15 * width * _smooth_noise(generator, (nx,), (2.1 * width,))
        slope = np.gradient(line) if nx > 1 else 0
        half = width / 2 * (1 + 0.08 * _smooth_noise(generator, (nx,), (width,)))
        return np.abs(y - line) / np.hypot(1, slope) / half

    if nz is None:
        # The channels are evenly spaced, since ones that are placed at random merge into sheets.
        spacing = 1.16 * width / share * (1 - 0.45 * share)
        sand = np.zeros(grid.shape, bool)
        for level in np.arange(-1 - generator.random(), ny / spacing + 1) * spacing:
            sand |= reach(level) < 1
        return Image(sand, categories=(0, 1))

    def add_channel(sand: np.ndarray) -> None:
        depth = (generator.uniform(0, nz + width / 2) - np.arange(nz)[:, None, None]) / (width / 2)
        sand |= (depth >= 0) & (depth**2 + reach(generator.uniform(-width, ny + width)) ** 2 < 1)

    return _fill(grid, share, add_channel)


def ellipses(
    *,
    nx: int = 250,
    ny: int = 250,
    nz: int | None = None,
    length: float = 26.0,
    width: float = 10.0,
    angle: float = 0.0,
    share: float = 0.3,
    seed: int | None = 0,
) -> Image:
    """Lenses (1) of varying size that may overlap, `angle` degrees from x towards y.

    Examples:
        >>> mps.datasets.ellipses(nx=80, ny=60)
        Image(Grid(nx=80, ny=60), categories=(0, 1))
    """
    grid, generator = _grid(nx, ny, nz, _BYTES), _generator(seed)
    radii = (
        np.array([checks.positive("length", length), *[checks.positive("width", width)] * 2]) / 2
    )
    mean_angle = np.radians(checks.number("angle", angle))

    def add_lens(lenses: np.ndarray) -> None:
        a, b, c = radii * generator.uniform(0.75, 1.25)
        turn = mean_angle + generator.normal(0, 0.1)
        box, (*z, y, x) = _random_box(generator, grid, max(a, b))
        along, across = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
        lenses[box] |= (along / a) ** 2 + (across / b) ** 2 + sum((h / c) ** 2 for h in z) < 1

    return _fill(grid, _share("share", share), add_lens)


def layers(
    *,
    nx: int = 200,
    ny: int = 200,
    nz: int | None = None,
    categories: int = 3,
    thickness: float = 6.0,
    seed: int | None = 0,
) -> Image:
    """Gently folded beds that swell and pinch out, stacked along y in 2D and along z in 3D.

    The labels are 0 to `categories` − 1. Each is about as common as the others, and any may
    follow any other. `thickness` is a bed's mean.

    Examples:
        >>> mps.datasets.layers(categories=4).categories
        (0, 1, 2, 3)
    """
    grid, generator = _grid(nx, ny, nz, _BYTES), _generator(seed)
    count, thickness = (
        checks.whole("categories", categories, 2),
        checks.positive("thickness", thickness),
    )
    if count > MOST_CATEGORIES:
        raise InputError(f"categories must be at most {MOST_CATEGORIES}; got {count}")
    height, *plan = grid.shape

    def wave(length: float) -> np.ndarray:
        return _smooth_noise(generator, plan, [length * thickness] * len(plan))

    values = np.zeros(grid.shape, np.int32)
    depth = np.arange(height).reshape(-1, *[1] * len(plan))
    top, label = thickness * (0.6 * wave(5) - 4), 0
    laid = np.zeros(count)
    while top.min() < height:
        # Favouring the labels laid least so far keeps the shares even.
        need = laid + generator.uniform(0, 3 * thickness, count)
        need[label] = np.inf
        label = int(need.argmin())
        mean = thickness * generator.gamma(4) / 4
        laid[label] += mean
        values[depth >= top] = label
        bed = np.maximum(mean + 0.55 * thickness * wave(2), 0)
        # Deposition fills hollows first, so the relief does not grow from bed to bed.
        top = top + np.maximum(bed - 0.25 * (top - top.mean()), 0)
    return Image(values, categories=range(count))


def porous(
    *,
    nx: int = 256,
    ny: int = 256,
    nz: int | None = None,
    porosity: float = 0.2,
    grain: float = 22.0,
    seed: int | None = 0,
) -> Image:
    """A sandstone: pores (1) between packed, cemented grains (0) about `grain` cells across.

    The 2D image is a slice through such a rock.

    Examples:
        >>> mps.datasets.porous(nx=32, ny=32, nz=16).values.shape
        (16, 32, 32)
    """
    from scipy.spatial import KDTree

    grid, generator = _grid(nx, ny, nz, _POROUS_BYTES), _generator(seed)
    grain, porosity = checks.positive("grain", grain), _share("porosity", porosity)
    shape = (nz or 1, ny, nx)
    low, high = np.full(3, -grain), np.array(shape) + grain
    count = int(3 * np.prod((high - low) / grain)) + 8
    checks.fits_memory(f"the grains of grain={grain:g}", 100 * count, "raise grain=")
    centres = generator.uniform(low, high, (count, 3))
    crowded = KDTree(centres).query_pairs(0.55 * grain, output_type="ndarray")[:, 1]
    centres = centres[~np.isin(np.arange(len(centres)), crowded) | (np.arange(len(centres)) < 4)]
    distances, _ = KDTree(centres).query(np.indices(shape).reshape(3, -1).T, k=3)
    first, _, third = distances.T.reshape(3, *grid.shape) / grain
    # Pores open far from any grain's centre and where three grains meet; cement closes some.
    openness = first - 0.9 * (third - first)
    for scale, strength in ((0.5, 0.07), (0.07, 0.025)):
        openness += strength * _smooth_noise(generator, grid.shape, [scale * grain] * grid.ndim)
    return Image(openness > np.quantile(openness, 1 - porosity), categories=(0, 1))


def _grid(nx: int, ny: int, nz: int | None, cell_bytes: int) -> Grid:
    grid = Grid(nx=nx, ny=ny, nz=nz)
    need = cell_bytes * grid.size
    checks.fits_memory(f"an image of {size_text(grid.shape)}", need, "make it smaller")
    return grid


def _generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(checks.seeds(seed))


def _share(name: str, value: float) -> float:
    if checks.positive(name, value) >= 1:
        raise InputError(f"{name} must lie between 0 and 1; got {value!r}")
    return float(value)


def _smooth_noise(
    generator: np.random.Generator, shape: Sequence[int], scales: Sequence[float]
) -> np.ndarray:
    """A stationary Gaussian field of variance 1: white noise, blurred over `scales` cells."""
    margins = [int(3 * scale) + 1 for scale in scales]
    padded = [n + 2 * m for n, m in zip(shape, margins, strict=True)]
    checks.fits_memory(
        "bodies so large", 24 * math.prod(padded), "lower width=, thickness= or grain="
    )
    field = generator.standard_normal(padded)
    for axis, (scale, margin) in enumerate(zip(scales, margins, strict=True)):
        blur = np.exp(-0.5 * (np.arange(-margin, margin + 1) / scale) ** 2)
        field = ndimage.correlate1d(field, blur / np.linalg.norm(blur), axis)
        field = field.take(np.arange(margin, margin + shape[axis]), axis)
    return field


def _random_box(
    generator: np.random.Generator, grid: Grid, radius: float
) -> tuple[tuple[slice, ...], Sequence[np.ndarray]]:
    """The cells within `radius` of a random point in or near the grid, and their offsets."""
    centre = generator.uniform(-radius, np.array(grid.shape) + radius)
    ends = np.clip([centre - radius, centre + radius + 1], 0, grid.shape).astype(int).T
    offsets = np.ix_(*(np.arange(*end) - c for end, c in zip(ends, centre, strict=True)))
    return tuple(slice(*end) for end in ends), offsets


def _fill(grid: Grid, share: float, add_body: Callable[[np.ndarray], None]) -> Image:
    """Add bodies to an empty image until they cover `share` of it."""
    mask = np.zeros(grid.shape, bool)
    while np.count_nonzero(mask) < share * mask.size:
        add_body(mask)
    return Image(mask, categories=(0, 1))
