"""Choose among priors by the likelihood of cells that they were not fitted to."""

import dataclasses
from collections.abc import Iterable
from typing import Annotated, Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import Training, categories_of, check_labels, training_images
from mpsdsl.core.grids.training import section
from mpsdsl.core.model.term import Term
from mpsdsl.core.records import Kinded
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.core.results.fit import Fit
from mpsdsl.running.driver import Driver

from .fit import Fitting, learner_for, unpacked


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """Candidates from best to worst. Print it for a table.

    Attributes:
        fits: each candidate, fitted to all of the training images.
        held_out: each one's log-likelihood for a held-out cell, on average.
    """

    fits: tuple[Annotated[Fit, Kinded("fit")], ...]
    held_out: np.ndarray

    @property
    def best(self) -> Fit:
        return self.fits[0]

    def __repr__(self) -> str:
        width = max(len(repr(fit.model)) for fit in self.fits)
        lines = [f"{'':<{width}}  parameters  log-likelihood       AIC       BIC  held out"]
        for fit, score in zip(self.fits, self.held_out, strict=True):
            lines.append(
                f"{fit.model!r:<{width}}  {fit.parameters:>10}  {fit.log_likelihood:>14.1f}  "
                f"{fit.aic:>8.1f}  {fit.bic:>8.1f}  {score:>8.5f}"
                + ("" if fit.converged else "  not converged")
            )
        return "\n".join(lines)


def select(
    candidates: Iterable[Term],
    training: Training | Ensemble,
    held_out: Training | Ensemble | None = None,
    *,
    folds: int = 3,
    executor: Any = None,
    progress: bool | None = None,
) -> Selection:
    """Fit each candidate, and rank them by held-out likelihood.

    Args:
        held_out: images to score on. By default the training images are cut into `folds` strips
            across their longer side, and each strip is scored by a fit to the others.
        executor, progress: as for `anneal`.

    Examples:
        >>> candidates = [mps.MDMC(k=1, r=r, d=2) for r in (0, 1)]
        >>> mps.select(candidates, mps.datasets.channels(nx=60, ny=60)).best.model.r
        1
    """
    models: list[Any] = list(candidates) if np.iterable(candidates) else []
    if not models:
        raise InputError(
            "candidates must list some models, as in [MDMC(k=k, r=4, d=3) for k in (2, 3)]"
        )
    driver, images = Driver(0, progress, executor), _planes(training)
    if held_out is None:
        folds = checks.whole("folds", folds, least=2)
        if any(max(image.shape) < folds for image in images):
            raise InputError(f"a training image is too small to cut into folds={folds} strips")
        strips = [[_strip(image.shape, fold, folds) for image in images] for fold in range(folds)]
        rests = [[np.where(s, np.nan, x) for s, x in zip(f, images, strict=True)] for f in strips]
        tests = [[np.where(s, x, np.nan) for s, x in zip(f, images, strict=True)] for f in strips]
    else:
        rests, tests = [], [_planes(held_out)]
    tests = [[image for image in test if not np.isnan(image).all()] for test in tests]
    # A strip may hold the only cells of some label, which the other strips' fit must still know.
    found = categories_of(training_images(images))
    models = [
        dataclasses.replace(x, categories=found) if getattr(x, "categories", 1) == () else x
        for x in models
    ]
    learners = [learner_for(model, part) for model in models for part in (images, *rests)]
    for test in tests:
        labels = categories_of(training_images(test))
        check_labels("the image", labels, models[0].categories)
    outcome = driver.run(Fitting(learners), len(learners))
    if outcome.error is not None:
        raise outcome.error
    results = [learner.result(outcome.records[i]) for i, learner in enumerate(learners)]
    wholes, scores = results[:: 1 + len(rests)], np.zeros(len(models))
    for number in range(len(models)):
        for fold, test in enumerate(tests):
            model = results[number * (1 + len(rests)) + fold + bool(rests)].model
            scores[number] += sum(model.log_prob(image) for image in test)
    scores /= sum(np.sum(~np.isnan(image)) for test in tests for image in test)
    order = np.argsort(-scores, kind="stable")
    return Selection(tuple(wholes[i] for i in order), scores[order])


def _planes(training: Training | Ensemble) -> list[np.ndarray]:
    return [section(image.values, 2) for image in training_images(unpacked(training))]


def _strip(shape: tuple[int, ...], fold: int, folds: int) -> np.ndarray:
    axis = int(np.argmax(shape))
    return np.indices(shape)[axis] * folds // shape[axis] == fold
