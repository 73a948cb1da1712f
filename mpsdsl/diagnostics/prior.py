"""Whether a posterior's draws are still like those that its prior makes.

If the data came from the prior, a draw from the posterior is also a draw from the prior. So draws
far outside the prior's own show data that conflict with it, such as two values that were swapped.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from mpsdsl.core.grids.facies import describe
from mpsdsl.core.model.model import Model
from mpsdsl.core.results.findings import Finding, found, ranked
from mpsdsl.core.results.posterior import Posterior

# The draws count as unlike the prior's beyond this many of its standard deviations.
_MOST_DEVIATIONS = 3.5
# On a large grid that is little, so a share must also differ by this much.
_LEAST_SHARE = 0.1
# Likewise, the energy must differ by this factor.
_LEAST_FACTOR = 1.5
# The energy is computed for this many of the prior's draws.
_MOST_WEIGHED = 32
# The data count as unlikely beyond this ratio of Mahalanobis distances; see `Guidance.surprise`.
_MOST_SURPRISE = 1.5
_CONFLICTS = "unlike-the-prior", "not-fitted", "unlikely-data"


def as_one(findings: Sequence[Finding]) -> list[Finding]:
    """Once the data have been free to correct the image, the signs of a conflict say one thing."""
    signs = [x for x in ranked(findings) if x.code in _CONFLICTS]
    if not signs or any(x.code == "too-few-calls" for x in findings):
        return list(findings)
    text = (
        f"{signs[0].text} No member of Scenarios.around explains these data, so check them first."
    )
    return [signs[0]._replace(text=text), *(x for x in findings if x not in signs)]


def conflicts(
    model: Model, posterior: Posterior, pilots: np.ndarray, surprise: float = 0
) -> Iterator[Finding]:
    """`pilots` are draws from the model's prior."""
    if surprise > _MOST_SURPRISE:
        yield found(
            "unlikely-data",
            f"The data are unlikely under the prior: they lie {surprise:.1f} times as far from its "
            "mean as any that were simulated from it. The maps may be wrong where they look sure. "
            "Check each label's value and sigma, or try another training image and compare "
            "log_evidence.",
        )
    terms = [x for x in model._terms if x.weight and (x.in_prior or x.tracker.target_shares())]
    if len(terms) > 1:  # the pilots are of one of them alone
        return

    def beyond(drawn: float, usual: np.ndarray) -> bool:
        spread = usual.std(ddof=1) * np.sqrt(1 + 6 / len(usual))
        return bool(abs(drawn - usual.mean()) > _MOST_DEVIATIONS * spread)

    signs, cells = [], pilots[:, model._domain.masked(pilots[0]) == pilots[0]]
    for code, label in enumerate(model.categories):
        drawn, usual = posterior.proportions[label].mean(), np.mean(cells == code, axis=1)
        if beyond(drawn, usual) and abs(drawn - usual.mean()) > _LEAST_SHARE:
            signs = [
                f"facies {describe(label, model.names)} has a share of {drawn:.2f}, where the "
                f"prior's own draws have {usual.min():.2f} to {usual.max():.2f}"
            ]
    drawn = posterior.energies[terms[0].name].mean()
    usual = np.array([terms[0].energy(codes) for codes in pilots[:_MOST_WEIGHED]])
    if beyond(drawn, usual) and not 1 / _LEAST_FACTOR < drawn / usual.mean() < _LEAST_FACTOR:
        signs.append(
            f"their log prior is {-drawn:.0f}, where its own have about {-usual.mean():.0f}"
        )
    if signs:
        yield found(
            "unlike-the-prior",
            f"These draws are not what the prior makes: {', and '.join(signs)}. The data conflict "
            "with the training image, so the maps may be wrong where they look sure. Check that no "
            "two facies' values or labels are swapped and that sigma is not too small, or try "
            "another training image.",
        )
