"""The findings on a posterior or an estimate that do not depend on how it was made."""

from collections.abc import Iterator, Mapping

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.model.model import Model
from mpsdsl.core.results.calls import Calls
from mpsdsl.core.results.data_fit import DataFit
from mpsdsl.core.results.estimate import Estimate
from mpsdsl.core.results.findings import Finding, found
from mpsdsl.core.results.posterior import Posterior

from . import terms

# Gaussian noise strays this many standard deviations less than once in a million data.
_WILD = 5.0
# A facies' share counts as open if its 95% interval is wider than this.
_OPEN_SHARE = 0.1
_ENDINGS = {"Ctrl-C": "stopped", "max_calls=": "budget-spent"}
# One best image makes no claim to be sure, so these only merit a note there.
_HARMLESS_IN_A_SEARCH = {"stopped", "budget-spent", "failed-calls", "wild-data", "noise-overstated"}


def of_posterior(
    model: Model, posterior: Posterior, remedy: str, polarity: terms.Polarity | None = None
) -> Iterator[Finding]:
    """`remedy` is the sampler's own for a poor fit."""
    for name, trace in posterior.energies.items():
        if np.isinf(trace).any():
            text = "some draws are impossible images. Give a possible one as start=."
            yield found("impossible-image", text).about(name)
    last = posterior._kept_draws()[-1]
    numbers = {name: x[0, last] for name, x in posterior.parameters.items()}
    yield from _of_data(posterior.fits, posterior.calls, remedy)
    yield from terms.of_model(model)
    yield from terms.of_image(model, posterior.values[0, -1], numbers, posterior.fits, polarity)
    yield from _open_share(model, posterior)


def of_estimate(
    model: Model, estimate: Estimate, cause: str | None, polarity: terms.Polarity | None
) -> list[Finding]:
    """`cause` is what ended the search early, if anything."""
    remedy = "; lower the prior's weight (l_curve finds one); or raise steps="
    findings = [
        *early_end(cause, "this is the best image so far"),
        *_of_data(estimate.fits, estimate.calls, remedy),
        *terms.of_model(model),
        *terms.of_image(model, estimate.values, estimate.parameters, estimate.fits, polarity),
        *terms.unseen_patterns(model, estimate.values),
    ]
    for name, energy in estimate.energies.items():
        if np.isinf(energy):
            text = "no possible image was found. Give one as start=."
            findings.append(found("impossible-image", text).about(name))
    return [x._replace(severity="note") if x.code in _HARMLESS_IN_A_SEARCH else x for x in findings]


def early_end(cause: str | None, kept: str) -> Iterator[Finding]:
    if cause:
        yield found(_ENDINGS.get(cause, "exception"), f"{cause} ended the run early; {kept}.")


def _of_data(
    fits: Mapping[str, DataFit], calls: Mapping[str, Calls], remedy: str
) -> Iterator[Finding]:
    for name, fit in fits.items():
        yield from (x.about(name) for x in _of_fit(fit, remedy))
    for name, x in calls.items():
        if x.failed:
            yield found(
                "failed-calls",
                f"{name}: {x.failed:,} of {x.made + x.jacobians:,} calls failed, giving NaN or "
                "infinity. Their images counted as impossible, which biases the result if they are "
                "not.",
            )


def _of_fit(fit: DataFit, remedy: str) -> Iterator[Finding]:
    scaled = np.abs(fit.residuals) / fit.sigma
    # The largest of many data lies near √(2 log n).
    limit = max(_WILD, np.sqrt(2 * np.log(len(scaled))) + 1.2)
    # Against the median too, so that a poor fit of all the data names none of them.
    wild = np.flatnonzero(scaled > limit * max(1, 1.5 * np.median(scaled)))
    if wild.size:
        yield found(
            "wild-data",
            f"the data in row {checks.listing(wild[np.argsort(-scaled[wild])])} are wild, up to "
            f"{scaled.max():.0f} times the noise from what the others imply. Check them, or pass "
            'noise="student-t" so that they count for less.',
        )
    # Noise alone gives a misfit of 1 ± 1/√(2n).
    chance = 2 / np.sqrt(len(scaled))
    if fit.misfit > 1.4 + chance:
        yield found(
            "not-fitted",
            f"the residuals are {fit.misfit:.3g} times the noise, so the data are not fitted. "
            f"Check sigma, the units and each label's value{remedy}.",
        )
    elif fit.misfit < 0.5 - chance:
        yield found(
            "noise-overstated",
            f"the residuals are only {fit.misfit:.2g} times the noise, so sigma looks too large, "
            "and the data count for less than they could. Check its unit.",
        )


def _open_share(model: Model, posterior: Posterior) -> Iterator[Finding]:
    """Unknown values of the facies can make up for their shares."""
    measured = (x.measurement for x in model._terms if x.weight and x.measurement)
    ranges = {k: np.quantile(x, [0.025, 0.975]) for k, x in posterior.proportions.items()}
    label = max(ranges, key=lambda k: np.ptp(ranges[k]))
    low, high = ranges[label]
    if high - low > _OPEN_SHARE and any(x.has_unknown_values for x in measured):
        yield found(
            "open-share",
            f"The data leave the share of facies {model.names.get(label, label)} open, from "
            f"{low:.2f} to {high:.2f}, since the facies' unknown values can make up for it. So "
            "both lean on the prior, and will be too sure if the ground differs from it. Add "
            "wells, or narrow the values' distributions.",
        )
