"""Conditional simulation from a training image.

Cells are drawn one at a time, each from the frequencies p(label | known neighbours) among the
training image's patterns (Strebelle 2002), on coarse lattices first. A polish then moves boundaries
for as long as that lowers χ² against the training image (Lange et al. 2011).
"""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError, warn
from mpsdsl.core.grids.grid import Grid, size_text, unit_grid
from mpsdsl.core.grids.image import Image, Training, active_cells, training_images
from mpsdsl.core.grids.template import Template, check_fits, volume_offsets
from mpsdsl.core.grids.training import TrainingSet, section
from mpsdsl.core.model.term import Term
from mpsdsl.core.model.tracker import Domain
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.core.zones.sections import PLANES, in_planes
from mpsdsl.core.zones.turning import true_scale
from mpsdsl.core.zones.zones import Zone, zoning_of
from mpsdsl.patterns.pasting import Pasting
from mpsdsl.priors.counts.polishing import polishing_prior
from mpsdsl.priors.sequential.lattices import choose_lattices
from mpsdsl.priors.sequential.multigrid import Multigrid
from mpsdsl.running.driver import Driver
from mpsdsl.running.realizations import Realization, Realizations
from mpsdsl.running.work import Record, Report
from mpsdsl.stats.training_statistics import TrainingStatistics

from .conditioning import ConditioningData
from .polish import Polish

if TYPE_CHECKING:
    from .mesh_drafts import MeshDrafts

_Simulator: TypeAlias = "Multigrid | Pasting | MeshDrafts"

# With the polish, the coarsest lattice is drawn this many times and the best candidate kept.
_COARSE_CANDIDATES = 4
_METHODS = ("sequential", "mesh", "stored-patterns", "generated-patterns")
# A section whose mean chords differ by more than this factor cannot stand for all three planes.
_MOST_ANISOTROPY = 1.6
# A training volume that is made from sections spans this many mean chords, within these sides.
_CHORDS_A_VOLUME, _VOLUME_SIDES = 10, (40, 80)


