"""A training image from a concept of the ground, with sizes in the grid's own unit."""

import dataclasses
from typing import Any, Literal

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError, warn
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.grid import Grid, size_text
from mpsdsl.core.grids.image import Image

from .bodies import Bodies, Channels, Lenses
from .site import Site
from .surfaces import Bedrock, Layers

# Bodies that are placed at random need ever longer to fill the last of the space.
_MOST_SHARE = 0.95
# A share that is missed by more than this fraction of itself shows that the grid is too small.
_MOST_MISS = 0.2


def concept(
    grid: Grid,
    background: int | str | Layers,
    *parts: Lenses | Channels | Bedrock,
    names: facies.GivenNames | None = None,
    view: Literal["map", "section"] | None = None,
    vertical: Literal["elevation", "depth"] | None = None,
    seed: int | None = 0,
) -> Image:
    """A training image of bodies in a background. Later bodies cut earlier ones.

    Args:
        grid: give it the cells of your site, and room for many bodies.
        background: a facies, or `Layers`.
        parts: `Lenses` and `Channels`, and at most one `Bedrock`.
        names: `{label: name}`. By default names are numbered from 0 in alphabetical order.
        view: what a 2D grid is. It is needed only if the sizes given would suit both.
        vertical: what the last coordinate of a section or a volume is. By default the elevation,
            unless the grid is that of `read_seismic`.

    Examples:
        >>> sand = mps.datasets.Lenses("sand", share=0.3, length=(100, 300), thickness=(2, 6))
        >>> image = mps.datasets.concept(mps.Grid(nx=200, ny=100, dx=10), "clay", sand)
        >>> image.names, round(mps.stats.proportions(image)[1], 2)
        ({0: 'clay', 1: 'sand'}, 0.3)
    """
    checks.instance("grid", grid, Grid, "Grid(nx=200, ny=100, dx=10, dy=0.5)")
    checks.fits_memory(f"an image of {size_text(grid.shape)}", 40 * grid.size, "make it smaller")
    bodies = [x for x in parts if isinstance(x, Bodies)]
    bedrock = [x for x in parts if isinstance(x, Bedrock)]
    if len(bodies) + len(bedrock[:1]) < len(parts) or isinstance(background, Bodies | Bedrock):
        raise InputError(
            "concept takes a background, which is a facies or Layers, and then Lenses, Channels "
            "and at most one Bedrock; got "
            + checks.listing(type(x).__name__ for x in (background, *parts))
        )
    if (total := sum(x.share for x in bodies)) > _MOST_SHARE:
        raise InputError(
            f"the shares sum to {total:g}, and may reach {_MOST_SHARE}; the background has the rest"
        )
    layered = isinstance(background, Layers) or bool(bedrock)
    vertical = vertical or ("depth" if grid._vertical == "time" else "elevation")
    rising = checks.choice("vertical", vertical, ("elevation", "depth")) == "elevation"
    site = Site(grid, _view(grid, view, bodies, layered), rising)
    for kind in bodies:
        kind._check(site)
    given = list(background.thickness) if isinstance(background, Layers) else [background]
    labels, known = _labels([*given, *(x.facies for x in parts)], names)

    rng = np.random.default_rng(checks.seeds(seed))
    values, free = np.full(grid.shape, labels[given[0]], np.int32), np.ones(grid.shape, bool)
    for one, top in background._beds(site, rng) if isinstance(background, Layers) else ():
        values[site.depths >= top] = labels[one]
    for rock in bedrock:
        free = ~rock._cells(site, rng)
        values[~free] = labels[rock.facies]
    # The last bodies are placed first, so that nothing takes from a share once it is met.
    cover = int(free.sum())
    for kind in reversed(bodies):
        before = free.copy()
        _scatter(kind, site, rng, free, cover)
        values[before & ~free] = labels[kind.facies]
    grid = dataclasses.replace(grid, _vertical=vertical if layered else "")
    return Image(values, grid, categories=[*labels.values(), *known], names=known)


def _scatter(
    kind: Bodies, site: Site, rng: np.random.Generator, free: np.ndarray, cover: int
) -> None:
    """Take cells from `free`, a body at a time, until they are as near their share as can be."""
    wanted, taken = min(kind.share * cover, int(free.sum())), 0
    while taken < wanted:
        box, inside = kind._place(site, rng)
        count = int(np.count_nonzero(free[box] & inside))
        if taken and taken + count / 2 > wanted:
            break
        free[box] &= ~inside
        taken += count
    if abs(taken / cover - kind.share) > _MOST_MISS * kind.share:
        warn(
            f"{type(kind).__name__}({kind.facies!r}) has the share {taken / cover:.2g} in place of "
            f"{kind.share:g}, since the grid holds too few of them. Use a larger grid."
        )


def _view(grid: Grid, view: str | None, bodies: list[Any], layered: bool) -> str:
    if grid.ndim == 3:
        if view is not None:
            raise InputError("view= is for a 2D grid; leave it out")
        return "volume"
    if view is not None and checks.choice("view", view, ("map", "section")) == "map" and layered:
        raise InputError("a map cannot show Layers or Bedrock; use a section or a 3D grid")
    if view or layered:
        return view or "section"
    suited = [x for x in ("map", "section") if all(kind._fits(x) for kind in bodies)]
    if bodies and suited[1:]:
        raise InputError('these sizes suit both a map and a section; pass view="map" or "section"')
    return (suited or ["map"])[0]


def _labels(
    given: list[Any], names: facies.GivenNames | None
) -> tuple[dict[Any, int], facies.Names]:
    """The label of each facies as it was given, and the names."""
    kinds = [checks.facies("a facies", one) for one in given]
    words = [one for one in kinds if isinstance(one, str)]
    if names is None and 0 < len(words) < len(kinds):
        raise InputError("the facies mix names and labels; pass names={label: name} to relate them")
    known = facies.numbered(words) if names is None else facies.checked(names)
    labels = {one: facies.label_of("a facies", one, known) for one in given}
    if len(set(labels.values())) < 2:
        raise InputError("a concept needs at least two facies; add Lenses, Channels or Bedrock")
    return labels, known
