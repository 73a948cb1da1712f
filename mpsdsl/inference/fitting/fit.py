"""Maximum likelihood for a normalised prior: the theta that maximises log p(training | theta)."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.grids.image import Training, active_cells
from mpsdsl.core.grids.training import TrainingSet
from mpsdsl.core.model.learner import FitOptions, Learner
from mpsdsl.core.model.term import Term
from mpsdsl.core.records import from_plain
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.core.results.findings import warn_of
from mpsdsl.core.results.fit import Fit
from mpsdsl.core.zones.zones import zoning_of
from mpsdsl.running.driver import Driver
from mpsdsl.running.work import Record, Report, Work

_DEFAULTS = FitOptions()


def fit(
    model: Term,
    training: Training | Ensemble,
    *,
    grid: Grid | None = None,
    angle: Any = None,
    scale: Any = None,
    secondary: Any = None,
    active: ArrayLike | None = None,
    optimizer: Any = None,
    steps: int = _DEFAULTS.steps,
    ridge: float = _DEFAULTS.ridge,
    tolerance: float | None = None,
    checkpoint: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Learn a `MarkovMesh` or an `MDMC` from training images. The fitted prior is `.model`.

    A mesh chooses its size and its regularisation on held-out cells. An MDMC starts from its own
    `theta`, and a warning says if the highest likelihood is not reached.

    An MDMC's loss is convex, but far steeper in some directions than in others, so its coordinates
    are rescaled by the curvature every 20 steps. Above 45,000 cells, a sample of the rows gives the
    start and most of the curvature, so the standard errors are estimates; the likelihood always
    counts every row. Potentials whose effects differ only at the rows' ends have large, correlated
    errors. To test the recovery of known potentials, draw with `border=0` and compare
    `.model.theta` with `.identifiable(planted)`.

    Args:
        training: one or more images, of any sizes. NaN marks a gap.
        angle, scale, secondary, active: as for `simulate`, on `grid`. They are for a mesh, which
            with any map among them then serves that grid alone.
        optimizer: an Optax optimiser, which is given the loss for each cell. The default is Adam
            for a mesh, and for an MDMC L-BFGS in coordinates scaled by the curvature.
        steps: for a mesh, the length of each network's final run. For an MDMC, the most to take.
        ridge: `ridge · |theta|² / 2` joins an MDMC's loss. Without it, the potentials of what the
            images never show run to infinity.
        tolerance: for an MDMC, the gain in log-likelihood that may be left. By default 0.001, or
            for an image of more than 45,000 cells, 0.002% of the log-likelihood.
        checkpoint, progress: as for `anneal`.

    Examples:
        >>> mps.fit(mps.MDMC(k=1, r=1, d=2), mps.datasets.channels(nx=60, ny=60)).converged
        True
    """
    _check_optimizer(optimizer)
    if checks.number("ridge", ridge) < 0:
        raise InputError(f"ridge must be zero or more; got {ridge!r}")
    steps = checks.whole("steps", steps)
    tolerance = None if tolerance is None else checks.positive("tolerance", tolerance)
    examples: Any = unpacked(training)
    if any(x is not None for x in (angle, scale, secondary)):
        if not getattr(model, "_learns_zones", False) or not isinstance(grid, Grid):
            raise InputError("angle=, scale= and secondary= need a MarkovMesh, and grid=")
        images = TrainingSet(examples, 2, getattr(model, "categories", ()))
        examples = zoning_of(images, grid, angle, scale, secondary, active_cells(active, grid))
    learner = learner_for(model, examples, FitOptions(optimizer, steps, float(ridge), tolerance))
    return fit_of(learner, progress, checkpoint)


def fit_of(learner: Learner, progress: bool | None, checkpoint: Any = None) -> Any:
    outcome = Driver(0, progress, None, checkpoint).run(Fitting([learner]), 1)
    result = outcome.deliver(
        lambda: learner.result(outcome.records[0]) if outcome.records else None
    )
    warn_of(result.findings)
    return result


def unpacked(training: Training | Ensemble) -> Training:
    return list(training) if isinstance(training, Ensemble) else training


def _check_optimizer(optimizer: Any) -> None:
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(
            f"optimizer must be from Optax, such as optax.adam(0.1); got {optimizer!r}"
        )
    try:
        FitOptions(optimizer).first_step()
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"optimizer failed on a plain array of parameters ({error}). Those that wrap the "
            "parameters, such as optax.lookahead, cannot be used; pass the inner optimiser"
        ) from error


def learner_for(model: Any, training: Any, options: FitOptions = _DEFAULTS) -> Learner:
    learner = model._learner(training, options) if isinstance(model, Term) else None
    if learner is None:
        raise InputError(
            f"model must be MarkovMesh(), or an MDMC such as MDMC(k=4, r=4, d=4); got "
            f"{type(model).__name__}"
        )
    return learner


@dataclasses.dataclass(eq=False)
class Fitting(Work):
    """A job for each learner."""

    learners: Sequence[Learner]
    title = "fit"

    def run(self, index: int, seed: np.random.SeedSequence, record: Record) -> Iterator[Report]:
        return (Report(done, state, done < 1) for done, state in self.learners[index].run(record))

    def identity(self) -> dict[str, Any]:
        return self.learners[0].identity()

    def restore(self, stored: dict[str, Any]) -> Record:
        return from_plain(stored, self.learners[0].state_type)
