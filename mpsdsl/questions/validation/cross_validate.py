"""Whether to believe a model: invert without some of the data, and predict those."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.model.model import Model
from mpsdsl.core.model.term import Sum, Term
from mpsdsl.core.results.cross_validation import CrossValidation
from mpsdsl.inference.inversion.invert import fitted, invert
from mpsdsl.inference.inversion.mixture import by_ctrl_c
from mpsdsl.inference.inversion.sources import Sources
from mpsdsl.likelihoods.cells.hard_data import HardData
from mpsdsl.likelihoods.data_term import DataTerm
from mpsdsl.likelihoods.rows import Rows, groups_of
from mpsdsl.running.driver import Driver

from .folds import folds_of
from .measurements import MeasurementScorer
from .wells import WellScorer

# A gap is remarked on if chance gives one so large, in that direction, less often than this.
_CHANCE = 0.025


def cross_validate(
    training: Any,
    grid: Grid,
    data: Term,
    cv: Any = None,
    seed: int | None = None,
    *,
    groups: ArrayLike | None = None,
    angle: Any = None,
    scale: Any = None,
    secondary: Any = None,
    active: ArrayLike | None = None,
    progress: bool | None = None,
    **options: Any,
) -> CrossValidation:
    """Leave out parts of the first data term in turn, and score what `invert` predicts of them.

    The other terms stay in every fold, and the prior is fitted once. Ctrl-C returns the folds that
    are finished.

    In 2D, unnamed points with the same x count as one well. Logs count by their length. The
    baselines are fitted in each fold, and their differences from the posterior have paired errors.

    Args:
        cv: the number of folds: by default 5, or one a group if there are fewer groups. Or pairs of
            (fitted rows, left-out rows), or a splitter, as in scikit-learn.
        groups: a number or a name for each row. Rows that share one are left out together. By
            default those are the rows of one well, and both directions of a ray.
        training, grid, data, seed, angle, scale, secondary, active, progress: as for `invert`.
        options: those of `sample`, such as `chains` and `executor`, but not `checkpoint`. They
            hold for each fold.

    Examples:
        >>> points = [(x, 5.5) for x in range(0, 30, 3)]
        >>> wells, grid = mps.HardData(points, [1] * 5 + [0] * 5), mps.Grid(nx=30, ny=12)
        >>> result = mps.cross_validate(mps.datasets.channels(), grid, wells, 2, 0, chains=32)
        >>> result.scores["posterior"].value < result.scores["shares"].value
        True
    """
    root = Driver(seed, progress, options.get("executor")).root
    if options.get("checkpoint") is not None:
        raise InputError("cross_validate takes no checkpoint=; run some folds at a time by cv=")
    checks.instance("data", data, Term, "HardData(...) + Tomography(...)")
    geology = {"angle": angle, "scale": scale, "secondary": secondary}
    sources = Sources(training, grid, geology, options)
    model = sources.model_of_data(data, active)
    first, *others = data._parts()
    term = first.term
    if not isinstance(term, Rows):
        raise InputError(
            f"cross_validate leaves out rows of the first term, and {term!r} has none; put the "
            "wells or measurements first in the sum"
        )
    numbers = _numbered(groups, term)
    folds = folds_of(cv, numbers, np.random.default_rng(root))
    scorer = (
        WellScorer(term, model) if isinstance(term, HardData) else MeasurementScorer(term, model)
    )
    if not all(scorer.scored[fold.fitted].any() for fold in folds):
        raise InputError("a fold has no row to fit that lies in the site and has a single value")
    if not (folds := [fold for fold in folds if scorer.scored[fold.left_out].any()]):
        raise InputError("no fold leaves out a row that lies in the site and has a single value")

    prior = fitted(sources, data, active, progress)
    if isinstance(term, DataTerm) and isinstance(prior, Term):
        # The errors that rows share may depend on the prior's geology, as they do in the folds.
        scorer = MeasurementScorer(term, Model(grid, prior, data, active=active))
    found, advice = [], []
    try:
        for fold, own in zip(folds, root.generate_state(len(folds)).tolist(), strict=True):
            some = Sum((dataclasses.replace(first, term=term[fold.fitted]), *others))
            posterior = invert(prior, grid, some, own, active=active, progress=progress, **options)
            if by_ctrl_c(posterior):
                raise KeyboardInterrupt
            found.append(scorer.predict(posterior, fold))
            advice += [" ".join(posterior.advice)] * bool(posterior.advice)
    except KeyboardInterrupt:
        if not found:
            raise
    advice = [f"{len(advice)} of {len(found)} folds gave advice, first: {x}" for x in advice[:1]]
    advice += ["Ctrl-C ended the run; these are the finished folds."] * (len(found) < len(folds))
    joined = {key: np.concatenate([x[key] for x in found]) for key in found[0]}
    left_out = tuple(fold.left_out for fold in folds[: len(found)])
    summary = scorer.summary(joined, numbers)
    return CrossValidation(
        **summary,
        term=model._terms[0].name,
        observed=scorer.observed.copy(),
        folds=left_out,
        seed=checks.seed_of(root),
        categories=model.categories,
        names=model.names,
        advice=(*_verdicts(summary, len(set(numbers[np.concatenate(left_out)]))), *advice),
        interrupted=len(found) < len(folds),
    )


def _numbered(groups: ArrayLike | None, term: Rows) -> np.ndarray:
    own = term._groups()
    if groups is not None and np.shape(groups) != own.shape:
        raise InputError(
            f"groups needs one entry for each of the {len(own)} rows; got {np.shape(groups)}"
        )
    return groups_of(own if groups is None else np.asarray(groups).astype(str))


def _verdicts(summary: dict[str, Any], groups: int) -> list[str]:
    if groups < 5:
        return [f"Only {groups} groups of rows were left out, so the errors are rough."]
    beyond, wrong = special.stdtrit(groups - 1, 1 - _CHANCE), summary.get("wrong")
    better = [k for k, x in summary["scores"].items() if x.excess < -beyond * x.excess_error]
    faults = [f"the baseline '{name}' predicts better" for name in better[:1]]
    if wrong and wrong.found - wrong.expected > beyond * wrong.error:
        faults.append("the probabilities are too sure")
    if (held := summary.get("coverage")) and held.expected - held.found > beyond * held.error:
        faults.append("the intervals are too narrow")
    remedy = "Check the data's errors, or try another training image, scale= or angle=."
    return [f"Beyond chance, {' and '.join(faults)}. {remedy}"] * bool(faults)
