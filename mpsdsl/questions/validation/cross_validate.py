"""Whether to believe a model: invert without some of the data, and predict those."""

import collections
import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mpsdsl.core.errors import InputError
from mpsdsl.core.model.model import Model
from mpsdsl.core.model.term import Sum, Term
from mpsdsl.core.records import from_plain
from mpsdsl.core.results.cross_validation import CrossValidation
from mpsdsl.core.results.findings import Finding, found, warn_of
from mpsdsl.diagnostics.results import early_end
from mpsdsl.inference.fitting.priors import fitted, model_of
from mpsdsl.inference.sampling.sample import checked, sampled
from mpsdsl.likelihoods.cells.hard_data import HardData
from mpsdsl.likelihoods.data_term import Rows, groups_of
from mpsdsl.running.checkpoint import digest, model_identity
from mpsdsl.running.driver import Driver, Outcome

from .folds import Fold, folds_of, split_by
from .measurements import MeasurementScorer
from .wells import WellScorer

# A gap is remarked on if chance gives one so large, in that direction, less often than this.
_CHANCE = 0.025


class FoldRecord(NamedTuple):
    predictions: dict[str, np.ndarray]
    findings: tuple[Finding, ...]


def cross_validate(
    training: Any,
    grid: Any = None,
    data: Any = None,
    cv: Any = None,
    seed: int | None = None,
    *,
    groups: ArrayLike | None = None,
    angle: Any = None,
    scale: Any = None,
    secondary: Any = None,
    active: ArrayLike | None = None,
    adapt: bool = True,
    checkpoint: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> CrossValidation:
    """Leave out parts of the first data term in turn, and score what `sample` predicts of them.

    Call it as `cross_validate(model, cv, seed)`, or with the first three arguments of `invert` in
    place of the model. The other terms stay in every fold, and only a fold's own rows help to
    choose among scenarios. Ctrl-C returns the folds that are finished, and an exception has them
    as its `.partial`.

    In 2D, unnamed points with the same x count as one well. Logs count by their length. The
    baselines are fitted in each fold, and their differences from the posterior have paired errors.

    Args:
        cv: the number of folds: by default 5, or one a group if there are fewer groups. Or pairs of
            (fitted rows, left-out rows), or a splitter of scikit-learn's kind. Its
            `split(X, y, groups)` gets each row's point or else its number, its datum and its group.
        groups: a number or a name for each row. Rows that share one are left out together. By
            default those are the rows of one well, and both directions of a ray.
        checkpoint: a file that keeps the finished folds. If it exists, the run resumes from it.
        training, grid, data, seed, angle, scale, secondary, active, adapt: as for `invert`.
        progress, options: as for `sample`, such as `chains`. They hold for each fold.

    Examples:
        >>> points = [(x, 5.5) for x in range(0, 30, 3)]
        >>> wells, grid = mps.HardData(points, [1] * 5 + [0] * 5), mps.Grid(nx=30, ny=12)
        >>> result = mps.cross_validate(mps.datasets.channels(), grid, wells, 2, 0, chains=32)
        >>> result.scores["posterior"].value < result.scores["shares"].value
        True
    """
    geology = {"angle": angle, "scale": scale, "secondary": secondary}
    if not isinstance(model := training, Model):
        model = model_of(training, grid, data, geology, active, adapt)
    elif any(x is not None for x in (*geology.values(), active)) or isinstance(data, Term):
        raise InputError("a Model has its own grid, data and active cells, and its prior is fixed")
    else:
        cv, seed = cv if grid is None else grid, seed if data is None else data
    options = checked(options | {"progress": progress})
    driver = Driver(seed, progress, None, checkpoint)
    first, *others = model.likelihood._parts() if model.likelihood else [None]
    if not (first and isinstance(term := first.term, Rows)):
        raise InputError(
            f"cross_validate leaves out rows of the first term, and {first and first.term!r} has "
            "none; put the wells or measurements first in the sum"
        )
    numbers = _numbered(groups, term)
    if not isinstance(cv, str) and hasattr(cv, "split"):
        cv = split_by(
            cv, term, term._observed(model._domain), numbers if groups is None else groups
        )
    folds, scorer = folds_of(cv, numbers, np.random.default_rng(driver.root)), _scorer(term, model)
    if not all(scorer.scored[fold.fitted].any() for fold in folds):
        raise InputError("a fold has no row to fit that lies in the site and has a single value")
    if not (folds := [fold for fold in folds if scorer.scored[fold.left_out].any()]):
        raise InputError("no fold leaves out a row that lies in the site and has a single value")
    if (unfitted := model) is not (model := fitted(unfitted, progress)):
        scorer = _scorer(term, model)  # the errors that rows share may depend on the geology

    outcome, saved = Outcome({}, set()), driver.checkpoint
    if saved:
        saved.open(
            functools.partial(from_plain, kind=FoldRecord), _identity(model, folds, options, driver)
        )
        outcome.records |= saved.records
    try:
        for number, own in enumerate(driver.root.generate_state(len(folds)).tolist()):
            if number in outcome.records:
                continue
            some = Sum((dataclasses.replace(first, term=term[folds[number].fitted]), *others))
            posterior = sampled(model._with(model.prior, some), options | {"seed": own})
            if posterior._stopped:
                raise KeyboardInterrupt
            record = FoldRecord(scorer.predict(posterior, folds[number]), posterior.findings)
            outcome.records[number] = record
            if saved:
                saved.keep(number, record, finished=True)
                saved.flush()
    except (Exception, KeyboardInterrupt) as error:
        outcome.error = error
    result = outcome.deliver(lambda: _result(model, scorer, folds, numbers, outcome, driver.seed))
    warn_of(result.findings)
    return result


def _scorer(term: Rows, model: Model) -> WellScorer | MeasurementScorer:
    return WellScorer(term, model) if isinstance(term, HardData) else MeasurementScorer(term, model)


def _identity(
    model: Model, folds: list[Fold], options: dict[str, Any], driver: Driver
) -> dict[str, Any]:
    given = {k: digest(x) if k == "start" else repr(x) for k, x in sorted(options.items())}
    return model_identity(model) | {
        "call": "cross_validate",
        "seed": driver.seed,
        "number of runs": len(folds),
        "the folds": digest(*(rows for fold in folds for rows in fold)),
        "the options": [f"{k}={x}" for k, x in given.items() if k not in ("executor", "progress")],
    }


def _result(
    model: Model, scorer: Any, folds: list[Fold], groups: np.ndarray, outcome: Outcome, seed: int
) -> CrossValidation | None:
    if not (records := [outcome.records[number] for number in sorted(outcome.records)]):
        return None
    joined = {
        k: np.concatenate([x.predictions[k] for x in records]) for k in records[0].predictions
    }
    summary, left_out = scorer.summary(joined, groups), [x.left_out for x in folds[: len(records)]]
    by_code = collections.defaultdict(list)
    for record in records:
        for code, finding in {x.code: x for x in reversed(record.findings)}.items():
            by_code[code].append(finding)
    ended = early_end(outcome.cause, "these are the finished folds")
    return CrossValidation(
        **summary,
        term=next(x.name for x in model._terms if not x.in_prior),
        observed=scorer.observed.copy(),
        folds=tuple(left_out),
        seed=seed,
        categories=model.categories,
        names=model.names,
        findings=(
            *(x._replace(severity="note") for x in ended),
            *_verdicts(summary, len(set(groups[np.concatenate(left_out)]))),
            *(x[0].about(f"In {len(x)} of {len(records)} folds") for x in by_code.values()),
        ),
        interrupted=len(records) < len(folds),
    )


def _numbered(groups: ArrayLike | None, term: Rows) -> np.ndarray:
    own = term._groups()
    if groups is not None and np.shape(groups) != own.shape:
        raise InputError(
            f"groups needs one entry for each of the {len(own)} rows; got {np.shape(groups)}"
        )
    return groups_of(own if groups is None else np.asarray(groups).astype(str))


def _verdicts(summary: dict[str, Any], groups: int) -> Iterator[Finding]:
    if groups < 5:
        yield found(
            "few-groups", f"Only {groups} groups of rows were left out, so the errors are rough."
        )
        return
    beyond, wrong = special.stdtrit(groups - 1, 1 - _CHANCE), summary.get("wrong")
    better = [k for k, x in summary["scores"].items() if x.excess < -beyond * x.excess_error]
    faults = [f"the baseline '{name}' predicts better" for name in better[:1]]
    if wrong and wrong.found - wrong.expected > beyond * wrong.error:
        faults.append("the probabilities are too sure")
    if (held := summary.get("coverage")) and held.expected - held.found > beyond * held.error:
        faults.append("the intervals are too narrow")
    remedy = "Check the data's errors, or try another training image, scale= or angle=."
    if faults:
        yield found("poor-predictions", f"Beyond chance, {' and '.join(faults)}. {remedy}")
