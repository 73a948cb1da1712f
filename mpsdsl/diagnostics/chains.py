"""Signs that Markov chains have not covered the posterior."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpsdsl.core.grids.image import volume
from mpsdsl.core.results.findings import Finding, found
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.stats.training_statistics import TrainingStatistics

# Vehtari et al. (2021) ask for 1.01 before publishing. Beyond this, even a map is rough.
_MOST_R_HAT = 1.05
# So it is below this effective sample size, where they ask for 400.
_LEAST_ESS = 100
# Chains disagree in a cell if their probabilities differ by this.
_UNLIKE_PROBABILITY = 0.9
# They may do so in this share of the cells. The energies alone can agree between different modes.
_UNLIKE_CELLS = 0.02
# A chain is frozen if no more than this share of its draws differ from the one before.
_FROZEN = 0.01
# Draws have melted into noise if adjacent cells have under this fraction of the training image's
# correlation.
_MELTED = 0.5


def mixing(posterior: Posterior, chains: Sequence[Any], can_move: bool) -> Iterator[Finding]:
    frozen = sum(x.count > 1 and x.changed <= _FROZEN * x.count for x in chains)
    if frozen and can_move:
        yield found(
            "frozen-chains",
            f"{frozen} of {len(chains)} chains are frozen: they hardly ever change, so the maps "
            "may be falsely sure. Check that sigma and the weights are not too strict, or try "
            "replicas=4.",
        )
    r_hats, signs = posterior.r_hat, []
    worst = max(r_hats, key=lambda name: np.nan_to_num(r_hats[name]))
    if r_hats[worst] > _MOST_R_HAT:
        signs.append(f"R-hat of {worst} is {r_hats[worst]:.2f}")
    varied = {name: size for name, size in posterior.ess.items() if not np.isnan(r_hats[name])}
    if varied and varied[least := min(varied, key=varied.__getitem__)] < _LEAST_ESS:
        signs.append(f"their draws of {least} are worth only {varied[least]:.0f} independent ones")
    maps = np.array([chain.counts / chain.count for chain in chains])
    unlike = np.mean(np.ptp(maps, axis=0).max(axis=0) > _UNLIKE_PROBABILITY)
    if unlike > _UNLIKE_CELLS and min(chain.count for chain in chains) >= 20:
        signs.append(f"they are sure of different labels in {unlike:.0%} of the cells")
    if signs:
        yield found(
            "not-converged",
            f"The chains disagree ({', and '.join(signs)}), so they have not covered the "
            "posterior and the probabilities are rough. Raise thin= or chains=, or try replicas=4.",
        )


def melting(chains: Sequence[Any], wanted: TrainingStatistics | None) -> Iterator[Finding]:
    if wanted is None:
        return
    drawn = TrainingStatistics([volume(chain.last) for chain in chains], len(wanted.shares))
    axes = (drawn.extent > 1) & (wanted.extent > 1)
    alike, should = (x.correlation[axes, 1].sum() / max(axes.sum(), 1) for x in (drawn, wanted))
    if alike < _MELTED * should and should > 0.2:
        yield found(
            "melted",
            f"The draws have melted into noise: neighbouring cells correlate by {alike:.2f}, and "
            f"by {should:.2f} in the training image. A weight that suits anneal is too low for "
            "exact sampling: add SequentialPrior(training) to the prior, or raise it.",
        )
