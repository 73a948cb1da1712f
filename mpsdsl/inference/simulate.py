"""Conditional simulation from a training image."""

import functools
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.ensemble import Ensemble
from ..core.errors import InputError, MpsWarning
from ..core.grid import Grid, size_text
from ..core.image import GAP, Training, check_shape, decode
from ..core.template import Template, check_fits, volume_offsets
from ..core.term import Term
from ..core.tracker import Domain
from ..core.training import TrainingSet
from ..numerics.levels import choose_lattices
from ..numerics.multigrid import Multigrid
from ..numerics.scales import Scales
from ..patterns._pasting import Pasting
from .knowledge import Knowledge
from .polish import Polish
from .workers import run_jobs

# With the polish, the coarsest lattice is drawn this many times and the best draft kept.
_DRAFTS = 4
_SIMULATORS: dict[str, Callable[..., Multigrid | Pasting]] = {
    "sequential": Multigrid,
    "stored-patterns": functools.partial(Pasting, generated=False),
    "generated-patterns": functools.partial(Pasting, generated=True),
}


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
    progress: bool | None = None,
) -> Ensemble:
    """Draw `n` images that look like the training image and honour the data.

    Each is a multigrid sequential simulation, then polished by frequency matching. Cell sizes are
    not compared: a cell of the grid stands for a cell of the training image. Ctrl-C returns the
    realizations that are finished.

    Args:
        training: an `Image`, an array, or a list of either. NaN marks a gap.
        seed: realization `i` depends on it and on `i` alone. By default a fresh one is drawn.
        data: a sum of `HardData`, `SoftData` and `Proportions`. Without `Proportions`, the
            training image's are kept.
        method: "sequential" draws a cell at a time. "stored-patterns" pastes whole patterns of the
            training image, and "generated-patterns" (2D only) new ones like them.
        active: true for the cells to simulate. The others are NaN in the result.
        polish: False skips the polish, and a number scales its length.
        template, levels: the template and the number of grids, each twice as coarse as the last.
            By default they are chosen from the training image.
        progress: whether to show a bar. By default, on a terminal only.
    """
    checks.instance("grid", grid, Grid, "Grid(nx=250, ny=250)")
    root, n = checks.seeds(seed), checks.whole("n", n)
    make = _SIMULATORS[checks.choice("method", method, tuple(_SIMULATORS))]
    effort = checks.positive("polish", polish) if polish else 0.0
    examples = _examples(training, grid, template, levels)
    domain = Domain(grid, examples.categories)
    mask = _mask(active, grid)
    volumes = examples.codes(domain.categories)
    scales = Scales(volumes, len(domain.categories))
    knowledge = Knowledge(data, domain, scales, mask)
    lattices = choose_lattices(
        scales, levels, None if template is None else volume_offsets(template)
    )
    simulator = make(grid.shape, volumes, scales, lattices, knowledge.regions)
    polisher = Polish(examples, domain, knowledge.regions, effort) if effort else None
    finished: dict[int, np.ndarray] = {}

    def realize(index: int, seed: np.random.SeedSequence) -> Iterator[float]:
        data_seed, draw_seed, polish_seed = seed.spawn(3)
        cells, flags = knowledge.constraints(data_seed)
        codes = simulator.draw(draw_seed, cells, flags, _DRAFTS if polisher else 1)
        if polisher:
            search = polisher.search(codes, cells, flags, polish_seed)
            yield from (steps / polisher.steps for steps in search.run())
            codes = search.best
        finished[index] = codes if mask is None else np.where(mask, codes, np.uint8(GAP))
        yield 0 if polisher else 1

    jobs = [functools.partial(realize, *numbered) for numbered in enumerate(root.spawn(n))]
    if run_jobs(jobs, n, "simulate", "image", progress):
        if not finished:
            raise KeyboardInterrupt
        warnings.warn(f"Ctrl-C: only {len(finished)} of {n} are finished", MpsWarning, stacklevel=2)
    values = decode(np.array([finished[i] for i in sorted(finished)]), domain.categories)
    return Ensemble(values, grid, domain.categories, checks.seed_of(root))


def _examples(
    training: Training, grid: Grid, template: Template | None, levels: int | None
) -> TrainingSet:
    examples = TrainingSet(training, grid.ndim)
    if len(examples.categories) < 2:
        raise InputError(
            f"the training image has only the label {examples.categories[0]}; it needs two or more"
        )
    stretch = 1 if levels is None else 2 ** (checks.whole("levels", levels) - 1)
    for shape in examples.shapes:
        if len(shape) != grid.ndim or any(
            a == 1 < b for a, b in zip(shape, grid.shape, strict=True)
        ):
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
    return examples


def _mask(active: ArrayLike | None, grid: Grid) -> np.ndarray | None:
    if active is None:
        return None
    mask = checks.floats("active", active)
    check_shape("active", mask, grid)
    if not np.isin(mask, (0, 1)).all() or not mask.any():
        raise InputError("active must be true or false in every cell, and true in at least one")
    return mask == 1