def simulate(
    training: Training | Mapping[str, Training],
    grid: Grid,
    seed: int | None = None,
    n: int = 1,
    data: Term | None = None,
    *,
    method: str = "sequential",
    angle: Any = None,
    scale: Any = None,
    secondary: Any = None,
    active: ArrayLike | None = None,
    polish: bool | float = True,
    template: Template | None = None,
    levels: int | None = None,
    out: Any = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Ensemble:
    """Draw `n` images that look like the training image and honour the data.

    Each is a multigrid sequential simulation, then polished by frequency matching. Ctrl-C returns
    the realizations that are finished.

    Soft data are followed in frequency. Cells of like probabilities are held to them as shares, and
    each realization first draws some well-separated soft cells and treats them as hard. A warning
    says if the result misses them by more than 0.15 beyond chance. `settings["pinned shares"]` says
    whether all realizations were given the same shares.

    With sections, the planes' probabilities are multiplied. For `angle`, `scale` or a mesh, one
    volume of 40 to 80 cells a side is first simulated from them, and serves as the training image.
    Maps of angles are rounded to steps of at most 12°, scales to steps of 22%, and a secondary
    variable to ten levels or fewer; the steps widen if that would make over 36 zones. Angles hold
    in world coordinates. With several training images, a secondary variable has a map or a number
    for each.

    Pasting uses the box around each lattice's template, which shrinks until the training image has
    8 windows for each of its cells. It samples at most 60,000 windows, sorts them into 40 classes,
    and searches the 8 nearest, or 20 near data. Generated patterns are made afresh for each
    realization, as many as there are stored ones.

    Args:
        training: an `Image`, an array, or a list of either. NaN marks a gap. For a 3D grid it may
            be sections by plane, as in `{"xy": a, "xz": b, "yz": c}`, or one that serves all three.
        seed: realization `i` depends on it and on `i` alone. By default a fresh one is drawn.
        data: a sum of `HardData`, `SoftData`, `ProbabilityMap` and `Proportions`. The shares vary
            between realizations by the `tolerance` of `Proportions`. Without it, they are all
            pinned to the training image's.
        method: "sequential" draws a cell at a time. "stored-patterns" pastes whole patterns of the
            training image, and "generated-patterns" (2D only) new ones like them. "mesh" draws from
            a fitted `MarkovMesh`.
        angle: turns the bodies, in degrees from x towards y; a number or a map over the grid. In
            3D it may be (azimuth, dip, plunge).
        scale: enlarges the bodies; a number or a map, or one for each axis (x, y, z) of the
            training image. At 1, a cell of the grid stands for a cell of the training image. By
            default the bodies keep their true size, if both state their cell sizes.
        secondary: `(map over the training image, map over the grid)`, or a list of such pairs. Each
            part of the grid then looks like the parts of the training image with the same values.
        active: true for the cells to simulate. The others are NaN in the result.
        polish: False skips the polish, and a number multiplies its length.
        template, levels: the template and the number of grids, each twice as coarse as the last.
            By default they are chosen from the training image.
        out: a .npy file to which the realizations stream, for an ensemble larger than memory.
        executor: a Dask `Client` or a `concurrent.futures.Executor`. By default, all cores.
        progress: whether to show a bar. By default, on a terminal only.

    Examples:
        >>> well, grid = mps.HardData([(10.5, 5.5)], [1]), mps.Grid(nx=60, ny=40)
        >>> mps.simulate(mps.datasets.channels(), grid, seed=0, n=3, data=well).values[:, 5, 10]
        array([1, 1, 1], dtype=int32)
    """
    checks.instance("grid", grid, Grid, "Grid(nx=250, ny=250)")
    checks.choice("method", method, _METHODS)
    driver, n = Driver(seed, progress, executor), checks.whole("n", n)
    effort = checks.positive("polish", polish) if polish else 0.0
    mask = active_cells(active, grid)
    if scale is None and not isinstance(training, Mapping):
        scale = true_scale(training_images(training), grid)
    training_set, sections = _examples(training, grid, template, levels)
    if sections and (method == "mesh" or any(x is not None for x in (angle, scale, secondary))):
        training_set = TrainingSet(volume_from_sections(training, grid, secondary), 3)
    domain = Domain(grid, training_set.categories, names=training_set.names, active=mask)
    zoning = zoning_of(training_set, grid, angle, scale, secondary, mask)
    statistics = TrainingStatistics(zoning.images, len(domain.categories), extent=zoning.extent)
    zones = _by_plane(zoning.images) if statistics.planes else zoning.zones
    if method.endswith("patterns") and (len(zones) > 1 or secondary is not None):
        raise InputError(
            f"method={method!r} needs a 3D training image for a 3D grid, and the same geology "
            "throughout; use the default method"
        )
    conditioning = ConditioningData(data, domain, statistics, zoning.shares)
    offsets = None if template is None else volume_offsets(template)
    lattices = [] if method == "mesh" else choose_lattices(statistics, levels, offsets)
    regions, polisher = conditioning.regions, None
    simulator: _Simulator
    if method == "mesh":
        from .mesh_drafts import MeshDrafts  # slow to import, with all of the particles

        simulator = MeshDrafts(zoning, data, conditioning)
    elif method == "sequential":
        simulator = Multigrid(grid.shape, zones, statistics, lattices, regions, zoning.zone_of)
    else:
        new = method == "generated-patterns"
        simulator = Pasting(grid.shape, zoning.images, statistics, lattices, regions, generated=new)
    if effort:
        firm = conditioning.has_targets
        prior = polishing_prior(zones, zoning.zone_of, statistics, domain, regions, firm)
        polisher = Polish(prior, domain, effort)
    settings = {
        "call": "simulate",
        "method": method,
        "polish": effort,
        "levels": len(lattices),
        "data": repr(data),
        "pinned shares": conditioning.pins_shares and (method != "mesh" or bool(effort)),
    }
    work = _Simulations(grid, domain.categories, settings, conditioning, simulator, polisher)
    work.names, work.sites = conditioning.names, conditioning.sites
    ensemble = work.ensemble(n, driver, out)
    if advice := conditioning.advice(ensemble):
        warn(advice)
    return ensemble


def volume_from_sections(sections: Any, grid: Grid, secondary: Any = None) -> Image:
    """One realization, to serve as a 3D training image where sections themselves cannot."""
    if secondary is not None:
        raise InputError("secondary needs a 3D training image for a 3D grid, not sections")
    chords = _chords(_examples(sections, grid, None, None)[0])
    shape = np.clip(_CHORDS_A_VOLUME * chords, *_VOLUME_SIDES).astype(int)
    return simulate(sections, unit_grid(tuple(shape.tolist())), seed=0, progress=False)[0]


@dataclasses.dataclass(eq=False)
class _Simulations(Realizations):
    conditioning: ConditioningData
    simulator: _Simulator
    polisher: Polish | None
    title = "simulate"

    def has_gaps(self) -> bool:
        return self.conditioning.domain.active is not None

    def run(
        self, index: int, seed: np.random.SeedSequence, record: Record | None
    ) -> Iterator[Report]:
        data_seed, draw_seed, polish_seed, share_seed = (checks.child(seed, x) for x in range(4))
        cells, flags = self.conditioning.constraints(data_seed)
        if isinstance(self.simulator, Multigrid | Pasting):
            regions = self.conditioning.drawn_regions(share_seed)
            tries = _COARSE_CANDIDATES if self.polisher else 1
            codes = self.simulator.draw(draw_seed, cells, flags, tries, regions)
        else:
            codes = self.simulator.draw(draw_seed)
            regions = self.conditioning.regions_of(codes)
        if self.polisher:
            points = self.conditioning.cells if self.conditioning.certainty.any() else cells
            search = self.polisher.search(codes, cells, flags, points, regions)
            for report in search.run(polish_seed, None):
                codes = report.record.best
                yield Report(report.done)
        if self.settings["method"] != "mesh" or self.polisher:
            self.conditioning.check_shares(codes, regions)
        yield Report(1, Realization(self.conditioning.domain.masked(codes)))


def _by_plane(sections: list[np.ndarray]) -> list[Zone]:
    groups = ([x for x in sections if x.shape[axis] == 1] for axis in range(3))
    return [Zone(group) for group in groups if group]


def _examples(
    training: Any, grid: Grid, template: Template | None, levels: int | None
) -> tuple[TrainingSet, bool]:
    """The training images, checked against the grid and the options; and if they are sections."""
    if isinstance(training, Mapping):
        images, sections = in_planes(training, grid), True
    else:
        images = training_images(training)
        images = [_for_volume(x, grid.shape) if grid.ndim == 3 else x for x in images]
        if sections := grid.ndim == 3 and all(image.grid.ndim == 2 for image in images):
            _warn_if_elongated(TrainingSet(images, 2))
            images = in_planes(dict.fromkeys(PLANES, images), grid)
    training_set = TrainingSet(images, grid.ndim)
    if len(training_set.categories) < 2:
        raise InputError(
            f"the training image has only the label {training_set.categories[0]}; it needs two "
            "or more"
        )
    stretch = 1 if levels is None else 2 ** (checks.whole("levels", levels) - 1)
    shapes = [tuple(n for n in x if n > 1) if sections else x for x in training_set.shapes]
    for shape in shapes:
        flat = any(a == 1 < b for a, b in zip(shape[::-1], grid.shape[::-1], strict=False))
        if flat or len(shape) > grid.ndim or len(shape) != len(shapes[0]):
            raise InputError(
                f"the training image ({size_text(shape)}) and the grid ({size_text(grid.shape)}) "
                "must have the same dimensions"
            )
        if template is not None:
            checks.instance("template", template, Template, "Template.box(nx=7, ny=7)")
            check_fits(Template(template.offsets * stretch), shape, "the training image")
        if any(1 < side < 3 * stretch for side in shape):
            raise InputError(
                f"the training image ({size_text(shape)}) is too small"
                + (f" for levels={levels}; use fewer" if stretch > 1 else "; 3 cells is the least")
            )
    return training_set, sections


def _chords(images: TrainingSet) -> np.ndarray:
    return TrainingStatistics(images.codes(images.categories), len(images.categories)).chords


def _warn_if_elongated(images: TrainingSet) -> None:
    chords = _chords(images)[1:]
    if chords.max() > _MOST_ANISOTROPY * chords.min():
        warn(
            "The 2D training image stands for all three planes of the 3D grid, but its bodies are "
            "longer in one direction, which no volume can show in every plane. Give a 3D one, or "
            'sections by plane: {"xy": a, "xz": b, "yz": c}.'
        )


def _for_volume(image: Image, shape: tuple[int, ...]) -> Image:
    """A flat image lies in the plane of a flat grid, and is 2D for any other."""
    values = section(image.values, 2)
    if values.ndim == 2 and 1 in shape:
        values = np.expand_dims(values, shape.index(1))
    return Image(values, categories=image.categories, names=image.names)
