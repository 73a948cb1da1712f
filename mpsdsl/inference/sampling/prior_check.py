"""Whether a posterior's draws are still like those that its prior makes.

If the data came from the prior, a draw from the posterior is also a draw from the prior. So draws
far outside the prior's own show data that conflict with it, such as two values that were swapped.
"""

import numpy as np

from mpsdsl.core.grids.facies import describe
from mpsdsl.core.model.model import Model
from mpsdsl.core.results.posterior import Posterior

# The draws count as unlike the prior's beyond this many of its standard deviations. On a large
# grid that is little, so a share must also differ by the second, and the energy by this factor.
_MOST_DEVIATIONS, _LEAST_SHARE, _LEAST_FACTOR = 3.5, 0.1, 1.5
_MOST_WEIGHED = 32


def unlike_the_prior(model: Model, posterior: Posterior, pilots: np.ndarray) -> list[str]:
    """`pilots` are draws from the model's prior. It says nothing if that has several terms."""
    terms = [x for x in model._terms if x.weight and (x.in_prior or x.tracker.target_shares())]
    if len(terms) > 1:
        return []

    def beyond(found: float, usual: np.ndarray) -> bool:
        spread = usual.std(ddof=1) * np.sqrt(1 + 6 / len(usual))
        return bool(abs(found - usual.mean()) > _MOST_DEVIATIONS * spread)

    signs, cells = [], pilots[:, model._domain.masked(pilots[0]) == pilots[0]]
    for code, label in enumerate(model.categories):
        found, usual = posterior.proportions[label].mean(), np.mean(cells == code, axis=1)
        if beyond(found, usual) and abs(found - usual.mean()) > _LEAST_SHARE:
            signs = [
                f"facies {describe(label, model.names)} has a share of {found:.2f}, where the "
                f"prior's own draws have {usual.min():.2f} to {usual.max():.2f}"
            ]
    found = posterior.energies[terms[0].name].mean()
    usual = np.array([terms[0].energy(codes) for codes in pilots[:_MOST_WEIGHED]])
    if beyond(found, usual) and not 1 / _LEAST_FACTOR < found / usual.mean() < _LEAST_FACTOR:
        signs.append(
            f"their log prior is {-found:.0f}, where its own have about {-usual.mean():.0f}"
        )
    return [
        f"These draws are not what the prior makes: {', and '.join(signs)}. The data conflict with "
        "the training image, so the maps may be wrong where they look sure. Check that no two "
        "facies' values or labels are swapped and that sigma is not too small, or try another "
        "training image."
    ] * bool(signs)
