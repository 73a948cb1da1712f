"""Variants of a training image: other sizes, directions, shares and walls, or no image at all.

Images here are volumes of codes, on the axes (z, y, x).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mpsdsl.core.grids.facies import describe
from mpsdsl.core.grids.image import GAP, from_nearest
from mpsdsl.core.model.tracker import Domain

from .turning import matrix_of

# No variant's size, nor the odds of a facies against the rest, changes by more than about this.
_MOST_SCALE = 4.0
# Nor is an image shrunk to fewer cells than this along an axis.
_LEAST_SIDE = 16
# Rough walls stray by about this fraction of the bodies' size.
_ROUGHNESS = 0.22
# The shares are fitted on about this many cells.
_SAMPLE = 20_000
# An image that is made up has this many cells along each axis, in 2D and in 3D.
_SIDES = {2: 256, 3: 64}


class Spread(NamedTuple):
    """Typical differences from an image. The tails are heavy, so ten times as much can occur."""

    degrees: float
    size: float  # this and the next two are in logs
    stretch: float
    share: float


AROUND_AN_IMAGE = Spread(degrees=15, size=0.28, stretch=0.15, share=0.15)
_WITHOUT_AN_IMAGE = Spread(degrees=25, size=0.45, stretch=0.35, share=0.4)


class Variants(NamedTuple):
    """One row for each. Angles are those on the grid's cells, as if those were square."""

    transforms: np.ndarray  # [variant, 6], as for `matrix_of`
    shares: np.ndarray  # [variant, code]

    def matrices(self) -> np.ndarray:
        return matrix_of(self.transforms)


class Family(NamedTuple):
    """Images, and a prior over their variants. Without a `spread` they stay as they are."""

    images: Sequence[np.ndarray]
    shares: np.ndarray
    spread: Spread | None
    rough: bool = False

    @classmethod
    def of(cls, images: Sequence[np.ndarray], categories: int, spread: Spread) -> "Family":
        counts = np.sum([np.bincount(x.ravel(), minlength=GAP)[:categories] for x in images], 0)
        return cls(images, counts / np.sum(counts), spread)

    @property
    def dimensions(self) -> int:
        return 7 + len(self.shares)

    def variants(self, normal: np.ndarray) -> Variants:
        """From standard normal numbers `[variant, dimension]`."""
        sides, spread = (
            np.min([x.shape for x in self.images], axis=0)[::-1],
            self.spread or Spread(0, 0, 0, 0),
        )
        angles, size, stretch, shares = np.split(np.sinh(normal), [3, 4, 7], axis=1)
        # Beds seldom dip by as much as bodies turn in plan.
        angles = spread.degrees * angles * [1, *[0.2 * (sides[2] > 1)] * 2]
        least = np.log(np.clip(_LEAST_SIDE / sides, 1 / _MOST_SCALE, 1))
        scales = np.clip(spread.size * size + spread.stretch * stretch, least, np.log(_MOST_SCALE))
        shares = self.shares * np.clip(np.exp(spread.share * shares), 1 / _MOST_SCALE, _MOST_SCALE)
        transforms = np.c_[angles.clip(-90, 90), scales * (sides > 1)]
        return Variants(transforms, shares / shares.sum(axis=1, keepdims=True))

    def with_shares(self, shares: np.ndarray) -> list[list[np.ndarray]]:
        """`[variant][image]`, whose bodies have grown or shrunk to `shares[variant, code]`."""
        depths = [_depths(x, len(self.shares)) for x in self.images]
        return [_labelled(self.images, depths, own) for own in shares]

    def roughened(self) -> "Family":
        rng, scores = np.random.default_rng(0), []
        for image in self.images:
            depths, widths = _depths(image, len(self.shares)), _chords(image) / 4
            noise = [_field(image.shape, widths, rng, rough=True) for _ in depths]
            scores.append(depths + _ROUGHNESS * np.array(noise))
        return self._replace(images=_labelled(self.images, scores, self.shares), rough=True)

    def change(self, variants: Variants, domain: Domain) -> str:
        """What sets these variants apart from the image, to end a sentence."""
        walls = "rough" if self.rough else "smooth"
        if self.spread is None:
            return "the training image as given"
        if self.spread is _WITHOUT_AN_IMAGE:
            return f"a Gaussian field with {walls} walls, which owes nothing to a training image"
        grid, transforms = domain.grid, variants.transforms
        logs, words = _clear(transforms[:, 3 : 3 + grid.ndim], 0.1), []
        if np.ptp(transforms[:, 3 : 3 + grid.ndim].mean(axis=0)) < 0.25:
            words += [f"{np.exp(logs.mean()):.2g} times as large"] if logs.all() else []
        else:
            pairs = zip("xyz", logs, strict=False)
            words += [f"{np.exp(x):.2g} times as long in {axis}" for axis, x in pairs if x]
        if turn := np.radians(_clear(transforms[:, :1], 5)[0]):
            turn = np.degrees(np.arctan2(grid.dy * np.sin(turn), grid.dx * np.cos(turn)))
            words.append(f"turned by {turn:.2g}°".replace("-", "−"))
        if self.rough:
            words.append("with rough walls")
        gains = _clear(variants.shares - self.shares, 0.04)
        if gains[code := gains.argmax()] > 0:
            share, name = self.shares[code], describe(domain.categories[code], domain.names)
            words.append(f"with a share of {share + gains[code]:.2f}, not {share:.2f}, for {name}")
        return f"bodies {', '.join(words)}" if words else "bodies much like the training image's"


