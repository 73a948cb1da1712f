"""Bayes' rule with a learned prior: p(image | data) ∝ p(data | image) · p(image | training)."""

import inspect
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError, warn
from mpsdsl.core.grids.grid import Grid, size_text
from mpsdsl.core.grids.image import Training, training_images
from mpsdsl.core.grids.training import TrainingSet
from mpsdsl.core.model.model import Model
from mpsdsl.core.model.term import Term
from mpsdsl.core.results.fit import Fit
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.core.zones.turning import warn_of_cell_sizes
from mpsdsl.inference.fitting.fit import fit
from mpsdsl.inference.sampling.sample import sample
from mpsdsl.inference.simulation.conditioning import pooled_soft_data
from mpsdsl.inference.simulation.simulate import volume_from_sections
from mpsdsl.inference.simulation.soft_maps import is_smooth
from mpsdsl.priors.mesh.mesh import default_prior


def invert(
    training: Training | Mapping[str, Training] | Term | Fit,
    grid: Grid,
    data: Term,
    seed: int | None = None,
    *,
    angle: Any = None,
    scale: Any = None,
    secondary: Any = None,
    active: ArrayLike | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Posterior:
    """The images that look like the training image and honour the data, and how sure they are.

    This is short for `sample(Model(grid, fit(MarkovMesh(), training).model, data))`.

    Args:
        training: an `Image`, an array, or a list of either, in which NaN marks a gap. Or
            sections by plane, as for `simulate`. Or a prior that is fitted already.
        data: a sum of likelihood terms, such as `Tomography(...) + HardData(...)`.
        seed: the same seed gives the same result. By default a fresh one is drawn.
        angle, scale, secondary, active: as for `simulate`.
        options: those of `sample`, such as `chains`, `executor` and `checkpoint`.

    Examples:
        >>> well, grid = mps.HardData([(10.5, 5.5)], [1]), mps.Grid(nx=30, ny=20)
        >>> posterior = mps.invert(mps.datasets.channels(), grid, well, seed=0)
        >>> print(posterior.probability(1)[5, 10], posterior.probability(1)[5, 11] > 0.8)
        1.0 True
    """
    checks.instance("grid", grid, Grid, "Grid(nx=50, ny=120)")
    checks.instance("data", data, Term, "Tomography(...) + HardData(...)")
    inspect.signature(sample).bind(None, **options)
    prior = training.model if isinstance(training, Fit) else training
    geology = {"angle": angle, "scale": scale, "secondary": secondary}
    if isinstance(prior, Term) and any(x is not None for x in geology.values()):
        raise InputError(
            "angle=, scale= and secondary= act on training images, and this prior is fitted "
            "already; pass the images, or give those options to fit"
        )
    if isinstance(prior, Mapping):
        prior = volume_from_sections(prior, grid, secondary)
    if not isinstance(prior, Term):
        if scale is None:
            warn_of_cell_sizes(training_images(prior), grid)
        images = TrainingSet(prior, 2)
        # Faults in the data are reported now, and not after the fit.
        if any(len(shape) != grid.ndim for shape in images.shapes):
            raise InputError(
                f"the training image ({size_text(images.shapes[0])}) and the grid "
                f"({size_text(grid.shape)}) must have the same dimensions"
            )
        Model(
            grid, likelihood=data, categories=images.categories, names=images.names, active=active
        )
        prior = fit(
            default_prior(), prior, grid=grid, active=active, progress=progress, **geology
        ).model
    model = Model(grid, prior, data, active=active)
    cells, probabilities = pooled_soft_data(model._terms, model._domain)
    if len(cells) and is_smooth(cells, probabilities, grid.shape):
        warn(
            "The soft data form a smooth map, but invert counts each of its cells as independent "
            "evidence, so the result will be too sure. Give a trend as Proportions or secondary=."
        )
    return sample(model, seed, progress=progress, **options)
