"""Conditional simulation from a training image.

Cells are drawn one at a time, each from the frequencies p(label | known neighbours) among the
training image's patterns (Strebelle 2002), on coarse lattices first. A polish then moves boundaries
for as long as that lowers χ² against the training image (Lange et al. 2011).
"""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError, MpsWarning
from mpsdsl.core.grids.grid import Grid, size_text
from mpsdsl.core.grids.image import GAP, Image, Training, check_shape, training_images
from mpsdsl.core.grids.template import Template, check_fits, volume_offsets
from mpsdsl.core.grids.training import TrainingSet, section
from mpsdsl.core.model.term import Term
from mpsdsl.core.model.tracker import Domain
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.patterns.pasting import Pasting
from mpsdsl.priors.sequential.lattices import choose_lattices
from mpsdsl.priors.sequential.multigrid import Multigrid
from mpsdsl.running.driver import Driver
from mpsdsl.running.realizations import Realization, Realizations
from mpsdsl.running.work import Record, Report
from mpsdsl.stats.training_statistics import TrainingStatistics

from .conditioning import ConditioningData
from .polish import Polish

# With the polish, the coarsest lattice is drawn this many times and the best candidate kept.
_COARSE_CANDIDATES = 4
_SIMULATORS: dict[str, Callable[..., Multigrid | Pasting]] = {
    "sequential": Multigrid,
    "stored-patterns": functools.partial(Pasting, generated=False),
    "generated-patterns": functools.partial(Pasting, generated=True),
}
# A section whose mean chords differ by more than this factor cannot stand for all three planes.
_MOST_ANISOTROPY = 1.6


def simulate(
    training: Training,
    grid: Grid,
    seed: int | None = None,
    n: int = 1,
    data: Term | None = None,
    *,
    method: str = "sequential",
    active: ArrayLike | None = None,
    polish: bool | float = True,
    template: Template | None = None,
    levels: int | None = None,
    out: Any = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Ensemble:
    """Draw `n` images that look like the training image and honour the data.

    Each is a multigrid sequential simulation, then polished by frequency matching. Cell sizes are
    not compared: a cell of the grid stands for a cell of the training image. Ctrl-C returns the
    realizations that are finished.

    Args:
        training: an `Image`, an array, or a list of either. NaN marks a gap. 2D ones serve a
            3D grid through its three planes.
        seed: realization `i` depends on it and on `i` alone. By default a fresh one is drawn.
        data: a sum of `HardData`, `SoftData` and `Proportions`. Without `Proportions`, the
            training image's are kept.
        method: "sequential" draws a cell at a time. "stored-patterns" pastes whole patterns of the
            training image, and "generated-patterns" (2D only) new ones like them.
        active: true for the cells to simulate. The others are NaN in the result.
        polish: False skips the polish, and a number statistics its length.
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
    make = _SIMULATORS[checks.choice("method", method, tuple(_SIMULATORS))]
    driver, n = Driver(seed, progress, executor), checks.whole("n", n)
    effort = checks.positive("polish", polish) if polish else 0.0
    training_set = _examples(training, grid, template, levels)
    domain = Domain(grid, training_set.categories, names=training_set.names)
    mask = _mask(active, grid)
    volumes = training_set.codes(domain.categories)
    statistics = TrainingStatistics(
        volumes, len(domain.categories), len(training_set.shapes[0]) < grid.ndim
    )
    if statistics.planes and method != "sequential":
        raise InputError(f"method={method!r} needs a 3D training image for a 3D grid")
    if statistics.planes and statistics.chords.max() > _MOST_ANISOTROPY * statistics.chords.min():
        warnings.warn(
            "The 2D training image stands for all three planes of the 3D grid, but its bodies are "
            "longer in one direction, which no volume can show in every plane. A 3D one is better.",
            MpsWarning,
            stacklevel=2,
        )
    conditioning = ConditioningData(data, domain, statistics, mask)
    lattices = choose_lattices(
        statistics, levels, None if template is None else volume_offsets(template)
    )
    simulator = make(grid.shape, volumes, statistics, lattices, conditioning.regions)
    firm = conditioning.has_targets
    polisher = Polish(training_set, domain, conditioning.regions, effort, firm) if effort else None
    settings = {
        "call": "simulate",
        "method": method,
        "polish": effort,
        "levels": len(lattices),
        "data": repr(data),
    }
    work = _Simulations(grid, domain.categories, settings, conditioning, simulator, polisher, mask)
    work.names, work.sites = conditioning.names, conditioning.sites
    return work.ensemble(n, driver, out)


@dataclasses.dataclass(eq=False)
class _Simulations(Realizations):
    conditioning: ConditioningData
    simulator: Multigrid | Pasting
    polisher: Polish | None
    mask: np.ndarray | None
    title = "simulate"

    def has_gaps(self) -> bool:
        return self.mask is not None and not self.mask.all()

    def run(
        self, index: int, seed: np.random.SeedSequence, record: Record | None
    ) -> Iterator[Report]:
        data_seed, draw_seed, polish_seed = (checks.child(seed, part) for part in range(3))
        cells, flags = self.conditioning.constraints(data_seed)
        codes = self.simulator.draw(
            draw_seed, cells, flags, _COARSE_CANDIDATES if self.polisher else 1
        )
        if self.polisher:
            for report in self.polisher.search(codes, cells, flags).run(polish_seed, None):
                codes = report.record.best
                yield Report(report.done)
        if self.mask is not None:
            codes = np.where(self.mask, codes, np.uint8(GAP))
        yield Report(1, Realization(codes))


def _examples(
    training: Training, grid: Grid, template: Template | None, levels: int | None
) -> TrainingSet:
    images = training_images(training)
    if grid.ndim == 3:
        images = [_for_volume(image, grid.shape) for image in images]
    training_set = TrainingSet(images, grid.ndim)
    if len(training_set.categories) < 2:
        raise InputError(
            f"the training image has only the label {training_set.categories[0]}; it needs two "
            "or more"
        )
    stretch = 1 if levels is None else 2 ** (checks.whole("levels", levels) - 1)
    for shape in training_set.shapes:
        flat = any(a == 1 < b for a, b in zip(shape[::-1], grid.shape[::-1], strict=False))
        if flat or len(shape) > grid.ndim or len(shape) != len(training_set.shapes[0]):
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
    return training_set


def _for_volume(image: Image, shape: tuple[int, ...]) -> Image:
    """A flat image lies in the plane of a flat grid, and is 2D for any other."""
    values = section(image.values, 2)
    if values.ndim == 2 and 1 in shape:
        values = np.expand_dims(values, shape.index(1))
    return Image(values, categories=image.categories, names=image.names)


def _mask(active: ArrayLike | None, grid: Grid) -> np.ndarray | None:
    if active is None:
        return None
    mask = checks.floats("active", active)
    check_shape("active", mask, grid)
    if not np.isin(mask, (0, 1)).all() or not mask.any():
        raise InputError("active must be true or false in every cell, and true in at least one")
    return mask == 1
