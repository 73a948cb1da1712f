"""What Markov chains and particles share in making a `Posterior` of their draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpsdsl.core.grids.image import decode
from mpsdsl.core.model.model import Model, sites_of
from mpsdsl.core.results.data_fit import DataFit
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.running.driver import Outcome

from .draws import Draws

# A facies' share counts as open if its 95% interval is wider than this.
_OPEN_SHARE = 0.1
# Beyond this error of the log evidence, the error is itself a guess.
_MOST_EVIDENCE_ERROR = 10.0


def summarise(model: Model, traced: Sequence[Draws], counted: Sequence[Draws]) -> dict[str, Any]:
    """The fields that hold the draws: traces from `traced`, and maps and fits from `counted`."""
    count = min(chain.count for chain in traced)

    def stacked(key: str, names: Any) -> dict[Any, np.ndarray]:
        columns = np.stack([getattr(chain, key)[:count].T for chain in traced], axis=1)
        return dict(zip(names, columns, strict=True))

    energies = {term.name: np.zeros((len(traced), count)) for term in model._terms}
    energies |= stacked("energies", [term.name for term in model._terms if term.weight])
    images = np.array([chain.images[: traced[0].kept(count)] for chain in traced])
    return {
        "values": decode(images, model.categories),
        "grid": model.grid,
        "categories": model.categories,
        "names": model.names,
        "sites": sites_of(model),
        "energies": energies,
        "proportions": stacked("proportions", model.categories),
        "parameters": {
            k: np.array([x.parameters[k][:count] for x in traced]) for k in traced[0].parameters
        },
        "fits": {name: _mean_fit(name, counted) for name in traced[0].fits},
        "_counts": np.sum([chain.counts for chain in counted], axis=0),
    }


def _mean_fit(name: str, chains: Sequence[Draws]) -> DataFit:
    count = sum(chain.count - chain.fits[name].failed for chain in chains) or np.nan
    first = chains[0].fits[name]
    mean, square, misfit = (
        sum(getattr(chain.fits[name], key) for chain in chains) / count
        for key in ("sum", "squares", "misfit")
    )
    sigma = np.mean([chain.fits[name].sigma for chain in chains], axis=0)
    spread = np.sqrt(np.maximum(square - mean**2, 0))
    return DataFit(first.observed, first.observed - mean, sigma, misfit, spread)


def open_shares(model: Model, posterior: Posterior) -> list[str]:
    """Advice where unknown values of the facies make up for their shares."""
    if not any(x.weight and x.data_model and x.data_model.has_unknown_values for x in model._terms):
        return []
    ranges = {k: np.quantile(x, [0.025, 0.975]) for k, x in posterior.proportions.items()}
    label = max(ranges, key=lambda k: np.ptp(ranges[k]))
    if np.ptp(ranges[label]) <= _OPEN_SHARE:
        return []
    low, high = ranges[label]
    return [
        f"The data leave the share of facies {model.names.get(label, label)} open, from {low:.2f} "
        f"to {high:.2f}, since the facies' unknown values can make up for it. So both lean on the "
        "prior, and will be too sure if the ground differs from it. Add wells, or narrow the "
        "values' distributions."
    ]


def rough_evidence(posterior: Posterior) -> list[str]:
    return [
        "The log evidence is unreliable, since the runs' estimates lie far apart; it is likely too "
        "low, so do not compare priors by it. The maps do not depend on it."
    ] * (_MOST_EVIDENCE_ERROR < (posterior.log_evidence_error or 0) < np.inf)


def early_end(outcome: Outcome, kept: str) -> list[str]:
    return [f"{outcome.cause} ended the run early; these are {kept}."] * (outcome.error is not None)


def data_advice(summary: dict[str, Any], remedy: str) -> list[str]:
    """On impossible draws and on the data's fit. `remedy` is the sampler's own for a poor fit."""
    advice = [
        f"{name}: some draws are impossible images. Give a possible one as start=."
        for name, trace in summary["energies"].items()
        if np.isinf(trace).any()
    ]
    return advice + [f"{k}: {x}" for k, fit in summary["fits"].items() for x in fit._advice(remedy)]
