"""Bayes' rule with a learned prior: p(image | data) ∝ p(data | image) · p(image | training)."""

import functools
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.grids.image import Training
from mpsdsl.core.model.model import Model
from mpsdsl.core.model.term import Term
from mpsdsl.core.results.fit import Fit
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.inference.fitting.fit import fit
from mpsdsl.inference.sampling.sample import sample
from mpsdsl.priors.mesh.mesh import MarkovMesh
from mpsdsl.running.driver import Driver

from .mixture import invert_each
from .scenarios import Scenarios
from .sources import Sources


def invert(
    training: Training | Mapping[str, Training] | Term | Fit | Scenarios,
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
            sections by plane, as for `simulate`. Or a prior that is fitted already. Or several
            of these as `Scenarios`.
        data: a sum of likelihood terms, such as `Tomography(...) + HardData(...)`.
        seed: the same seed gives the same result. By default a fresh one is drawn.
        angle, scale, secondary, active: as for `simulate`. A frozen SciPy distribution for an
            angle or a scale makes scenarios of some of its quantiles.
        options: those of `sample`, such as `chains`, `executor` and `checkpoint`.

    Examples:
        >>> well, grid = mps.HardData([(10.5, 5.5)], [1]), mps.Grid(nx=30, ny=20)
        >>> posterior = mps.invert(mps.datasets.channels(), grid, well, seed=0)
        >>> print(posterior.probability(1)[5, 10], posterior.probability(1)[5, 11] > 0.8)
        1.0 True
    """
    checks.instance("data", data, Term, "Tomography(...) + HardData(...)")
    Driver(seed, progress, options.get("executor"), options.get("checkpoint"))
    geology = {"angle": angle, "scale": scale, "secondary": secondary}
    prior = fitted(Sources(training, grid, geology, options), data, active, progress)
    if isinstance(prior, Scenarios):
        one = functools.partial(invert, grid=grid, data=data, active=active, progress=progress)
        return invert_each(one, prior, seed, options)
    return sample(Model(grid, prior, data, active=active), seed, progress=progress, **options)


def fitted(
    sources: Sources, data: Term, active: ArrayLike | None, progress: bool | None
) -> Term | Scenarios:
    """The prior, or scenarios of priors that share their facies."""
    parts = sources.parts
    if sources.probabilities is None and isinstance(parts[""].content, Term):
        return parts[""].content
    for name, (content, _) in parts.items():
        if isinstance(content, Term) and not isinstance(content, MarkovMesh):
            raise InputError(
                f"scenario {name!r} is {content!r:.60}, but only a MarkovMesh gives an evidence"
            )
    # Faults in the data are reported now, and not after the fit.
    model = sources.model_of_data(data, active)
    mesh = MarkovMesh(categories=model.categories, names=model.names)
    priors = {
        name: content
        if isinstance(content, Term)
        else fit(mesh, content, grid=sources.grid, active=active, progress=progress, **own).model
        for name, (content, own) in parts.items()
    }
    return priors[""] if sources.probabilities is None else Scenarios(priors, sources.probabilities)