def _clear(changes: np.ndarray, least: float) -> np.ndarray:
    """The mean of each column, or 0 where that is small or within their scatter."""
    mean = changes.mean(axis=0)
    return np.where(np.abs(mean) > np.maximum(changes.std(axis=0), least), mean, 0)


def made_up(logs: np.ndarray, categories: int) -> Family:
    """A truncated plurigaussian field for a grid, with the shares and contacts of its `logs`.

    Those are its codes, with GAP where they are not known. Each facies is a point in the space of
    the Gaussian fields, near those that it touches, and a cell takes the one that it leans towards.
    """
    touching = np.full((categories, categories), 1 / categories)
    for axis in range(logs.ndim):
        lines = np.moveaxis(logs, axis, 0)
        both = (lines[1:] != GAP) & (lines[:-1] != GAP)
        np.add.at(touching, (lines[1:][both], lines[:-1][both]), 1)
    touching = (touching + touching.T) * (1 - np.eye(categories))
    sizes, axes = np.linalg.eigh(np.diag(touching.sum(axis=1)) - touching)
    places = axes[:, 1:] * (sizes[1] / sizes[1:]) ** 2
    # Users choose their cells to suit the bodies, which so grow more slowly than the grid.
    shape, widths = (_SIDES[logs.ndim],) * logs.ndim, 0.7 * np.sqrt(logs.shape)
    rng = np.random.default_rng(0)
    fields = np.array([_field(shape, widths, rng) for _ in places.T])
    fields = fields.reshape(len(fields), -1, *shape[-2:])
    # The cells of one log repeat each other, so a few known cells say little of the shares.
    counts = np.bincount(logs.ravel(), minlength=GAP)[:categories] + 20 / categories
    blank = np.zeros(fields.shape[1:], np.uint8)
    images = _labelled([blank], [np.tensordot(places, fields, 1)], counts / counts.sum())
    return Family(images, counts / counts.sum(), _WITHOUT_AN_IMAGE)


def _chords(image: np.ndarray) -> np.ndarray:
    """The mean distance between changes of code, along each axis."""
    changes = [np.count_nonzero(np.diff(image, axis=axis)) for axis in range(image.ndim)]
    return np.minimum(image.size / np.maximum(changes, 1), image.shape)


def _depths(image: np.ndarray, categories: int) -> np.ndarray:
    """`[code, *shape]`: how deep each cell lies within that facies, as a fraction of the chords."""
    image = from_nearest(image, image != GAP)
    steps, depths = 1 / _chords(image), np.full((categories, *image.shape), -np.inf, np.float32)
    for code in np.unique(image):
        inside, outside = (
            ndimage.distance_transform_edt(x, steps) for x in (image == code, image != code)
        )
        # Without a little smoothing, all the cells along a wall would tie.
        depths[code] = ndimage.gaussian_filter(np.tanh(2 * (inside - outside)) / 2, 0.5)
    return depths


def _field(
    shape: tuple[int, ...], widths: np.ndarray, rng: np.random.Generator, rough: bool = False
) -> np.ndarray:
    """Gaussian with variance 1, and a Matérn covariance of about those `widths` in cells.

    A `rough` one has as much variance in each octave below those widths.
    """
    waves = np.ix_(*(2 * np.pi * np.fft.fftfreq(n) * x for n, x in zip(shape, widths, strict=True)))
    power = np.count_nonzero(np.subtract(shape, 1)) / 2 + (0 if rough else 1.5)
    gains = (1 + sum(x**2 for x in waves)) ** (-power / 2)
    field = np.fft.ifftn(np.fft.fftn(rng.normal(size=shape)) * gains).real
    return (field / (field.std() or 1)).astype(np.float32)


def _labelled(
    images: Sequence[np.ndarray], scores: Sequence[np.ndarray], shares: np.ndarray
) -> list[np.ndarray]:
    """Each cell of `images` but the gaps takes its best code, with offsets that give `shares`."""
    known = np.hstack([x[:, image != GAP] for x, image in zip(scores, images, strict=True)])
    some = known[:, np.random.default_rng(0).integers(known.shape[1], size=_SAMPLE)]
    offsets, present = np.zeros(len(shares), np.float32), np.flatnonzero(shares)
    for code in np.tile(present, min(2 * len(present) - 3, 20)):
        others = np.delete(some + offsets[:, None], code, axis=0).max(axis=0)
        offsets[code] = np.nanquantile((others - some[code]).clip(-1e3, 1e3), shares[code])
    best = ((x.T + offsets).argmax(axis=-1).T for x in scores)
    return [np.where(x == GAP, x, y.astype(np.uint8)) for x, y in zip(images, best, strict=True)]
